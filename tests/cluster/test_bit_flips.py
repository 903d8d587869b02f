"""One bit is flipped, anywhere in one node's state. No read is wrong, no good copy is deleted, and
the node mends itself or names the file to correct."""
import errno
import os
import random

import pytest

from harness import random_bytes, wait_for, write_synced
from harness.bit_places import choose_pattern, choose_place
from harness.stores import plain_file

SETTINGS = {"lease": "3s", "io_timeout": "5s"}
PATIENCE = 45
# Only a person can know what these should hold.
HAND_MADE = ("node", "node.pem")


def flip(path, offset, bit):
    with open(path, "r+b", buffering=0) as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, offset)[0] ^ 1 << bit]), offset)


def unless_refused(call):
    """True if the call went through, and False if it failed as a damaged node may."""
    try:
        call()
    except OSError as error:
        assert error.errno in (errno.EIO, errno.EROFS), error
        return False
    return True


class Patient:
    """A cluster of two, with a tree that does not change and a file that does."""

    def __init__(self, make_cluster):
        # A flipped address must lead nowhere but into the cluster's own network.
        self.cluster = a, b = make_cluster("ab", settings=SETTINGS, network=True)
        sizes = [*range(10, 370, 10), 70_000, 200_000]
        self.files = {f"d{index % 3}/{index:02}-{'n' * 40}": random_bytes(size, index) + b"."
                      for index, size in enumerate(sizes)}
        for name, data in self.files.items():
            (b / name).parent.mkdir(exist_ok=True)
            (b / name).write_bytes(data)
        (b / "link").symlink_to("d0")
        os.setxattr(b / "d1", "user.large", random_bytes(5000, 0))
        write_synced(b / "note", b"")
        self.cluster.sync()
        self.harmed = set()
        self.inodes = [(a / name).stat().st_ino for name in self.files]

    def copies(self):
        """Each replica's file, as a value that changes if it is deleted or written to."""
        paths = [plain_file(node, inode) for node in self.cluster for inode in self.inodes]
        return {path: path.exists() and (path.stat().st_ino, path.stat().st_mtime_ns)
                for path in paths}

    def read_all(self, node):
        assert sorted(os.listdir(node.path)) == ["d0", "d1", "d2", "link", "note"]
        names = [f"{top}/{name}" for top in ("d0", "d1", "d2") for name in os.listdir(node / top)]
        assert sorted(names) == sorted(self.files)
        for name, data in self.files.items():
            assert (node / name).read_bytes() == data, f"{node} has wrong bytes in {name}"
        assert os.readlink(node / "link") == "d0"
        assert os.getxattr(node / "d1", "user.large") == random_bytes(5000, 0)

    def write_and_read(self, writer, reader):
        note = random_bytes(100)
        write_synced(writer / "note", note)
        assert (reader / "note").read_bytes() == note

    def recovers(self, victim, other):
        def await_call(call, what):
            wait_for(lambda: unless_refused(call), what, PATIENCE)

        await_call(lambda: self.read_all(victim), "the victim's reads")
        await_call(lambda: self.write_and_read(victim, other), "a write")
        wait_for(lambda: other.cli("fsck", "--deep", "--repair", status=None).returncode == 0,
                 "a clean fsck", PATIENCE)
        await_call(lambda: self.read_all(other), "the other node's reads")
        assert not self.cluster.faults()

    def halt(self, node):
        node.mounter.terminate()
        node.replicator.terminate()

    def starts_or_blames(self, victim, other, path):
        """Starts the victim. False if it names the file as what keeps it from working."""
        logged = len(victim.replicator.output())
        victim.replicator.start(*victim.command("serve"))

        def verdict():
            said = victim.replicator.output()[logged:]
            if not victim.replicator.running:
                said = victim.replicator.output()[logged:]
                # It may have been hit in an earlier run, which did not mind.
                if f"delete {victim.state / 'store/ledger'}" in said:
                    (victim.state / "store/ledger").unlink()
                    victim.serve()
                    return "starts"
                assert path.name in HAND_MADE and str(path) in said, said
            if path.name in HAND_MADE and str(path) in said:
                return "blames"
            return victim.connected() and (path.name not in HAND_MADE or works()) and "starts"

        def works():
            return other.cli("fsck", status=None).returncode == 0

        return wait_for(verdict, "the victim to start", PATIENCE) == "starts"

    def suffer(self, seed):
        chance = random.Random(seed)
        victim, other = chance.sample(self.cluster.nodes, 2)
        pattern, running = choose_pattern(chance)
        before = self.copies()
        victim.freeze() if running else self.halt(victim)
        path, offset, bit = choose_place(victim.state, pattern, chance)
        print(f"seed {seed}: {victim.name} {'running' if running else 'stopped'}",
              path.relative_to(victim.state), offset, bit, flush=True)
        flip(path, offset, bit)
        if running:
            victim.thaw()
        if running or self.starts_or_blames(victim, other, path):
            victim.start()
            self.recovers(victim, other)
        if path.name in HAND_MADE:
            flip(path, offset, bit)
            if not running:
                self.halt(victim)
                victim.start()
                self.recovers(victim, other)
        after = self.copies()
        # A replica that was mended may settle at any later time.
        self.harmed.add(path.with_suffix(""))
        touched = {each for each in before if after[each] != before[each]} - self.harmed
        assert not touched, f"good copies were touched: {touched}"
        assert all(after.values())


@pytest.mark.deadline(1200)
@pytest.mark.parametrize("seeds", [
    range(5), *(pytest.param(range(max(first, 5), first + 20), marks=pytest.mark.slow)
                for first in range(0, 500, 20))], ids=lambda seeds: f"from_{seeds[0]:03}")
def test_one_flipped_bit_does_no_harm(make_cluster, seeds):
    patient = Patient(make_cluster)
    for seed in seeds:
        patient.suffer(seed)
