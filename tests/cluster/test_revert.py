"""Going back to an older version, by itself or by the verb, and keeping the later one."""
import errno
import os
import shutil

import pytest

from harness import Spec, fails_with, in_parallel, random_bytes, stays, wait_for, write_synced
from harness.stores import (BLOCK, content, overwrite, plain_file, read_files, rot, stall_copies,
                            stored)

SETTINGS = {"lease": "3s", "policy": "lru"}


def write_alone(node, files, write=overwrite):
    """Gives files new versions that no other node has. Their copies stay stalled."""
    stall_copies(node)
    (node / "decoy").write_bytes(content(20 * BLOCK))  # takes the piece that is still allowed
    for name, data in files.items():
        write(node / name, data)
    for name in files:
        wait_for(lambda: node.holders(name) == {node.name}, f"{node} alone to hold {name}")


def take_away(head, *nodes):
    for node in nodes:
        node.kill()
    for node in nodes:
        wait_for(lambda: head.state_of(node) == "down", f"{node} to be down")
    head.configure(bandwidth_limit="0")


def kept(node):
    return [each for each in node.json("conflicts") if each["kind"] == "content"]


def wait_to_let_go(node, inode, data):
    """Until the node's replica of the inode lacks the data's first bytes, so the note is gone."""
    stem = plain_file(node, inode)
    wait_for(lambda: stem not in {path.with_suffix("") for path in node.stored_files(data[:64])},
             f"{node} to let go of the later version")


def append(path, data):
    with open(path, "ab") as file:
        file.write(data)


def has_gone_back(node, name):
    return any(each["kind"] == "reverted" and each["name"] == name
               for each in node.json("conflicts"))


@pytest.mark.parametrize("level", ["1", "auto"])
def test_a_lost_append_costs_no_synced_version(make_cluster, level):
    a, b = cluster = make_cluster("ab", settings={**SETTINGS, "format_level": level})
    (b / "file").write_bytes(synced := content(100_000))
    cluster.sync()
    inode = (b / "file").stat().st_ino
    write_alone(b, {"file": content(2 << 20)}, append)
    b.kill()
    shutil.rmtree(b.state / "store")
    b.start()
    a.configure(bandwidth_limit="0")

    wait_for(lambda: has_gone_back(a, "file"), "the file to go back")
    assert (a / "file").read_bytes() == (b / "file").read_bytes() == synced
    wait_for(lambda: stored(a, inode) == stored(b, inode) == synced, "both copies to settle")
    if level == "1":
        assert "format_level auto" in a.cli("revert", a / "file", status=1).stderr


def test_what_is_left_of_a_version_that_its_only_holder_damaged_is_kept(make_cluster):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    (b / "file").write_bytes(old := content(8 * BLOCK))
    cluster.sync()
    inode = (b / "file").stat().st_ino
    write_alone(b, {"file": content(8 * BLOCK)}, append)
    new = (b / "file").read_bytes()
    wait_for(lambda: stored(b, inode) == new, "the blocks to be in the plain file")
    rot(b, inode, block=12)
    a.configure(bandwidth_limit="0")

    [conflict] = wait_for(lambda: [each for each in kept(a) if each["patched"]], "a patched file")
    assert (a / "file").read_bytes() == old
    with open(conflict["path"], "rb") as file:
        assert file.read() == new[:12 * BLOCK] + bytes(BLOCK) + new[13 * BLOCK:]


@pytest.mark.parametrize("comeback", ["records", "snapshot"])
def test_a_later_version_becomes_a_conflict_file_when_its_holder_returns(make_cluster, comeback):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    sizes = {"large": 5 * BLOCK, "small": 100, "rewritten": 3 * BLOCK, "deleted": 2 * BLOCK}
    old, new = ({name: content(size) for name, size in sizes.items()} for _ in range(2))
    (b / "d").mkdir()
    for name, data in old.items():
        (b / "d" / name).write_bytes(data)
    (b / "d/deleted").chmod(0o640)
    (b / "link").symlink_to("nowhere")
    cluster.sync()
    inodes = {name: (b / "d" / name).stat().st_ino for name in sizes}
    assert "nothing to do" in a.cli("revert", a / "d/large", status=1).stderr
    assert "is a directory" in a.cli("revert", a / "d", status=1).stderr
    assert "only regular files" in a.cli("revert", "/link", status=1).stderr
    a.cli("revert", a / "missing", status=1)

    write_alone(b, {f"d/{name}": data for name, data in new.items()})
    assert "nothing to do" in a.cli("revert", a / "d/large", status=1).stderr
    take_away(a, b)
    with fails_with(errno.EIO):
        (a / "d/large").read_bytes()
    assert "earlier version" in a.cli("revert", a / "decoy", status=1).stderr
    assert (a / "decoy").stat().st_size == 20 * BLOCK

    assert "when it returns with b" in a.cli("revert", a / "d/large").stdout
    for name in ("small", "rewritten", "deleted"):
        report = a.json("revert", a / "d" / name)
        assert report["to"] < report["from"] < report["version"]
        assert (report["size"], report["away"]) == (sizes[name], ["b"])
    assert read_files(a / "d") == old
    assert "nothing to do" in a.cli("revert", a / "d/large", status=1).stderr
    write_synced(a / "d/rewritten", b"since")
    (a / "d/deleted").unlink()
    wait_for(lambda: stored(a, inodes["deleted"]) is None, "the deleted file to be freed")
    if comeback == "snapshot":
        for _ in range(300):
            os.setxattr(a / "d", "user.churn", random_bytes(60_000))
    assert kept(a) == []

    b.start()
    assert b.replicator.output().count("fetching a snapshot") == 1 + (comeback == "snapshot")
    wait_for(lambda: len(kept(a)) == len(sizes), "the conflict files")
    cluster.sync()
    now = {"large": old["large"], "small": old["small"], "rewritten": b"since"}
    expected = {**now, **{f"{name}.conflict-b-1": data for name, data in new.items()}}
    assert read_files(a / "d") == read_files(b / "d") == expected
    assert (a / "d/deleted.conflict-b-1").stat().st_mode & 0o777 == 0o640
    assert all(each["abandoned"] and not each["patched"] for each in kept(a))
    for name, data in new.items():
        wait_to_let_go(b, inodes[name], data)
    assert len(kept(a)) == len(sizes)
    assert not (a / "lost+found").exists()
    a.cli("fsck", "--deep")


def test_two_holders_that_return_make_one_conflict_file(make_cluster):
    """The head has no room for the file, so c stands in for d."""
    a, b, c, d = cluster = make_cluster(
        [Spec("a", capacity="64K", mount=False), "b", Spec("c", mount=False), "d"],
        settings=SETTINGS)
    b.cli("rule", "set", b.path, "--pin", "b", "--pin", "d")
    write_synced(b / "file", old := content(8 * BLOCK))
    cluster.sync()
    inode = (b / "file").stat().st_ino
    take_away(a, d)
    with open(b / "file", "r+b") as file:
        file.write(new := content(8 * BLOCK))
        file.flush()
        os.fsync(file.fileno())
    assert b.holders("file") == {"b", "c"}
    take_away(a, b, c)
    d.start()
    assert sorted(d.json("revert", d / "file")["away"]) == ["b", "c"]

    in_parallel(b.serve, c.serve)
    wait_to_let_go(b, inode, new)
    c.sync()
    [conflict] = kept(d)
    assert read_files(d.path) == {"file": old, os.path.basename(conflict["path"]): new}


def test_a_change_that_the_holder_had_not_sent_goes_into_the_same_conflict_file(make_cluster):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    (b / "d").mkdir()
    (b / "d/file").write_bytes(old := content(4 * BLOCK))
    cluster.sync()
    inode = (b / "d/file").stat().st_ino
    write_alone(b, {"d/file": (new := content(4 * BLOCK))})
    os.utime(b / "d")  # a claim, under which the mount goes on alone
    b.replicator.freeze()
    overwrite(b / "d/file", b"unsent")
    take_away(a, b)
    a.cli("revert", a / "d/file")

    b.start()
    wait_to_let_go(b, inode, new[BLOCK:])
    assert read_files(a / "d") == {"file": old, "file.conflict-b-1": b"unsent" + new[6:]}


def test_a_version_that_a_live_node_built_on_the_absent_one_waits_for_it(make_cluster):
    a, b = cluster = make_cluster("ab", settings={**SETTINGS, "repair_after": "1s"})
    (b / "file").write_bytes(old := content(100 * BLOCK))
    cluster.sync()
    inode = (b / "file").stat().st_ino
    write_alone(b, {"file": (new := content(100 * BLOCK))})
    overwrite(a / "file", patch := content(BLOCK))
    take_away(a, b)
    a.cli("revert", a / "file")
    assert (a / "file").read_bytes() == old
    stays(lambda: kept(a) == [], 2)

    b.start()
    wait_to_let_go(b, inode, new[-BLOCK:])
    files = read_files(a.path)
    assert sorted(files) == ["decoy", "file", "file.conflict-a-1"]
    assert files["file.conflict-a-1"] == patch + new[BLOCK:]


def test_a_write_that_fails_for_want_of_its_block_makes_no_version(make_cluster):
    a, b = make_cluster("ab", settings={"copies": "1", "lease": "1s", "io_timeout": "2s"})
    write_synced(b / "log", b"first line\n")
    b.kill()
    with fails_with(errno.EIO), open(a / "log", "ab", buffering=0) as log:
        log.write(b"second line\n")
    b.start()
    assert a.holders("log") == {"b"} == set(a.replicas("log"))


def test_a_version_that_rests_on_a_lost_one_is_reported_as_lost(make_cluster):
    a, b = make_cluster("ab", settings={"copies": "1"})
    write_synced(a / "file", content(200 * BLOCK))
    with open(b / "file", "r+b", buffering=0) as file:
        file.read(1)
        plain_file(a, os.fstat(file.fileno()).st_ino).unlink()
        os.pwrite(file.fileno(), content(BLOCK), 0)
    wait_for(lambda: a.status()["lost"] == 1, "the loss to be known")
    assert "lost" in [problem["kind"] for problem in a.json("fsck", status=1)["problems"]]
