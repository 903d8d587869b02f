"""The fault checker: clients work on real mounts while faults strike, and a judge reads what they
recorded. `python3 -m faults --help` runs it; docs/testing.md describes it.

    content     bytes that say who wrote them
    clock       seconds, and operations done
    client      the work, and its record
    schedule    the faults
    trial       one seed, from a new cluster to a verdict
    judge       the rules
"""
