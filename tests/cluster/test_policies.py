"""Each policy, live: what it copies, what sets it apart, and how it explains itself."""
import itertools
import threading

import pytest

from harness import Spec, in_parallel, random_bytes, wait_for
from harness.demand import BY_HAND, close_round, publish, read

NODES = [Spec("a", "eu/paris"), Spec("b", "eu/rome"),
         Spec("c", "us/austin"), Spec("d", "us/austin")]
POLICIES = ["auto", "availability", "btbest", "efs", "lru", "rdt", "tree"]


@pytest.fixture
def under(shared_cluster):
    def switch(policy):
        cluster = shared_cluster(NODES, settings=BY_HAND)
        cluster["a"].configure(policy=policy)
        return cluster
    return switch


@pytest.mark.parametrize("policy", POLICIES)
def test_a_hot_file_comes_to_its_readers_site(under, folder, policy):
    a, _, c, _ = cluster = under(policy)
    [path] = files = publish(a, folder, ["hot"])
    read(c, files, times=40)
    close_round(cluster)
    assert a.holders(path) & {"c", "d"}
    why = a.json("why", a / path)
    assert why["policy"] == policy
    assert {copy["node"] for copy in why["copies"]} == a.holders(path)
    assert [site["location"] for site in why["absent"]] == ["eu/rome"]
    assert why["absent"][0]["reason"].splitlines()[0] in why["text"]


def test_btbest_copies_the_hot_file_alone_and_heat_has_the_exact_counts(under, folder):
    a, b, c, _ = cluster = under("btbest")
    hot, *cold = files = publish(a, folder, [f"f{i}" for i in range(10)])
    read(c, files, cold)
    read(c, files, [hot], times=83)
    read(a, files, [hot], times=4)
    c.sync()
    assert a.holders(hot) == {"a"}

    assert close_round(cluster)["copies"] == 1
    assert a.holders(hot) == {"a", "c"}
    assert all(a.holders(path) == {"a"} for path in cold)
    heat = b.json("heat", b / folder)
    assert [(file["reads"], file["writes"]) for file in heat] == [(87, 0)] + [(1, 0)] * 9
    assert heat[0]["path"] == str(b / hot)
    assert heat[0]["nodes"] == {"a": {"reads": 4, "writes": 0}, "c": {"reads": 83, "writes": 0}}
    assert heat[0]["potential"] > heat[1]["potential"]
    assert b.json("heat", b / hot) == heat[:1]
    assert "placed by btbest, to serve 83 reads" in b.cli("why", b / hot).stdout

    assert a.json("round")["round"] is None
    assert b.json("heat", b / hot)[0]["reads"] == 0


@pytest.mark.parametrize("policy", ["btbest", "auto"])
def test_a_write_intensive_file_stays_at_its_floor(under, folder, policy):
    a, _, c, _ = cluster = under(policy)
    [path] = files = publish(a, folder, ["log"])
    for _ in range(15):
        read(c, files)
        for _ in range(2):
            files[path] = random_bytes(4096)
            (a / path).write_bytes(files[path])
    a.sync()
    assert close_round(cluster)["copies"] == 0
    [heat] = a.json("heat", a / path)
    assert (heat["reads"], heat["writes"], heat["class"]) == (15, 30, "write-intensive")
    # With no round, auto may have sent c the last version as an output that it tends to read.
    assert a.holders(path) - ({"c"} if policy == "auto" else set()) == {"a"}


def test_a_read_that_gets_written_counts_as_a_write(under, folder):
    a, *_ = under("lru")
    [path] = publish(a, folder, ["db"])
    with open(a / path, "r+b", buffering=0) as file:
        a.cli("trace")  # the read is in the history before the write comes
        file.write(b"x")
    a.cli("round")
    [heat] = a.json("heat", a / path)
    assert (heat["reads"], heat["writes"]) == (0, 1)


def headers(node):
    return {member["name"] for member in node.status()["nodes"] if member["header"]}


@pytest.mark.parametrize("policy", ["lru", "efs"])
def test_only_efs_leaves_a_copy_with_the_header_on_the_way(under, folder, policy):
    a, _, c, d = under(policy)
    header, reader = (c, d) if "c" in headers(a) else (d, c)
    files = publish(a, folder, [f"f{i}" for i in range(6)])
    read(reader, files)
    reader.sync()
    header.sync()
    holders = {"a", reader.name, header.name if policy == "efs" else "a"}
    for path in files:
        wait_for(lambda: a.holders(path) == holders, f"{path} on {holders}")


def test_a_dead_header_is_succeeded_and_comes_back_less_stable(make_cluster):
    cluster = make_cluster([Spec("a", "eu/paris"), Spec("b", "us/austin", mount=False)],
                           settings={**BY_HAND, "policy": "efs", "lease": "1s"})
    a, b = cluster
    cluster.add(Spec("c", "us/austin", mount=False))
    d = cluster.add(Spec("d", "us/austin"))
    wait_for(lambda: headers(d) == {"a", "b"}, "the oldest node to be the header")
    b.kill()
    wait_for(lambda: headers(d) == headers(a) == {"a", "c"}, "its successor")
    files = publish(a, "d", [f"f{i}" for i in range(6)])
    read(d, files)
    for path in files:
        wait_for(lambda: "c" in a.holders(path), f"{path} on the new header")
    b.serve()
    wait_for(lambda: d.state_of(b) == "up", "its return")
    assert headers(d) == {"a", "c"}


def test_the_cost_of_a_link_is_measured_unless_set(make_cluster):
    a, b = make_cluster(["a", "b"], settings=BY_HAND, rtt_ms=40)
    tier = a.status()["links"]["test/b"]["cost"]
    read(b, publish(a, "d", ["f"], size=4 << 20))
    a.cli("round")
    wait_for(lambda: a.status()["links"]["test/b"]["round_trip"], "a measurement")
    link = a.status()["links"]["test/b"]
    assert link["round_trip"] >= 0.04 and link["throughput"] > 0 and link["cost"] != tier
    a.configure(links="test/a test/b cost=7")
    wait_for(lambda: b.status()["links"]["test/a"]["cost"] == 7, "the set cost")


def test_tree_weighs_reads_against_the_cost_of_a_link(under, folder):
    a, _, c, _ = cluster = under("tree")
    [path] = files = publish(a, folder, ["f"])
    read(c, files, times=3)
    assert close_round(cluster)["copies"] == 0

    assert "no node is at" in a.cli("config", "set", "links", "eu asia cost=9", status=1).stderr
    a.configure(links="eu us/austin cost=100")
    read(c, files, times=3)
    close_round(cluster)
    a.configure(links="")
    assert a.holders(path) & {"c", "d"}


def test_tree_weighs_the_cost_of_storage_at_each_node(under, folder):
    a, b, c, _ = cluster = under("tree")
    [path] = files = publish(a, folder, ["f"])
    a.configure(places="us storage_cost=1000, d storage_cost=1")
    read(b, files, times=5)
    read(c, files, times=5)
    close_round(cluster)
    a.configure(places="")
    assert a.holders(path) == {"a", "d"}


def test_a_nodes_limit_on_hops_brings_a_copy_to_it_alone(under, folder):
    a, b, c, _ = cluster = under("tree")
    [path] = files = publish(a, folder, ["f"])
    a.configure(places="c max_hops=0")
    read(b, files)
    read(c, files)
    close_round(cluster)
    a.configure(places="")
    assert a.holders(path) == {"a", "c"}


@pytest.mark.parametrize("value, cause", [
    ("asia max_hops=1", "no node is at"), ("eu", "sets nothing"), ("eu max_hops=4", "0 (node)"),
    ("eu storage_cost=0", "above 0"), ("eu storage_cost=nan", "above 0"), ("eu cost=1", "neither")])
def test_bad_places_are_refused_with_their_cause(under, value, cause):
    a, *_ = under("tree")
    done = a.cli("config", "set", "places", value, status=None)
    assert done.returncode and cause in done.stderr


def test_under_tree_files_share_a_links_limit(under, folder):
    """Each file's reads would fit alone. A copy of the most read one makes room for the other."""
    a, _, c, _ = cluster = under("tree")
    busy, quiet = files = publish(a, folder, ["busy", "quiet"], size=1 << 20)
    a.configure(**{"tree.bandwidth": (7 << 20) // (6 * 3600)})  # 7 MiB in a round
    read(c, files, [busy], times=5)
    read(c, files, [quiet], times=4)
    close_round(cluster)
    a.configure(**{"tree.bandwidth": ""})
    assert a.holders(busy) & {"c", "d"} and a.holders(quiet) == {"a"}


def test_rdt_gives_a_small_file_more_copies_than_a_large_one(under, folder):
    a, *readers = cluster = under("rdt")
    files = publish(a, folder, [f"small{i}" for i in range(9)], size=100)
    files |= publish(a, folder, ["large"], size=4 << 20)
    for reader in readers:
        read(reader, files)
    close_round(cluster)
    assert len(a.holders(f"{folder}/small0")) > len(a.holders(f"{folder}/large"))


def test_rdt_evicts_first_a_copy_that_its_site_has_since_gained(make_cluster):
    a, b, c = make_cluster([Spec("a", "eu/paris"), Spec("b", "us/austin", capacity="16M"),
                            Spec("c", "us/austin")], settings={**BY_HAND, "policy": "rdt"})
    busy, quiet, new = files = publish(a, "d", ["busy", "quiet", "new"], size=5500 << 10)
    [probe] = publish(a, "d", ["probe"])
    b.cli("warm", b / probe)

    def can_evict():
        b.cli("evict", b / probe, status=None)
        return a.holders(probe) == {"a"}

    wait_for(can_evict, "the end of the pause in which a node that has just joined drops nothing")
    b.cli("warm", b / busy, b / quiet)
    read(b, files, [busy], times=5)
    read(b, files, [quiet])
    c.cli("warm", c / busy)
    wait_for(lambda: b.holders(busy) == {"a", "b", "c"}, "b to hear of its neighbour's copy")
    b.sync()
    b.cli("warm", b / new)
    wait_for(lambda: a.holders(busy) == {"a", "c"}, "the copy with a neighbour to go")
    assert a.holders(quiet) == a.holders(new) == {"a", "b"}


def test_availability_copies_to_the_best_client_past_its_threshold(under, folder):
    a, b, c, _ = cluster = under("availability")
    [path] = files = publish(a, folder, ["f"])
    read(b, files, times=3)
    read(c, files, times=10)
    assert close_round(cluster)["copies"] == 0
    read(c, files, times=25)
    close_round(cluster)
    assert a.holders(path) == {"a", "c"}


def test_a_planned_copy_that_went_stale_can_be_planned_again(under, folder):
    a, _, c, _ = cluster = under("btbest")
    [path] = files = publish(a, folder, ["f"])
    for _ in range(2):
        files[path] = random_bytes(4096)
        (a / path).write_bytes(files[path])
        cluster.sync()
        assert a.holders(path) == {"a"}
        read(c, files, times=30)
        close_round(cluster)
        assert a.holders(path) == {"a", "c"}


def test_switching_policy_under_load_loses_nothing(under, folder):
    a, b, c, _ = cluster = under("lru")
    files = publish(a, folder, [f"f{i}" for i in range(20)])
    written, done = {}, threading.Event()

    def switch():
        try:
            for policy in POLICIES:
                a.configure(policy=policy)
                a.cli("round")
        finally:
            done.set()

    def write():
        for number in itertools.takewhile(lambda _: not done.is_set(), range(300)):
            written[f"{folder}/new{number}"] = content = random_bytes(4096)
            (b / folder / f"new{number}").write_bytes(content)

    def keep_reading():
        while not done.is_set():
            read(c, files)

    in_parallel(switch, write, keep_reading)
    cluster.sync()
    read(c, files | written)
    assert a.status()["below_floor"] == 0


def test_a_rule_overrides_the_policy_and_follows_its_directory(under, folder):
    a, b, c, _ = under("lru")
    files = publish(a, folder, ["quiet/deep/f", "plain"])
    b.cli("rule", "set", b / folder / "quiet", "--policy", "btbest")
    b.cli("rule", "set", b / folder / "quiet", "--copies", "1")
    read(c, files)
    c.sync()
    assert [a.holders(path) for path in files] == [{"a"}, {"a", "c"}]

    (a / folder / "quiet").rename(a / folder / "moved")
    rule = c.json("rule", "get", c / folder / "moved/deep")
    assert (rule["policy"], rule["from"]["policy"]) == ("btbest", str(c / folder / "moved"))
    assert c.json("rule", "list", c / folder) == [
        {"path": str(c / folder / "moved"), "copies": 1, "policy": "btbest"}]
    (a / folder / "plain").rename(a / folder / "moved/plain")
    assert a.json("why", a / folder / "moved/plain")["policy"] == "btbest"

    c.cli("rule", "rm", c / folder / "moved")
    assert a.json("rule", "get", a / folder / "moved")["policy"] == "lru"


def test_a_file_that_moves_takes_its_new_directorys_pin(under, folder):
    a, b, *_ = under("lru")
    publish(a, folder, ["loose/f", "pinned/other"])
    a.cli("rule", "set", a / folder / "pinned", "--pin", "eu/rome")
    (a / folder / "pinned").rename(a / folder / "renamed")
    (a / folder / "loose").rename(a / folder / "renamed/loose")
    path = f"{folder}/renamed/loose/f"
    wait_for(lambda: "b" in a.holders(path, "primary"), "a primary in Rome")
    text = b.cli("why", b / path).stdout
    assert "pinned to eu/rome by a rule" in text and f"(the rule on /{folder}/renamed)" in text


def test_a_limit_on_hops_brings_a_copy_for_a_single_read(under, folder):
    a, _, c, _ = cluster = under("btbest")
    [path] = files = publish(a, folder, ["f"])
    a.cli("rule", "set", a / folder, "--max-hops", "1")
    read(c, files)
    close_round(cluster)
    assert a.holders(path) & {"c", "d"}


@pytest.mark.parametrize("arguments, status, cause", [
    (["--pin", "us/boston"], 1, "eu/paris, eu/rome, us/austin"),
    (["--policy", "best"], 2, "btbest"),
    (["--copies", "0"], 2, "--copies"),
    (["--availability", "1.5"], 2, "availability"),
    ([], 2, "what to set"),
])
def test_a_bad_rule_is_refused_with_its_cause(under, folder, arguments, status, cause):
    a, *_ = under("lru")
    (a / folder).mkdir()
    assert cause in a.cli("rule", "set", a / folder, *arguments, status=status).stderr
    assert a.json("rule", "list", a / folder) == []


def test_a_rule_that_cannot_be_met_is_flagged(make_cluster):
    cluster = make_cluster(["a", Spec("b", capacity="8M")], settings=BY_HAND)
    a, b = cluster
    files = publish(a, "near", ["big"], size=12 << 20)
    assert "capped" in a.cli("rule", "set", a / "near", "--copies", "3").stderr
    a.cli("rule", "set", a / "near", "--copies", "1", "--max-hops", "0")
    read(b, files)
    a.cli("round")
    assert any("hops" in problem for problem in a.json("status", status=1)["problems"])
