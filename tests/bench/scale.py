"""How the costs of AspenFS grow with files, with entries in a directory, and with nodes."""
import contextlib
import itertools
import os
import random
import statistics
import time
from pathlib import Path

from figures import KIB, MIB, cost_in, now
from harness import Spec, run
from harness.tools import flip_bit
from systems import aspenfs_cluster, settle, site_of

FOLDER_SIZE = 1000
# The other files are empty: a million with content would take a small machine an hour to copy.
CONTENT_EVERY = 10


def note_each(trial, name, cost, count):
    trial.note(name, 1e6 * cost.seconds / count, "µs each")
    trial.note(name, 1e6 * cost.cpu / count, "CPU µs each")


def note_memory(trial, name, daemons):
    for daemon in daemons:
        if daemon.running:
            trial.note(f"{name}: {daemon.log.stem}", daemon.own_memory() / MIB, "MiB")


def forget_inodes(node):
    """Makes the kernel drop what it has cached of this one mount."""
    run("mount", "-i", "-o", "remount", node.path)


def path_of(node, number):
    return node / f"{number // FOLDER_SIZE}/{number}"


def fill(node, numbers):
    for folder, members in itertools.groupby(numbers, lambda number: number // FOLDER_SIZE):
        (node / str(folder)).mkdir(exist_ok=True)
        with contextlib.chdir(node / str(folder)):
            for number in members:
                if number % CONTENT_EVERY == 0:
                    Path(str(number)).write_bytes(b"%d" % number)
                else:
                    os.mknod(str(number))


def check_content(node, number):
    assert path_of(node, number).read_bytes() == b"%d" % number


def operate(trial, cluster, node, total):
    """Each operation, on files chosen from all of them that the kernel does not know."""
    with_content = range(0, total, CONTENT_EVERY)
    chosen = random.Random(total).sample(with_content, min(2000, len(with_content)))
    new = node / f"new{total}"
    new.mkdir()
    operations = {"stat": lambda number: path_of(node, number).stat(),
                  "read": lambda number: check_content(node, number),
                  "create": lambda number: (new / str(number)).write_bytes(b"new"),
                  "rename": lambda number: (new / str(number)).rename(new / f"r{number}"),
                  "remove": lambda number: (new / f"r{number}").unlink()}
    for name, operation in operations.items():
        forget_inodes(node)
        wait_for_calm(cluster)
        with cost_in(cluster) as cost:
            for number in chosen:
                operation(number)
            node.sync(new)
        note_each(trial, f"{total:,} files: {name}", cost, len(chosen))


def wait_for_calm(cluster, seconds=30):
    """Until the daemons have all but stopped working, or time is up."""
    for _ in range(2 * seconds):
        with cost_in(cluster) as cost:
            time.sleep(0.5)
        if cost.cpu < 0.025:
            return


def files(trial):
    """operations, memory and joining at 100,000 files and at a million; a tenth have content"""
    with aspenfs_cluster(trial, ["a1", "b1"], capacity="64G", sites=[site_of("c")]) as cluster:
        writer, made = cluster["b1"], 0
        for stage, total in enumerate((trial.scaled(100_000), trial.scaled(1_000_000)), 1):
            with cost_in(cluster) as cost:
                fill(writer, range(made, total))
                settle(cluster)
            note_each(trial, f"{total:,} files: fill and copy", cost, total - made)
            made = total
            note_memory(trial, f"{total:,} files", cluster.daemons)
            operate(trial, cluster, writer, total)
            note_memory(trial, f"{total:,} files, forgotten by the kernel", [writer.mounter])

            with cost_in(cluster) as cost:
                newcomer = cluster.add(Spec(f"c{stage}", site_of("c")))
                check_content(newcomer, range(0, total, CONTENT_EVERY)[-1])
            trial.note(f"{total:,} files: a new node is usable", cost.seconds, "s")
            trial.note(f"{total:,} files: a new node is usable", cost.cpu, "CPU s")
            trial.note(f"{total:,} files: a new node is usable", cost.wan_bytes / MIB, "WAN MiB")
            note_memory(trial, f"{total:,} files", [newcomer.replicator])
            trial.note(f"{total:,} files: its state", newcomer.disk_used() / MIB, "MiB of disk")
            newcomer.stop()
            cluster["a1"].cli("remove", newcomer.name)


def mirrors(trial):
    """checking and comparing three mirrors of a million files, and mending one"""
    with aspenfs_cluster(trial, ["a1", "b1", "c1"], capacity="64G") as cluster:
        total, node = trial.scaled(1_000_000), cluster["c1"]
        fill(cluster["a1"], range(total))
        settle(cluster)
        wait_for_calm(cluster)
        node.cli("fsck", "--deep")
        slowest = max(each.metrics()["mirror_check_seconds"] for each in cluster)
        trial.note(f"{total:,} files: check and compare", slowest, "s")
        for name in "start", "mend":
            node.stop()
            if name == "mend":
                flip_bit(node.state / "mirror/data.mdb", 16)
            began = now()
            node.start()
            check_content(node, 0)
            trial.note(f"{total:,} files: {name}", now() - began, "s")
        assert node.status()["mirror_mends"] == 1


def directory(trial):
    """create, list and remove one directory of 20,000 entries, and one of 200,000"""
    with aspenfs_cluster(trial, ["a1", "b1"]) as cluster:
        head, node = cluster
        for count in (trial.scaled(20_000), trial.scaled(200_000)):
            with cost_in(cluster) as cost:
                (node / "big").mkdir()
                for number in range(count):
                    os.mknod(node / f"big/entry-{number * 2654435761 % 2**32:x}")
                settle(cluster)
            note_each(trial, f"{count:,} entries: create", cost, count)
            for name, command in (("ls", ["ls", "-U"]), ("ls -l", ["ls", "-Uln"])):
                forget_inodes(head)
                with cost_in(cluster) as cost:
                    assert run(*command, head / "big").stdout.count("entry-") == count
                note_each(trial, f"{count:,} entries: {name} elsewhere", cost, count)
            with cost_in(cluster) as cost:
                run("rm", "-r", node / "big")
                settle(cluster)
            note_each(trial, f"{count:,} entries: rm -r", cost, count)
            assert not (head / "big").exists()


def measure_members(trial, cluster):
    count, changes, idle = len(cluster.nodes), trial.scaled(50), 10 * min(trial.scale, 1)
    head, node = cluster.nodes[:2]
    wait_for_calm(cluster, 3)
    before = sum(head.traffic())
    with cost_in(cluster) as cost:
        time.sleep(idle)
    trial.note(f"{count} nodes, idle: at the head",
               (sum(head.traffic()) - before) / KIB / cost.seconds, "KiB/s")
    trial.note(f"{count} nodes, idle: all together", 100 * cost.cpu / cost.seconds, "% of a core")

    # No claim covers a file with names in two directories, so each of its moves is published.
    places = [node / f"{count}-{side}" / "moved" for side in "ab"]
    for place in places:
        place.parent.mkdir()
    places[0].touch()
    os.link(places[0], node / f"{count}-link")
    node.sync()
    times, before = [], sum(head.traffic())
    with cost_in(cluster) as cost:
        for turn in range(changes):
            start = now()
            places[turn % 2].rename(places[1 - turn % 2])
            times.append(now() - start)
    name = f"{count} nodes, a published change"
    trial.note(name, 1000 * statistics.median(times), "median ms")
    trial.note(name, 1000 * cost.cpu / changes, "CPU ms")
    trial.note(name, (sum(head.traffic()) - before) / KIB / changes, "KiB at the head")
    note_memory(trial, f"{count} nodes", [head.replicator])


def nodes(trial):
    """the cost of a published change, and idle traffic, with 4 nodes and with 32 at 8 sites"""
    names = [f"{'abcdefgh'[i % 8]}{i // 8 + 1}" for i in range(max(trial.scaled(32), 5))]
    with aspenfs_cluster(trial, names[:4], sites=list(map(site_of, names))) as cluster:
        measure_members(trial, cluster)
        for start in range(4, len(names), 4):
            cluster.add(*(Spec(name, site_of(name)) for name in names[start:start + 4]))
        measure_members(trial, cluster)
