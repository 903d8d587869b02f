"""Disks that hang, turn read-only, run out of inodes or fill up."""
import errno
import os
import shutil

import pytest

from harness import Spec, fails_with, random_bytes, wait_for, write_synced
from harness.disks import LoopDisk, hanging, turn_read_only, without_inodes
from harness.etcd import Etcd
from harness.heads import follows
from harness.stores import content

EXT4 = "mkfs.ext4 -q -b 4096"


def test_fsync_takes_a_stand_in_for_a_store_that_hangs(make_cluster):
    a, b, c = make_cluster("abc", settings={"io_timeout": "7s"})  # less than a diagnosis takes
    disk = LoopDisk("64M", EXT4)
    disk.put_store_of(c)
    a.cli("rule", "set", a.path, "--pin", "c")
    with hanging(disk.path):
        write_synced(b / "file", content(100_000))
        assert b.holders("file") == {"a", "b"}
        a.await_problem("the disk of node c hangs")
    b.sync()
    assert b.holders("file", "primary") == {"b", "c"}
    a.await_health()


def test_a_head_whose_disk_hangs_loses_its_office(make_cluster):
    cluster = a, b, c = make_cluster([Spec("a", disk=LoopDisk("64M", EXT4)), "b", "c"],
                                     settings={"lease": "2s"})
    a.configure(**Etcd(cluster, count=1).settings)
    wait_for(lambda: follows(b, a))
    # Only the mirror's file stays there: with the shared page the whole process would hang.
    a.stop()
    disk, a.state = a.disk.path, a.home / "state"
    shutil.copytree(disk / "state", a.state)
    (a.state / "mirror/data.mdb").unlink()
    (a.state / "mirror/data.mdb").symlink_to(disk / "state/mirror/data.mdb")
    a.start()
    a.cli("promote")
    with hanging(disk):
        write_synced(b / "file", b"written")
        assert b.status()["head"] != "a"
        a.await_problem("the disk of this node hangs")
    wait_for(a.connected)


@pytest.mark.parametrize("whole_state", [False, True])
def test_a_disk_that_has_turned_read_only_is_still_read(make_cluster, whole_state):
    disk = LoopDisk("64M", EXT4)
    a, b, c = make_cluster(["a", "b", Spec("c", disk=disk if whole_state else None)],
                           settings={"lease": "2s"})
    if not whole_state:
        disk.put_store_of(c)
    (c / "own").mkdir()
    c.cli("rule", "set", c / "own", "--copies", "1")
    files = {"own/small": content(100), "own/large": content(300_000)}
    for name, data in files.items():
        write_synced(c / name, data)
    c.sync()
    turn_read_only(disk.path)
    for index in range(6):
        write_synced(a / f"f{index}", b"x")
    c.await_problem("the disk of node c has turned read-only")
    a.await_problem("node c")
    if not whole_state:
        c.restart()
    for node in b, c:
        assert {name: (node / name).read_bytes() for name in files} == files


def test_a_disk_out_of_inodes_evicts(make_cluster):
    a, c = make_cluster(["a", Spec("c", disk=LoopDisk("64M", f"{EXT4} -N 256"))])
    (a / "tree").mkdir()
    a.cli("rule", "set", a / "tree", "--copies", "1")
    for index in range(400):
        (a / f"tree/{index}").write_text(str(index))
    a.sync()
    assert [(c / f"tree/{index}").read_text() for index in range(400)] == list(map(str, range(400)))
    write_synced(c / "new", b"written")
    c.restart()
    assert (c / "new").read_bytes() == b"written"


def test_a_disk_whose_inodes_others_have_taken_is_named_and_passed_over(make_cluster):
    a, b, c = make_cluster(["a", "b", Spec("c", disk=LoopDisk("64M", f"{EXT4} -N 256"))])
    with without_inodes(c.disk.path):
        for index in range(6):
            write_synced(a / f"f{index}", b"x")
        a.await_problem("the disk of node c has no inodes left")
    a.await_health()


@pytest.mark.parametrize("size, mkfs", [("64M", EXT4), ("300M", "mkfs.xfs -q"),
                                        ("150M", "mkfs.btrfs -q")], ids=["ext4", "xfs", "btrfs"])
def test_a_full_disk_refuses_writers_and_nobody_else(make_cluster, size, mkfs):
    [a] = make_cluster([Spec("a", disk=LoopDisk(size, mkfs))])
    files = {f"f{index}": random_bytes(2 << 20) for index in range(6)}
    for name, data in files.items():
        write_synced(a / name, data)

    def read_and_delete():
        assert {name: (a / name).read_bytes() for name in files} == files
        (a / files.popitem()[0]).unlink()
    a.disk.fill()
    with fails_with(errno.ENOSPC):
        write_synced(a / "more", random_bytes(30 << 20))
    read_and_delete()
    a.restart()
    read_and_delete()

    a.disk.free()
    os.sync()
    wait_for((a.state / "journal/reserve").exists, "the node to have its reserve again")
    a.stop()
    a.disk.fill()
    os.sync()
    a.disk.fill()  # what btrfs has freed since
    a.start()
    read_and_delete()
    a.disk.free()
    os.sync()
    wait_for(lambda: a.cli("sync", status=None).returncode == 0)
    write_synced(a / "more", b"again")
    a.cli("fsck", "--deep")
