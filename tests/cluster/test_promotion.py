"""Recovery by hand: promote, backup and restore."""
import os
import shutil

import pytest

from harness import Spec, random_bytes, wait_for, write_synced
from harness.heads import contents, follows, wait_until_led_by
from harness.load import writing
from harness.stores import content, plain_file, stored
from harness.tools import flip_bit

SHORT = {"lease": "1s"}


def test_with_the_heads_disk_gone_promote_brings_back_every_synced_file(make_cluster):
    cluster = a, b, c = make_cluster("abc", settings=SHORT)
    files = {f"{node.name}{size}": random_bytes(size) for node in cluster for size in (9, 300_000)}
    for name, data in files.items():
        write_synced(cluster[name[0]] / name, data)
    a.kill()
    shutil.rmtree(a.state)
    assert b.json("promote")["head"] == "b"
    wait_until_led_by(b, c)
    assert contents(b.path) == contents(c.path) == files
    b.cli("remove", "a")
    c.sync()
    assert all(c.holders(name, "primary") == {"b", "c"} for name in files)
    b.cli("fsck", "--deep")


def test_promote_gathers_the_longest_journal(make_cluster):
    a, b, c = make_cluster("abc", settings=SHORT)
    b.stop()
    write_synced(c / "missed", b"by b")
    a.kill()
    b.start(connected=False)
    b.cli("promote")
    assert (b / "missed").read_bytes() == b"by b"
    a.start()
    wait_until_led_by(b, a, c)
    (a / "rejoined").mkdir()
    assert sorted(os.listdir(c.path)) == ["missed", "rejoined"]


def test_a_live_head_hands_over_under_writers(make_cluster):
    a, b, c = make_cluster("abc")
    with writing(a, c) as load:
        for node in b, c, a:
            node.cli("promote")
            load.wait_for_progress()
    wait_until_led_by(a, b, c)
    assert a.json("promote")["term"] == a.json("promote")["term"]


def test_an_old_head_that_wakes_serves_nothing_stale(make_cluster):
    a, b = make_cluster("ab", settings=SHORT)
    write_synced(a / "file", b"old")
    a.freeze()
    wait_for(lambda: "did not answer in time" in b.replicator.output(), "b to give a up")
    b.cli("promote")
    write_synced(b / "file", b"new")
    a.thaw()
    wait_for(a.connected)
    assert (a / "file").read_bytes() == b"new"
    assert follows(a, b)


def test_what_an_old_head_did_while_cut_off_is_merged(make_cluster):
    cluster = a, b, c = make_cluster("abc", network=True, settings=SHORT)
    write_synced(a / "both", b"before")
    a.cut()
    b.cli("promote")
    a.restart()
    for node in a, b:
        write_synced(node / "both", f"from {node.name}".encode())
        write_synced(node / f"only-{node.name}", node.name.encode())
    a.heal()
    wait_until_led_by(b, a, c)
    expected = {"both": b"from b", "both.conflict-a-1": b"from a", "only-a": b"a", "only-b": b"b"}
    wait_for(lambda: sorted(os.listdir(c.path)) == sorted(expected), "a's changes")
    cluster.sync()
    assert [contents(node.path) for node in cluster] == [expected] * 3
    assert "both" in c.cli("conflicts", status=None).stdout


@pytest.mark.slow
def test_two_promotions_at_once_leave_one_head(make_cluster):
    a, b, c = make_cluster("abc", network=True, settings=SHORT)
    a.kill()
    b.cut()
    for node in b, c:
        node.cli("promote")
        (node / node.name).mkdir()
    b.heal()
    wait_for(lambda: sorted(os.listdir(b.path)) == sorted(os.listdir(c.path)) == ["b", "c"])
    assert b.status()["head"] == c.status()["head"]


@pytest.mark.parametrize("victim", ["a", "b"])
def test_a_node_that_lost_its_mirror_gets_another(make_cluster, victim):
    cluster = a, b = make_cluster("ab", settings=SHORT)
    write_synced(b / "file", b"kept")
    lost = cluster[victim]
    lost.stop()
    shutil.rmtree(lost.state / "mirror")
    lost.serve(connected=False)
    if lost is a:
        wait_for(lambda: "lost its metadata" in a.cli("status", status=1).stdout)
        assert "no whole copy" in a.cli("promote", status=1).stderr
        b.cli("promote")
    wait_for(lost.connected)
    lost.mount()
    assert contents(lost.path) == {"file": b"kept"}


def test_the_first_records_of_a_node_that_lost_its_mirror_are_not_taken_for_repeats(make_cluster):
    a, b = make_cluster([Spec(name, mount=False) for name in "ab"])
    b.configure(**SHORT)
    b.stop()
    shutil.rmtree(b.state / "mirror")
    node_file = b.state / "node"
    node_file.write_text(node_file.read_text().replace("test/b", "test/moved"))
    b.serve()
    wait_for(lambda: a.status()["nodes"][1]["location"] == "test/moved", "b's new location",
             timeout=20)


@pytest.mark.parametrize("damage", ["deleted", "overwritten", "cut short"])
def test_restore_brings_back_a_node_whose_only_mirror_is_damaged(make_cluster, scratch, damage):
    a, = make_cluster("a", settings={"copies": "1"})
    (a / "folder").mkdir()
    files = {"folder/small": b"small", "large": random_bytes(500_000)}
    for name, data in files.items():
        (a / name).write_bytes(data)
    inode = (a / "large").stat().st_ino
    assert a.json("backup", scratch / "backup")["inodes"] == 4
    assert (scratch / "backup").stat().st_mode & 0o777 == 0o600
    write_synced(a / "later", b"later")
    a.stop()
    mirror = a.state / "mirror/data.mdb"
    {"deleted": mirror.unlink, "overwritten": lambda: mirror.write_bytes(random_bytes(99_999)),
     "cut short": lambda: os.truncate(mirror, 8192)}[damage]()
    a.cli("restore", scratch / "backup")
    a.start()
    a.sync()
    assert contents(a.path) == {**files, "later": b"later"}
    assert (a / "large").stat().st_ino == inode
    assert a.cli("config", "get", "copies").stdout.strip() == "1"
    a.cli("fsck", "--deep")


def test_restore_takes_every_node_back_but_not_the_membership(make_cluster, scratch):
    cluster = a, b, c = make_cluster(["a", "b", Spec("c", mount=False)], settings=SHORT)
    write_synced(a / "old name", b"old")
    a.cli("backup", scratch / "backup")
    (a / "old name").rename(a / "new name")
    write_synced(a / "later", b"later")
    c.stop()
    a.cli("remove", "c")
    d = cluster.add("d")
    b.stop()
    assert "before-restore" in b.cli("restore", scratch / "backup").stdout
    b.start()
    wait_until_led_by(b, a, d)
    assert [node["name"] for node in d.status()["nodes"]] == ["a", "b", "d"]
    wait_for(lambda: b"later" in contents(a / "lost+found").values(), "later data to be rescued")
    assert sorted(os.listdir(d.path)) == ["lost+found", "old name"]
    write_synced(a / "old name", b"changed")
    assert (d / "old name").read_bytes() == b"changed"


def test_restore_takes_what_changed_since_the_backup_but_not_what_rotted(make_cluster, scratch):
    """The versions that the backup names are no longer in any store."""
    cluster = a, b = make_cluster("ab", settings=SHORT)
    sizes = {"large": (300_000, 500_000), "shrunk": (300_000, 5), "grown": (5, 300_000),
             "small": (100, 200), "as long": (100, 100), "rotten": (100, 100)}
    files = {name: content(before) for name, (before, _) in sizes.items()}
    for name, data in files.items():
        write_synced(a / name, data)
    cluster.sync()
    a.cli("backup", scratch / "backup")
    for name in sizes.keys() - {"rotten"}:
        files[name] = content(sizes[name][1])
        write_synced(b / name, files[name])
    cluster.sync()
    inodes = {name: (b / name).stat().st_ino for name in files}
    wait_for(lambda: all(stored(node, inodes[name]) == data
                         for node in cluster for name, data in files.items()),
             "the stores to drop the old versions")
    a.stop()
    flip_bit(plain_file(a, inodes["rotten"]), 7)
    a.cli("restore", scratch / "backup")
    a.start()
    wait_until_led_by(a, b)
    wait_for(lambda: not any((node.state / "journal/rewound").exists() for node in cluster),
             "the stores to be gone through")
    cluster.sync()
    for node in cluster:
        assert contents(node.path) == files
    cluster.sync()
    a.cli("fsck", "--deep")


def test_a_bad_restore_is_refused_and_changes_nothing(make_cluster, scratch):
    a, = make_cluster([Spec("a", mount=False)])
    stranger, = make_cluster([Spec("a", mount=False)])
    a.cli("backup", scratch / "good")
    stranger.cli("backup", scratch / "foreign")
    assert "aspenfs stop" in a.cli("restore", scratch / "good", status=1).stderr
    assert "not a plain file" in a.cli("backup", scratch, status=1).stderr
    a.stop()
    good, before = (scratch / "good").read_bytes(), contents(a.state)
    bad = {"empty": b"", "text": b"hello\n", "short": good[:-1], "long": good + b"\n",
           "twice": good * 2, "flipped": good[:60] + bytes([good[60] ^ 1]) + good[61:]}
    for name, data in bad.items():
        (scratch / name).write_bytes(data)
        assert "not a whole" in a.cli("restore", scratch / name, status=1).stderr, name
    assert "another cluster" in a.cli("restore", scratch / "foreign", status=1).stderr
    assert "No such file" in a.cli("restore", scratch / "missing", status=1).stderr
    after = contents(a.state)
    assert after["mirror/data.mdb"] == before["mirror/data.mdb"]
    assert not [name for name in after.keys() - before.keys() if not name.endswith(".lock")]
