"""Clusters of release 0.1.0 that are upgraded while in use, as docs/upgrading.md says."""
import os
import shutil

import pytest

from harness import Spec, program, random_bytes, release, wait_for, write_synced
from harness.etcd import Etcd
from harness.inventory import inventory
from harness.load import writing
from harness.stores import plain_file
from harness.tools import stays

# The first test to run may have to build the old release.
pytestmark = pytest.mark.deadline(600)

SETTINGS = {"lease": "20s", "io_timeout": "90s"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture
def old():
    return release("0.1.0")


def make_tree(node):
    """Makes one of everything, and returns its inventory."""
    top = node / "tree"
    (top / "folder").mkdir(parents=True)
    for name, size in ("empty", 0), ("small", 100), ("folder/large", 700_000):
        write_synced(top / name, random_bytes(size))
    with open(top / "folder/large", "r+b") as file:
        file.write(b"a second version")
    os.setxattr(top / "small", "user.colour", b"green")
    os.link(top / "small", top / "folder/link")
    os.symlink("small", top / "symlink")
    node.cli("rule", "set", top / "folder", "--copies", "2")
    node.sync()
    return inventory(top)


def level(node):
    return node.status()["format_level"]


def releases(node):
    return {each["name"]: each["release"] for each in node.status()["nodes"]}


def assert_sound(nodes, tree):
    for node in nodes:
        node.sync()
    for node in nodes:
        assert inventory(node / "tree") == tree
        assert node.json("conflicts") == []
        wait_for(lambda: node.status()["problems"] == [], f"{node} to have no problem")
    nodes[-1].cli("fsck", "--deep")


@pytest.mark.parametrize("order, etcd", [
    ("abc", False), ("cba", False), ("abc", True), slow("cba", True)])
def test_a_cluster_is_upgraded_a_node_at_a_time_under_writers(make_cluster, old, order, etcd):
    cluster = make_cluster(program=old, settings=SETTINGS)
    if etcd:
        cluster["a"].configure(**Etcd(cluster, count=1).settings)
    tree = make_tree(cluster["b"])
    first = cluster[order[0]]
    for node in map(cluster.__getitem__, order):
        with writing(*(other for other in cluster if other is not node)) as load:
            assert node is first or level(first) == 1
            node.switch_to(program())
            load.wait_for_progress()
            assert inventory(node / "tree") == tree
            if node.name == order[-1]:
                wait_for(lambda: all(level(each) == 2 for each in cluster), "the level to rise")
    assert "0.1.0" not in releases(first).values()
    assert_sound(cluster.nodes, tree)


def rejoin(node, other, release_to_run):
    """The steps of "Going back to 0.1.0"."""
    other.cli("drain", node.name)
    node.stop()
    other.cli("remove", node.name)
    shutil.rmtree(node.state)
    node.program = release_to_run
    node.cli("join", other.cli("invite").stdout.strip(), *node.identity())
    node.start()


def test_while_the_level_is_held_every_node_can_go_back(make_cluster, old):
    cluster = a, b, c = make_cluster(program=old, settings=SETTINGS)
    tree = make_tree(b)
    c.switch_to(program())
    c.configure(format_level="1")
    b.switch_to(program())
    a.switch_to(program())
    wait_for(lambda: "0.1.0" not in releases(a).values(), "every node to report its release")
    write_synced(b / "meanwhile", b"written by the new release")
    stays(lambda: level(a) == 1, 2)

    rejoin(c, a, old)
    assert releases(a)["c"] == "0.1.0"
    rejoin(b, c, old)
    b.cli("promote")
    rejoin(a, b, old)
    assert_sound(cluster.nodes, tree)
    assert (a / "meanwhile").read_bytes() == b"written by the new release"


def test_either_release_joins_through_the_other_until_the_level_rises(make_cluster, old):
    cluster = make_cluster([Spec("a", program=old)], settings=SETTINGS)
    a = cluster["a"]
    tree = make_tree(a)
    b = cluster.add("b", inviter=a)
    c = cluster.add(Spec("c", program=old), inviter=b)
    assert_sound(cluster.nodes, tree)

    b.configure(format_level="1")
    for node in a, c:
        node.switch_to(program())
    assert level(a) == 1
    b.configure(format_level="auto")
    wait_for(lambda: level(b) == 2, "the level to rise")
    late = cluster.prepare(Spec("late", program=old))
    refusal = late.cli("join", b.cli("invite").stdout.strip(), *late.identity(), status=1)
    assert "release" in refusal.stderr
    assert sorted(releases(b)) == ["a", "b", "c"]


def test_a_node_never_runs_two_releases_at_once(make_cluster, old):
    """Installing the package restarts nothing, but a process that ends comes back as the new."""
    a, b = make_cluster("ab", program=old, settings=SETTINGS)
    tree = make_tree(b)
    b.program = program()
    assert b.status()["connected"]

    b.replicator.terminate()
    assert "aspenfs stop" in b.cli("serve", status=1, timeout=60).stderr
    assert inventory(b / "tree") == tree
    b.stop(status=None)
    assert not b.mounted
    b.start()
    assert_sound([a, b], tree)

    b.stop()
    b.program = old
    assert "newer release" in b.cli("serve", status=1, timeout=60).stderr


def test_a_new_mount_does_not_harm_an_old_replicator(make_cluster, old):
    a, b = make_cluster("ab", program=old, settings=SETTINGS)
    tree = make_tree(b)
    b.unmount()
    b.program = program()
    assert "aspenfs stop" in b.cli("mount", "-f", b.path, status=1, timeout=60).stderr
    b.switch_to(program())
    assert_sound([a, b], tree)


@pytest.mark.parametrize("upgraded", [slow("a"), slow("b"), "ab"])
def test_an_old_backup_restores(make_cluster, old, upgraded):
    cluster = a, b = make_cluster("ab", program=old, settings={"lease": "5s"})
    tree = make_tree(b)
    a.cli("backup", cluster.root / "backup")
    for name in upgraded:
        cluster[name].switch_to(program())
    if upgraded == "ab":
        wait_for(lambda: level(b) == 2, "the level to rise")
    later = random_bytes(200_000)
    write_synced(b / "later", later)
    b.sync()
    for node in b, a:
        node.stop()
    a.cli("restore", cluster.root / "backup")
    a.start()
    b.start()

    def later_is_kept():
        return any(path.is_file() and path.read_bytes() == later for path in a.path.rglob("*"))
    wait_for(later_is_kept)
    for node in cluster:
        assert inventory(node / "tree") == tree
    write_synced(b / "afterwards", b"afterwards")
    assert (a / "afterwards").read_bytes() == b"afterwards"


@pytest.mark.parametrize("upgraded", [slow("ac"), "b"])
def test_a_mixed_cluster_outlives_its_head(make_cluster, old, upgraded):
    cluster = a, b, c = make_cluster(program=old, settings={"lease": "5s"}, network=True)
    tree = make_tree(c)
    for name in upgraded:
        cluster[name].switch_to(program())
    a.cut()
    b.cli("promote")
    write_synced(a / "on-old-head", b"old")
    write_synced(c / "on-new-head", b"new")
    a.heal()
    wait_for(lambda: a.status()["head"] == "b" and a.connected(), "the old head to follow")
    a.sync()
    for node in cluster:
        assert inventory(node / "tree") == tree
        assert (node / "on-new-head").read_bytes() == b"new"
        wait_for(lambda: any(path.is_file() and path.read_bytes() == b"old"
                             for path in node.path.rglob("*")), "the old head's file")


def test_replicas_get_their_stamps_when_the_level_rises(make_cluster, old):
    [a] = make_cluster("a", program=old)
    write_synced(a / "file", random_bytes(100))
    replica = plain_file(a, (a / "file").stat().st_ino)
    assert os.listxattr(replica) == []
    a.switch_to(program())
    wait_for(lambda: os.listxattr(replica) == ["user.aspenfs"], "the stamp")
