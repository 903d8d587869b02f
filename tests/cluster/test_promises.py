"""The promises of docs/semantics.md, and the main job: a real tree at three sites."""
import errno
import os
import random
from pathlib import Path

import pytest

from harness import Unavailable, fails_with, random_bytes, run, wait_for, write_synced
from harness.calls import opened_stat
from harness.tools import flip_bit

HEADERS = Path("/usr/include/linux")


@pytest.mark.deadline(400)
def test_a_real_tree_is_seen_at_once_kept_at_two_sites_and_survives_a_crash(make_cluster):
    if not HEADERS.is_dir():
        raise Unavailable(f"{HEADERS} is missing")
    a, b, c = cluster = make_cluster()
    run("cp", "-a", HEADERS, b / "linux")
    run("diff", "-r", HEADERS, c / "linux")

    cluster.sync()
    files = [b / "linux" / p.relative_to(HEADERS) for p in HEADERS.rglob("*")
             if p.is_file() and not p.is_symlink() and p.stat().st_size]
    reports = b.json("replicas", *files)
    assert len(reports) == len(files)
    for report in reports:
        assert len({copy["location"] for copy in report["replicas"]
                    if (copy["kind"], copy["state"]) == ("primary", "current")}) >= 2, report

    for node in cluster:
        node.kill()
    for node in cluster:
        node.start()
    for node in cluster:
        run("diff", "-r", HEADERS, node / "linux")


def test_no_read_is_stale_in_500_rounds(here, there):
    chance = random.Random(1)
    writer, reader = here / "file", there / "file"
    for round_ in range(500):
        data = chance.randbytes(chance.choice([0, 1, 100, 100, 100, 5000, 70000]))
        writer.write_bytes(data)
        assert reader.read_bytes() == data, f"round {round_}"
        if chance.random() < 0.1:
            writer, reader = reader, writer


def test_a_listing_sees_each_change_of_names(here, there):
    for round_ in range(30):
        (here / f"new{round_}").touch()
        assert os.listdir(there) == [f"new{round_}"]
        (here / f"new{round_}").rename(here / "renamed")
        assert os.listdir(there) == ["renamed"]
        (here / "renamed").unlink()
        assert os.listdir(there) == []


def test_a_missing_name_is_not_remembered(here, there):
    for round_ in range(20):
        assert not (there / str(round_)).exists()
        (here / str(round_)).write_text("now")
        assert (there / str(round_)).read_text() == "now"


def test_an_open_file_follows_new_versions(here, there):
    (here / "file").write_bytes(b"first")
    with open(there / "file", "rb", buffering=0) as reader:
        assert reader.read() == b"first"
        for data in (b"other", b"a longer one", b"cut"):
            (here / "file").write_bytes(data)
            wait_for(lambda: os.pread(reader.fileno(), 100, 0) == data, f"{data} to be seen")


def test_warm_files_need_no_peer(make_cluster):
    """With every peer frozen, and no wait allowed to end, a single request would hang the test."""
    a, b, c = cluster = make_cluster(settings={"lease": "1m", "io_timeout": "10m"})
    files = {f"d/{size}": random_bytes(size) for size in (0, 10, 5000, 3 << 20)}
    (b / "d").mkdir()
    for name, data in files.items():
        (b / name).write_bytes(data)
    (b / "link").symlink_to("d/10")

    def use():
        assert sorted(os.listdir(c / "d")) == sorted(name[2:] for name in files)
        assert (c / "link").read_bytes() == files["d/10"]
        for name, data in files.items():
            assert (c / name).stat().st_size == len(data)
            assert (c / name).read_bytes() == data

    use()
    cluster.sync()
    c.unmount()
    c.mount()
    use()
    a.freeze()
    b.freeze()
    for name in files:
        with open(c / name) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    use()
    assert c.connected(), "the reads waited until the node gave up on the head"


@pytest.mark.parametrize("writer", ["a", "b"])
def test_what_fsync_covered_outlives_its_writer(make_cluster, writer):
    cluster = make_cluster(settings={"lease": "2s"})
    files = {"small": random_bytes(300), "large": random_bytes(2 << 20)}
    for name, data in files.items():
        write_synced(cluster[writer] / name, data)
    cluster[writer].kill()
    others = [node for node in cluster if node.name != writer]
    if writer == "a":
        others[0].cli("promote")
        wait_for(others[1].connected)
    for node in others:
        for name, data in files.items():
            assert (node / name).read_bytes() == data


def test_fsync_goes_on_with_too_few_nodes_unless_it_is_strict(make_cluster):
    a, b = make_cluster("ab", settings={"lease": "1s", "io_timeout": "5s"})
    b.kill()
    write_synced(a / "lenient", b"one copy")
    wait_for(lambda: a.status()["below_floor"] == 1, "the single copy to be reported")
    a.configure(sync_strict="true")
    with fails_with(errno.EIO, errno.EROFS, errno.ETIMEDOUT):
        write_synced(a / "strict", b"two copies")
    b.start()
    write_synced(a / "strict", b"two copies")
    assert a.holders("strict") == {"a", "b"}


def damage(node, data):
    """Flips a bit in the node's copy of `data`, and makes the mount forget what it has read."""
    node.unmount()
    places = node.stored_files(data[len(data) // 2:][:64])
    assert places, f"{node} has no copy"
    for path, offset in places.items():
        flip_bit(path, offset)
    node.mount()


@pytest.mark.parametrize("size", [200, 65536, 1 << 20])
def test_a_flipped_bit_never_reaches_a_reader(shared_cluster, folder, size):
    a, b, c = cluster = shared_cluster(settings={"io_timeout": "5s"})
    data = random_bytes(size)
    write_synced(b / folder, data)
    cluster.sync()
    damage(b, data)
    outsider = next(node for node in cluster if node.name not in b.holders(folder) | {"b"})
    assert (outsider / folder).read_bytes() == data
    assert (b / folder).read_bytes() == data
    wait_for(lambda: b.stored_files(data[len(data) // 2:][:64]), "the copy to be mended")


@pytest.mark.parametrize("size", [200, 1 << 20])
def test_with_no_good_copy_a_read_fails_rather_than_lie(shared_cluster, folder, size):
    a, b, c = cluster = shared_cluster(settings={"io_timeout": "5s"})
    data = random_bytes(size)
    write_synced(b / folder, data)
    cluster.sync()
    # A running node would mend one copy from the next.
    for node in reversed(cluster.nodes):
        node.stop()
    for node in cluster:
        for path, offset in node.stored_files(data[len(data) // 2:][:64]).items():
            flip_bit(path, offset)
    for node in cluster:
        node.start()
    for node in cluster:
        with fails_with(errno.EIO):
            (node / folder).read_bytes()
    (b / folder).unlink()


def test_copies_and_reads_move_no_time(shared, here, there):
    def facts(path):
        status = opened_stat(path)
        return status.st_ino, status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns

    (here / "file").write_bytes(random_bytes(200_000))
    before = facts(here / "file"), facts(here)
    for node in shared:
        path = node / here.name / "file"
        path.read_bytes()
        os.listdir(path.parent)
        node.sync(path)
        node.cli("evict", path, status=None)
        node.cli("warm", path)
        assert (facts(path), facts(path.parent)) == before


def test_inode_numbers_are_stable_unique_and_never_reused(make_cluster):
    a, b = cluster = make_cluster("ab")
    seen = set()
    for round_ in range(3):
        for node in cluster:
            for _ in range(10):
                (node / "brief").touch()
                seen.add((node / "brief").stat().st_ino)
                (node / "brief").unlink()
            (node / f"{node.name}{round_}").mkdir()
        cluster.sync()
        if round_ < 2:
            cluster.nodes[round_].restart()
    assert len(seen) == 60

    numbers = {entry.name: entry.inode() for entry in os.scandir(a.path)}
    assert len({*numbers.values()} - seen) == 6
    for name in numbers:
        (a / name).rename(a / f"{name}.moved")
    b.unmount()
    b.mount()
    assert {name: (b / f"{name}.moved").stat().st_ino for name in numbers} == numbers


def test_an_idle_node_listens_on_its_one_port_only(shared):
    """What that port refuses is in the tests of TLS. Its keys are private."""
    node = shared["b"]
    rows = [line.split() for table in Path("/proc/self/net").glob("tcp*")
            for line in table.read_text().splitlines()[1:]]
    listening = {f"socket:[{row[9]}]": int(row[1].rpartition(":")[2], 16)
                 for row in rows if row[3] == "0A"}

    def ports(daemon):
        links = [os.path.basename(os.path.realpath(fd))
                 for fd in Path(f"/proc/{daemon.pid}/fd").iterdir()]
        return [listening[link] for link in links if link in listening]

    assert ports(node.replicator) == [int(node.address.rpartition(":")[2])]
    assert ports(node.mounter) == []
    for key in (node.state / "keys").iterdir():
        assert any(not path.stat().st_mode & 0o044 for path in (key, key.parent))
