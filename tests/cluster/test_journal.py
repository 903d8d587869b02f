"""The journal with one head: its cost, leases, restarts, snapshots and full disks."""
import errno
import os
import re
import struct
import time

import pytest

from harness import Spec, fails_with, in_parallel, need, random_bytes, run, wait_for, write_synced
from harness.load import is_locked, writing

SHORT = {"lease": "1s"}


def position(node):
    return node.status()["position"]


def commits(node):
    """The number of LMDB's last transaction, from whichever of its two meta pages is newer."""
    with open(node.state / "mirror/data.mdb", "rb") as file:
        return max(struct.unpack("Q", os.pread(file.fileno(), 8, page + 144))[0]
                   for page in (0, os.sysconf("SC_PAGESIZE")))


def churn(path, megabytes):
    """Makes the journal longer, and the state no larger."""
    path.touch()
    for _ in range(megabytes * 20):
        os.setxattr(path, "user.churn", random_bytes(52_000))


def test_many_records_share_a_commit(shared, here, there):
    head = shared["a"]
    records, transactions = position(head), commits(head)
    for i in range(1000):
        (here / str(i)).mkdir()
    assert len(os.listdir(there)) == 1000
    assert position(head) - records >= 1000
    assert 0 < commits(head) - transactions < 500


def test_a_token_costs_one_round_trip_and_a_published_change_two(make_cluster):
    """The delay is so long that it dwarfs the work, and the best of a few tries counts."""
    rtt = 0.4
    cluster = a, b, c = make_cluster("abc", network=True)
    for name in "012":
        (a / name).mkdir()
        (a / name / "file").touch()
        (a / name / "directory").mkdir()
        os.link(a / name / "file", a / f"link{name}")
    assert len(os.listdir(b.path)) == 6 and all(os.listdir(b / name) for name in "012")
    cluster.network.set_delay(int(rtt * 1000))

    def round_trips(action):
        def once(name):
            began = time.monotonic()
            action(name)
            return int((time.monotonic() - began) / rtt)
        return min(map(once, "012"))

    files = {name: open(b / name / "file", "r+b", buffering=0) for name in "012"}
    assert round_trips(lambda name: files[name].write(b"x")) == 1
    in_parallel(*(file.close for file in files.values()))
    assert round_trips(lambda name: os.link(b / name / "file", b / f"again{name}")) == 2


def test_a_dead_node_delays_writers_once_and_catches_up_when_it_returns(make_cluster):
    a, b, c = make_cluster("abc", settings={"lease": "3s"})
    (a / "first").mkdir()
    assert os.listdir(c.path) == ["first"]
    c.kill()
    (b / "missed").mkdir()
    assert wait_for(lambda: b.state_of(c) == "down", timeout=2), "its lease was not waited for"
    # Were it waited for again, no change could now return.
    a.configure(lease="5m", io_timeout="10s")
    (a / "later").mkdir()
    c.start()
    assert sorted(os.listdir(c.path)) == ["first", "later", "missed"]
    assert c.state_of(c) == "up"


def test_a_node_that_stops_in_order_delays_nobody(make_cluster):
    a, b = make_cluster("ab", settings={"lease": "5m", "io_timeout": "10s"})
    (b / "claimed").mkdir()
    b.stop()
    (a / "claimed/next").mkdir()


def test_a_strict_fsync_does_not_count_a_node_that_is_yet_to_be_fenced(make_cluster):
    a, b = make_cluster("ab", settings={"lease": "2s", "io_timeout": "3s", "sync_strict": "true"})
    b.replicator.terminate()
    with fails_with(errno.EIO, errno.EROFS):
        write_synced(a / "name alone", b"")


@pytest.mark.slow
def test_a_mirror_that_hears_the_head_but_goes_unheard_connects_anew(make_cluster):
    need("ss")
    a, b = make_cluster("ab", network=True, settings=SHORT)
    churn(b / "churned", 1)
    b.sync()
    connections = re.findall(r":(\d+) +\S+\s+.*bytes_sent:(\d+)",
                             run(*b.prefix, "ss", "-tinH", "dst", a.address).stdout)
    port, _ = max(connections, key=lambda connection: int(connection[1]))
    b.host.router.ip(f"rule add from {b.host.address} ipproto tcp sport {port} blackhole")

    def is_while_busy(state):
        os.utime(a / "churned")
        return a.state_of(b) == state

    wait_for(lambda: is_while_busy("down"), "b to be fenced")
    wait_for(lambda: is_while_busy("up"), "b to be heard again", timeout=40)


@pytest.mark.parametrize("victim", ["a", "b"])
@pytest.mark.parametrize("fate", ["kill", "freeze"])
def test_a_lost_mount_gives_up_its_claims_and_locks(make_cluster, spawn, victim, fate):
    cluster = make_cluster("ab", settings=SHORT)
    lost, other = cluster[victim], cluster["b" if victim == "a" else "a"]
    (lost / "locked").touch()
    spawn("flock", "--no-fork", lost / "locked", "sleep", "600")
    wait_for(lambda: is_locked(other / "locked"))
    (lost / "claimed").mkdir()
    (lost / "claimed/early").mkdir()
    getattr(lost.mounter, fate)()
    (other / "claimed/late").mkdir()
    wait_for(lambda: not is_locked(other / "locked"))
    lost.thaw()
    lost.start()
    wait_for(lost.connected)
    for node in cluster:
        assert sorted(os.listdir(node / "claimed")) == ["early", "late"]


def test_a_head_that_cannot_read_its_outbox_still_serves_the_others(make_cluster):
    a, b = make_cluster("ab", settings={**SHORT, "io_timeout": "10s"})
    a.replicator.kill()
    a.mounter.kill()
    segment = max((a.state / "outbox").iterdir())
    segment.rename(a.home / "segment")
    segment.mkdir()
    a.serve(connected=False)
    write_synced(b / "meanwhile", b"")
    assert "cannot read its changes" in a.cli("status", status=1).stdout
    segment.rmdir()
    (a.home / "segment").rename(segment)
    a.mount()
    (a / "afterwards").mkdir()
    assert sorted(os.listdir(b.path)) == ["afterwards", "meanwhile"]


def test_without_a_head_reads_go_on_and_changes_end_in_erofs(make_cluster):
    a, b = make_cluster("ab", settings={"lease": "5m", "io_timeout": "2s"})
    # The long lease that b has must end with this, as a new head would not wait for it.
    a.configure(**SHORT)
    write_synced(b / "held", b"held")
    a.kill()
    wait_for(lambda: not b.connected())
    assert (b / "held").read_bytes() == b"held"
    with fails_with(errno.EROFS):
        (b / "refused").mkdir()
    assert "cut off" in b.cli("status", status=1).stdout
    a.start()
    wait_for(b.connected)
    (b / "accepted").mkdir()
    assert sorted(os.listdir(a.path)) == ["accepted", "held"]


def test_writers_and_locks_outlast_restarts_of_the_head(make_cluster):
    a, b, c = make_cluster([Spec("a", mount=False), "b", "c"])
    with writing(b, c) as load:
        for _ in range(3):
            a.kill()
            a.serve()
            load.wait_for_progress()
    assert a.status()["term"] == 5


@pytest.mark.parametrize("victim", ["a", "b"])
def test_a_full_disk_is_refused_cleanly_and_recovers(make_cluster, victim):
    cluster = a, b = make_cluster([Spec(name, disk="32M", capacity="8M") for name in "ab"],
                                  settings=SHORT)
    write_synced(b / "kept", b"kept")
    writer, made = a if victim == "b" else b, []

    def is_refused():
        """A little room may turn up at first, as the reserve and old pages are used."""
        cluster[victim].disk.fill()
        try:
            for node in [writer] * 20 + [b]:
                (node / (name := os.urandom(8).hex())).mkdir()
                made.append(name)
                if node is writer:
                    os.setxattr(node / name, "user.ballast", bytes(50_000))
        except OSError as error:
            # A call that was already waiting for the head when the disk filled times out.
            assert error.errno in (errno.ENOSPC, errno.EROFS)
            return error.errno == errno.ENOSPC and "is full" in b.cli("status", status=None).stdout

    wait_for(is_refused, "a change to be refused, and status to name the cause")
    cluster[victim].restart(connected=False)
    assert (b / "kept").read_bytes() == b"kept"
    cluster[victim].disk.free()
    wait_for(lambda: all(node.cli("status", status=None).returncode == 0 for node in cluster))
    (b / "afterwards").mkdir()
    assert set(os.listdir(a.path)) >= {*made, "kept", "afterwards"}


def test_the_journal_stays_bounded_and_a_node_far_behind_takes_a_snapshot(make_cluster):
    a, b = make_cluster("ab", settings=SHORT)
    for name in "kept", "removed":
        write_synced(b / name, name.encode())
    b.replicator.terminate()
    (a / "removed").unlink()
    (a / "added").mkdir()
    churn(a / "churned", 60)
    a.sync("churned")
    assert (a.state / "mirror/data.mdb").stat().st_size < 30 << 20
    b.start()
    assert b.replicator.output().count("fetching a snapshot") == 2
    assert sorted(os.listdir(b.path)) == ["added", "churned", "kept"]
    assert os.getxattr(b / "churned", "user.churn") == os.getxattr(a / "churned", "user.churn")
    write_synced(b / "kept", b"changed")
    assert (a / "kept").read_bytes() == b"changed"
    wait_for(lambda: a.disk_used() < 40 << 20, "the outbox to be trimmed")


def test_a_new_node_that_the_head_greets_goes_on_with_its_snapshot(make_cluster):
    """The head greets a silent member every 2 s, and this snapshot takes twice as long."""
    cluster = make_cluster("a", mbit=4, sites=["test/b"])
    a = cluster["a"]
    for name in map(str, range(40)):
        (a / name).touch()
        os.setxattr(a / name, "user.value", random_bytes(50_000))
    a.sync()
    b = cluster.add("b")
    assert b.replicator.output().count("fetching a snapshot") == 1
    assert len(os.listdir(b.path)) == 40


def test_a_large_snapshot_that_a_crash_cuts_short_is_loaded_at_the_next_start(make_cluster):
    cluster = make_cluster("a")
    a, b = cluster["a"], cluster.prepare("b")
    values = {str(i): b"%04d" % i * 15_000 for i in range(800)}
    for name, value in values.items():
        (a / name).touch()
        os.setxattr(a / name, "user.value", value)
    # Were they still in the outbox, the journal would outrun the snapshot and call for another.
    a.sync()
    b.cli("join", a.cli("invite").stdout.strip(), *b.identity())
    # Its mirror cannot outgrow the first of several transactions.
    b.replicator.start("prlimit", f"--fsize={20 << 20}", "env", "--ignore-signal=XFSZ",
                       *b.command("serve"))
    wait_for(lambda: "cannot load" in b.replicator.output())
    assert "loading a snapshot" in b.cli("backup", b.home / "backup", status=1).stderr
    assert "no whole copy" in b.cli("promote", status=1).stderr
    b.replicator.kill()
    b.start()
    assert b.replicator.output().count("fetching a snapshot") == 1
    assert {name: os.getxattr(b / name, "user.value") for name in os.listdir(b.path)} == values
