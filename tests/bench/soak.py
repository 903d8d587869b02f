"""A long run of mixed work on a set of files that stays the same size, to show what leaks."""
import fcntl
import itertools
import random
import shutil
import statistics
import time

from figures import KIB, MIB, now
from harness import write_synced
from systems import aspenfs_cluster, settle

ROUND_SECONDS = 1
TREES_KEPT = 24
SPANS = 6


def play_round(number, writer, reader, chance):
    """Makes a tree at one node and reads it at another; shares a log; removes an old tree."""
    top = f"tree{number}"
    files = {f"{top}/{i}": chance.randbytes(chance.randint(1, 16 * KIB)) for i in range(12)}
    (writer / top).mkdir()
    for name, content in files.items():
        (writer / name).write_bytes(content)
    files[f"{top}/large"] = chance.randbytes(MIB)
    write_synced(writer / top / "new", files[f"{top}/large"])
    (writer / top / "new").rename(writer / top / "large")
    for name, content in files.items():
        assert (reader / name).read_bytes() == content, name

    for node in (writer, reader):
        with open(node / "log", "a") as log:
            fcntl.flock(log, fcntl.LOCK_EX)
            log.write(f"{number}\n")
    if number >= TREES_KEPT:
        old = f"tree{number - TREES_KEPT}"
        with open(writer / old / "large", "rb") as orphan:
            shutil.rmtree(reader / old)
            assert len(orphan.read()) == MIB
    reader.status()


def sample(cluster):
    found = {}
    for daemon in cluster.daemons:
        found[daemon.log.stem, "MiB"] = daemon.own_memory() / MIB
        found[daemon.log.stem, "descriptors"] = daemon.descriptors()
        found[daemon.log.stem, "threads"] = int(daemon.status("Threads"))
    for node in cluster:
        found[node.name, "MiB of disk"] = node.disk_used() / MIB
    return found


def soak(trial):
    """30 minutes of light, mixed work: memory, descriptors, threads and disk every 5 minutes"""
    chance, span, numbers = random.Random(6), 1800 * trial.scale / SPANS, itertools.count()
    # The stores are small enough to evict, and rounds come often.
    with aspenfs_cluster(trial, ["a1", "b1", "c1"], capacity="24M",
                         settings={"slot": "2s"}) as cluster:
        began = now()
        for spans in range(1, SPANS + 1):
            samples = []
            while not samples or now() < began + spans * span:
                number, start = next(numbers), now()
                play_round(number, *chance.sample(cluster.nodes, 2), chance)
                if number % 10 == 0 or not samples:
                    samples.append(sample(cluster))
                time.sleep(max(start + ROUND_SECONDS - now(), 0))
            for name, unit in samples[0]:
                trial.note(f"{name}, median up to {spans * span / 60:.3g} min",
                           statistics.median(each[name, unit] for each in samples), unit)
        settle(cluster)
        assert (cluster["a1"] / "log").read_text().split() == [
            str(i) for i in range(number + 1) for _ in "wr"]
        cluster["a1"].cli("fsck", "--deep")
        trial.note("rounds", number + 1, "count")
