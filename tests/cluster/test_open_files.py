"""Files that lose their name while they are open, and a node's resources."""
import os
import shutil
import signal
import subprocess

import pytest

from harness import Spec, need, random_bytes, run, wait_for, write_synced
from harness.calls import waits_for_a_page

SIZE = 300_000


def stored_anywhere(nodes, data):
    return any(node.stored_files(data[-64:]) for node in nodes)


@pytest.mark.parametrize("how", ["unlinked", "replaced"])
@pytest.mark.parametrize("where", ["same node", "other node"])
@pytest.mark.parametrize("fetched", [True, False], ids=["fetched", "not fetched"])
def test_io_goes_on_and_space_returns_after_the_last_close(shared_cluster, folder, how, where,
                                                           fetched):
    a, b, c = cluster = shared_cluster(settings={"copies": "1"})
    data = random_bytes(SIZE)
    write_synced(b / folder, data)
    remover = c if where == "same node" else b
    with open(c / folder, "r+b", buffering=0) as file:
        if fetched:
            assert file.read() == data
        if how == "unlinked":
            (remover / folder).unlink()
        else:
            write_synced(remover / "new", b"successor")
            (remover / "new").rename(remover / folder)
        assert not [name for name in os.listdir(c.path) if name.startswith(".")]
        wait_for(lambda: os.fstat(file.fileno()).st_nlink == 0, "the link count to drop")
        collect_orphans(cluster)

        os.pwrite(file.fileno(), b"changed", 5)
        os.fsync(file.fileno())
        os.fchmod(file.fileno(), 0o600)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        with open(f"/proc/self/fd/{file.fileno()}", "rb") as again:
            assert again.read() == data[:5] + b"changed" + data[12:]
    wait_for(lambda: not stored_anywhere(cluster, data), "the space to return")
    assert how == "unlinked" or (c / folder).read_bytes() == b"successor"


def collect_orphans(cluster):
    """Returns once a file that lost its name later than all others has been freed."""
    data = random_bytes(100)
    write_synced(cluster["b"] / "decoy", data)
    (cluster["b"] / "decoy").unlink()
    wait_for(lambda: not stored_anywhere(cluster, data), "a closed file to be freed")


def test_a_temporary_file_needs_no_name_and_no_directory(here):
    (here / "d").mkdir()
    data = random_bytes(SIZE)
    with open(here / "d/file", "w+b", buffering=0) as file:
        shutil.rmtree(here / "d")
        file.write(data)
        file.truncate(SIZE - 10)
        os.fsync(file.fileno())
        assert os.pread(file.fileno(), SIZE, 0) == data[:-10]


def test_writes_follow_a_file_that_another_node_renames(here, there):
    (here / "old").mkdir()
    with open(here / "log", "wb", buffering=0) as file:
        file.write(b"before ")
        (there / "log").rename(there / "old/log.1")
        file.write(b"after")
    assert (there / "old/log.1").read_text() == "before after"
    assert os.listdir(there) == ["old"]


def test_a_running_program_can_be_replaced_from_another_node(here, there, spawn):
    shutil.copy(shutil.which("sh"), here / "sh")
    shell = spawn(there / "sh", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    shutil.copy(shutil.which("false"), here / "new")
    (here / "new").rename(here / "sh")
    assert shell.communicate(b"printf %s $((6 * 7))")[0] == b"42"


def test_space_returns_when_the_node_that_had_it_open_is_gone(make_cluster, actor):
    a, b = make_cluster("ab", settings={"lease": "2s", "repair_after": "2s"})
    data = random_bytes(SIZE)
    write_synced(a / "file", data)
    actor()(os.open, b / "file", os.O_RDONLY)
    (a / "file").unlink()
    assert stored_anywhere([a], data)
    b.kill()
    wait_for(lambda: not stored_anywhere([a], data), "the space to return")


def hold_open(top, count):
    top.mkdir()
    descriptors = [os.open(top / str(i), os.O_CREAT | os.O_RDWR) for i in range(count)]
    for fd in descriptors:
        os.write(fd, b"%d" % fd)
    return descriptors


def read_and_close(descriptors):
    for fd in descriptors:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(fd, 99, 0) == b"%d" % fd
        os.close(fd)


def test_thousands_of_open_files_need_few_descriptors_of_the_daemons(make_cluster, actor):
    need("prlimit")
    node, = make_cluster([Spec("a", wrapper=("prlimit", "--nofile=1024:1024"))])
    holders = [actor() for _ in range(4)]
    for i, holder in enumerate(holders):
        holder.begin(hold_open, node / str(i), 600)
    held = [holder.result() for holder in holders]
    node.sync()
    for holder, descriptors in zip(holders, held):
        holder(read_and_close, descriptors)


def test_unpacking_and_deleting_round_after_round_leaves_nothing_behind(make_cluster, scratch):
    """Memory is measured by the soak in tests/bench, where no sanitizer holds on to it."""
    a, b = cluster = make_cluster("ab")
    for i in range(100):
        (scratch / str(i % 10)).mkdir(exist_ok=True)
        (scratch / str(i % 10) / str(i)).write_bytes(random_bytes(i * 1000))

    def stored():
        return sum(node["used"] for node in a.status()["nodes"])

    for _ in range(3):
        run("cp", "-r", scratch, b / "tree")
        run("diff", "-r", scratch, a / "tree")
        cluster.sync()
        wait_for(stored, "the tree to be counted")
        shutil.rmtree(b / "tree")
        wait_for(lambda: stored() == 0, "all space to return")
    for node in cluster:
        assert sum(len(files) for _, _, files in os.walk(node.state / "store")) < 20
        for daemon in (node.mounter, node.replicator):
            wait_for(lambda: daemon.descriptors() < 100, "descriptors to be closed")


def test_df_is_sane_and_answers_whatever_the_peers_do(make_cluster):
    a, b, c = cluster = make_cluster(capacity="100M", settings={"lease": "1s"})

    def space():
        status = os.statvfs(b.path)
        assert 0 <= status.f_bavail <= status.f_bfree <= status.f_blocks
        assert 0 < status.f_blocks * status.f_frsize <= 300 << 20
        assert 0 < status.f_ffree <= status.f_files
        return status.f_bavail * status.f_frsize

    before = space()
    write_synced(b / "file", random_bytes(10 << 20))
    cluster.sync()
    wait_for(lambda: before - (32 << 20) < space() < before - (5 << 20), "the file to be counted")
    c.kill()
    wait_for(lambda: space() and a.state_of(c) == "down", "the loss to be seen")
    a.freeze()
    wait_for(lambda: space() and not b.connected(), "the node to be cut off")
    run("df", b.path)


def test_the_mount_starts_again_on_a_full_disk(make_cluster):
    a, b = make_cluster(["a", Spec("b", disk="32M", capacity="8M")])
    write_synced(b / "kept", b"kept")
    b.disk.fill()
    for _ in range(3):
        b.mounter.kill()
        b.mount()
        assert (b / "kept").read_bytes() == b"kept"


def cluster_that_waits_to_drop_pages(make_cluster, spawn):
    """Returns it with the process on b whose read is in the way."""
    a, b, c = cluster = make_cluster(network=True, settings={"copies": "1", "policy": "lru"})
    c.host.raise_firewall()
    write_synced(c / "file", random_bytes(1 << 20))
    reader = spawn("cat", b / "file", stdout=subprocess.DEVNULL)
    wait_for(lambda: waits_for_a_page(reader.pid), "the read to wait")
    with open(c / "file", "ab") as file:
        file.write(b"more")
    wait_for(lambda: waits_for_a_page(b.mounter.pid), "the mount to wait for the read")
    return cluster, reader


def test_a_mount_told_to_end_while_it_drops_cached_pages_does(make_cluster, spawn):
    (a, b, c), reader = cluster_that_waits_to_drop_pages(make_cluster, spawn)
    b.mounter.signal(signal.SIGTERM)
    assert b.mounter.wait(20) == 0
    assert reader.wait(30) != 0


def test_a_mount_killed_while_it_drops_cached_pages_recovers(make_cluster, spawn):
    """The kernel cannot end that thread, so the dead mount keeps its device and its lock."""
    (a, b, c), reader = cluster_that_waits_to_drop_pages(make_cluster, spawn)
    b.mounter.signal(signal.SIGKILL)
    b.cli("mount", b.path)
    assert reader.wait(30) != 0
    c.host.lower_firewall()
    assert (b / "file").read_bytes()[-4:] == b"more"
    b.cli("stop")
