"""Runs the fault checker on a range of seeds, several side by side. It needs root."""
import argparse
import collections
import concurrent.futures
import functools
import os
import sys
import time
import traceback
from pathlib import Path

from harness import Unavailable, program, release
from harness.needs import REPOSITORY
from harness.watchdog import Watchdog

from . import schedule
from .trial import LAST_RELEASE, OPERATIONS, Trial

GROUPS = {"blows": list(schedule.BLOWS), "drills": list(schedule.DRILLS),
          "sicknesses": list(schedule.SICKNESSES)}
DEADLINE = 400
SHOWN = 4

Outcome = collections.namedtuple("Outcome", "found evidence traits counts")


def seeds(text):
    """7, 1-200 or 3,9-12."""
    spans = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    return [seed for span in spans for seed in range(span[0], span[-1] + 1)]


def kinds(text):
    """Names, with commas between them."""
    names = [kind for name in text.split(",") for kind in GROUPS.get(name, [name])]
    for name in set(names) - set(schedule.KINDS):
        raise argparse.ArgumentTypeError(f"there is no fault called '{name}'; see --help")
    return names


@functools.cache
def watchdog():
    """One for each worker, so that its runs share what the harness compiles. It ends with it."""
    return Watchdog()


def check(seed, options):
    """Returns what is wrong, where the evidence is, and counts of what happened."""
    etcd = bool(options.etcd) and seed % options.etcd == 0
    trial = Trial(seed, options.operations, etcd, options.kinds)
    evidence = options.evidence / f"{'etcd-' * etcd}{seed}"
    with watchdog().limit(DEADLINE + options.operations):
        try:
            found = trial.run(evidence, options.keep)
        except Unavailable:
            raise
        except Exception as error:
            found = [f"{type(error).__name__}: {error}", traceback.format_exc()]
    if found:
        evidence.mkdir(parents=True, exist_ok=True)
        (evidence / "verdict").write_text("\n".join(found) + "\n")
    failures = sum(bool(operation.error) for operation in trial.history.operations)
    blows = sum(len(act.blows) for act in trial.acts if isinstance(act, schedule.Volley))
    drills = [act.procedure.__name__ for act in trial.acts if isinstance(act, schedule.Drill)]
    return Outcome(found, evidence, ["etcd"] * etcd + list(dict.fromkeys(drills)), {
        "operations done": len(trial.history.operations) - failures, "refused": failures,
        "blows": blows, "drills": len(drills)})


def in_words(counts):
    return ", ".join(f"{count} {what}" for what, count in counts.items())


def report(seed, outcome, until):
    """Prints the first of what is wrong, beginning with what was looked for."""
    found = sorted(outcome.found, key=lambda line: (until or "") not in line)
    print(f"seed {seed} ({', '.join(outcome.traits) or 'blows'}): {'FAILED' if found else 'ok'}, "
          f"{in_words(outcome.counts)}", *(line[:600] for line in found[:SHOWN]),
          *[f"{len(found)} in all: see {outcome.evidence}"] * bool(found), sep="\n    ", flush=True)


def parse_options():
    parser = argparse.ArgumentParser("python3 -m faults", description=__doc__, epilog="; ".join(
        f"{group}: {', '.join(names)}" for group, names in GROUPS.items()) + "; and upgrade.")
    parser.add_argument("seeds", type=seeds, help=seeds.__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() * 4, help="runs at a time")
    parser.add_argument("--operations", type=int, default=OPERATIONS, help="at least, in each run")
    parser.add_argument("--etcd", type=int, nargs="?", const=1, default=0, metavar="N",
                        help="elect the head, and harm etcd too; with N, in every Nth seed only")
    parser.add_argument("--fault", type=kinds, action="extend", default=[], metavar="NAMES",
                        help="only these kinds of fault, or groups of them, with commas between")
    parser.add_argument("--without", type=kinds, action="extend", default=[], metavar="NAMES",
                        help="all but these")
    parser.add_argument("--evidence", type=Path, default=REPOSITORY / "build-faults",
                        help="where a failed run leaves its timeline, logs and state")
    parser.add_argument("--keep", action="store_true", help="leave those of every run")
    parser.add_argument("--stop-early", action="store_true", help="once a run has failed")
    parser.add_argument("--until", metavar="TEXT",
                        help="stop at the first verdict with this text; exit with 0 if one came")
    options = parser.parse_args()
    options.kinds = [kind for kind in options.fault or schedule.KINDS
                     if kind not in options.without]
    if not options.seeds or options.jobs < 1:
        parser.error("there is nothing to run")
    try:
        program()
        if any(schedule.is_upgrade(seed, options.kinds) for seed in options.seeds):
            release(LAST_RELEASE)
    except (FileNotFoundError, Unavailable) as lack:
        parser.error(str(lack))
    return options


def main():
    options = parse_options()
    began, verdicts, totals, caught = time.monotonic(), {}, collections.Counter(), False
    with concurrent.futures.ProcessPoolExecutor(options.jobs) as pool:
        runs = {pool.submit(check, seed, options): seed for seed in options.seeds}
        try:
            for run in concurrent.futures.as_completed(runs):
                outcome = run.result()
                verdicts[runs[run]] = outcome.found
                totals.update(outcome.counts)
                report(runs[run], outcome, options.until)
                caught = options.until and options.until in "\n".join(outcome.found)
                if caught or (outcome.found and options.stop_early):
                    break
        except Unavailable as lack:
            sys.exit(f"python3 -m faults: {lack}")
        finally:
            pool.shutdown(cancel_futures=True)
    failed = ",".join(str(seed) for seed in sorted(verdicts) if verdicts[seed])
    print(f"{len(verdicts)} runs in {time.monotonic() - began:.0f} s, {in_words(totals)};",
          f"failed: {failed or 'none'}")
    return not caught if options.until else bool(failed)


sys.exit(main())
