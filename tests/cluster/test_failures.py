"""What goes wrong for users of network filesystems when links drop, disks fill and nodes die."""
import errno
import os
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from harness import Spec, fails_with, in_parallel, random_bytes, run, wait_for, write_synced
from harness.stores import (make_files, plain_file, primaries, read_files, stall_copies,
                            store_bytes, stored)

QUICK = {"lease": "2s", "io_timeout": "10s"}
MIB = 1 << 20


def backer(name, **options):
    return Spec(name, mount=False, **options)


def is_asleep(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[0] in "SD"


def test_reads_from_a_silent_peer_hold_up_nothing_and_end(make_cluster, spawn):
    a, b = cluster = make_cluster("ab", network=True,
                                  settings={"copies": "1", "lease": "5m", "io_timeout": "10m"})
    files = make_files(b / "remote", [1000] * 50)
    write_synced(a / "local", b"local")
    b.unmount()
    cluster.sync()
    b.cut()

    readers = [spawn("cat", a / "remote" / name) for name in files]
    wait_for(lambda: all(is_asleep(reader) for reader in readers), "the readers to wait")
    assert (a / "local").read_bytes() == b"local"
    run("df", a.path)
    assert [reader.poll() for reader in readers] == [None] * 50
    for reader in readers:
        reader.send_signal(signal.SIGINT)
    assert [reader.wait(30) for reader in readers] == [-signal.SIGINT] * 50


def test_reads_from_a_dead_peer_end_at_the_deadline(make_cluster, spawn):
    a, b = cluster = make_cluster("ab", network=True,
                                  settings={"copies": "1", "lease": "5m", "io_timeout": "1s"})
    files = make_files(b / "remote", [1000] * 49 + [3 * MIB])
    b.unmount()
    cluster.sync()
    b.cut()
    readers = [spawn("cat", a / "remote" / name, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                     env={**os.environ, "LC_ALL": "C"}) for name in files]
    for reader in readers:
        output, complaint = reader.communicate(timeout=60)
        assert output == b"" and b"Input/output error" in complaint
    b.heal()
    a.configure(io_timeout="30s")
    assert read_files(a / "remote") == files


def test_slow_readers_and_a_busy_writer_do_not_deadlock(make_cluster):
    a, b = make_cluster("ab", rtt_ms=5, mbit=100)
    names, size = ["x", "y", "z"], 200_000
    for name in names:
        (b / name).write_bytes(b"0" * size)
    done = threading.Event()

    def write():
        try:
            for turn in range(1, 25):
                name, data = names[turn % 3], bytes([turn]) * size
                if turn % 2:
                    with open(b / name, "r+b") as file:
                        file.write(data)
                else:
                    (b / "new").write_bytes(data)
                    (b / "new").rename(b / name)
        finally:
            done.set()

    def read(name):
        while not done.is_set():
            with open(a / name, "rb", buffering=0) as file:
                length = 0
                while chunk := file.read(20_000):
                    length += len(chunk)
                    assert set(names) <= set(os.listdir(a.path))
                assert length == size

    in_parallel(write, *(lambda name=name: read(name) for name in names))
    assert read_files(a.path) == read_files(b.path)
    a.unmount()
    b.unmount()


@pytest.mark.parametrize("victims", [["mounter"], ["replicator"], ["mounter", "replicator"]],
                         ids="+".join)
def test_the_same_mount_command_recovers_from_a_kill(shared_cluster, folder, victims):
    a, b = shared_cluster("ab")
    data = random_bytes(300_000)
    write_synced(b / folder, data)
    for victim in victims:
        getattr(b, victim).kill()
    if "replicator" in victims:
        b.serve()
    if "mounter" in victims:
        with fails_with(errno.ENOTCONN):
            os.listdir(b.path)
        b.mounter.start(*b.command("mount", "-f", b.path))
        wait_for(lambda: os.path.exists(b / folder), "the mount to recover")
    assert (b / folder).read_bytes() == data
    write_synced(b / folder, b"again")
    assert (a / folder).read_bytes() == b"again"


@pytest.mark.parametrize("change", ["create", "overwrite", "rename"])
def test_one_name_changed_on_both_sides_of_a_cut(shared_cluster, folder, change):
    a, b = cluster = shared_cluster("ab", network=True, settings={"lease": "1500ms"})
    a.configure(io_timeout="2s")
    (b / folder).mkdir()
    if change != "create":
        (b / folder / "name").write_bytes(b"base")
        b.sync()

    def save(node):
        target = node / folder / "name"
        path = target.with_name(node.name) if change == "rename" else target
        path.write_bytes(b"from " + node.name.encode())
        if path != target:
            path.rename(target)

    (b / folder / "claimed").mkdir()
    (b / folder / "claimed").rmdir()
    b.cut()
    try:
        save(b)
        accepted = True
    except OSError as error:
        assert error.errno in (errno.EROFS, errno.EIO)
        accepted = False
    wait_for(lambda: a.state_of(b) == "down")
    a.configure(io_timeout="30s")
    save(a)
    b.heal()
    wait_for(b.connected)
    cluster.sync()

    found = read_files(a / folder)
    assert found == read_files(b / folder)
    assert found["name"] == b"from a"
    if accepted:
        kept, = [name for name, data in found.items() if data == b"from b"]
        assert str(a / folder / kept) in [each["path"] for each in a.json("conflicts")]


@pytest.mark.parametrize("full", ["a", "b"], ids=["head", "mirror"])
@pytest.mark.parametrize("filler", ["writer", "stranger"])
def test_a_full_disk_refuses_writes_and_nothing_else(make_cluster, full, filler):
    cluster = make_cluster([Spec(name, disk="96M" if name == full else None) for name in "ab"],
                           settings=QUICK)
    node, other = sorted(cluster, key=lambda each: each.name != full)
    (other / "remote").mkdir()
    other.cli("rule", "set", other / "remote", "--copies", 1)
    remote = make_files(other / "remote", [1000, 2 * MIB])
    write_synced(node / "own", own := random_bytes(8 * MIB))
    cluster.sync()
    if filler == "stranger":
        node.disk.fill()

    chunk = random_bytes(MIB)
    with fails_with(errno.ENOSPC):
        with open(node / "large", "wb", buffering=0) as file:
            for _ in range(200):
                file.write(chunk)
    assert read_files(node / "remote") == remote
    node.restart()
    assert (node / "own").read_bytes() == own
    before = store_bytes(node)
    (node / "own").unlink()
    (node / "large").unlink(missing_ok=True)
    wait_for(lambda: store_bytes(node) <= before - len(own), "the space to return")
    node.disk.free()
    write_synced(node / "after", chunk)
    other.cli("fsck", "--deep")


def test_data_that_cannot_leave_is_not_evicted(make_cluster):
    a, b, c = cluster = make_cluster(["a", Spec("b", capacity="8M"), backer("c")], settings=QUICK)
    (a / "far").mkdir()
    a.cli("rule", "set", a / "far", "--copies", 1)
    far = make_files(a / "far", [MIB] * 12)
    a.cli("drain", "b")
    cluster.sync()
    stall_copies(a)
    new = make_files(b / "new", [2 * MIB] * 2)

    b.cli("evict", b / "new", status=None)
    assert read_files(b / "far") == far
    assert all(nodes <= {"b"} for nodes in primaries(b, "new"))
    a.configure(bandwidth_limit="0")
    b.sync()
    b.kill()
    assert read_files(a / "new") == new


def test_killing_the_receiver_of_a_move_loses_nothing(make_cluster, spawn):
    a, b, c = make_cluster(["a", backer("b"), backer("c")],
                           settings={**QUICK, "copies": "1"})
    files = make_files(a / "d", [4 * MIB] * 2)
    a.sync()
    a.cli("drain", "b")
    a.configure(bandwidth_limit="500K")
    assert "pending" in a.cli("drain", "a", "--timeout", "100ms", status=1).stderr
    wait_for(lambda: store_bytes(c) > 0, "the move to begin")
    c.kill()
    wait_for(lambda: a.state_of(c) == "down")
    a.cli("evict", a / "d", status=None)
    assert primaries(a, "d") == [{"a"}] * 2

    a.configure(bandwidth_limit="0")
    c.serve()
    a.cli("drain", "a")
    assert primaries(a, "d") == [{"c"}] * 2
    a.cli("evict", a / "d")
    assert store_bytes(a) == 0
    a.unmount()
    a.mount()
    assert read_files(a / "d") == files


@pytest.mark.parametrize("mib", [16, pytest.param(1024, marks=pytest.mark.slow)])
def test_stopping_behind_a_slow_link_says_what_is_pending_and_resumes(make_cluster, mib):
    a, b = cluster = make_cluster("ab", mbit=2, capacity="2G", settings=QUICK)
    chunks = [random_bytes(MIB) for _ in range(16)]
    with open(b / "large", "wb") as file:
        for index in range(mib):
            file.write(chunks[index % 16])
    warning = b.cli("stop", "--timeout", "500ms").stderr
    assert "still pending" in warning and "/large" in warning
    b.mounter.wait()
    b.replicator.wait()

    cluster.network.set_rate(0)
    b.serve()
    b.sync()
    b.kill()
    with open(a / "large", "rb") as file:
        assert all(file.read(MIB) == chunks[index % 16] for index in range(mib))
        assert file.read() == b""


@pytest.fixture
def pair(shared_cluster):
    return shared_cluster(["a", backer("b")], settings=QUICK)


def test_a_holder_that_was_down_frees_what_was_deleted(pair, folder):
    a, b = pair
    make_files(a / folder, [100, 65536, MIB, MIB])
    inodes = [path.stat().st_ino for path in sorted((a / folder).iterdir())]
    pair.sync()
    b.kill()
    os.truncate(a / folder / "f3", 10)
    for name in ("f0", "f1", "f2"):
        (a / folder / name).unlink()
    wait_for(lambda: not plain_file(a, inodes[2]).exists(), "the files to be freed")
    b.serve()
    wait_for(lambda: [stored(b, inode) for inode in inodes]
             == [None, None, None, (a / folder / "f3").read_bytes()], "the space to return")
    wait_for(lambda: [node["used"] < 65536 for node in a.status()["nodes"]] == [True, True],
             "status to say so")


@pytest.mark.parametrize("harm", ["removed", "cut short", "removed while stopped", "empty store"])
def test_replicas_that_vanish_stop_counting_and_come_back(pair, folder, harm):
    a, b = pair
    files = make_files(a / folder, [100, 65536, MIB])
    files = {(a / folder / name).stat().st_ino: data for name, data in files.items()}
    pair.sync()
    running = harm in ("removed", "cut short")
    if not running:
        b.replicator.terminate()
    for inode in files:
        if harm == "cut short":
            os.truncate(plain_file(b, inode), 50)
        else:
            plain_file(b, inode).unlink()
    if harm == "empty store":
        shutil.rmtree(b.state / "store")

    if running:
        found = a.json("fsck", "--repair")["problems"]
        assert {each["node"] for each in found} <= {"b"}
    else:
        b.serve()
        b.sync()
    wait_for(lambda: {inode: stored(b, inode) for inode in files} == files, "the floor")
    a.cli("fsck", "--deep")


def test_a_small_read_overtakes_a_large_repair(make_cluster):
    """Counted in bytes: how much of the repair arrives while the reader waits."""
    a, b = make_cluster("ab", rtt_ms=20, mbit=20,
                        settings={"copies": "1", "policy": "lru"})
    small = make_files(a / "small", [4000] * 9)
    make_files(a / "bulk", [16 * MIB] * 2)
    a.sync()
    a.cli("rule", "set", a / "bulk", "--copies", 2)
    wait_for(lambda: store_bytes(b) > 2 * MIB, "the repair to fill the link")
    waits = []
    for name, data in small.items():
        before = b.traffic()[1]
        assert (b / "small" / name).read_bytes() == data
        waits.append(b.traffic()[1] - before)
    assert sorted(waits)[len(waits) // 2] < MIB // 2, waits
    assert a.status()["below_floor"] > 0, "the repair ended first"


def test_a_node_mounts_and_stops_with_no_peer_up(make_cluster):
    a, b = cluster = make_cluster("ab", settings={"lease": "2s", "io_timeout": "10m"})
    write_synced(b / "file", b"kept")
    a.kill()
    b.stop()
    b.start(connected=False)
    assert (b / "file").read_bytes() == b"kept"
    a.start()
    write_synced(b / "file", b"changed")
    assert (a / "file").read_bytes() == b"changed"
    assert cluster.faults() == []
