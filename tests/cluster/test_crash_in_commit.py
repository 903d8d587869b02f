"""A replicator that dies while LMDB commits finds that commit whole, and applies nothing twice."""
import pytest

from harness import Spec, need, run, wait_for
from harness.disks import Ext4Disk


def state_of(node):
    return run("mdb_dump", "-s", "state", node.state / "mirror").stdout.partition("HEADER=END")[2]


@pytest.mark.parametrize("victim", ["a", "b"])
def test_a_commit_that_its_readers_never_heard_of_is_not_repeated(make_cluster, victim):
    need("mdb_dump")
    a, b = cluster = make_cluster([Spec(name, disk=Ext4Disk("64M")) for name in "ab"])
    node = cluster[victim]
    cluster.sync()
    # The mount stays, and with it LMDB's lock file, which still names the commit before.
    node.disk.kill_in_commit(node.replicator)
    a.cli("config", "set", "slots", "7", status=None)
    node.replicator.wait()
    node.serve()
    (a / "after").write_text("the crash")
    cluster.sync()
    wait_for(lambda: state_of(a) == state_of(b), "the mirrors to agree", 20)
