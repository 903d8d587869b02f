"""Where primaries go, what fsync() and `sync` wait for, and what is never given up."""
import errno
import os
import time

import pytest

from harness import Spec, fails_with, random_bytes, wait_for, write_synced
from harness.stores import (BLOCK, content, make_files, overwrite, plain_file, primaries,
                            problems, read_files, stall_copies, store_bytes, stored)

SITES = [Spec("a", "eu/paris"), Spec("b", "eu/paris"), Spec("c", "eu/rome", mount=False),
         Spec("d", "us/austin", mount=False)]
QUICK = {"lease": "2s", "io_timeout": "10s"}


@pytest.fixture
def sites(shared_cluster):
    return shared_cluster(SITES)


def test_primaries_are_the_writer_and_the_farthest_site(sites, folder):
    files = make_files(sites["b"] / folder, [1, 5000, 65536, 65537, 1 << 20] + [100] * 60)
    sites["b"].sync()
    placed = primaries(sites["b"], folder)
    assert {frozenset(nodes) for nodes in placed} == {frozenset("bd")}
    for (name, data), nodes in zip(sorted(files.items()), placed):
        inode = (sites["b"] / folder / name).stat().st_ino
        assert [stored(sites[node], inode) for node in nodes] == [data, data]
    tree = sites["a"].json("replicas", "-r", sites["a"] / folder)[0]
    assert (tree["files"], tree["below_floor"]) == (len(files), 0)
    assert sum(share["primaries"] for share in tree["replicas"]) == 2 * len(files)


@pytest.mark.parametrize("copies, sync_copies", [(2, 2), (3, 3), (1, 2)])
def test_fsync_returns_with_the_data_on_sync_copies_disks(sites, folder, copies, sync_copies):
    b = sites["b"]
    (b / folder).mkdir()
    b.cli("rule", "set", b / folder, "--copies", copies)
    b.configure(sync_copies=sync_copies)
    for size in (100, 3 << 20):
        data = content(size)
        write_synced(b / folder / str(size), data)
        inode = (b / folder / str(size)).stat().st_ino
        assert sum(stored(node, inode) == data for node in sites) == copies
    b.configure(sync_copies=2)


def test_a_rule_raises_and_lowers_the_floor_of_files_that_exist(sites, folder):
    a = sites["a"]
    make_files(a / folder, [100, 200_000])
    for option, value, floor in [("--copies", 4, 4), ("--copies", 1, 1),
                                 ("--availability", 0.999, 3)]:
        a.cli("rule", "set", a / folder, option, value)
        a.sync(a / folder)
        assert [len(nodes) for nodes in primaries(a, folder)] == [floor, floor]
        assert a.json("replicas", a / folder / "f0")[0]["floor"] == floor
    a.cli("rule", "rm", a / folder)
    a.sync(a / folder)
    assert [len(nodes) for nodes in primaries(a, folder)] == [2, 2]


def test_a_pin_holds_for_what_is_written_or_moved_under_it(sites, folder):
    a = sites["a"]
    for name in ("rome", "austin"):
        (a / folder / name).mkdir(parents=True)
    a.cli("rule", "set", a / folder / "rome", "--pin", "eu/rome")
    a.cli("rule", "set", a / folder / "austin", "--pin", "us")
    make_files(a / folder / "rome/tree", [100] * 8)
    a.sync()
    assert primaries(a, f"{folder}/rome/tree") == [{"a", "c"}] * 8

    (a / folder / "rome/tree/f0").rename(a / folder / "austin/f0")
    (a / folder / "rome/tree").rename(a / folder / "austin/tree")
    a.sync(a / folder)
    assert a.holders(f"{folder}/austin/f0", "primary") >= {"d"}
    assert all("d" in nodes and len(nodes) == 2 for nodes in primaries(a, f"{folder}/austin/tree"))


def test_a_rule_that_asks_for_more_nodes_than_there_are_is_flagged(sites, folder):
    a = sites["a"]
    make_files(a / folder, [100])
    a.cli("rule", "set", a / folder, "--availability", "0.9999999")
    a.sync(a / folder)
    assert primaries(a, folder) == [{"a", "b", "c", "d"}]
    a.cli("status", status=1)
    assert "a rule needs 6 copies, but the cluster has only 4 nodes" in problems(a)
    a.cli("rule", "rm", a / folder)
    wait_for(lambda: not problems(a), "the problem to go with its rule")


def test_old_versions_do_not_pile_up(sites, folder):
    b = sites["b"]
    (b / folder).write_bytes(bytes(1 << 20))
    sites.sync()
    before = {node: store_bytes(node) for node in sites}
    with open(b / folder, "r+b", buffering=0) as file:
        for _ in range(10):
            data = random_bytes(1 << 20)
            os.pwrite(file.fileno(), data, 0)
            os.fsync(file.fileno())
    inode = (b / folder).stat().st_ino
    for node in map(sites.__getitem__, b.holders(folder, "primary")):
        wait_for(lambda: stored(node, inode) == data, "the plain file to be the last version")
        wait_for(lambda: store_bytes(node) - before[node] < 1.2 * (1 << 20), "old blocks to go")
    (b / folder).unlink()
    wait_for(lambda: not any(plain_file(node, inode).exists() for node in sites), "it to be freed")


def test_a_file_that_never_rests_gains_copies_and_sheds_its_past(sites, folder):
    """Each append leaves the last block of the version before it behind."""
    b = sites["b"]
    written, line = b"", random_bytes(60)
    (b / folder).write_bytes(start := random_bytes(1000))
    inode = (b / folder).stat().st_ino

    for node in (b, sites["d"], b):
        size, deadline = len(start + written), time.monotonic() + 60
        while len((stored(node, inode) or b"").rstrip(b"\0")) <= size:
            assert time.monotonic() < deadline, f"{node} never settled on a later version"
            with open(b / folder, "ab") as file:
                written += line
                file.write(line)
    b.sync()
    assert (sites["a"] / folder).read_bytes() == start + written


def test_a_primary_that_lags_does_not_make_the_writer_keep_every_version(sites, folder):
    b, size = sites["b"], 8 << 20
    (b / folder).write_bytes(content(size))
    b.sync()
    before, data = store_bytes(b), bytearray(content(size))
    stall_copies(b)
    for turn in range(16):
        data[::65536] = bytes([turn]) * (size // 65536)
        overwrite(b / folder, data)
    wait_for(lambda: store_bytes(b) - before < 70 << 20, "old versions to go")
    b.configure(bandwidth_limit="0")
    b.sync()
    inode = (b / folder).stat().st_ino
    wait_for(lambda: stored(b, inode) == stored(sites["d"], inode) == data, "both to settle")
    (b / folder).unlink()


def test_files_go_where_there_is_room_and_fsync_says_when_there_is_none(make_cluster):
    a, b, c = make_cluster(["a", Spec("b", capacity="6M"), Spec("c", capacity="30M", mount=False)])
    files = make_files(b / "d", [1 << 20] * 12)
    b.sync()
    assert all(len(nodes) == 2 for nodes in primaries(b, "d"))
    assert read_files(b / "d") == files

    with fails_with(errno.ENOSPC):
        write_synced(a / "large", content(32 << 20))
    assert "too few nodes are up and have room" in problems(a)
    (a / "large").unlink()
    write_synced(a / "small", b"fits")
    wait_for(lambda: not problems(a), "the problem to go with its file")


def test_with_a_node_down_fsync_finds_another_disk_and_the_rest_is_reported(make_cluster):
    a, b, c = make_cluster(["a", Spec("b", mount=False), Spec("c", mount=False)], settings=QUICK)
    (a / "pinned").mkdir()
    a.cli("rule", "set", a / "pinned", "--pin", "test/c")
    write_synced(a / "pinned/file", b"first")
    c.kill()

    write_synced(a / "pinned/file", b"second")
    assert a.holders("pinned/file") == {"a", "b"}
    failure = a.cli("sync", "--timeout", "300ms", status=1).stderr
    assert "/pinned/file" in failure and "node c is down" in failure
    assert "test/c, where every node is down" in problems(a)

    b.kill()
    write_synced(a / "degraded", b"one disk")
    a.configure(io_timeout="2s")
    assert a.holders("degraded") == {"a"}
    wait_for(lambda: a.status()["below_floor"] == 2, "both files to be reported")
    a.configure(sync_strict="true")
    with fails_with(errno.EIO):
        write_synced(a / "strict", b"two disks")

    a.configure(io_timeout="30s")
    b.serve()
    c.serve()
    a.sync()
    assert a.holders("pinned/file", "primary") == {"a", "c"}
    assert [len(a.holders(name, "primary")) for name in ("degraded", "strict")] == [2, 2]
    a.cli("status")


def test_a_replaced_file_is_rescued_when_the_only_copy_of_its_successor_goes(make_cluster):
    """The successor had been whole on its writer's disk, so it is damaged and does not go back."""
    a, b, c = cluster = make_cluster(["a", "b", Spec("c", mount=False)], settings=QUICK)
    old = make_files(b / "d", [500_000])["f0"]
    cluster.sync()
    image = b.image()
    stall_copies(b)
    (b / "d/new").write_bytes(random_bytes(900_000))
    (b / "d/new").rename(b / "d/f0")
    wait_for(lambda: a.json("replicas", a / "d/f0")[0]["size"] == 900_000
             and a.holders("d/f0") == {"b"}, "the successor to be on its writer's disk")
    b.kill()
    b.roll_back(image)
    b.start()
    a.configure(bandwidth_limit="0")
    wait_for(lambda: "rescued" in {each["kind"] for each in a.json("conflicts")})
    (a / "d/f0").unlink()
    a.sync(a.path)
    assert list(read_files(a / "lost+found").values()) == [old]


def test_an_update_that_never_left_its_writer_costs_no_synced_version(make_cluster):
    """The writer's disk is lost when the head knows of its changes, but nobody has their data."""
    a, b, c = cluster = make_cluster(["a", "b", Spec("c", mount=False)], settings=QUICK)
    files = make_files(b / "d", [100, 500_000, 500_000])
    cluster.sync()
    stall_copies(b)
    for name in ("f0", "f1"):
        overwrite(b / "d" / name, random_bytes(900_000))
    (b / "d/new").write_bytes(random_bytes(900_000))
    (b / "d/new").rename(b / "d/f2")
    wait_for(lambda: a.json("replicas", a / "d/f2")[0]["size"] == 900_000, "the last change")
    b.kill()
    wait_for(lambda: a.state_of(b) == "down")

    a.cli("remove", "b")
    a.configure(bandwidth_limit="0")
    wait_for(lambda: {"reverted", "rescued"} <= {each["kind"] for each in a.json("conflicts")})
    a.sync(a.path)
    found = read_files(a / "d")
    assert (found["f0"], found["f1"]) == (files["f0"], files["f1"])
    assert files["f2"] in read_files(a / "lost+found").values()
    a.cli("fsck", "--deep")

    a.cli("status", status=1)
    a.cli("conflicts", "--dismiss", a.json("conflicts")[0]["id"])
    a.cli("conflicts", "--dismiss", "all")
    assert a.json("conflicts") == []
    a.cli("status")


def test_the_only_synced_copy_is_not_removed_while_a_newer_version_is_unfinished(make_cluster,
                                                                                 actor):
    a, b = make_cluster("ab", settings={**QUICK, "copies": "1", "policy": "lru"})
    size = 20 << 20
    write_synced(b / "file", content(size))
    writer = actor()
    fd = writer(os.open, a / "file", os.O_RDWR)
    writer(os.pread, fd, 1, size // 2)  # which brings the manifest
    b.kill()
    wait_for(lambda: a.state_of(b) == "down")
    writer(os.pwrite, fd, b"more", size)
    writer(os.close, fd)
    wait_for(lambda: a.json("replicas", a / "file")[0]["size"] > size, "the new version")
    assert "only copy" in a.cli("remove", "b", status=1).stderr


def test_fsync_fails_if_its_version_builds_on_blocks_that_are_lost(make_cluster, actor):
    a, b = cluster = make_cluster("ab", settings={"lease": "2s", "policy": "lru"})
    (b / "file").write_bytes(old := content(1 << 20))
    cluster.sync()
    stall_copies(a)
    overwrite(b / "file", content(6 << 20))
    wait_for(lambda: a.holders("file") == {"b"}, "b alone to have the new version")
    writer = actor()
    fd = writer(os.open, a / "file", os.O_WRONLY)
    writer(os.write, fd, content(65536))
    b.kill()
    writer.begin(os.fsync, fd)
    wait_for(lambda: a.state_of(b) == "down")
    a.cli("remove", "b")
    with fails_with(errno.EIO):
        writer.result()
    wait_for(lambda: a.json("conflicts"), "the file to go back")
    assert (a / "file").read_bytes() == old


def test_a_site_that_has_room_again_gets_the_copies_that_it_could_not_take(make_cluster):
    a, _, c = cluster = make_cluster([Spec("a", "eu/paris"), Spec("b", "eu/paris", mount=False),
                                      Spec("c", "us/austin", mount=False, capacity="4M")])
    write_synced(a / "first", content(3 << 20))
    cluster.sync()
    write_synced(a / "second", content(2 << 20))
    cluster.sync()
    assert a.holders("second", "primary") == {"a", "b"}
    (a / "first").unlink()
    wait_for(lambda: a.holders("second", "primary") == {"a", "c"}, "the copy to move")


def wait_for_a_failed_fetch(node, after):
    """A node pauses for as long as it has been failing, so it now pauses for about `after` s."""
    def requests():
        return node.metrics()["transfer_requests_total"]

    wait_for(lambda: "cannot fetch from" in node.replicator.output(), "the first failure")
    since = time.monotonic()
    while time.monotonic() - since < after:
        before = requests()
        wait_for(lambda: requests() > before, "another attempt")
    wait_for(lambda: node.metrics()["transfer_backlog_files"] == 0, "the attempt to end")


@pytest.mark.slow
def test_sync_does_not_sit_out_the_pause_after_a_long_failure(make_cluster, actor):
    a, b, c = cluster = make_cluster(["a", "b", Spec("c", mount=False)], settings={"lease": "60s"})
    (b / "d").mkdir()
    a.cli("rule", "set", a / "d", "--pin", "c")
    write_synced(b / "d/file", b"first")
    cluster.sync()
    writer = actor()
    fd = writer(os.open, b / "d/file", os.O_WRONLY)
    writer(os.write, fd, b"taking the token")
    c.replicator.freeze()
    writer(os.write, fd, data := content(BLOCK))
    wait_for(lambda: (a / "d/file").stat().st_size > BLOCK, "the version to reach the head")
    b.replicator.kill()
    c.replicator.thaw()
    wait_for_a_failed_fetch(c, after=25)
    b.serve()
    a.cli("sync", a / "d", "--timeout", "15s")
    assert c.stored_files(data[1000:1100])
