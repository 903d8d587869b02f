"""What people type is understood, or answered with what they probably meant."""
import pytest

from harness import run, wait_for, write_synced


@pytest.mark.parametrize("typed, stored, word", [
    ("100Mbit", "12500000", ""), ("10MB/s", "10485760", ""), ("10M", "10M", ""),
    ("100Mb", "100Mb", "100 MiB a second; for bits, write 100Mbit")])
def test_a_bandwidth_limit_is_a_speed(shared_cluster, typed, stored, word):
    [a] = shared_cluster("a")
    warning = a.cli("config", "set", "bandwidth_limit", typed).stderr
    assert word in warning and bool(word) == bool(warning)
    assert a.cli("config", "get", "bandwidth_limit").stdout.strip() == stored


@pytest.fixture
def stopped(make_cluster):
    a = make_cluster("a", start=False).prepare("a")
    a.cli("init", *a.identity())
    return a


def edit(node, old, new):
    path = node.state / "node"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("old, new, answer", [
    ("capacity=1073741824", "capacity=500", "500 B holds not even one block"),
    ("address=", "advertise=", "did you mean 'address'"),
    ("format=", "Format=", "did you mean 'format'")])
def test_a_slip_in_the_node_file_is_explained(stopped, old, new, answer):
    edit(stopped, old, new)
    assert answer in stopped.cli("serve", status=1).stderr


def test_a_new_name_in_the_node_file_is_not_passed_over(stopped):
    edit(stopped, "name=a", "name=renamed")
    stopped.serve()
    assert "a node cannot be renamed; write 'name=a' again" in stopped.problems()


def test_a_new_listen_alone_is_named(make_cluster):
    a, b = make_cluster("ab")
    b.stop()
    edit(b, f"listen={b.address}", f"listen={b.address.partition(':')[0]}:19999")
    b.start()
    for node in a, b:
        node.await_problem("no other node can reach node b .* 'listen' and 'address'")


def test_a_capacity_beyond_the_disk_is_pointed_out(make_cluster):
    a = make_cluster("a", capacity="5000T", start=False).prepare("a")
    assert "but the disk has only" in a.cli("init", *a.identity()).stderr


def test_a_pin_that_replaces_another_says_so(shared, here):
    node = shared["b"]
    assert node.cli("rule", "set", here, "--pin", "a").stderr == ""
    assert node.cli("rule", "set", here, "--pin", "a", "--pin", "b").stderr == ""
    assert "replaces the pin to a" in node.cli("rule", "set", here, "--pin", "b").stderr


def test_a_verb_inside_another_nodes_mount_says_which_node_it_means(shared):
    a, b = shared["a"], shared["b"]

    def status_in(folder):
        return run(a.program, "status", cwd=folder, status=None,
                   env={**a.environment, "ASPENFS_STATE": str(a.state)})
    assert f"this is about node a, in {a.state}" in status_in(b.path).stderr
    assert status_in(a.path).stderr == ""


def test_a_node_that_was_drained_and_removed_is_called_so(make_cluster):
    a, b, c = make_cluster("abc")
    write_synced(c / "file", b"content")
    a.cli("drain", "c")
    wait_for(lambda: "node c is drained" in a.cli("status", status=None).stdout)
    assert "draining" not in a.cli("status").stdout
    assert "node c is up" in a.replicator.output()
    a.cli("remove", "c")
    c.await_problem("removed from the cluster")
    farewell = c.stop().stderr
    assert "has been removed" in farewell and "next runs" not in farewell
