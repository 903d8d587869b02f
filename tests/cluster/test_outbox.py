"""Outboxes that rot, that fill their disk, or whose node is started twice from one point."""
import contextlib
import errno
import fcntl
import os
import re
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import fails_with, run, wait_for, write_synced
from harness.disks import MemoryDisk
from harness.stores import problems
from harness.tools import flip_bit

HEADER = 12
PLACES = {"format": 0, "checksum": 3, "length": 9, "body": HEADER + 2}
# A node whose replicator is frozen keeps its claims for as long as a test takes.
LONG_LEASE = {"lease": "2m"}


def last_segment(node):
    return max((node.state / "outbox").iterdir())


def frame_with(segment, text):
    """The offset of the first frame that holds these bytes."""
    data, offset = segment.read_bytes(), 0
    while True:
        end = offset + HEADER + struct.unpack_from("<I", data, offset + 8)[0]
        if text in data[offset:end]:
            return offset
        offset = end


@contextlib.contextmanager
def unsent(node, directory):
    """Freezes the node's replicator, so that what the block does in the directory stays unsent."""
    done = threading.Event()

    def keep_claim():
        while not done.wait(0.05):
            os.utime(directory)

    directory.mkdir()
    with ThreadPoolExecutor(1) as pool:
        keeping = pool.submit(keep_claim)
        try:
            (directory / "early").write_text("early")
            node.sync()
            node.replicator.freeze()
            yield
        finally:
            done.set()
        keeping.result()


def contents(directory):
    return {path.name: path.read_text() for path in directory.iterdir()}


def acknowledge_loss(node):
    """Checks that the node tells of a loss until its list is deleted, and returns that."""
    path = node.state / "journal/lost-changes"
    assert str(path) in node.cli("sync", status=1).stderr
    assert str(path) in problems(node)
    assert "a change is lost" in node.replicator.output()
    lines = path.read_text().splitlines()
    path.unlink()
    node.sync()
    assert "outbox" not in problems(node)
    return lines


def test_rot_in_records_that_were_applied_has_no_effect(make_cluster):
    a, b, c = make_cluster()
    (c / "d").mkdir()
    for place, offset in PLACES.items():
        (c / "d" / f"before-{place}").write_text(place)
        c.sync()
        flip_bit(last_segment(c), frame_with(last_segment(c), b"before-" + place.encode()) + offset)
    b.cli("promote")
    (c / "d/after").write_text("after")
    c.sync()
    assert len(os.listdir(a / "d")) == 5
    c.restart()
    write_synced(c / "d/later", b"later")
    c.sync()
    assert contents(a / "d") == contents(c / "d") and len(os.listdir(a / "d")) == 6
    assert "lost" not in c.replicator.output()


@pytest.mark.parametrize("place, mount_lives", [("length", True), ("checksum", False)])
def test_rot_in_an_unsent_record_costs_that_change_alone(make_cluster, place, mount_lives):
    a, b = make_cluster("ab", settings=LONG_LEASE)
    with unsent(b, b / "d"):
        (b / "d/before").write_text("before")
        (b / "d/victim").mkdir()
        (b / "d/victim/child").write_text("child")
        (b / "d/after").write_text("after")
    flip_bit(last_segment(b), frame_with(last_segment(b), b"victim") + PLACES[place])
    if mount_lives:
        b.replicator.thaw()
    else:
        b.kill()
        b.detach()
        exported = b.cli("export", b.home / "export", status=1)
        assert "the creation of /d/victim" in exported.stderr
        assert (b.home / "export/d/after").read_text() == "after"
        b.start()

    [line] = acknowledge_loss(b)
    assert "the creation of /d/victim" in line
    for node in a, b:
        assert contents(node / "d") == {name: name for name in ("early", "before", "after")}
        assert list(contents(node / "lost+found").values()) == ["child"]
    (b / "d/victim").mkdir()
    write_synced(b / "d/victim/child", b"again")
    assert (a / "d/victim/child").read_text() == "again"


def test_an_fsync_fails_if_its_record_is_lost(make_cluster, actor):
    a, b = make_cluster("ab", settings=LONG_LEASE)
    writer = actor()
    with unsent(b, b / "d"):
        fd = writer(os.open, b / "d/early", os.O_WRONLY)
        writer(os.write, fd, b"LATER")
        size = last_segment(b).stat().st_size
        writer(os.close, writer(os.dup, fd))
    writer.begin(os.fsync, fd)
    # Nothing is left to tell this from a tail that was never written.
    with open(last_segment(b), "r+b") as segment:
        segment.seek(size)
        segment.write(bytes(last_segment(b).stat().st_size - size))
    b.replicator.thaw()
    with fails_with(errno.EIO):
        writer.result()

    acknowledge_loss(b)
    assert (a / "d/early").read_text() == (b / "d/early").read_text() == "early"
    writer(os.pwrite, fd, b"AGAIN", 0)
    writer(os.fsync, fd)
    assert (a / "d/early").read_text() == "AGAIN"


def test_a_damaged_name_and_a_torn_tail_cost_nothing_that_was_whole(make_cluster):
    a, b = make_cluster("ab", settings=LONG_LEASE)
    with unsent(b, b / "d"):
        (b / "d/whole").write_text("whole")
        (b / "d/torn").mkdir()
    b.kill()
    segment = last_segment(b)
    os.truncate(segment, frame_with(segment, b"torn") + HEADER + 9)
    segment.rename(segment.with_name("p" + segment.name[1:]))
    b.start()
    b.sync()
    assert contents(a / "d") == {"early": "early", "whole": "whole"}


def test_a_node_from_an_old_image_repeats_no_sequence(make_cluster):
    a, b = make_cluster("ab", settings={"lease": "2s"}, network=True)
    write_synced(b / "first", b"first")
    image = b.image()
    for life in range(3):
        b.restart()
        write_synced(b / f"life{life}", b"synced")
    b.roll_back(image)
    b.cut()
    b.start(connected=False)
    b.heal()
    wait_for(b.connected)

    b.configure(repair_after="77m")
    write_synced(b / "new", b"new")
    b.sync()
    assert contents(a.path) == {"first": "first", "new": "new",
                                **{f"life{life}": "synced" for life in range(3)}}
    assert a.cli("config", "get", "repair_after").stdout == b.cli(
        "config", "get", "repair_after").stdout != "10m\n"
    assert len({path.stat().st_ino for path in a.path.iterdir()}) == 5


def test_what_a_clone_has_overtaken_is_sent_again(make_cluster):
    cluster = make_cluster("ab", settings=LONG_LEASE)
    a, b = cluster
    clone = cluster.prepare("clone")
    run("cp", "-a", "--sparse=always", b.image(), clone.state)
    identity = clone.state / "node"
    identity.write_text(re.sub(r"(?m)^listen=.*", f"listen={clone.address}", identity.read_text()))
    with unsent(b, b / "d"):
        (b / "d/unsent").write_text("unsent")
    clone.start()
    (clone / "cloned").mkdir()
    wait_for((a / "cloned").is_dir, "the clone's change to arrive")
    clone.configure(repair_after="77m")
    clone.kill()

    with ThreadPoolExecutor(1) as pool:
        setting = pool.submit(b.configure, copies="1")
        b.replicator.thaw()
        setting.result()
    b.sync()
    assert contents(a / "d") == {"early": "early", "unsent": "unsent"}
    assert (b / "cloned").is_dir()
    assert a.cli("config", "get", "copies").stdout == "1\n"


def lock_is_free(path, lock):
    with open(path, "r+b") as file, contextlib.suppress(BlockingIOError):
        lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def lock_until_refused(fd):
    """Uses up the outbox's room, which nothing else on a full disk gives back."""
    with fails_with(errno.ENOSPC):
        while True:
            fcntl.lockf(fd, fcntl.LOCK_SH, 1, 0)


def unlock_often(fd):
    for _ in range(500):
        fcntl.lockf(fd, fcntl.LOCK_UN, 1, 9)


@pytest.mark.parametrize("lock, spare_room", [(fcntl.flock, True), (fcntl.lockf, False)])
def test_a_lock_ends_with_its_process_on_a_full_disk(make_cluster, actor, lock, spare_room):
    a, b = make_cluster("ab", settings=LONG_LEASE)
    # The outbox alone, so that the node keeps its lease and no fence ends the lock.
    b.unmount()
    disk = MemoryDisk("2M")
    (b.state / "outbox").rename(b.home / "old-outbox")
    disk.attach(b.state / "outbox")
    disk.fill(leave=64 << 10)
    b.mount()
    holder, other = actor(), actor()
    holder(lock, holder(os.open, b / "file", os.O_RDWR | os.O_CREAT), fcntl.LOCK_EX)
    busy = other(os.open, b / "busy", os.O_RDWR | os.O_CREAT)
    other(lock_until_refused, busy)
    if not spare_room:
        other(unlock_often, busy)

    holder.kill()
    if not spare_room:
        disk.free()
    wait_for(lambda: lock_is_free(a / "file", lock))
