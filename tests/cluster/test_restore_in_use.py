"""A backup is made, and restored, in the middle of other people's work."""
import os
import shutil

from harness import wait_for, write_synced

SHORT = {"lease": "2s"}


def restore(cluster, backup, mirrors_left):
    cluster.sync()
    for node in cluster.nodes[::-1] if not mirrors_left else cluster.nodes[:1]:
        node.stop()
        if not mirrors_left:
            shutil.rmtree(node.state / "mirror")
    cluster.nodes[0].cli("restore", backup)
    for node in cluster:
        node.start()
    for node in 2 * cluster.nodes:
        wait_for(lambda: node.cli("sync", "--timeout", "10s", status=None).returncode == 0,
                 f"{node} to bring its changes back")


def test_a_save_that_the_backup_caught_before_its_rename_gets_its_name(make_cluster, scratch):
    a, b = cluster = make_cluster("ab", settings=SHORT)
    write_synced(b / "doc", b"old")
    write_synced(b / "doc.new", b"new")
    cluster.sync()
    a.cli("backup", scratch / "backup")
    os.rename(b / "doc.new", b / "doc")
    restore(cluster, scratch / "backup", mirrors_left=True)
    assert {path.name: path.read_bytes() for path in a.path.iterdir()} == {"doc": b"new"}


def test_a_save_after_the_backup_keeps_its_name_if_the_restorer_has_no_copy(make_cluster, scratch):
    a, b, c = cluster = make_cluster(settings=SHORT | {"policy": "lru"})
    a.cli("rule", "set", a.path, "--pin", "b", "--pin", "c")
    write_synced(b / "doc", b"old")
    cluster.sync()
    a.cli("backup", scratch / "backup")
    write_synced(b / "doc.new", b"new")
    os.rename(b / "doc.new", b / "doc")
    cluster.sync()
    assert a.holders("doc") == {"b", "c"}
    for node in c, b, a:
        node.stop()
    a.cli("restore", scratch / "backup")
    a.start()
    wait_for(lambda: "merged what" in a.replicator.output(), "the restorer to merge first")
    b.start()
    c.start()
    cluster.sync()
    assert {path.name: path.read_bytes() for path in a.path.iterdir() if path.is_file()} == \
        {"doc": b"new"}


def test_a_file_that_nodes_overwrote_in_turn_can_be_read(make_cluster, scratch):
    """Each outbox sends its versions again, though the earlier ones may be in no store."""
    a, b, c = cluster = make_cluster(settings=SHORT)
    write_synced(b / "turns", b"0")
    cluster.sync()
    a.cli("backup", scratch / "backup")
    for turn, node in enumerate([b, c, b, c], 1):
        with open(node / "turns", "r+b", buffering=0) as file:
            file.write(b"%d" % turn)
            os.fsync(file.fileno())
        cluster.sync()
    restore(cluster, scratch / "backup", mirrors_left=False)
    # If a store still has an earlier turn, that may get the name, and the last a conflict file.
    assert (a / "turns").read_bytes() in (b"1", b"2", b"3", b"4")
    assert b"4" in [path.read_bytes() for path in a.path.glob("turns*")]
    a.cli("fsck", "--deep")
