"""A record that crashes the replicator is named, and can be passed."""
import re
import signal

import pytest

from harness import Spec, wait_for, write_synced
from harness.etcd import Etcd
from harness.needs import compiled
from harness.stores import problems, read_files

SHORT = {"lease": "2s"}


def fragile(name):
    return Spec(name, environment={"LD_PRELOAD": str(compiled("crasher.c", "-shared", "-fPIC"))})


def restart_after_crash(node):
    wait_for(lambda: not node.replicator.running, f"{node} to crash")
    node.replicator.excuse(signal.SIGABRT)
    node.serve(connected=False)
    assert "crashed while it applied the record at position" in node.replicator.output()


def position_named_by(node):
    return wait_for(lambda: re.search(r"'aspenfs skip (\d+)'", problems(node)), "its status")[1]


@pytest.mark.parametrize("elected", [False, True], ids=["alone", "etcd"])
def test_a_record_that_crashes_every_node_is_skipped_on_one(make_cluster, spawn, elected):
    cluster = a, b = make_cluster([fragile("a"), fragile("b")], settings=SHORT)
    if elected:
        b.configure(**Etcd(cluster, count=1).settings)
    write_synced(b / "before", b"before")
    assert "no record has stopped" in a.cli("skip", "5", status=1).stderr
    spawn("mkdir", b / "poison")
    for node in cluster.nodes[:1 + elected]:
        restart_after_crash(node)
    position = position_named_by(a)
    assert f"at position {position}" in a.cli("skip", int(position) + 1, status=1).stderr

    a.cli("skip", position)
    wait_for(lambda: a.connected() and b.connected() and not problems(a) and not problems(b))
    write_synced(b / "after", b"after")
    cluster.sync()
    for node in cluster:
        assert read_files(node.path) == {"before": b"before", "after": b"after"}
    a.cli("fsck", "--deep")


def test_a_node_that_alone_crashes_takes_the_result_from_the_head(make_cluster, spawn):
    cluster = a, b = make_cluster(["a", fragile("b")], settings=SHORT)
    spawn("touch", a / "poison")
    # A snapshot is loaded by other code than a record, which the library cannot tell.
    del b.environment["LD_PRELOAD"]
    snapshots = b.replicator.output().count("fetching a snapshot")
    restart_after_crash(b)
    wait_for(lambda: b.connected() and (b / "poison").exists())
    assert b.replicator.output().count("fetching a snapshot") == snapshots + 1
    cluster.sync()
    a.cli("fsck", "--deep")
