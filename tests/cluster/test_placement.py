"""Primaries go by machines and by room."""
import collections

from harness import Spec, random_bytes, wait_for, write_synced


def primaries(node, folder):
    """How many each node has."""
    files = node.json("replicas", *(node / folder).iterdir())
    return collections.Counter(copy["node"] for file in files
                               for copy in file["replicas"] if copy["kind"] == "primary")


def fill(node, count, size):
    (node / "files").mkdir()
    for index in range(count):
        (node / f"files/{index}").write_bytes(random_bytes(size))
    node.sync()


def test_two_nodes_of_one_machine_share_a_file_only_for_want_of_another(make_cluster):
    cluster = a, b = make_cluster([Spec("a", "eu/x"), Spec("b", "eu/x")], network=True)
    second = cluster.prepare(Spec("a2", "eu/x"))
    second.prefix, second.address = a.prefix, a.address.replace(":7400", ":7401")
    second.cli("join", a.cli("invite").stdout.strip(), *second.identity())
    second.serve()
    fill(a, 20, 100)
    assert primaries(a, "files") == {"a": 20, "b": 20}
    assert "two copies on one machine: 20" in a.cli("drain", "b").stderr
    a.cli("drain", "--cancel", "b")
    wait_for(lambda: primaries(a, "files")["b"] == 20, "the files to be spread again")


def test_a_small_node_gets_a_share_by_its_room(make_cluster):
    a, _, _ = make_cluster(["a", Spec("small", capacity="50M"), Spec("large", capacity="1G")])
    fill(a, 100, 100_000)
    assert primaries(a, "files")["small"] <= 20


def test_a_new_node_takes_its_share_in_the_background(make_cluster):
    cluster = a, b = make_cluster("ab", capacity="10M")
    fill(a, 80, 100_000)
    cluster.add("c")

    def is_even():
        counts = primaries(a, "files")
        return counts["c"] >= 40 and sum(counts.values()) == 160
    wait_for(is_even, timeout=120)
    write_synced(a / "more", random_bytes(1 << 20))
    a.sync()
    a.cli("fsck", "--deep")
