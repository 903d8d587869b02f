"""A node's cache: prediction, admission, eviction, and the history behind them."""
import csv
import errno
import io
import os
import random

import pytest

from harness import Spec, fails_with, random_bytes, wait_for, write_synced
from harness.demand import BY_HAND, measure, publish, read

MIB = 1 << 20
SMALL = 16 * MIB


@pytest.fixture
def cluster(shared_cluster):
    cluster = shared_cluster(["a", "b", Spec("c", capacity="16M")], settings=BY_HAND)
    cluster["a"].configure(policy="auto")
    cluster["c"].cli("evict", cluster["c"].path)
    return cluster


def count_ahead(node, files, paths):
    """Reads the files in turn, and counts those that were there or on their way before."""
    def work():
        for path in paths:
            read(node, files, [path])
            node.sync()
    return measure(node, work)["hits"]


def test_an_order_learned_at_one_site_is_followed_at_another(cluster, folder):
    a, b, c = cluster
    files = publish(a, folder, [f"d{i % 7}/f{i}" for i in range(40)])
    order = random.Random(1).sample(list(files), len(files))
    read(b, files, order)
    a.cli("round")
    c.cli("trace")
    assert count_ahead(c, files, order) >= 30
    assert c.status()["predicted"]["read"] >= 30


def test_a_walk_is_fetched_ahead_into_the_next_directories(cluster, folder):
    a, b, _ = cluster
    files = publish(a, folder, [f"d{i:02}/f{j}" for i in range(20) for j in range(5)])
    paths = sorted(files)
    read(b, files, paths[:12])
    b.sync()
    assert "b" in a.holders(paths[16])
    assert [copy["cause"] for copy in a.json("why", a / paths[16])["copies"]] == ["write", "walk"]


def test_random_reads_cost_about_what_lru_does(make_cluster):
    moved = {}
    a, b, c = make_cluster(["a", Spec("b", capacity="16M"), Spec("c", capacity="16M")],
                           settings=BY_HAND)
    files = publish(a, "pile", [f"f{i}" for i in range(500)], size=96 * 1024)
    paths = random.Random(2).choices(list(files), k=1500)
    for policy, node in ("auto", b), ("lru", c):
        a.configure(policy=policy)
        moved[policy] = measure(node, lambda: read_from_store(node, files, paths))["wan_bytes"]
    assert moved["auto"] <= 1.05 * moved["lru"]


def read_from_store(node, files, paths):
    """Reads past the kernel's cache, which would hide what the store has lost."""
    for path in paths:
        with open(node / path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == files[path]


def test_a_pass_over_a_large_tree_leaves_the_hot_files(cluster, folder):
    a, _, c = cluster
    hot = publish(a, f"{folder}/hot", [f"f{i}" for i in range(20)], size=256 * 1024)
    tree = publish(a, f"{folder}/tree", [f"d{i // 20}/f{i:03}" for i in range(200)], size=200_000)
    read(c, hot, times=5)
    read(c, tree, sorted(tree))
    assert measure(c, lambda: read_from_store(c, hot, hot)) == {
        "reads": 20, "hits": 20, "wan_bytes": 0}
    assert all("c" in a.holders(path) for path in list(hot)[::5])


def test_a_file_larger_than_the_store_streams_through_and_leaves_the_hot_files(cluster, folder):
    a, _, c = cluster
    hot = publish(a, folder, ["hot"], size=4 * MIB)
    huge = publish(a, folder, ["huge"], size=3 * SMALL)
    read(c, hot, times=3)
    assert measure(c, lambda: read(c, huge))["wan_bytes"] < 1.1 * 3 * SMALL
    assert a.holders(f"{folder}/hot") == {"a", "c"}
    assert "c" not in a.replicas(f"{folder}/huge")


def test_a_glance_at_a_large_file_fetches_little(cluster, folder):
    a, b, _ = cluster
    [path] = publish(a, folder, ["big"], size=48 * MIB)

    def glance():
        with open(b / path, "rb", buffering=0) as file:
            file.seek(20 * MIB)
            file.read(100)
    assert measure(b, glance)["wan_bytes"] < 4 * MIB
    assert a.replicas(path)["b"]["state"] == "partial"


def test_lru_evicts_the_oldest_and_the_catalog_hears_of_it(cluster, folder):
    a, _, c = cluster
    a.configure(policy="lru")
    first, *_, last = files = publish(a, folder, [f"f{i}" for i in range(8)], size=3 * MIB)
    read(c, files)
    c.sync()
    assert "c" not in a.replicas(first)
    assert a.holders(last) == {"a", "c"}


def test_a_write_evicts_ordinary_copies_and_a_removal_makes_room(cluster, folder):
    a, _, c = cluster
    files = publish(a, folder, ["cached"], size=10 * MIB)
    c.cli("warm", c / folder)
    write_synced(c / folder / "own", random_bytes(10 * MIB))
    (c / folder / "own").unlink()
    write_synced(c / folder / "next", random_bytes(10 * MIB))
    c.sync()
    assert a.holders(f"{folder}/cached") == {"a"}
    read(c, files)
    (c / folder / "next").unlink()


def test_a_store_full_of_only_copies_refuses_a_write(make_cluster):
    [a] = make_cluster([Spec("a", capacity="16M")])
    content = random_bytes(10 * MIB)
    write_synced(a / "kept", content)
    with fails_with(errno.ENOSPC):
        write_synced(a / "more", random_bytes(10 * MIB))
    assert a.json("evict", a.path)["files"] == 0
    read_from_store(a, {"kept": content}, ["kept"])


def test_warm_fetches_a_tree_and_evict_drops_all_but_primaries(cluster, folder):
    a, b, c = cluster
    files = publish(a, folder, ["one", "sub/two", "sub/deep/three"], size=6 * MIB)
    assert b.json("warm", b / folder, b / folder / "one") == {"files": 3, "bytes": 18 * MIB}
    assert all(a.holders(path) == {"a", "b"} for path in files)
    assert "aspenfs warm" in a.json("why", a / folder / "one")["copies"][1]["reason"]
    assert measure(b, lambda: read(b, files))["wan_bytes"] == 0

    assert "has room for" in c.cli("warm", c / folder, status=1).stderr
    assert b.json("evict", b / folder / "sub")["files"] == 2
    assert a.json("evict", a / folder) == {"files": 0, "bytes": 0, "primaries": 3, "needed": 0}
    assert [a.holders(path) for path in files] == [{"a", "b"}, {"a"}, {"a"}]


def test_counts_and_copies_outlive_a_crash_of_every_node(make_cluster):
    a, b = cluster = make_cluster(["a", Spec("b", capacity="16M")],
                                  settings={**BY_HAND, "policy": "lru", "lease": "1s"})
    old, new = files = publish(a, "d", ["old", "new"], size=10 * MIB)
    read(b, files, [old], times=7)
    b.cli("trace")
    b.sync()
    for node in cluster:
        node.kill()
    for node in cluster:
        node.start()
    a.cli("round")
    assert b.json("heat", b / old)[0]["reads"] == 7
    read(b, files, [new])
    b.sync()
    assert (a.holders(old), a.holders(new)) == ({"a"}, {"a", "b"})


def test_rounds_close_by_the_clock(cluster, folder):
    a, b, _ = cluster
    [path] = files = publish(a, folder, ["f"])
    a.configure(policy="btbest", slot="200ms", slots="2")
    try:
        wait_for(lambda: read(b, files, times=10) or "b" in a.holders(path), "a planned copy")
    finally:
        a.configure(slot="1h")


def test_a_trace_has_every_nodes_requests_in_order(cluster, folder):
    a, b, c = cluster
    plain, awkward = files = publish(a, folder, ["plain", 'a,"b"\nc'], size=10)
    read(b, files, [plain, awkward, plain, plain])
    a.cli("round")
    rows = [row for row in csv.DictReader(io.StringIO(c.cli("trace").stdout))
            if folder in row["path"]]
    assert [(row["client"], row["site"], row["op"], row["path"][1:], row["size"])
            for row in rows] == [
        *(("a", "test/a", "w", path, "10") for path in files),
        *(("b", "test/b", "r", path, "10") for path in (plain, awkward, plain, plain))]
