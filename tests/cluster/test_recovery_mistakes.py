"""Recoveries that an operator gets wrong, or that are overtaken by the next one."""
import os
import shutil

from harness import Spec, stays, wait_for, write_synced
from harness.heads import contents, reunite, wait_until_led_by
from harness.stores import content

SHORT = {"lease": "1s"}


def split(losers, winner):
    for node in losers:
        node.cut(*(other for other in winner.cluster if other not in losers))
    winner.cli("promote")


def test_a_removal_by_the_losing_side_does_not_stop_the_winner(make_cluster):
    a, b, c = make_cluster("abc", network=True, settings=SHORT)
    split([a], b)
    write_synced(b / "new", b"new")
    wait_for(lambda: a.state_of(b) == "down")
    a.cli("remove", "b")
    write_synced(a / "old", b"old")
    a.heal()
    reunite(b, a, c)
    assert contents(a.path) == contents(b.path) == {"new": b"new", "old": b"old"}


def test_a_version_that_the_winner_gave_up_comes_back_from_a_copy_it_never_knew(make_cluster):
    cluster = a, b, c = make_cluster("abc", network=True, settings={**SHORT, "copies": "1"})
    write_synced(a / "file", old := content(100_000))
    (c / "file").read_bytes()
    wait_for(lambda: "c" in a.holders("file"))
    write_synced(a / "file", new := content(100_000))
    cluster.sync()
    split([a, b], c)
    a.cli("rule", "set", a.path, "--pin", "b")
    wait_for(lambda: "b" in a.holders("file"))
    a.kill()
    wait_for(lambda: c.state_of(a) == c.state_of(b) == "down")
    c.cli("remove", "a", "--force")
    wait_for(lambda: c.json("conflicts", status=None), "the file to go back")
    b.heal()
    reunite(c, b)
    assert set(contents(c.path).values()) == {old, new}


def test_a_conflict_that_has_no_room_yet_survives_the_next_promotion(make_cluster):
    a, b, c = make_cluster([Spec("a", capacity="3M"), Spec("b", capacity="1M"), "c"], network=True,
                           settings={**SHORT, "copies": "1"})
    write_synced(a / "file", b"first")
    a.cluster.sync()
    split([a], b)
    wait_until_led_by(b, c)
    c.cut()
    write_synced(a / "file", old := content(2 << 20))
    for _ in range(3):
        write_synced(b / "file", b"by b")
    a.heal()
    wait_for(lambda: "merged what" in a.replicator.output(), "the first merge")
    c.cli("promote")
    for node in a, b, c:
        node.heal()
    reunite(c, a, b)
    assert set(contents(c.path).values()) == {old, b"by b"}


def test_open_files_follow_a_merge_of_versions_with_one_number(make_cluster):
    cluster = a, b = make_cluster("ab", network=True, settings=SHORT)
    write_synced(a / "db", base := content(300_000))
    cluster.sync()
    split([a], b)
    with open(a / "db", "r+b", buffering=0) as ours, open(b / "db", "r+b", buffering=0) as theirs:
        for file, at in (ours, 0), (theirs, 200_000):
            os.pwrite(file.fileno(), b"changed", at)
            os.fsync(file.fileno())
            os.pread(file.fileno(), 300_000, 0)
        a.heal()
        reunite(b, a)
        expected = {"db": base[:200_000] + b"changed" + base[200_007:],
                    "db.conflict-a-1": b"changed" + base[7:]}
        assert contents(b.path) == expected
        assert contents(a.path) == expected


def test_a_file_waits_for_its_holder_that_joined_the_losing_side(make_cluster):
    cluster = a, b = make_cluster("ab", network=True, settings={**SHORT, "copies": "1"})
    b.stop()
    c = cluster.add(Spec("c", location=a.location))
    write_synced(c / "file", data := content(100_000))
    c.kill()
    a.cut()
    b.start(connected=False)
    b.cli("promote")
    a.heal()
    wait_for(lambda: "merged what" in a.replicator.output(), "the first merge")
    stays(lambda: not (b / "file").exists() or (b / "file").stat().st_size == len(data), 3)
    c.start()
    reunite(b, a, c)
    assert contents(b.path) == {"file": data}


def test_a_tree_that_was_deleted_and_made_again_keeps_its_names(make_cluster):
    cluster = a, b = make_cluster("ab", network=True, settings=SHORT)
    for data in b"old", b"new":
        (a / "out/lib").mkdir(parents=True)
        for name in "out/log", "out/lib/code":
            write_synced(a / name, data)
        if data == b"old":
            cluster.sync()
            split([a], b)
            shutil.rmtree(a / "out")
    a.heal()
    reunite(b, a)
    assert contents(b.path) == {"out/log": b"new", "out/lib/code": b"new"}


def test_a_restore_waits_for_the_node_to_which_copies_were_drained(make_cluster, scratch):
    cluster = a, b = make_cluster("ab", settings={**SHORT, "copies": "1"})
    files = {name: content(100_000) for name in ("same", "changed")}
    for name, data in files.items():
        write_synced(b / name, data)
    a.cli("backup", scratch / "backup")
    c = cluster.add("c")
    a.cli("rule", "set", a.path, "--pin", "c")
    write_synced(c / "changed", later := content(100_000))
    cluster.sync()
    a.cli("drain", "b")
    a.cli("remove", "b")
    b.kill()
    c.stop()
    a.stop()
    a.cli("restore", scratch / "backup")
    a.start()
    wait_for(lambda: "merged what" in a.replicator.output(), "the first merge")
    c.start()
    reunite(a, c)
    assert contents(a.path) == {**files, "changed": later}
