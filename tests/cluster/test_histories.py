"""Two histories meet, and recovery only adds: after a promotion, an old image or a restore."""
import fcntl
import os
import shutil

import pytest

from harness import Spec, random_bytes, wait_for, write_synced
from harness.heads import contents, outrun_journal, reunite, wait_until_led_by
from harness.needs import compiled
from harness.stores import content, plain_file, stored

SHORT = {"lease": "1s"}


def put(node, files):
    for name, data in files.items():
        (node / name).parent.mkdir(parents=True, exist_ok=True)
        write_synced(node / name, data)
    return files


def save_by_rename(node, name, data):
    write_synced(node / f"{name}.tmp", data)
    (node / f"{name}.tmp").rename(node / name)


def wait_until_stored(nodes, path, data):
    """Until no store has an earlier version."""
    inode = path.stat().st_ino
    wait_for(lambda: all(stored(node, inode) == data for node in nodes), "the stores to settle")


def split(losers, winner):
    """The head is among the losers, and goes on."""
    for node in losers:
        node.cut(*(other for other in winner.cluster if other not in losers))
    winner.cli("promote")


def heal(cluster, winner):
    for node in cluster:
        node.heal()
    reunite(winner, *(node for node in cluster if node is not winner))


def assert_everywhere(cluster, expected):
    for node in cluster:
        assert contents(node.path) == expected
    cluster["a"].cli("fsck", "--deep")


@pytest.mark.parametrize("size", [10, 300_000])
def test_a_returning_old_head_overwrites_nothing(make_cluster, size):
    cluster = a, b, c = make_cluster("abc", network=True, settings=SHORT)
    write_synced(a / "db", content(size))
    cluster.sync()
    split([a], b)
    for _ in range(5):
        write_synced(a / "db", old := content(size))
    write_synced(b / "db", new := content(size))
    heal(cluster, b)
    assert_everywhere(cluster, {"db": new, "db.conflict-a-1": old})
    assert len(list((a.state / "journal").glob("set-aside-*"))) == 1


def test_what_the_losing_side_did_comes_back_once_under_its_own_paths(make_cluster):
    cluster = a, b, c = make_cluster("abc", network=True, settings={**SHORT, "copies": "3"})
    files = put(a, {name: name.encode() for name in (
        "edited", "saved", "saved twice", "moved", "log", "log.1", "deleted there", "deleted here",
        "tree/leaf", "doomed/file", "mode")})
    cluster.sync()
    split([a, b], c)
    a.configure(sync_copies=1)

    files |= put(b, {"edited": content(200_000), "new/deep/file": b"new", "job/ours": b"ours",
                     "deleted there": b"changed", "doomed/made": b"made"})
    for name in "saved", "saved twice":
        save_by_rename(b, name, files.setdefault(name, b"") + b" by b")
    for old, new in ("moved", "new/moved"), ("log.1", "log.2"), ("log", "log.1"), ("tree", "wood"):
        (b / old).rename(b / new)
    write_synced(b / "log", b"rotated")
    (b / "deleted here").unlink()
    (b / "mode").chmod(0o600)
    (b / "link").symlink_to("edited")
    os.link(b / "new/deep/file", b / "hard")
    for number in range(4):
        os.setxattr(b / "hard", f"user.{number}", bytes([number]) * 60_000)
    write_synced(b / "last", b"")

    put(c, {"job/theirs": b"theirs"})
    save_by_rename(c, "saved twice", b"by c")
    (c / "deleted there").unlink()
    shutil.rmtree(c / "doomed")
    heal(cluster, c)

    seen = contents(c.path)
    assert seen.pop("link") == files["edited"] and os.readlink(c / "link") == "edited"
    assert {name.replace("-b-", "-a-"): data for name, data in seen.items()} == {
        "edited": files["edited"], "saved": b"saved by b", "saved twice": b"by c",
        "saved twice.conflict-a-1": b"saved twice by b", "new/moved": b"moved", "log": b"rotated",
        "log.1": b"log", "log.2": b"log.1", "deleted there.conflict-a-1": b"changed",
        "deleted here": b"deleted here", "wood/leaf": b"tree/leaf", "mode": b"mode",
        "lost+found/doomed/made": b"made", "new/deep/file": b"new", "hard": b"new",
        "job/ours": b"ours", "job/theirs": b"theirs", "last": b""}
    assert (c / "mode").stat().st_mode & 0o777 == 0o600
    assert (c / "hard").stat().st_nlink == 2
    assert [os.getxattr(c / "hard", f"user.{n}") for n in range(4)] == [
        bytes([n]) * 60_000 for n in range(4)]
    assert_everywhere(cluster, contents(c.path))


def test_a_node_that_returns_later_undoes_nothing_that_was_done_since(make_cluster):
    cluster = a, b, c = make_cluster("abc", network=True, settings=SHORT)
    split([a, b], c)
    put(a, {"deleted": b"1", "rewritten": b"2", "grows": b"3"})
    b.stop()
    put(a, {"grows": b"later"})
    a.heal()
    b.heal()
    reunite(c, a)
    (c / "deleted").unlink()
    put(c, {"rewritten": b"since"})
    b.start()
    reunite(c, a, b)
    assert_everywhere(cluster, {"rewritten": b"since", "grows": b"later"})


def test_a_file_that_only_the_losers_held_and_deleted_leaves_no_empty_name(make_cluster):
    cluster = a, b = make_cluster("ab", network=True, settings={**SHORT, "copies": "1"})
    put(a, {"gone": content(100_000), "kept": b"kept"})
    cluster.sync()
    inode = (a / "gone").stat().st_ino
    split([a], b)
    (a / "gone").unlink()
    wait_for(lambda: not plain_file(a, inode).exists(), "the replica to go")
    heal(cluster, b)
    assert_everywhere(cluster, {"kept": b"kept"})


@pytest.mark.parametrize("restarts", [0, 2])
def test_a_head_from_an_old_image_rewinds_nothing(make_cluster, restarts):
    cluster = a, b, c = make_cluster("abc", network=True, settings=SHORT)
    files = put(a, {"deleted": b"old", "changed": b"old"})
    cluster.sync()
    image = a.image()
    a.restart()
    (b / "deleted").unlink()
    files = put(b, {"changed": b"new", **{f"f{i}": content(100_000) for i in range(5)}})
    files |= put(a, {"by a": b"in its first life"})
    cluster.sync()
    inodes = {(b / name).stat().st_ino for name in files}
    a.roll_back(image)
    a.cut()
    a.start()
    for _ in range(restarts):
        a.restart()
    later = put(a, {f"job/{i}": b"%d" % i for i in range(40)})
    assert not inodes & {(a / name).stat().st_ino for name in later}
    heal(cluster, a)
    assert_everywhere(cluster, files | later)


@pytest.mark.parametrize("longer, outrun, restarts", [
    ("first life", False, False), ("second life", False, False),
    ("first life", True, False), ("second life", True, False), ("first life", True, True)])
def test_a_head_that_goes_on_twice_in_one_term_loses_neither_life(make_cluster, longer, outrun,
                                                                  restarts):
    cluster = a, b = make_cluster("ab", network=True, settings=SHORT)
    a.stop()
    image = a.image()
    a.environment["LD_PRELOAD"] = str(compiled("repeated_term.c", "-shared", "-fPIC"))
    a.start()
    files = {}
    for life in "first life", "second life":
        if outrun and life == longer:
            outrun_journal(a)
        count = 30 if life == longer else 2
        files |= put(a, {f"{life} {i}": content(100) for i in range(count)})
        if life == "first life":
            cluster.sync()
            a.roll_back(image)
            a.cut()
            a.start()
    if restarts:
        a.stop()
        del a.environment["LD_PRELOAD"]
        a.start()
    heal(cluster, a)
    assert_everywhere(cluster, files)


@pytest.mark.parametrize("longer", ["first life", "second life"])
def test_a_follower_that_was_resumed_with_its_head_keeps_what_only_it_holds(make_cluster, longer):
    cluster = a, b, c = make_cluster("abc", network=True, settings={**SHORT, "copies": "1"})
    a.stop()
    c.stop()
    images = a.image(), c.image()
    a.environment["LD_PRELOAD"] = str(compiled("repeated_term.c", "-shared", "-fPIC"))
    a.start()
    c.start()
    for _ in range(4):  # so that its sequences end above those of its second life
        c.restart()
    files = put(b, {f"first life {i}": content(100) for i in range(30)})
    if longer == "first life":
        outrun_journal(a)
    cluster.sync()
    b.cut()
    for node, image in zip((a, c), images):
        node.roll_back(image)
    a.start()
    c.start()
    files |= put(c, {"second life": content(100)})
    if longer == "second life":
        outrun_journal(a)
        b.cli("promote")
    heal(cluster, a if longer == "first life" else b)
    assert_everywhere(cluster, files)


def test_two_nodes_that_are_outrun_together_only_catch_up(make_cluster):
    cluster = a, b, c = make_cluster("abc", settings=SHORT)
    b.kill()
    put(c, {"deleted": content(100), "changed": b"old"})
    c.kill()
    b.start()
    (b / "deleted").unlink()
    files = put(b, {"changed": b"new"})
    outrun_journal(a)
    c.start()
    reunite(a, b, c)
    assert_everywhere(cluster, files)


@pytest.mark.parametrize("by_rename", [False, True])
def test_a_file_that_the_winner_only_keeps_open_takes_the_losers_change(make_cluster, by_rename):
    cluster = a, b, c = make_cluster("abc", network=True, settings=SHORT)
    write_synced(b / "log", b"old")
    cluster.sync()
    split([a], b)
    save_by_rename(a, "log", b"new") if by_rename else write_synced(a / "log", b"new")
    with open(b / "log", "r+b") as first, open(c / "log", "r+b") as second:
        for log in first, second, first:  # under contention a lock needs the token
            fcntl.flock(log, fcntl.LOCK_EX)
            fcntl.flock(log, fcntl.LOCK_UN)
        heal(cluster, b)
    assert_everywhere(cluster, {"log": b"new"})


def test_a_follower_from_an_old_image_only_catches_up(make_cluster):
    cluster = a, b, c = make_cluster("abc", settings=SHORT)
    put(c, {"conf": b"old\n", "deleted": content(100_000)})
    put(a, {"cached": content(100)})
    cluster.sync()
    (c / "cached").read_bytes()
    gone = [(c / name).stat().st_ino for name in ("deleted", "cached")]
    image = c.image()
    put(c, {"conf": b"new and synced\n"})
    (c / "deleted").unlink()
    (c / "cached").unlink()
    b.cli("promote")
    outrun_journal(b)
    c.roll_back(image)
    c.start()
    reunite(b, a, c)
    assert_everywhere(cluster, {"conf": b"new and synced\n"})
    wait_for(lambda: not any(plain_file(c, inode).exists() for inode in gone), "old replicas to go")
    assert c.json("quarantine") == a.json("conflicts") == []


def lose_every_mirror(cluster):
    for node in reversed(list(cluster)):
        node.stop()
        shutil.rmtree(node.state / "mirror")
        shutil.rmtree(node.state / "outbox")


@pytest.mark.parametrize("stamps", ["stamped", "unstamped"])
def test_restore_with_no_mirror_left_keeps_later_data(make_cluster, scratch, stamps):
    cluster = a, b, c = make_cluster("abc", settings=SHORT)
    a.cli("rule", "set", a.path, "--pin", "c")
    put(b, {"small": content(50), "large": content(200_000), "same": b"same"})
    a.cli("backup", scratch / "backup")
    changed = put(b, {"small": content(50), "large": content(200_000)})
    made = put(b, {"new small": content(9), "new large": content(200_000)})
    cluster.sync()
    for name, data in changed.items():
        wait_until_stored([b, c], b / name, data)
    lose_every_mirror(cluster)
    for path in [*b.state.glob("store/*/*"), *c.state.glob("store/*/*")]:
        if stamps == "unstamped" and os.listxattr(path):
            os.removexattr(path, "user.aspenfs")
    a.cli("restore", scratch / "backup")
    for node in cluster:
        node.serve()
    for node in cluster:
        node.mount()
    reunite(a, b, c)
    seen = contents(a.path)
    assert set(seen.values()) == {b"same", *changed.values(), *made.values()}
    if stamps == "stamped":
        assert {name: seen[name] for name in changed} == changed and len(seen) == 5


def test_a_restore_takes_back_the_nodes_that_joined_after_the_backup(make_cluster, scratch):
    cluster = a, = make_cluster("a", settings={**SHORT, "copies": "1"})
    a.cli("backup", scratch / "backup")
    cluster.add(Spec("b", mount=False))
    c = cluster.add("c")
    b = cluster["b"]
    write_synced(c / "only here", data := content(100_000))
    lose_every_mirror(cluster)
    a.cli("restore", scratch / "backup")
    a.start()
    c.start()
    reunite(a, c)
    assert list(contents(a.path).values()) == [data]
    assert [node["name"] for node in a.status()["nodes"]] == ["a", "unknown-2", "c"]
    b.serve()
    wait_until_led_by(a, b)
    assert [node["name"] for node in a.status()["nodes"]] == ["a", "b", "c"]


@pytest.mark.parametrize("level", ["1", "auto"])
def test_restore_keeps_later_files_by_name(make_cluster, scratch, level):
    """The backup is of that format level."""
    cluster = a, b = make_cluster("ab", settings={**SHORT, "format_level": level})
    put(a, {"work/report": b"draft", "work/notes": b"old", "untouched": b"same"})
    a.cli("backup", scratch / "backup")
    a.configure(format_level="auto")
    wait_for(lambda: b.status()["format_level"] == 2)
    save_by_rename(b, "work/report", b"final")
    put(b, {"work/notes": b"new", "work/more/table": b"table"})
    cluster.sync()
    a.stop()
    a.cli("restore", scratch / "backup")
    a.start()
    reunite(a, b)
    assert_everywhere(cluster, {"work/report": b"final", "work/notes": b"new", "untouched": b"same",
                                "lost+found/work/more/table": b"table"})


def test_a_merge_that_a_crash_cuts_short_is_finished(make_cluster):
    a, b = make_cluster("ab", network=True, settings=SHORT)
    split([a], b)
    files = {f"d{i % 7}/f{i}": b"%d" % i for i in range(700)}
    for name, data in files.items():
        (a / name).parent.mkdir(exist_ok=True)
        (a / name).write_bytes(data)
    write_synced(a / "last", files.setdefault("last", b"last"))
    a.heal()
    wait_for(lambda: (a.state / "journal/set-aside-1").exists(), "the mirror to be saved")
    wait_for(lambda: os.listdir(b.path), "the merge to begin")
    a.kill()
    a.start()
    reunite(b, a)
    assert contents(b.path) == files


def test_a_replica_that_is_merely_unknown_is_quarantined(make_cluster):
    a, = make_cluster("a")
    write_synced(a / "known", b"known")
    inode = (a / "known").stat().st_ino
    a.stop()
    strays = {inode + number: random_bytes(100) + b"." for number in (1, 2)}
    for stray, data in strays.items():
        plain_file(a, stray).parent.mkdir(exist_ok=True)
        plain_file(a, stray).write_bytes(data)
    a.start()
    wait_for(lambda: a.status()["quarantined"] == 2, "the strays to be found")
    assert "quarantine" in a.cli("status").stdout
    listed = a.json("quarantine")
    assert {row["inode"] for row in listed} == set(strays)
    a.restart()
    assert a.json("quarantine") == listed

    assert {row["outcome"] for row in a.json("quarantine", "--rescue")} == {"rescued"}
    assert set(contents(a / "lost+found").values()) == set(strays.values())
    assert a.json("quarantine") == []
