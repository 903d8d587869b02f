"""Disks that rot and nodes that go: scrub, fsck, repair, drain, remove and export."""
import errno
import json
import os

import pytest

from harness import Spec, fails_with, random_bytes, stays, wait_for, write_synced
from harness.calls import describe_tree
from harness.disks import Ext4Disk
from harness.stores import (make_files, overwrite, primaries, problems, read_files, replica_files,
                            rot, stall_copies, stored)

SIZES = [100, 65536, 300_000]
QUICK = {"lease": "2s", "io_timeout": "10s"}
BACKERS = [Spec("b", mount=False), Spec("c", mount=False)]


@pytest.fixture
def pair(shared_cluster):
    return shared_cluster(["a", BACKERS[0]], settings={"scrub_every": "0"})


def write_tree(cluster, folder, sizes=SIZES):
    """Returns the contents by inode, once they are at their floor."""
    files = make_files(cluster["a"] / folder, sizes)
    cluster.sync()
    return {(cluster["a"] / folder / name).stat().st_ino: data for name, data in files.items()}


def flaws(answer):
    return sorted((each["kind"], each["node"], os.path.basename(each["path"]), each["mended"])
                  for each in answer["problems"])


def test_fsck_names_what_is_missing_or_damaged_and_mends_it(pair, folder):
    a, b = pair
    files = write_tree(pair, folder)
    small, _, large = files
    assert a.json("fsck", "--deep")["replicas"] >= 6

    def check_after_rot(node, inode, block):
        rot(node, inode, block)
        found = flaws(a.json("fsck", "--deep", "--repair"))
        wait_for(lambda: stored(node, inode) == files[inode], "the copy to be mended")
        pair.sync()
        return found

    assert check_after_rot(b, large, 2) == [("damaged", "b", "f2", True)]
    # Any look at a file of one block reads it, so the node itself may come before `fsck`.
    wait_for(lambda: check_after_rot(a, small, 0) == [("damaged", "a", "f0", True)], "fsck's word")
    b.cli("fsck", "--deep")
    for node in pair:
        assert {inode: stored(node, inode) for inode in files} == files


def test_copies_that_are_damaged_in_different_places_mend_each_other(pair, folder):
    a, b = pair
    (inode, data), = write_tree(pair, folder, [300_000]).items()
    rot(a, inode, block=1)
    rot(b, inode, block=3)
    assert flaws(a.json("fsck", "--deep", "--repair")) == [
        ("damaged", "a", "f0", True), ("damaged", "b", "f0", True)]
    wait_for(lambda: stored(a, inode) == stored(b, inode) == data, "both copies to be whole")


def test_a_file_with_no_good_copy_is_reported_and_the_rest_of_it_kept(pair, folder):
    a, b = pair
    (inode, data), = write_tree(pair, folder, [3 << 20]).items()
    for node in pair:
        rot(node, inode, block=47)
    assert ("lost", None, "f0", False) in [
        (each["kind"], each["node"], os.path.basename(each["path"]), each["mended"])
        for each in a.json("fsck", "--deep", "--repair", status=1)["problems"]]
    assert "no good copy" in problems(a)
    with open(a / folder / "f0", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert file.read(47 << 16) == data[:47 << 16]
        with fails_with(errno.EIO):
            os.pread(file.fileno(), 100, 47 << 16)

    write_synced(a / folder / "f0", data)
    a.cli("fsck", "--deep")
    a.cli("status")


def test_the_scrub_mends_what_nobody_reads(pair, folder):
    a, b = pair
    files = write_tree(pair, folder)
    for inode in files:
        rot(b, inode)
    a.configure(scrub_every="1s")
    wait_for(lambda: {inode: stored(b, inode) for inode in files} == files, "the scrub")
    a.configure(scrub_every="0")


def test_drain_and_remove_refuse_what_would_hurt(pair, folder):
    a, b = pair
    write_tree(pair, folder)
    assert "too few nodes" in a.cli("drain", "b", status=1).stderr
    assert "aspenfs status" in a.cli("drain", "nobody", status=1).stderr
    assert "promote" in b.cli("remove", "a", status=1).stderr
    assert "another node" in b.cli("remove", "b", status=1).stderr
    assert "no conflict 7" in a.cli("conflicts", "--dismiss", 7, status=1).stderr
    assert "aspenfs stop" in a.cli("export", a.home / "out", status=1).stderr
    assert (a.state_of(b), (a.home / "out").exists()) == ("up", False)


def test_a_lost_node_is_replaced_after_repair_after_and_trimmed_on_its_return(make_cluster):
    a, b, c = cluster = make_cluster(["a", *BACKERS], settings=QUICK)
    write_tree(cluster, "d", [1000] * 20)
    before = primaries(a, "d")
    c.kill()
    wait_for(lambda: a.status()["below_floor"] == before.count({"a", "c"}) > 0, "c to be missed")
    assert primaries(a, "d") == [nodes - {"c"} for nodes in before]

    a.configure(repair_after="1s")
    wait_for(lambda: a.status()["below_floor"] == 0, "the floor to be restored")
    assert primaries(a, "d") == [{"a", "b"}] * 20
    c.serve()
    cluster.sync()
    assert [len(nodes) for nodes in primaries(a, "d")] == [2] * 20
    a.cli("fsck", "--deep")


def test_the_files_with_the_fewest_copies_are_repaired_first(make_cluster):
    a, b, c, d = cluster = make_cluster(["a", *BACKERS, Spec("d", mount=False)],
                                        settings={**QUICK, "repair_after": "0"})
    a.cli("drain", "d")
    (a / "three").mkdir()
    a.cli("rule", "set", a / "three", "--copies", 3)
    thrice = write_tree(cluster, "three", [1 << 20] * 8)
    a.cli("drain", "--cancel", "d")
    (a / "two").mkdir()
    a.cli("rule", "set", a / "two", "--pin", "c")
    write_tree(cluster, "two", [1 << 20] * 4)
    a.cli("rule", "rm", a / "two")
    a.configure(bandwidth_limit="2M")
    c.kill()

    wait_for(lambda: all(len(nodes) == 2 for nodes in primaries(a, "two"))
             and a.state_of(c) == "down", "the single copies to get a second")
    assert sum(stored(d, inode) == data for inode, data in thrice.items()) < len(thrice)
    a.configure(bandwidth_limit="0")
    a.sync()
    assert primaries(a, "three") == [{"a", "b", "d"}] * 8


def test_a_node_that_returns_fetches_only_what_changed(make_cluster):
    a, b = cluster = make_cluster(["a", BACKERS[0]], settings=QUICK, network=True)
    (inode, data), = write_tree(cluster, "d", [8 << 20]).items()
    b.kill()
    overwrite(a / "d/f0", b"changed")
    before = b.traffic()[1]
    b.serve()
    cluster.sync()
    assert b.traffic()[1] - before < 1 << 20
    wait_for(lambda: stored(b, inode) == b"changed" + data[7:], "the copy to settle")


def test_a_drained_node_can_be_removed_and_is_then_shut_out(make_cluster):
    a, b, c = cluster = make_cluster(["a", "b", BACKERS[1]], settings=QUICK)
    files = make_files(b / "d", SIZES)
    (b / "single").mkdir()
    a.cli("rule", "set", a / "single", "--copies", 1)
    write_synced(b / "single/file", b"only here")
    assert "/single/file" in a.cli("remove", "b", status=1).stderr

    a.cli("drain", "b")
    assert a.state_of(b) == "draining"
    write_synced(b / "d/later", b"later")
    b.sync()
    assert primaries(a, "d") == [{"a", "c"}] * 4
    a.cli("drain", "--cancel", "b")
    assert a.state_of(b) == "up"
    a.cli("drain", "b")
    a.cli("remove", "b")

    write_synced(a / "d/f0", b"not for b")
    wait_for(lambda: not b.connected(), "b to be refused")
    assert "removed" in problems(b)
    assert (b / "d/f0").read_bytes() == files["f0"]
    b.kill()
    assert read_files(a / "d") == {**files, "f0": b"not for b", "later": b"later"}
    assert (a / "single/file").read_bytes() == b"only here"
    assert [node["name"] for node in a.status()["nodes"]] == ["a", "c"]
    a.cli("fsck", "--deep")
    assert cluster.faults() == []


def test_a_primary_stays_until_its_successor_has_confirmed_its_copy(make_cluster, spawn):
    a, b, c = cluster = make_cluster(settings={"lease": "60s", "copies": "1", "policy": "lru"})
    write_synced(b / "file", data := random_bytes(300_000))
    assert (c / "file").read_bytes() == data
    wait_for(lambda: a.holders("file", "ordinary") == {"c"}, "c to report its copy")
    cluster.sync()
    inode = (a / "file").stat().st_ino

    # As if it had evicted the file, and had not yet said so.
    c.replicator.freeze()
    for path in replica_files(c):
        path.unlink()
    drain = spawn(*b.command("drain", "b"), env=b.environment)
    wait_for(lambda: "c" in a.holders("file", "primary"), "c to be promoted")
    stays(lambda: a.holders("file", "primary") == {"b", "c"}, seconds=2.5)
    c.replicator.thaw()
    assert drain.wait() == 0
    assert stored(c, inode) == data


def test_removing_the_only_holder_takes_force_and_the_loss_is_reported(make_cluster):
    a, b = make_cluster("ab", settings={**QUICK, "copies": "1"})
    write_synced(b / "single", b"only on b")
    b.kill()
    wait_for(lambda: "every copy of 1 file" in problems(a), "the file to be out of reach")
    assert "--force" in a.cli("remove", "b", status=1).stderr
    assert "export" in a.cli("remove", "b", "--force").stderr
    with fails_with(errno.EIO):
        (a / "single").read_bytes()
    assert flaws(a.json("fsck", status=1)) == [("lost", None, "single", False)]
    b.cli("export", b.home / "out")
    write_synced(a / "single", (b.home / "out/single").read_bytes())
    assert (a / "single").read_bytes() == b"only on b"
    a.cli("status")


def test_a_node_whose_disk_says_it_is_failing_hands_over_and_loses_nothing(make_cluster, scratch):
    smartctl = scratch / "smartctl"

    def answer(passed, status):
        report = json.dumps({"smart_status": {"passed": passed}})
        smartctl.write_text(f"#!/bin/sh\necho '{report}'\nexit {status}\n")
        smartctl.chmod(0o755)

    answer(True, 0)
    doubtful = Spec("c", mount=False, disk=Ext4Disk("64M"),
                    environment={"PATH": f"{scratch}:{os.environ['PATH']}"})
    a, b, c = cluster = make_cluster(["a", BACKERS[0], doubtful], settings=QUICK)
    a.cli("drain", "b")
    files = write_tree(cluster, "d")
    a.cli("drain", "--cancel", "b")
    assert primaries(a, "d") == [{"a", "c"}] * 3

    answer(False, 8)
    c.replicator.terminate()
    c.serve()
    wait_for(lambda: a.state_of(c) == "suspect")
    assert "says that it is failing" in problems(a)
    a.sync()
    assert primaries(a, "d") == [{"a", "b"}] * 3
    assert {inode: stored(c, inode) for inode in files} == files

    answer(True, 0)
    c.replicator.terminate()
    c.serve()
    wait_for(lambda: a.state_of(c) == "up")


def test_a_store_that_keeps_rotting_turns_suspect(make_cluster):
    a, b = cluster = make_cluster(["a", BACKERS[0]])
    (inode, data), = write_tree(cluster, "d", [1 << 20]).items()

    def rots_again():
        wait_for(lambda: stored(b, inode) == data, "the copy to be mended")
        for block in range(16):
            rot(b, inode, block)
        a.cli("fsck", "--deep", "--repair")
        return a.state_of(b) == "suspect"

    assert not rots_again()
    wait_for(rots_again)
    assert "checksum errors" in problems(a)
    assert primaries(a, "d") == [{"a", "b"}], "a doubtful disk is better than none"


def test_export_rescues_a_stopped_node_alone_with_what_it_had_not_sent(make_cluster, scratch):
    a, b = cluster = make_cluster("ab", settings={"lease": "1m"})
    top = b / "top"
    make_files(top, [0, *SIZES])
    (top / "deep/er").mkdir(parents=True, mode=0o750)
    (top / os.fsdecode(b"deep/\xff\n%2F")).write_bytes(b"odd")
    (top / "link").symlink_to("f1")
    os.link(top / "f2", top / "deep/twin")
    os.mkfifo(top / "pipe")
    os.setxattr(top / "f1", "user.note", b"\0\xff")
    os.utime(top / "f1", (1000, 2000))
    with open(top / "sparse", "wb") as file:
        os.pwrite(file.fileno(), b"far", 5 << 20)
    (b / "rotten").write_bytes(rotten := random_bytes(200_000))
    (a / "theirs").mkdir()
    a.cli("rule", "set", a / "theirs", "--copies", 1)
    (a / "theirs/file").write_bytes(b"read here once")
    (b / "theirs/file").read_bytes()
    (a / "theirs/file").write_bytes(b"never here")
    (b / "behind").write_bytes(earlier := random_bytes(100_000))
    cluster.sync()
    stall_copies(a)
    overwrite(a / "behind", random_bytes(4 << 20))
    assert b.json("replicas", b / "behind")[0]["size"] == 4 << 20
    inode = (b / "rotten").stat().st_ino

    (top / "unsent").touch()
    a.kill()
    (top / "unsent").write_bytes(random_bytes(100_000))
    (top / "f3").rename(top / "renamed")
    expected = describe_tree(top)
    b.kill()
    rot(b, inode, block=1)

    answer = b.json("export", scratch / "out", status=1)
    assert answer["damaged"] == ["/rotten"] and "/behind" in answer["older"]
    assert answer["elsewhere"] + len(answer["older"]) == 2
    assert (scratch / "out/behind").read_bytes() == earlier
    assert describe_tree(scratch / "out/top") == expected
    assert (scratch / "out/top/f1").stat().st_mtime == 2000
    assert (scratch / "out/top/sparse").stat().st_blocks < 1000
    assert (scratch / "out/rotten.damaged").read_bytes() == (
        rotten[:1 << 16] + bytes(1 << 16) + rotten[2 << 16:])
    assert sorted(os.listdir(scratch / "out")) == ["behind", "rotten.damaged", "theirs", "top"]
    assert "not empty" in b.cli("export", scratch / "out", status=1).stderr
