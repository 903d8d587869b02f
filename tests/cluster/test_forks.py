"""A late write to a file that its writer did not hold becomes a conflict file, whose other blocks
must be gathered from wherever the original was."""
import os
from pathlib import Path

import pytest

from harness import Spec, stays, wait_for, write_synced
from harness.stores import BLOCK, content, stall_copies, stored

MIB = 1 << 20
AT = 7 * MIB
SETTINGS = {"lease": "3s", "copies": "1", "policy": "lru"}


def splice(data, at, part):
    return data[:at] + part + data[at + len(part):]


def write_late(writer, node, path, base):
    """Leaves the node frozen, with one block written. Returns what it meant the file to be."""
    fd = writer(os.open, node / path, os.O_WRONLY)
    writer(os.pwrite, fd, base[AT:AT + BLOCK], AT)
    writer(os.fsync, fd)
    node.replicator.freeze()
    writer(os.pwrite, fd, late := content(BLOCK), AT)
    node.mounter.freeze()
    return splice(base, AT, late)


def replace(node, path, data):
    """Overwrites or removes the file, and waits until the node has dropped the old blocks."""
    inode = (node / path).stat().st_ino
    write_synced(node / path, data) if data else (node / path).unlink()
    wait_for(lambda: stored(node, inode) == data, "the old blocks to go")


def conflict_file(node):
    return Path(wait_for(lambda: node.json("conflicts"), "the conflict")[0]["path"])


@pytest.mark.parametrize("rival", ["overwrites", "truncates", "removes"])
def test_a_late_write_is_kept_whole_though_its_base_is_gone(shared_cluster, folder, actor, rival):
    a, b = cluster = shared_cluster("ab", settings={"lease": "3s", "copies": "1"})
    path = Path(folder, "file")
    (a / folder).mkdir()
    write_synced(a / path, base := content(8 * MIB + 10))
    meant = write_late(writer := actor(), b, path, base)
    current = {"overwrites": content(9 * MIB), "truncates": b"short", "removes": None}[rival]
    replace(a, path, current)
    b.thaw()
    kept = conflict_file(a)
    writer.kill()
    cluster.sync()
    found, current = kept.read_bytes(), (current or b"").ljust(len(base), b"\0")
    assert len(found) == len(base) and found[AT:AT + BLOCK] == meant[AT:AT + BLOCK]
    for start in range(0, len(base), BLOCK):
        block = slice(start, min(start + BLOCK, len(base)))
        assert found[block] in (meant[block], current[block]), start
    patched = found != meant
    assert a.json("conflicts")[0]["patched"] == patched
    assert ("lost parts are filled" in a.cli("conflicts").stdout) == patched
    a.cli("fsck", "--deep")
    a.cli("conflicts", "--dismiss", "all")


def test_blocks_on_a_node_that_does_not_answer_are_not_given_up(make_cluster, actor):
    a, b, c = cluster = make_cluster(settings=SETTINGS, network=True)
    write_synced(a / "file", base := content(8 * MIB))
    assert (c / "file").read_bytes() == base
    meant = write_late(writer := actor(), b, "file", base)
    replace(a, "file", content(8 * MIB))
    with c.host.behind_firewall():
        b.thaw()
        kept = conflict_file(a)
        writer.kill()
        wait_for(lambda: "cannot fetch from c" in b.replicator.output(), "b to try c in vain")
        stays(lambda: not a.json("conflicts")[0]["patched"], seconds=5)
    cluster.sync()
    assert not a.json("conflicts")[0]["patched"]
    assert kept.read_bytes() == meant


def test_a_conflict_file_can_be_read_and_written_before_it_is_whole(make_cluster, actor):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    write_synced(a / "file", base := content(8 * MIB))
    meant = write_late(writer := actor(), b, "file", base)
    stall_copies(a)
    with open(a / "file", "ab") as file:
        file.write(b"in time")
    a.sync()
    b.thaw()
    kept = conflict_file(a)
    writer.kill()
    with open(kept, "r+b", buffering=0) as file:
        os.pwrite(file.fileno(), b"merged", 6 * MIB + 5)
    a.configure(bandwidth_limit="0")
    cluster.sync()
    assert [(each["kind"], each["patched"]) for each in a.json("conflicts")] == [("content", False)]
    for node in cluster:
        assert (node / kept.name).read_bytes() == splice(meant, 6 * MIB + 5, b"merged")


def test_a_writer_whose_store_is_full_of_cached_files_still_keeps_its_version(make_cluster, actor):
    a, b = cluster = make_cluster(["a", Spec("b", capacity="6M")], settings=SETTINGS)
    write_synced(b / "file", b"base")
    for index in range(8):
        write_synced(a / f"cached{index}", content(MIB // 2))
        (b / f"cached{index}").read_bytes()
    cluster.sync()
    writer = actor()
    fd = writer(os.open, b / "file", os.O_WRONLY)
    writer(os.write, fd, b"base")
    writer(os.fsync, fd)
    b.replicator.freeze()
    writer(os.pwrite, fd, late := content(3 * MIB // 2), 0)
    b.mounter.freeze()
    write_synced(a / "file", b"in time")
    b.thaw()
    kept = conflict_file(a)
    writer.kill()
    b.cli("sync", "--timeout", "20s")
    assert kept.read_bytes() == late
