"""Fetching ahead of readers, and what a round does to the programs that use a mount meanwhile."""
import os
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from figures import MIB, cost_in, now
from harness import run
from systems import aspenfs_cluster, settle
from workloads import source_tree, write_files


def read_all(paths):
    for path in paths:
        path.read_bytes()


def files_in(top):
    return sorted(path for path in top.rglob("*") if path.is_file())


def shuffled(paths):
    return random.Random(1).sample(paths, len(paths))


WALKERS = {
    "by name": lambda top, _: read_all(files_in(top)),
    "tar": lambda top, spare: run("tar", "cf", spare, "-C", top, "."),
    "cp -r": lambda top, spare: run("cp", "-r", top, spare),
    "grep -r": lambda top, _: run("grep", "-r", "no such text", top, status=1),
    "four at once": lambda top, _: run("xargs", "-P4", "-n25", "cksum",
                                       input="\n".join(map(str, files_in(top)))),
    "backwards": lambda top, _: read_all(reversed(files_in(top))),
    "shuffled": lambda top, _: read_all(shuffled(files_in(top))),
}


def walks(trial):
    """the first read of a tree of small files that lies at another site, in seven orders"""
    files = source_tree(trial.scaled(100))
    with aspenfs_cluster(trial, ["a1", "b1"], settings={"copies": "1"}) as cluster:
        writer, reader = cluster
        for number, (name, walk) in enumerate(WALKERS.items()):
            (writer / str(number)).mkdir()
            write_files(writer / str(number), files)
            # A switch of policy makes it forget what the walk before has taught it.
            writer.configure(policy="lru")
            writer.configure(policy="auto")
            settle(cluster)
            hits = reader.status()["hits"]
            with cost_in(cluster) as cost:
                walk(reader / str(number), cluster.root / f"spare{number}")
            settle(cluster)
            trial.note(name, len(files) / cost.seconds, "files/s")
            trial.note(name, len(files) - (reader.status()["hits"] - hits), "misses")


def write_outputs(top, numbers, pause):
    """Returns when each was closed."""
    closed = []
    for number in numbers:
        (top / f"{number:03}").write_bytes(os.urandom(8 * MIB))
        closed.append(now())
        time.sleep(pause)
    return closed


def pipeline(trial):
    """a job writes 100 files of 8 MiB, and one at another site reads each three seconds later"""
    count, lag, pause = max(trial.scaled(100), 20), 3, 0.5
    for copies in "1", "2":
        with aspenfs_cluster(trial, ["a1", "b1", "c1"], settings={"copies": copies}) as cluster, \
                ThreadPoolExecutor(1) as pool:
            writer, reader, _ = cluster
            (writer / "out").mkdir()
            writes = [pool.submit(write_outputs, writer / "out", [number], pause)
                      for number in range(count)]
            for number, write in enumerate(writes):
                time.sleep(max(write.result()[0] + lag - now(), 0))
                if number == 10:
                    hits = reader.status()["hits"]
                (reader / "out" / f"{number:03}").read_bytes()
            settle(cluster)
            status = reader.status()
            trial.note(f"floor of {copies}: there when opened, after the first ten",
                       100 * (status["hits"] - hits) / (count - 10), "%")

            write_outputs(writer / "out", range(count, count + 40), pause)
            settle(cluster)
            trial.note(f"floor of {copies}: fetched ahead, of 40 written after the reader stopped",
                       reader.status()["predicted"]["copies"] - status["predicted"]["copies"],
                       "files")


def probe(node, going_on):
    """Reads and rewrites a file of the node's own. Returns how long each turn took, in ms."""
    path, times = node / "probe" / "file", []
    path.parent.mkdir(exist_ok=True)
    while going_on():
        start = now()
        path.write_bytes(b"probe")
        path.read_bytes()
        times.append(1000 * (now() - start))
    return times[1:]


def note_probe(trial, name, times):
    trial.note(f"write and read {name}, median", statistics.median(times), "ms")
    trial.note(f"write and read {name}, slowest", max(times), "ms")


def rounds(trial):
    """a round with 100,000 active files, while a program works on the head's mount"""
    names = [f"{number // 1000}/{number}" for number in range(trial.scaled(100_000))]
    settings = {"copies": "1", "policy": "btbest", "slot": "1h"}
    with aspenfs_cluster(trial, ["a1", "b1"], settings=settings) as cluster:
        head, reader = cluster
        write_files(head.path, dict.fromkeys(names, b"content"))
        settle(cluster)
        head.cli("round")
        for name in names + names[::5]:
            os.close(os.open(reader / name, os.O_RDONLY))
        reader.cli("trace", "--since", "1s")

        end = now() + 2
        note_probe(trial, "before", probe(head, lambda: now() < end))
        with ThreadPoolExecutor() as pool, cost_in(cluster) as cost:
            closing = pool.submit(head.json, "round")
            times = probe(head, lambda: not closing.done())
        note_probe(trial, "meanwhile", times)
        assert closing.result()["files"] > len(names)
        trial.note("until the plan is journaled", cost.seconds, "s")
        trial.note("planned", closing.result()["copies"], "copies")
        trial.note("the head's replicator", head.replicator.own_memory() / MIB, "MiB")
        with cost_in(cluster) as cost:
            settle(cluster)
        trial.note("then until the copies are made", cost.seconds, "s")
        assert "b1" in head.holders(names[0])
