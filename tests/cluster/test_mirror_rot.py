"""A damaged mirror is never read, and is replaced while its node goes on."""
import errno
import os
import re

import pytest

from harness import Spec, release, wait_for, write_synced
from harness.etcd import Etcd
from harness.stores import problems, read_files
from harness.tools import flip_bit

SHORT = {"lease": "2s"}
NAMES = ["payroll", "recipes", "holiday"]
FILES = {name: name.encode() for name in NAMES}


def fill(cluster):
    for name, data in FILES.items():
        write_synced(cluster.nodes[0] / name, data)
    cluster.sync()


def rot(node, text, offset=0):
    """Flips a bit at this distance from each place where the mirror's file has the text."""
    path = node.state / "mirror/data.mdb"
    places = [found.start() for found in re.finditer(re.escape(text), path.read_bytes())]
    assert places
    for place in places:
        flip_bit(path, place + offset)


def rot_entry(node, name, part="value"):
    key = b"\x0d" + (1).to_bytes(8, "big") + name.encode()
    rot(node, key, len(key) - (part == "key"))


def outcome(call, *arguments):
    """What the call returns, or None if it fails with EIO."""
    try:
        return call(*arguments)
    except OSError as error:
        assert error.errno == errno.EIO, error
        return None


def reads_right_until_mended(node, files=FILES):
    def mended():
        seen = outcome(read_files, node.path)
        assert seen in (None, files)
        return seen and node.status()["mirror_mends"] and node.connected()
    wait_for(mended)
    assert "has been mended" in node.cli("status", status=None).stdout
    assert "is damaged" in node.replicator.output() + node.mounter.output()


def assert_unharmed(cluster, files=FILES):
    write_synced(cluster.nodes[-1] / "later", b"later")
    cluster.sync()
    for node in cluster:
        assert read_files(node.path) == {**files, "later": b"later"}
        assert not (node.state / "journal/rewound").exists()
    cluster.nodes[0].cli("fsck", "--deep")


@pytest.mark.parametrize("victim", ["a", "b"], ids=["head", "follower"])
def test_rot_in_a_stopped_node_is_mended_as_it_starts(make_cluster, victim):
    cluster = make_cluster("ab", settings=SHORT)
    fill(cluster)
    node = cluster[victim]
    node.stop()
    for name in NAMES:
        rot_entry(node, name)
    node.start()
    reads_right_until_mended(node)
    assert_unharmed(cluster)
    assert cluster["b"].status()["head"] == "a"


@pytest.mark.parametrize("victim, part", [("a", "key"), ("b", "value")], ids=["head", "follower"])
def test_rot_in_a_running_node_is_mended_under_its_mount(make_cluster, victim, part):
    cluster = make_cluster("ab", settings=SHORT)
    fill(cluster)
    node = cluster[victim]
    with open(node / "holiday", "rb", buffering=0) as held:
        rot_entry(node, "payroll", part)
        assert outcome((node / "payroll").read_bytes) in (None, b"payroll")
        reads_right_until_mended(node)
        assert held.read() == b"holiday"
    assert_unharmed(cluster)


def test_a_mended_mirror_brings_no_deleted_file_back(make_cluster):
    cluster = a, b = make_cluster("ab", settings=SHORT)
    fill(cluster)
    b.stop()
    (a / "holiday").unlink()
    write_synced(a / "recipes", b"new")
    rot_entry(b, "payroll")
    b.start()
    files = {"payroll": b"payroll", "recipes": b"new"}
    reads_right_until_mended(b, files)
    assert_unharmed(cluster, files)


def test_a_damaged_head_keeps_the_records_that_only_it_had(make_cluster):
    cluster = a, b = make_cluster("ab", settings=SHORT)
    fill(cluster)
    b.stop()
    a.configure(copies="1")
    (a / "holiday").rename(a / "away")
    a.stop()
    rot_entry(a, "payroll")
    a.serve(connected=False)
    wait_for(lambda: "start the other nodes" in problems(a))
    b.start()
    a.start()
    reads_right_until_mended(a, {"payroll": b"payroll", "recipes": b"recipes", "away": b"holiday"})
    assert [node.cli("config", "get", "copies").stdout for node in cluster] == ["1\n", "1\n"]


def test_an_elected_head_hands_over(make_cluster):
    cluster = a, b = make_cluster("ab", settings=SHORT)
    b.configure(**Etcd(cluster, count=1).settings)
    fill(cluster)
    rot_entry(a, "payroll")
    reads_right_until_mended(a)
    assert_unharmed(cluster)


def test_fsck_finds_rot_that_nobody_has_read_and_no_backup_has_it(make_cluster, scratch):
    a, b = make_cluster(["a", Spec("b", mount=False)], settings=SHORT)
    (a / "link").symlink_to("a target that nobody reads")
    a.sync()
    b.sync()
    b.cli("fsck", "--deep")
    rot(b, b"\x0f" + (a / "link").lstat().st_ino.to_bytes(8, "big"), 9)
    assert "is damaged" in b.cli("backup", scratch / "backup", status=1).stderr
    assert not os.listdir(scratch)
    found, = a.json("fsck", "--deep", status=1)["problems"]
    assert (found["kind"], found["node"]) == ("mirror", "b")
    wait_for(lambda: b.status()["mirror_mends"] and b.connected())
    wait_for(lambda: a.cli("fsck", "--deep", status=None).returncode == 0)


def test_the_scrub_finds_rot_that_nobody_has_read(make_cluster):
    a, = make_cluster([Spec("a", mount=False)], settings={"scrub_every": "1s"})
    a.configure(copies="1")
    # A lone node can do without its journal's old records.
    rot(a, b"\x06copies", 1)
    wait_for(lambda: a.status()["mirror_mends"] and a.connected())
    assert a.cli("config", "get", "copies").stdout == "1\n"


def test_a_lone_node_says_what_to_do_and_that_works(make_cluster, scratch):
    cluster = a, = make_cluster("a", settings={"copies": "1"})
    fill(cluster)
    a.cli("backup", scratch / "backup")
    a.stop()
    rot_entry(a, "payroll", "key")
    a.serve(connected=False)
    wait_for(lambda: "'aspenfs restore FILE'" in problems(a))
    assert "'aspenfs export DIR'" in problems(a) and "network" not in problems(a)
    a.stop(status=None)
    assert "some files are left out" in a.cli("export", scratch / "out", status=1).stderr
    assert read_files(scratch / "out") == {"recipes": b"recipes", "holiday": b"holiday"}
    a.cli("restore", scratch / "backup")
    a.start()
    assert read_files(a.path) == FILES


@pytest.mark.deadline(600)
def test_rot_from_before_the_checksums_is_outvoted_but_never_by_one(make_cluster):
    cluster = a, b, c = make_cluster("abc", settings=SHORT, program=release("0.1.0"))
    fill(cluster)
    new = make_cluster(start=False).program
    a.stop()
    rot_entry(a, "payroll", "key")
    a.program = new
    a.start()
    b.switch_to(new)
    wait_for(lambda: {node["state"] for node in b.status()["nodes"]} == {"up"})
    found = b.json("fsck", "--deep", status=1)["problems"]
    assert {each["node"] for each in found if each["kind"] == "mirror"} == {"a", "b"}
    assert "differs from that of a" in problems(b)
    assert read_files(b.path) == FILES

    c.switch_to(new)
    wait_for(lambda: b.cli("fsck", "--deep", status=None).returncode == 0)
    assert [node.status()["mirror_mends"] for node in cluster] == [1, 0, 0]
    assert not problems(b)
    assert_unharmed(cluster)


@pytest.mark.deadline(600)
def test_the_state_of_the_last_release_is_read_as_it_is_and_migrated_at_the_start(make_cluster,
                                                                                  scratch):
    old, new = release("0.1.0"), make_cluster(start=False).program
    cluster = a, = make_cluster("a", settings={"copies": "1"}, program=old)
    fill(cluster)
    a.replicator.terminate()
    a.program = new
    assert "older release still runs" in a.cli("serve", status=1).stderr
    a.stop(status=None)
    node_file = a.state / "node"
    node_file.write_text(node_file.read_text() + "# in the cellar\n")
    before = node_file.read_text(), (a.state / "mirror/data.mdb").read_bytes()
    a.cli("export", scratch / "out")
    assert read_files(scratch / "out") == FILES
    a.cli("backup", scratch / "backup")
    assert a.cli("config", "get", "copies").stdout == "1\n"
    assert (node_file.read_text(), (a.state / "mirror/data.mdb").read_bytes()) == before
    unmigrated = a.image()

    def cut_short():
        node_file.write_text(before[0].replace("format=1", "format=2"))
        (a.state / "mirror/mending").mkdir()
        (a.state / "mirror/mending/data.mdb").write_bytes(before[1][:9000])

    for step in (lambda: None, cut_short, lambda: a.cli("restore", scratch / "backup")):
        a.roll_back(unmigrated)
        a.program = new
        step()
        a.start()
        assert read_files(a.path) == FILES
        assert not a.status()["mirror_mends"]
        a.stop()
        assert node_file.read_text() == before[0].replace("format=1", "format=2")
        a.program = old
        assert "newer release" in a.cli("serve", status=1).stderr
