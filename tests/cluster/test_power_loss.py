"""A whole node loses power just before each sync that a series of changes leads to. It must start
again with every synced change whole, and every other either whole or not made."""
import contextlib
import itertools
import os
import time

import pytest

from harness import Spec, random_bytes, sync_directory, wait_for, write_synced
from harness.disks import Ext4Disk

SETTINGS = {"lease": "2s", "io_timeout": "10s"}
AFTERMATH = 1.5  # seconds in which the syncs that follow a change, as blocks move home, are met


def overwrite(folder, old, new):
    with open(folder / "file", "r+b", buffering=0) as file:
        file.write(new)
        os.fsync(file.fileno())


def save(folder, old, new):
    write_synced(folder / "draft", new)
    os.rename(folder / "draft", folder / "file")
    sync_directory(folder)


def append(folder, old, new):
    with open(folder / "file", "ab", buffering=0) as file:
        file.write(new[len(old):])
        os.fsync(file.fileno())


def contents(change):
    """Before and after. A change is one write, so no part of it is committed alone."""
    old = random_bytes(100 if change is append else 150_000)
    return old, old + random_bytes(100) if change is append else random_bytes(len(old))


def read_when_mended(path):
    """A version that was lost with the power is an error, until the file has gone back."""
    def attempt():
        try:
            return [path.read_bytes()]
        except OSError:
            return None
    return wait_for(attempt, f"{path} to be readable")[0]


def cut_at(step, victim, writer, change, client):
    """Returns the contents that the file may now have, and whether the step was reached."""
    folder, (old, new) = writer / f"{change.__name__}{step}", contents(change)
    folder.mkdir()
    write_synced(folder / "file", old)
    writer.sync()

    def reached():
        return victim.disk.syncs_to_go() <= 0

    victim.disk.stop_before_sync(step, (victim.mounter.pid, victim.replicator.pid))
    client.begin(change, folder, old, new)
    wait_for(lambda: reached() or client.finished(), "the change to end")
    end = time.monotonic() + AFTERMATH
    wait_for(lambda: reached() or time.monotonic() > end)
    was_reached = reached()
    victim.lose_power()
    victim.start()
    with contextlib.suppress(OSError):
        client.result()
        return [new], was_reached
    return [old, new], was_reached


def cut_at_every_step(cluster, victim, writer, change, client):
    for step in itertools.count(1):
        allowed, reached = cut_at(step, cluster[victim], cluster[writer], change, client)
        for node in cluster:
            found = read_when_mended(node / f"{change.__name__}{step}" / "file")
            assert found in allowed, f"{node} has other bytes after a cut at step {step}"
        if not reached:
            break
    # The data, and the two syncs of a commit to the journal, at the least.
    assert step > 3
    cluster.sync()
    cluster[victim].cli("fsck", "--deep")


@pytest.mark.parametrize("change", [overwrite, pytest.param(save, marks=pytest.mark.slow),
                                    pytest.param(append, marks=pytest.mark.slow)])
def test_a_lone_node_keeps_what_it_synced(make_cluster, actor, change):
    cluster = make_cluster([Spec("a", disk=Ext4Disk("128M"))], SETTINGS)
    cut_at_every_step(cluster, "a", "a", change, actor())


@pytest.mark.slow
@pytest.mark.deadline(900)
@pytest.mark.parametrize("change", [overwrite, save])
@pytest.mark.parametrize("victim, writer", ["aa", "ab", "ba", "bb"])
def test_head_and_mirror_keep_what_was_synced(make_cluster, actor, victim, writer, change):
    cluster = make_cluster([Spec(name, disk=Ext4Disk("128M")) for name in "ab"], SETTINGS)
    cut_at_every_step(cluster, victim, writer, change, actor())


def test_a_disk_comes_back_while_another_mount_namespace_holds_it(make_cluster, spawn):
    """As those of tests that run meanwhile do."""
    [a] = make_cluster([Spec("a", disk=Ext4Disk("128M"))], SETTINGS)
    write_synced(a / "file", b"kept")
    holder = spawn("unshare", "--mount", "sleep", "infinity")
    wait_for(lambda: os.readlink(f"/proc/{holder.pid}/exe").endswith("sleep"), "the namespace")
    a.lose_power()
    a.start()
    assert (a / "file").read_bytes() == b"kept"
