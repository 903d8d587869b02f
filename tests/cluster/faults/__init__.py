"""The fault checker: clients work on real mounts while faults strike, and a judge reads what they
recorded. `python3 -m faults --help` runs it; docs/fault-checker.md describes it.

    trial       one seed, from a new cluster to a verdict
    schedule    which faults a seed brings
    blows       faults that pass by themselves
    drills      faults that need an operator, and an operator's own mistakes
    runbook     what the operator knows how to do
    workload    the clients' processes
    client      their work, and its record
    content     bytes that say who wrote them
    clock       seconds, and operations done
    leases      when each node had no lease
    history     the record of a run, and what each fault in it explains
    judge       the rules for reads, locks and errors
    survival    the rules for what is there at the end
"""
