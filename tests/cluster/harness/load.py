"""Work for a cluster to do while its head changes, and the check that all of it was done once."""
import contextlib
import fcntl
import multiprocessing
import os
import time

from .tools import wait_for, write_synced


def is_locked(path):
    with open(path) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class Writer(multiprocessing.get_context("fork").Process):
    """Holds a lock, and makes round after round a synced file, a rename, and a line for a log that
    all writers share. It is a process, since one with a file open cannot fork while the mount
    waits."""

    def __init__(self, node, folder):
        super().__init__(name=node.name, daemon=True)
        self.folder = node / folder
        self.ending = multiprocessing.Event()
        self.rounds = multiprocessing.RawValue("l")
        self.longest_round = multiprocessing.RawValue("d")

    def run(self):
        own = self.folder / self.name
        own.mkdir()
        with open(self.folder / "log", "ab", buffering=0) as log, \
                open(f"{own}.lock", "wb", buffering=0) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            while not self.ending.wait(0.02):
                began, number = time.monotonic(), self.rounds.value
                write_synced(own / "new", b"%d" % number)
                (own / "new").rename(own / str(number))
                log.write(f"{self.name} {number}\n".encode())
                self.longest_round.value = max(self.longest_round.value, time.monotonic() - began)
                self.rounds.value += 1
            lock.write(b"this fails if the lock was ever lost")

    def check(self, folder):
        """`folder` is the same folder, as any node has it."""
        rounds = list(map(str, range(self.rounds.value)))
        assert sorted(os.listdir(folder / self.name)) == sorted(rounds)
        assert [(folder / self.name / name).read_text() for name in rounds] == rounds
        lines = [line.split() for line in (folder / "log").read_text().splitlines()]
        assert [number for name, number in lines if name == self.name] == rounds


class Load(list):
    """Writers."""

    def wait_for_progress(self):
        """Waits until every writer has done a whole round that began after this call."""
        def moved():
            assert all(writer.is_alive() for writer in self), "a writer met an error"
            return all(writer.rounds.value >= goal for writer, goal in goals.items())
        goals = {writer: writer.rounds.value + 2 for writer in self}
        wait_for(moved, "the writers to go on")


@contextlib.contextmanager
def writing(*nodes):
    """Keeps a writer busy on each node. None may see an error, or lose its lock or a change."""
    folder = f"load-{os.urandom(3).hex()}"
    (nodes[0] / folder).mkdir()
    load = Load(Writer(node, folder) for node in nodes)
    views = [node / folder for node in reversed(nodes)]
    try:
        for writer in load:
            writer.start()
        load.wait_for_progress()
        yield load
        load.wait_for_progress()
        assert all(is_locked(view / f"{writer.name}.lock") for writer, view in zip(load, views))
        for writer in load:
            writer.ending.set()
            writer.join()
            assert writer.exitcode == 0, "a writer met an error"
    finally:
        for writer in load:
            if writer.is_alive():
                writer.kill()
    for writer, view in zip(load, views):
        writer.check(view)
