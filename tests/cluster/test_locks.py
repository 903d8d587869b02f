"""flock and fcntl locks, between the processes of one node and of two."""
import contextlib
import errno
import fcntl
import os
import struct
from pathlib import Path

import pytest

from harness import fails_with, random_bytes, stays, wait_for, write_synced

SHARED, EXCLUSIVE, UNLOCK, NOW = fcntl.LOCK_SH, fcntl.LOCK_EX, fcntl.LOCK_UN, fcntl.LOCK_NB
FLOCK = struct.Struct("hhqqi4x")
FAR = 2 << 20

families = pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf], ids=["flock", "fcntl"])


class Locker:
    """A process that has the file open."""

    def __init__(self, actor, path, lock):
        self.process, self.lock = actor(), lock
        self.fd = self.process(os.open, path, os.O_RDWR | os.O_CREAT)

    def __call__(self, function, *arguments):
        return self.process(function, self.fd, *arguments)

    def tries(self, kind, *span):
        try:
            self(self.lock, kind if kind == UNLOCK else kind | NOW, *span)
            return True
        except BlockingIOError:
            return False

    def waits(self, kind):
        self.process.begin(self.lock, self.fd, kind)
        wait_for(lambda: self.process.finished() or self.process.in_kernel(), "the call to begin")
        assert not self.process.finished()


@pytest.fixture(params=["one node", "two nodes"])
def lockers(request, actor, here, there):
    other = here if request.param == "one node" else there
    return lambda lock: (Locker(actor, here / "file", lock), Locker(actor, other / "file", lock))


@families
def test_shared_and_exclusive(lockers, lock):
    one, other = lockers(lock)
    assert one.tries(EXCLUSIVE)
    assert not other.tries(EXCLUSIVE) and not other.tries(SHARED)
    assert one.tries(SHARED) and other.tries(SHARED)
    assert not other.tries(EXCLUSIVE)
    assert one.tries(UNLOCK) and other.tries(EXCLUSIVE)
    assert not one.tries(SHARED)


@families
@pytest.mark.parametrize("release", ["unlock", "close", "death"])
def test_a_waiter_gets_the_lock_and_sees_the_writes(lockers, lock, release):
    one, other = lockers(lock)
    one(os.pwrite, b"old", 0)
    one(os.fsync)
    wait_for(lambda: other(os.pread, 99, 0) == b"old", "the first content")
    assert one.tries(EXCLUSIVE)
    other.waits(EXCLUSIVE)
    one(os.pwrite, b"new and longer", 0)
    assert not other.process.finished()
    {"unlock": lambda: one.tries(UNLOCK), "close": lambda: one(os.close),
     "death": one.process.kill}[release]()
    other.process.result()
    assert other(os.pread, 99, 0) == b"new and longer"


@families
def test_a_wait_can_be_interrupted_and_leaves_no_lock(lockers, lock):
    one, other = lockers(lock)
    assert one.tries(EXCLUSIVE)
    other.waits(EXCLUSIVE)
    other.process.interrupt()
    with fails_with(errno.EINTR):
        other.process.result()
    assert one.tries(UNLOCK) and one.tries(EXCLUSIVE)
    other.waits(SHARED)
    other.process.kill()
    assert one.tries(UNLOCK) and one.tries(EXCLUSIVE)


def test_ranges_split_merge_and_are_reported(lockers):
    one, other = lockers(fcntl.lockf)

    def obstacle(start, length):
        query = FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, start, length, 0)
        kind, _, start, length, _ = FLOCK.unpack(other(fcntl.fcntl, fcntl.F_GETLK, query))
        return None if kind == fcntl.F_UNLCK else (kind, start, length)

    assert one.tries(EXCLUSIVE, 50, 0) and one.tries(EXCLUSIVE, 50, 50)
    assert obstacle(10, 1) == (fcntl.F_WRLCK, 0, 100)
    assert one.tries(UNLOCK, 20, 40) and one.tries(SHARED, 0, 1 << 40)
    assert obstacle(40, 20) is None
    assert obstacle(59, 2) == (fcntl.F_WRLCK, 60, 40)
    assert obstacle(1 << 50, 1) == (fcntl.F_RDLCK, 1 << 40, 0)
    assert other.tries(EXCLUSIVE, 20, 40) and not other.tries(SHARED, 2, 39)


def test_the_two_families_do_not_meet(lockers):
    one, other = lockers(fcntl.flock)
    assert one.tries(EXCLUSIVE)
    other(fcntl.lockf, EXCLUSIVE | NOW)
    assert not other.tries(SHARED)


@families
def test_closing_another_descriptor_ends_only_fcntl_locks(lockers, here, lock):
    one, other = lockers(lock)
    assert one.tries(EXCLUSIVE)
    one.process(Path.read_bytes, here / "file")
    assert other.tries(EXCLUSIVE) == (lock is fcntl.lockf)


def test_a_lock_of_an_open_file_description_lasts_until_its_last_close(lockers, here):
    one, other = lockers(fcntl.lockf)
    one(fcntl.fcntl, fcntl.F_OFD_SETLK, FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0))
    one.process(Path.read_bytes, here / "file")
    assert not other.tries(SHARED)
    one(os.close)
    wait_for(lambda: other.tries(SHARED), "the lock to end")


@families
def test_a_lock_stays_with_a_file_that_loses_its_name(lockers, here, lock):
    one, other = lockers(lock)
    assert one.tries(EXCLUSIVE)
    (here / "file").rename(here / "moved")
    assert not other.tries(SHARED)
    (here / "moved").unlink()
    assert not other.tries(SHARED)
    assert one.tries(UNLOCK) and other.tries(SHARED)


def count(path, lock, times):
    for _ in range(times):
        with open(path, "r+b", buffering=0) as file:
            lock(file, EXCLUSIVE)
            os.pwrite(file.fileno(), b"%d" % (int(file.read()) + 1), 0)


@families
def test_a_counter_under_a_lock_is_exact(here, there, actor, lock):
    (here / "counter").write_text("0")
    counters = [actor() for _ in range(4)]
    for counter, top in zip(counters, [here, there] * 2):
        counter.begin(count, top / "counter", lock, 25)
    for counter in counters:
        counter.result()
    assert (there / "counter").read_text() == "100"


@pytest.mark.parametrize("victim", ["node", "mount"])
def test_locks_end_with_their_node(make_cluster, actor, victim):
    a, b = make_cluster("ab", settings={"lease": "2s"})
    waiters = []
    for lock in (fcntl.flock, fcntl.lockf):
        assert Locker(actor, b / lock.__name__, lock).tries(EXCLUSIVE)
        waiters.append(Locker(actor, a / lock.__name__, lock))
        waiters[-1].waits(EXCLUSIVE)
    (b if victim == "node" else b.mounter).kill()
    for waiter in waiters:
        waiter.process.result()


def test_a_wait_for_a_lock_outlasts_io_timeout_and_a_restart_of_the_head(make_cluster, actor):
    a, b, c = make_cluster(settings={"lease": "20s"})
    one, other = (Locker(actor, node / "file", fcntl.flock) for node in (b, c))
    assert one.tries(EXCLUSIVE)
    a.configure(io_timeout="1s")
    other.waits(EXCLUSIVE)
    stays(lambda: not other.process.finished(), seconds=2)
    a.configure(io_timeout="30s")
    a.restart()
    assert not Locker(actor, a / "file", fcntl.flock).tries(SHARED)
    one(os.pwrite, b"still mine", 0)
    assert one.tries(UNLOCK)
    other.process.result()
    assert other(os.pread, 99, 0) == b"still mine"


def test_writes_under_a_lost_lock_fail(make_cluster, actor):
    a, b = make_cluster("ab", settings={"lease": "2s"})
    loser, winner = (Locker(actor, node / "file", fcntl.flock) for node in (b, a))
    assert loser.tries(EXCLUSIVE)
    loser(os.fsync)
    b.freeze()
    winner(fcntl.flock, EXCLUSIVE)
    winner(os.pwrite, b"winner", 0)
    assert winner.tries(UNLOCK)
    b.thaw()
    with fails_with(errno.EIO):
        loser(os.pwrite, b"loser!", 0)
    with fails_with(errno.EIO):
        loser(os.fsync)
    assert (a / "file").read_text() == "winner"


def test_a_write_fails_if_its_lock_is_lost_while_it_waits(make_cluster, actor):
    a, b = make_cluster("ab", settings={"lease": "2s"})
    loser, winner = (Locker(actor, node / "file", fcntl.flock) for node in (b, a))
    assert loser.tries(EXCLUSIVE)
    # This takes the token from b, whose next write has to ask for it.
    winner(os.pwrite, b"early", 0)
    winner(os.fsync)
    b.replicator.freeze()
    loser.process.begin(os.pwrite, loser.fd, b"loser!", 0)
    winner(fcntl.flock, EXCLUSIVE)
    winner(os.pwrite, b"winner", 0)
    assert winner.tries(UNLOCK)
    b.replicator.thaw()
    with fails_with(errno.EIO):
        loser.process.result()
    assert (a / "file").read_text() == "winner"


def flock_close_and_reopen(path):
    """The read-ahead holds back the kernel's release, but not the reuse of the file's address."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    fd = os.open(path, os.O_RDONLY)
    fcntl.flock(fd, EXCLUSIVE)
    os.posix_fadvise(fd, FAR, 1, os.POSIX_FADV_WILLNEED)
    os.close(fd)
    fd = os.open(path, os.O_RDONLY)
    with contextlib.suppress(BlockingIOError):
        fcntl.flock(fd, EXCLUSIVE | NOW)
        return fd, True
    return fd, False


def test_a_late_release_does_not_end_the_flock_of_the_next_descriptor(make_cluster, actor):
    a, b = make_cluster("ab", settings={"copies": "1", "policy": "lru", "lease": "30s"})
    write_synced(a / "file", random_bytes(FAR + 1))
    (a / "d").mkdir()
    holder, rival = actor(), Locker(actor, b / "file", fcntl.flock)
    # With a token, unlike a claim, b can go on locking while the head stands still.
    os.link(a / "file", a / "d/link")
    assert rival.tries(EXCLUSIVE) and rival.tries(UNLOCK)
    a.replicator.freeze()
    fd, granted = holder(flock_close_and_reopen, b / "file")
    a.replicator.thaw()
    if not granted:
        holder(fcntl.flock, fd, EXCLUSIVE)
    assert holder(os.pread, fd, 1, FAR)
    assert not any(rival.tries(EXCLUSIVE) for _ in range(20))
