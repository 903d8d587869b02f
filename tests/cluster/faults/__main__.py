"""Runs the fault checker on a range of seeds, several side by side. It needs root."""
import argparse
import collections
import concurrent.futures
import functools
import os
import sys
import time
from pathlib import Path

from harness import Unavailable, program
from harness.needs import REPOSITORY
from harness.watchdog import Watchdog

from . import schedule
from .trial import OPERATIONS, Trial

FAULTS = {fault.__name__: fault for fault in schedule.NODE_FAULTS}
DEADLINE = 300
SHOWN = 4


def seeds(text):
    """7, 1-200 or 3,9-12."""
    spans = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    return [seed for span in spans for seed in range(span[0], span[-1] + 1)]


@functools.cache
def watchdog():
    """One for each worker, so that its runs share what the harness compiles. It ends with it."""
    return Watchdog()


def check(seed, options):
    """Returns what is wrong, and counts of what happened."""
    trial = Trial(seed, options.operations, options.etcd,
                  [FAULTS[name] for name in options.fault] or schedule.NODE_FAULTS)
    evidence = options.evidence / f"{'etcd-' * options.etcd}{seed}"
    with watchdog().limit(DEADLINE + options.operations):
        try:
            found = trial.run(evidence, options.keep)
        except Unavailable:
            raise
        except Exception as error:
            found = [f"{type(error).__name__}: {error}"]
    if found:
        evidence.mkdir(parents=True, exist_ok=True)
        (evidence / "verdict").write_text("\n".join(found) + "\n")
        found = [*found[:SHOWN], f"{len(found)} in all: see {evidence}"]
    failures = sum(bool(operation.error) for operation in trial.history.operations)
    return found, {"operations done": len(trial.history.operations) - failures, "refused": failures,
                   "faults": sum(each.what != "no lease" for each in trial.history.troubles)}


def in_words(counts):
    return ", ".join(f"{count} {what}" for what, count in counts.items())


def main():
    parser = argparse.ArgumentParser("python3 -m faults", description=__doc__)
    parser.add_argument("seeds", type=seeds, help=seeds.__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() * 2, help="runs at a time")
    parser.add_argument("--operations", type=int, default=OPERATIONS, help="at least, in each run")
    parser.add_argument("--etcd", action="store_true", help="elect the head, and harm etcd too")
    parser.add_argument("--fault", action="append", default=[], choices=FAULTS, metavar="NAME",
                        help=f"only these faults of nodes: {', '.join(FAULTS)}")
    parser.add_argument("--evidence", type=Path, default=REPOSITORY / "build-faults",
                        help="where a failed run leaves its timeline, logs and state")
    parser.add_argument("--keep", action="store_true", help="leave those of every run")
    parser.add_argument("--stop-early", action="store_true", help="once a run has failed")
    options = parser.parse_args()
    try:
        program()
    except FileNotFoundError as lack:
        parser.error(str(lack))
    if not options.seeds or options.jobs < 1:
        parser.error("there is nothing to run")

    began, verdicts, totals = time.monotonic(), {}, collections.Counter()
    with concurrent.futures.ProcessPoolExecutor(options.jobs) as pool:
        runs = {pool.submit(check, seed, options): seed for seed in options.seeds}
        try:
            for run in concurrent.futures.as_completed(runs):
                found, counts = run.result()
                verdicts[runs[run]] = found
                totals.update(counts)
                print(f"seed {runs[run]}: {'FAILED' if found else 'ok'}, {in_words(counts)}",
                      *(line[:600] for line in found), sep="\n    ", flush=True)
                if found and options.stop_early:
                    break
        except Unavailable as lack:
            parser.error(str(lack))
        finally:
            pool.shutdown(cancel_futures=True)
    failed = ",".join(str(seed) for seed in sorted(verdicts) if verdicts[seed])
    print(f"{len(verdicts)} runs in {time.monotonic() - began:.0f} s, {in_words(totals)};",
          f"failed: {failed or 'none'}")
    return bool(failed)


sys.exit(main())
