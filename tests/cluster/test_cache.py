"""A node's cache: prediction, admission, eviction, and the history behind them."""
import errno
import itertools
import random

import pytest

from harness import Spec, fails_with, in_parallel, random_bytes, run, wait_for, write_synced
from harness.demand import BY_HAND, measure, publish, read, read_from_store

MIB = 1 << 20
SMALL = 16 * MIB


@pytest.fixture
def cluster(shared_cluster):
    cluster = shared_cluster(["a", "b", Spec("c", capacity="16M")], settings=BY_HAND)
    # The switch ends the walks of the test before, which the next read would take up again.
    cluster["a"].configure(policy="lru")
    cluster["a"].configure(policy="auto")
    cluster["c"].cli("evict", cluster["c"].path)
    return cluster


def foreseen(node, work):
    """How many of the files that `work` reads had been sent for before it opened them."""
    before = node.status()["predicted"]["read"]
    work()
    node.sync()
    return node.status()["predicted"]["read"] - before


def test_an_order_learned_at_one_site_is_followed_at_another(cluster, folder):
    a, b, c = cluster
    files = publish(a, folder, [f"d{i}/f" for i in range(60)])
    order = random.Random(1).sample(list(files), 30)
    read(b, files, order)
    a.cli("round")
    c.cli("trace")

    def follow():
        for first in range(0, len(order), 3):
            read(c, files, order[first:first + 3])
            c.sync()
    assert measure(c, follow)["hits"] >= 24
    assert a.json("why", a / order[6])["copies"][-1]["cause"] == "successor"


WALKERS = {
    "tar": lambda top, scratch: run("tar", "cf", scratch / "tar", "-C", top, "."),
    "cp": lambda top, scratch: run("cp", "-r", top, scratch),
    "backwards": lambda top, _: [path.read_bytes() for path in sorted(top.rglob("f*"))[::-1]],
}


# An order that it does not know takes longer to recognise as a walk.
@pytest.mark.parametrize("tool, misses", [("tar", 12), ("cp", 12), ("backwards", 30)])
def test_a_tree_is_fetched_ahead_of_a_tool_that_walks_it(cluster, folder, scratch, tool, misses):
    a, b, _ = cluster
    names = [f"d{i}/{sub}f{j}" for i in range(5) for sub in ("", "e/", "s/") for j in range(6)]
    files = publish(a, folder, names)
    assert foreseen(b, lambda: WALKERS[tool](b / folder, scratch)) >= len(files) - misses


def produce(writer, reader, path, size=64 * 1024):
    """Writes a file. Returns its content once the reader's node has done all that it means to."""
    content = random_bytes(size)
    (writer / path).parent.mkdir(parents=True, exist_ok=True)
    write_synced(writer / path, content)
    writer.sync()
    reader.sync()
    return content


def test_outputs_are_sent_to_their_reader_until_it_stops(cluster, folder):
    a, b, _ = cluster
    early = []
    for i in range(12):
        path = f"{folder}/out/{i * 7 % 12}"
        content = produce(a, b, path)
        early.append("b" in a.holders(path))
        read(b, {path: content})
    assert all(early[6:]) and not any(early[:2])
    assert a.holders(path) == {"a", "b"}
    copy = a.json("why", a / path)["copies"][-1]
    assert copy["cause"] == "output" and "reads what this file's writer produces" in copy["reason"]

    def is_left_alone(path):
        produce(a, b, path)
        return a.holders(path) == {"a"}
    later = (f"{folder}/out/unread{i}" for i in itertools.count())
    wait_for(lambda: is_left_alone(next(later)), "the sending to stop")
    assert all(is_left_alone(next(later)) for _ in range(3))


def test_the_floors_second_copy_goes_to_the_reader(make_cluster):
    a, b, *_ = make_cluster("abcd", settings={"slot": "1h"})
    a.configure(links="test test cost=2")  # a link that measures slow would be passed over
    placed = []
    for i in range(14):
        path = f"out/{i}"
        content = produce(a, b, path)
        placed.append(a.holders(path))
        read(b, {path: content})
        b.cli("trace")
    assert placed[7:] == [{"a", "b"}] * 7
    assert a.holders(path, "primary") == {"a", "b"}
    copy = a.json("why", a / path)["copies"][1]
    assert "reads what this file's writer produces" in copy["reason"]


def test_large_files_are_fetched_ahead_of_a_reader_but_not_of_a_glance(make_cluster):
    a, b, c = make_cluster("abc", settings=BY_HAND, capacity="4G")
    for i in range(6):
        path = f"out/{i}"
        content = produce(a, b, path, 70 * MIB if i == 5 else 20 * MIB)
        c.sync()
        holders = a.holders(path)
        read(b, {path: content})
        with open(c / path, "rb", buffering=0) as file:
            file.read(100)
    assert holders == {"a", "b"}


def test_a_directorys_policy_decides_what_its_files_may_replace(cluster, folder):
    a, _, c = cluster
    a.configure(policy="lru")
    files = publish(a, folder, ["hot", "cold"], size=10 * MIB)
    hot, cold = files
    a.cli("rule", "set", a / folder, "--policy", "efs")
    read(c, files, [hot], times=5)
    read(c, files, [cold])
    c.sync()
    assert "c" in a.holders(hot) and "c" not in a.holders(cold)


@pytest.mark.deadline(400)
def test_random_reads_shrink_the_budget_and_cost_about_what_lru_does(make_cluster):
    a, b, c = make_cluster(["a", Spec("b", capacity="8M"), Spec("c", capacity="8M")],
                           settings=BY_HAND)
    assert b.cli("config", "get", "policy").stdout == "auto\n"
    files = publish(a, "pile", [f"f{i}" for i in range(400)], size=64 * 1024)
    paths = random.Random(2).choices(list(files), k=800)
    budget = b.status()["predicted"]["budget"]
    moved = measure(b, lambda: read_from_store(b, files, paths))["wan_bytes"]
    assert b.status()["predicted"]["budget"] < budget
    a.configure(policy="lru")
    assert moved <= 1.05 * measure(c, lambda: read_from_store(c, files, paths))["wan_bytes"]


def stored_bytes(node):
    sizes = run("find", node.state / "store", "-ignore_readdir_race", "-mindepth", "2", "-type",
                "f", "-printf", "%s ").stdout
    return sum(map(int, sizes.split()))


def test_a_pass_over_a_large_tree_leaves_the_hot_files(cluster, folder):
    a, _, c = cluster
    hot = publish(a, f"{folder}/hot", [f"f{i}" for i in range(20)], size=256 * 1024)
    tree = publish(a, f"{folder}/tree", [f"d{i // 20}/f{i:03}" for i in range(200)], size=200_000)
    read(c, hot, times=5)
    read(c, tree, sorted(tree))
    assert measure(c, lambda: read_from_store(c, hot, hot)) == {
        "reads": 20, "hits": 20, "wan_bytes": 0}
    assert all("c" in a.holders(path) for path in list(hot)[::5])
    wait_for(lambda: stored_bytes(c) <= SMALL, "the store to be within its capacity")


def test_a_file_larger_than_the_store_streams_through_and_leaves_the_hot_files(cluster, folder):
    a, _, c = cluster
    hot = publish(a, folder, ["hot"], size=4 * MIB)
    huge = publish(a, folder, ["huge"], size=3 * SMALL)
    read(c, hot, times=3)
    assert measure(c, lambda: read(c, huge))["wan_bytes"] < 1.1 * 3 * SMALL
    assert a.holders(f"{folder}/hot") == {"a", "c"}
    assert "c" not in a.replicas(f"{folder}/huge")


def test_a_stream_that_pauses_keeps_what_was_fetched_ahead_of_it(cluster, folder):
    a, _, c = cluster
    small = publish(a, folder, ["small"], size=2 * MIB)
    [huge] = publish(a, folder, ["huge"], size=2 * SMALL)

    def read_with_pauses():
        with open(c / huge, "rb", buffering=0) as file:
            while file.read(MIB):
                if file.tell() == 20 * MIB:
                    c.sync()
                    read(c, small)
    assert measure(c, read_with_pauses)["wan_bytes"] < 2 * SMALL + 3 * MIB


def test_a_glance_at_a_large_file_fetches_little(cluster, folder):
    a, b, _ = cluster
    [path] = publish(a, folder, ["big"], size=48 * MIB)

    def glance():
        with open(b / path, "rb", buffering=0) as file:
            file.seek(20 * MIB)
            file.read(100)
    assert measure(b, glance)["wan_bytes"] < 4 * MIB
    assert a.replicas(path)["b"]["state"] == "partial"


def test_a_file_that_only_the_kernel_still_has_gets_its_copy_back(cluster, folder):
    a, b, _ = cluster
    [path] = files = publish(a, folder, ["f"])
    read(b, files)
    b.sync()
    assert b.json("evict", b / path)["files"] == 1
    read(b, files, times=2)
    b.sync()
    assert a.holders(path) == {"a", "b"}


def test_a_demoted_primary_becomes_a_copy_that_can_be_evicted(cluster, folder):
    a, _, c = cluster
    [path] = publish(a, folder, ["f"], size=10 * MIB)
    a.cli("rule", "set", a / folder, "--pin", "c")
    wait_for(lambda: "c" in a.holders(path, "primary"), "a primary on c")
    a.cli("rule", "set", a / folder, "--pin", "a")
    wait_for(lambda: "c" in a.holders(path, "ordinary"), "its demotion")
    c.cli("warm", *(c / other for other in publish(a, f"{folder}-more", ["f"], size=10 * MIB)))
    assert "c" not in a.holders(path)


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
                                  settings={**BY_HAND, "policy": "lru", "lease": "1m"})
    old, new = files = publish(a, "d", ["old", "new"], size=10 * MIB)
    read(b, files, [old], times=7)
    b.cli("trace")
    b.sync()
    for node in cluster:
        node.kill()
    in_parallel(a.start, b.start)
    a.cli("round")
    assert b.json("heat", b / old)[0]["reads"] == 7
    read(b, files, [new])
    b.sync()
    assert (a.holders(old), a.holders(new)) == ({"a"}, {"a", "b"})


def test_a_new_head_counts_the_requests_since_the_last_round(make_cluster):
    a, b = make_cluster("ab", settings={"slot": "1h", "lease": "1s"})
    [path] = files = publish(a, "d", ["f"])
    read(a, files, times=7)
    a.cli("trace")
    b.cli("trace")
    a.kill()
    b.cli("promote")
    assert "lost with the head" in b.cli("heat", b / path).stderr
    read(b, files, times=2)
    b.cli("round")
    assert b.cli("heat", b / path).stderr == ""
    assert b.json("heat", b / path)[0]["reads"] == 9


def test_rounds_close_by_the_clock(cluster, folder):
    a, b, _ = cluster
    [path] = files = publish(a, folder, ["f"])
    a.configure(policy="btbest", slot="200ms", slots="2")
    try:
        wait_for(lambda: read(b, files, times=10) or "b" in a.holders(path), "a planned copy")
    finally:
        a.configure(slot="1h")
