"""Changes that a node accepted under a claim, and could send only after it had been fenced."""
import errno
import itertools
import os
import re
import time

import pytest

from harness import fails_with, random_bytes, sync_directory, wait_for, write_synced

SETTINGS = {"lease": "3s", "io_timeout": "10s"}


def contents(top):
    """Each file's bytes, with the numbers of conflicts left out of the names."""
    return {re.sub(r"(conflict-\w+)-\d+", r"\1", str(path.relative_to(top))): path.read_bytes()
            for path in top.rglob("*") if path.is_file()}


@pytest.mark.parametrize("comeback", ["thawed", "restarted"])
def test_late_changes_are_replayed_or_kept_as_conflicts(make_cluster, comeback):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    large = random_bytes(300_000)
    (b / "d/doomed").mkdir(parents=True)
    for name in ("edited", "removed", "removed alone", "edited and removed", "edited alone"):
        (b / "d" / name).write_bytes(b"base")
    (b / "d/large").write_bytes(large)
    cluster.sync()

    # With its replicator stopped, the mount goes on alone under the claims that these take.
    for name in ("d", "d/doomed", "d"):
        os.utime(b / name)
    b.replicator.freeze()
    for name in ("created", "created alone", "edited", "edited alone", "edited and removed",
                 "doomed/stranded"):
        (b / "d" / name).write_bytes(b"late " + name.encode())
    with open(b / "d/large", "r+b") as file:
        file.write(b"late")
    (b / "d/removed").unlink()
    (b / "d/removed alone").unlink()
    b.mounter.freeze()

    for name in ("created", "edited", "removed"):
        write_synced(a / "d" / name, b"in time")
    write_synced(a / "d/large", b"in time")
    (a / "d/edited and removed").unlink()
    (a / "d/doomed").rmdir()
    sync_directory(a / "d")

    b.thaw() if comeback == "thawed" else b.restart()
    wait_for(b.connected)
    cluster.sync()
    found = contents(a.path)
    assert found == contents(b.path)
    expected = {
        "d/created": b"in time", "d/created.conflict-b": b"late created",
        "d/edited": b"in time", "d/edited.conflict-b": b"late edited",
        "d/large": b"in time", "d/large.conflict-b": b"late" + large[4:],
        "d/removed": b"in time",
        "d/created alone": b"late created alone", "d/edited alone": b"late edited alone",
    }
    assert {name: found.pop(name, None) for name in expected} == expected
    assert sorted(found.values()) == [b"late doomed/stranded", b"late edited and removed"], found
    assert any(name.startswith("lost+found/") for name in found), found
    report = a.cli("conflicts", status=None).stdout
    assert all(name in report for name in ("created", "edited", "large", "stranded")), report
    assert not any(each["patched"] for each in a.json("conflicts"))
    a.cli("fsck", "--deep")


def test_late_changes_wait_for_those_of_a_node_that_kept_its_lease(make_cluster):
    a, b, c = cluster = make_cluster(settings=SETTINGS)
    (b / "d").mkdir()
    write_synced(b / "d/edited", b"base")
    cluster.sync()
    os.utime(b / "d")
    b.replicator.freeze()
    for name in ("created", "edited", "created alone"):
        (b / "d" / name).write_bytes(b"late")
    b.mounter.freeze()
    write_synced(a / "fence", b"")

    # Once b is back, c's changes are still in c's outbox, under c's claim.
    a.configure(lease="60s")
    os.utime(c / "d")
    c.replicator.freeze()
    for name in ("created", "edited"):
        (c / "d" / name).write_bytes(b"in time")
    b.thaw()
    wait_for(lambda: a.state_of(b) == "up", "b to be back")
    c.replicator.thaw()
    cluster.sync()
    assert contents(a / "d") == {
        "created": b"in time", "edited": b"in time", "created alone": b"late",
        "created.conflict-b": b"late", "edited.conflict-b": b"late"}


def test_a_late_save_by_rename_does_not_replace_a_newer_file(make_cluster):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    write_synced(b / "file", b"base")
    (b / "file.tmp").touch()
    b.replicator.freeze()
    (b / "file.tmp").write_bytes(b"late")
    (b / "file.tmp").rename(b / "file")
    b.mounter.freeze()
    write_synced(a / "file", b"in time")
    b.thaw()
    wait_for(b.connected)
    cluster.sync()
    for node in cluster:
        assert contents(node.path) == {"file": b"in time", "file.conflict-b": b"late"}


def test_writes_that_were_never_committed_are_kept_or_refused(make_cluster, actor):
    a, b = cluster = make_cluster("ab", settings=SETTINGS)
    write_synced(b / "file", b"base")
    writer = actor()
    fd = writer(os.open, b / "file", os.O_WRONLY)
    writer(os.write, fd, b"late")
    b.freeze()
    write_synced(a / "file", b"in time")
    b.thaw()
    wait_for(b.connected)
    try:
        writer(os.close, fd)
        accepted = True
    except OSError as error:
        assert error.errno == errno.EIO
        accepted = False
    cluster.sync()
    found = contents(a.path)
    assert found.pop("file") == b"in time"
    assert not accepted or found == {"file.conflict-b": b"late"}


@pytest.mark.parametrize("synced", ["written", "reopened", "created", "directory"])
def test_fsync_fails_for_a_change_that_became_a_conflict(make_cluster, actor, synced):
    a, b = make_cluster("ab", settings=SETTINGS)
    (b / "d").mkdir()
    if synced in ("written", "reopened"):
        write_synced(b / "d/file", b"base")
    b.sync()
    writer = actor()
    writer(os.utime, b / "d")
    b.replicator.freeze()
    fd = writer(os.open, b / "d/file", os.O_WRONLY | os.O_CREAT)
    writer(os.write, fd, b"late")
    if synced in ("reopened", "directory"):
        writer(os.close, fd)
        fd = writer(os.open, b / ("d" if synced == "directory" else "d/file"), os.O_RDONLY)
    bystander = writer(os.open, b / "d/file", os.O_RDONLY)
    writer.begin(os.fsync, fd)
    write_synced(a / "d/file", b"in time")
    b.replicator.thaw()
    with fails_with(errno.EIO):
        writer.result()
    if synced != "directory":
        with fails_with(errno.EIO):
            writer(os.fsync, bystander)
        for told in (fd, bystander):
            writer(os.fsync, told)
    b.sync()
    assert contents(a / "d") == {"file": b"in time", "file.conflict-b": b"late"}


def test_a_node_that_is_cut_off_serves_what_it_holds_and_refuses_changes(make_cluster):
    a, b = make_cluster("ab", network=True, settings={"lease": "1s", "io_timeout": "3s"})
    write_synced(b / "held", b"held")
    b.cut()
    wait_for(lambda: not b.connected(), "the lease to end")
    assert (b / "held").read_bytes() == b"held"
    with fails_with(errno.EROFS):
        (b / "refused").mkdir()
    write_synced(a / "held", b"newer")
    b.heal()
    wait_for(b.connected)
    assert (b / "held").read_bytes() == b"newer"
    b.sync()
    assert os.listdir(a.path) == ["held"], "a change that was refused took effect"


def test_a_reader_whose_lease_ends_for_a_moment_still_waits_for_the_claim(make_cluster, actor):
    a, b, c = make_cluster(settings={"lease": "60s", "io_timeout": "60s"})
    writer, reader, numbers = actor(), actor(), itertools.count()

    def attempt():
        """It counts only if the claim had not lapsed, and b was back before it was cut off."""
        name = f"d{next(numbers)}"
        (c / name).mkdir()
        reader(os.chdir, b / name)
        (c / name / "first").touch()
        c.replicator.freeze()
        writer.begin(os.mkdir, c / name / "unsent")
        time.sleep(0.2)
        was_deferred = writer.finished()
        reader.begin(os.path.exists, "unsent")
        time.sleep(0.2)
        a.replicator.freeze()
        b.replicator.kill()
        began = time.monotonic()
        b.serve(connected=False)
        time.sleep(0.3)
        a.replicator.thaw()
        wait_for(b.connected)
        counts = was_deferred and time.monotonic() - began < 1.9
        time.sleep(0.2)
        c.replicator.thaw()
        writer.result()
        assert reader.result() or not counts
        return counts
    wait_for(attempt, "a restart that is quick enough", 200)
