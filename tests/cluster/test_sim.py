"""The simulator's answers, against figures worked out by hand and models written a second time."""
import collections
import contextlib
import functools
import html.parser
import json
import lzma
import os
import pathlib
import pty
import random
import re
import subprocess

import pytest

from harness import program
from harness.simulator import as_csv, replay, sim, simulate

MB = 10 ** 6
COMPARATORS = ["none", "lru", "lfu", "gdsf", "belady", "pfrf", "ipfrf", "lalw", "fast-spread-lru",
               "fast-spread-lfu", "dhr", "best-client"]


def reads(*paths, size=100, site="a", gap=1):
    return [(gap * i, site, path, size, "r", site) for i, path in enumerate(paths)]


def random_rows(seed, count=3000, writes=0.1):
    dice = random.Random(seed)
    sizes = [dice.randrange(1, 3000) for _ in range(150)]
    rows = []
    for time in range(count):
        file, write = int(len(sizes) * dice.random() ** 3), dice.random() < writes
        if write:
            sizes[file] = dice.randrange(1, 3000)
        site = f"s{dice.randrange(4)}"
        rows.append((time, site, f"/d{file % 7}/f{file}", sizes[file], "rw"[write], site))
    return rows


def topology(tmp_path, text):
    (tmp_path / "topology.csv").write_text(text)
    return "--topology", tmp_path / "topology.csv"


@pytest.mark.parametrize("capacity", [2000, 20000])
def test_lru_agrees_with_a_model(capacity):
    rows = random_rows(capacity)
    stores = collections.defaultdict(dict)
    hits = wan_bytes = 0
    for _, _, path, size, op, site in rows:
        store = stores[site]
        hits += op == "r" and path in store
        wan_bytes += size if op == "r" and path not in store else 0
        for each in stores.values() if op == "w" else [store]:
            each.pop(path, None)
        if size <= capacity:
            store[path] = size
        while sum(store.values()) > capacity:
            del store[next(iter(store))]

    result, = replay(rows, "--policy", "lru", "--capacity", capacity)
    read_sizes = [row[3] for row in rows if row[4] == "r"]
    assert (result["requests"], result["requested_bytes"]) == (len(rows), sum(read_sizes))
    assert (result["hits"], result["wan_bytes"]) == (hits, wan_bytes)
    assert result["hit_ratio"] == pytest.approx(hits / len(read_sizes))


@pytest.mark.parametrize("seed", range(4))
def test_belady_is_optimal_for_files_of_one_size(seed):
    paths = random.Random(seed).choices("abcdef", k=40)

    @functools.cache
    def most_hits(position, held):
        if position == len(paths):
            return 0
        both = held | {paths[position]}
        choices = [both] if len(both) <= 3 else [both - {victim} for victim in both]
        return (paths[position] in held) + max(most_hits(position + 1, c) for c in choices)

    result, = replay(reads(*paths), "--policy", "belady", "--capacity", 300)
    assert result["hits"] == most_hits(0, frozenset())


def test_lfu_keeps_the_frequent_file_and_gdsf_the_small_one():
    lru, lfu = replay(reads(*"aaabca"), "--policy", "lru,lfu", "--capacity", 200)
    assert (lru["hits"], lfu["hits"]) == (2, 3)
    rows = [(time, "c", path, size, "r", "a")
            for time, (path, size) in enumerate([("s", 10), ("b", 100), ("c", 100), ("s", 10)])]
    lru, gdsf = replay(rows, "--policy", "lru,gdsf", "--capacity", 200)
    assert (lru["hits"], gdsf["hits"]) == (0, 1)


def test_round_comparators_copy_what_their_measure_prefers():
    """Of five files a round copies one. `big` is read most, `small` most for its size."""
    first = [("big", 1000)] * 3 + [("small", 10)] * 2 + [(name, 100) for name in "xyz"]
    rows = [(0, "c", path, size, "r", "a") for path, size in first]
    rows.append((61, "c", "x", 100, "r", "a"))
    results = replay(rows, "--policy", "pfrf,ipfrf,lalw,dhr,best-client,none", "--capacity", "100%")
    assert [r["predicted_bytes"] for r in results] == [1000, 10, 1000, 1310, 0, 0]
    fetched = [r["wan_bytes"] - r["predicted_bytes"] for r in results]
    assert fetched == [3420, 3420, 3420, 3320, 3420, 3420]


def test_no_policy_but_belady_sees_the_future():
    """What site a gets must not depend on what is asked for, elsewhere, after its last request."""
    past = [(time, "c", f"/d/{time % 60:02}", 100, "r", "a") for time in range(200)]
    futures = [[(199, "e", f"/d/{name}", 100, "r", "b") for name in names]
               for names in (["00"], [f"{n:02}x" for n in range(60)])]
    first, second = (replay(past + future, "--policy", "all", "--capacity", 2000)
                     for future in futures)
    assert {*COMPARATORS, "auto"} <= {result["policy"] for result in first}
    assert [r["sites"][0] for r in first] == [r["sites"][0] for r in second]


def test_a_write_outdates_or_updates_the_other_copies():
    rows = [(0, "c", "f", 100, "r", "a"), (1, "c", "f", 70, "w", "b"),
            (2, "c", "f", 70, "r", "a"), (3, "c", "f", 70, "r", "b")]
    outdated, = replay(rows, "--policy", "lru", "--capacity", "1K")
    updated, = replay(rows, "--policy", "lru", "--capacity", "1K", "--writes", "update")
    assert (outdated["hits"], outdated["wan_bytes"]) == (1, 170)
    assert (updated["hits"], updated["wan_bytes"]) == (2, 170)


def test_a_read_at_a_new_size_misses():
    rows = [(time, "c", "f", size, "r") for time, size in enumerate([5, 5, 9, 9])]
    result, = replay(rows, "--policy", "lru", "--capacity", "1K")
    assert (result["hits"], result["wan_bytes"]) == (2, 14)


@pytest.mark.parametrize("floor", [[], ["--copies", 1]])
def test_the_first_read_after_a_write_gives_its_final_size(floor):
    rows = [(0, "c", "f", 0, "w", "a"), (1, "c", "f", 70, "r", "b"), (2, "c", "f", 70, "r", "a")]
    result, = replay(rows, "--policy", "lru", "--capacity", "1K", *floor)
    assert [(site["hits"], site["wan_bytes"]) for site in result["sites"]] == [(1, 0), (0, 70)]


def test_a_run_is_the_same_alone_and_among_others():
    rows = random_rows(2)
    together = replay(rows, "--policy", "auto,rdt,belady", "--capacity", "5%,20%")
    assert together == [replay(rows, "--policy", policy, "--capacity", size)[0]
                        for size in ("5%", "20%") for policy in ("auto", "rdt", "belady")]


def test_transfers_share_a_link():
    """At 1 MB/s, 1 MB beside 3 MB is done after 2 s and the other after 4; then a round trip."""
    rows = [(0, "c", "small", MB, "r", "a"), (0, "c", "large", 3 * MB, "r", "a")]
    flags = "--policy", "lru", "--capacity", "100%", "--bandwidth", "8Mbit", "--latency", "50ms"
    assert replay(rows, *flags)[0]["response_seconds"] == pytest.approx(3.1)
    apart = [rows[0], (*rows[1][:5], "b")]
    assert replay(apart, *flags)[0]["response_seconds"] == pytest.approx(2.1)


def test_a_file_on_its_way_is_no_hit_and_travels_once():
    result, = replay(reads("f", "f", "f", size=3 * MB, gap=2), "--policy", "lru",
                     "--capacity", "100%", "--bandwidth", "8Mbit")
    assert (result["hits"], result["wan_bytes"]) == (1, 3 * MB)
    assert result["response_seconds"] == pytest.approx((3 + 1 + 0) / 3)
    assert result["wait_seconds"] == result["sites"][0]["wait_seconds"] == pytest.approx(3 + 1)
    assert (result["late_reads"], result["late_wait_seconds"]) == (1, pytest.approx(1))


def test_a_read_waits_for_the_rest_of_a_copy_made_early():
    """The round at 60 s sends the file, which takes 10 s. A read at 64 s waits 6, not 10."""
    rows = [(time, "c", "f", 10 * MB, "r", "a") for time in (0, 64, 80)]
    result, = replay(rows, "--policy", "pfrf", "--capacity", "100%", "--bandwidth", "8Mbit")
    assert (result["hits"], result["late_reads"]) == (1, 1)
    assert (result["wait_seconds"], result["late_wait_seconds"]) == pytest.approx((10 + 6, 6))


@pytest.mark.parametrize("hits, p99", [(97, 3), (98, 1), (198, 0)])
def test_the_99th_percentile_counts_reads_that_did_not_wait(hits, p99):
    rows = [(0, "c", "large", 3 * MB, "r", "a")]
    rows += [(10 * (i + 1), "c", "small", MB, "r", "a") for i in range(hits + 1)]
    result, = replay(rows, "--policy", "lru", "--capacity", "100%", "--bandwidth", "8Mbit")
    assert result["wait_p99_seconds"] == pytest.approx(p99, rel=0.025)


def test_multiplied_sizes_are_as_if_the_trace_had_them():
    rows, flags = random_rows(3), ("--policy", "lru,gdsf,belady", "--capacity", "10%")
    larger = [(*row[:3], row[3] * 100000, *row[4:]) for row in rows]
    assert replay(rows, *flags, "--multiply-sizes", 100000) == replay(larger, *flags)
    refused = sim("--trace", "-", "--multiply-sizes", 2 ** 40, input=as_csv(rows), status=2)
    assert "limit of 1 PiB" in refused.stderr


def test_a_read_goes_to_the_nearest_copy(tmp_path):
    layout = topology(tmp_path, "location,node,latency\norigin,,1s\neu/paris,one,\neu/paris,two,\n"
                                "eu/rome,,10ms\n")
    rows = [(10 * i, "c", "f", 100, "r", site) for i, site in enumerate(["one", "two", "rome"])]
    paris, rome = replay(rows, *layout, "--policy", "lru", "--capacity", "1K")[0]["sites"]
    assert (paris["hits"], paris["wan_bytes"], paris["response_seconds"]) == (1, 100, 1)
    assert (rome["hits"], rome["response_seconds"]) == (0, pytest.approx(0.02))


def test_fast_spread_leaves_a_copy_at_the_header_too(tmp_path):
    layout = topology(tmp_path, "location\neu/paris/one\neu/paris/two\n")
    results = replay(reads("f", site="two"), *layout, "--policy", "lru,fast-spread-lru",
                     "--capacity", "1K")
    assert [(r["copies_made"], r["wan_bytes"]) for r in results] == [(1, 100), (2, 100)]


def test_a_topology_sets_storage_costs_and_limits_on_hops(tmp_path):
    layout = topology(tmp_path, "location,storage_cost,max_hops\neu,1,\neu/paris,,\n"
                                "us/austin,,1\nasia/tokyo,,\n")
    rows = [(time, site, site, 100, "r", site) for time in (0, 1, 61)
            for site in ("paris", "austin", "tokyo")]
    tree, none = replay(rows, *layout, "--policy", "tree,none", "--capacity", "1K")
    assert {s["site"]: s["hits"] for s in tree["sites"]} == {
        "eu/paris": 1, "us/austin": 1, "asia/tokyo": 0}
    assert [site["hits"] for site in none["sites"]] == [0, 0, 1]


def test_a_rule_gives_a_directory_another_policy():
    rows = [(time, "c", path, 100, "r", "a") for time in [*range(30), 61]
            for path in ("/d/f", "/d/deep/f", "/dx/f")]
    flags = "--policy", "none", "--capacity", "1K"
    assert replay(rows, *flags, "--rule", "/d/=tree")[0]["hits"] == 2
    assert replay(rows, *flags, "--rule", "/dx=lru")[0]["hits"] == 30
    assert replay(rows, *flags, "--rule", "/d/deep=tree", "--rule", "/=availability",
                  "--set", "availability.threshold=99")[0]["hits"] == 1
    refused = sim("--trace", "-", "--rule", "d=lru", input=as_csv(rows), status=2)
    assert "no file lies there" in refused.stderr


def test_a_site_that_is_down_serves_nothing_and_keeps_its_disk(tmp_path):
    layout = topology(tmp_path, "location,down,up\na,5s,25s\n")
    result, = replay(reads(*"ffff", gap=10), *layout, "--policy", "lru", "--capacity", "1K")
    assert (result["unserved"], result["hits"]) == (2, 1)


def test_random_failures_take_their_share_of_requests():
    result, = replay(reads(*"f" * 20000, gap=10), "--policy", "lru", "--uptime", "80%",
                     "--outage", "1m")
    assert result["unserved"] / result["requests"] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("repair_after, unserved", [("1m", 0), ("1d", 1)])
def test_the_floor_is_repaired_after_a_failure(tmp_path, repair_after, unserved):
    """The writer and the other stable site hold the primaries, and fail one after the other."""
    layout = topology(tmp_path, "location,uptime,down\na,1,1h\nb,1,2h\nc,90%,\n")
    rows = [(0, "c", "f", 100, "w", "a"), (3 * 3600, "c", "f", 100, "r", "c")]
    result, = replay(rows, *layout, "--policy", "none", "--capacity", "1K", "--copies", 2,
                     "--repair-after", repair_after, "--outage", "1000d")
    assert (result["unserved"], result["hits"]) == (unserved, 1 - unserved)


@pytest.mark.parametrize("flags", [
    [], ["--copies", 2, "--capacity", "150%"], ["--writes", "update", "--listing", "all"]])
def test_the_same_seed_gives_the_same_bytes(flags):
    def output(seed):
        return sim("--trace", "-", "--policy", "all", "--nodes", 2, "--regions", 2, "--uptime", 0.9,
                   "--outage", "1m", "--bandwidth", "20kbit", "--json", "--seed", seed, *flags,
                   input=as_csv(random_rows(1, count=1000))).stdout

    assert output(7) == output(7) != output(8)


def test_the_shipped_trace_plays_whole():
    trace = pathlib.Path(__file__).parents[2] / "examples" / "build.csv.xz"
    rows = lzma.decompress(trace.read_bytes()).count(b"\n") - 1
    auto, lru = simulate("--trace", trace, "--capacity", "50%")
    assert auto["requests"] == rows and len(auto["sites"]) == 3 and auto["hits"] > lru["hits"] > 0


def test_a_long_silence_costs_nothing():
    results = replay(reads("f", "f", gap=10 ** 10), "--policy", "all", "--slot", "1ms")
    assert all(result["requests"] == 2 for result in results)


@pytest.mark.parametrize("name", ["build", "training", "shifting", "write-heavy", "scan", "zipf",
                                  "workflow", "pipeline", "release", "loop", "twice", "bait"])
def test_workloads_have_the_length_asked_for_and_reuse_files(name):
    none, lru = simulate("--workload", name, "--requests", 20000, "--policy", "none,lru",
                         "--capacity", "100%")
    assert none["requests"] == 20000 and none["hits"] < lru["hits"]
    assert (none["writes"] > 0) == (name in ("build", "training", "write-heavy", "workflow",
                                             "pipeline"))


def test_the_adversaries_defeat_what_they_aim_at():
    flags = "--requests", 40000, "--policy", "lru,lfu,belady", "--capacity", "1%"
    lru, _, belady = simulate("--workload", "loop", *flags)
    assert lru["hits"] == 0 and belady["hit_ratio"] > 0.1
    lru, lfu, _ = simulate("--workload", "twice", *flags)
    assert lfu["hits"] < lru["hits"]


@pytest.mark.parametrize("name, paper", [
    ("btbest", "99%"), ("efs", "46.01%"), ("tree", "95%"), ("rdt", "above 0%"),
    ("availability", "18.6%")])
def test_an_experiment_sets_the_paper_beside_our_spread(name, paper):
    scale = "50%" if name in ("rdt", "availability") else "1%"
    reply = json.loads(sim("--experiment", name, "--seeds", 2, "--scale", scale, "--json").stdout)
    assert reply["assumptions"] and paper in [row["paper"] for row in reply["results"]]
    assert any(row["deviation"] > 0 for row in reply["results"])
    for row in reply["results"]:
        assert row["mean"] == pytest.approx((row["least"] + row["most"]) / 2)
        if row["paper"] == paper and paper[0].isdigit():
            assert (row["reproduced"] == "yes") == (abs(row["mean"] - float(paper[:-1])) <= 3)


def test_an_experiment_says_what_does_not_reproduce():
    flags = "--experiment", "rdt", "--seeds", 2
    rows = json.loads(sim(*flags, "--json").stdout)["results"]
    verdicts = [row["reproduced"] for row in rows if row["paper"]]
    for row in rows:
        assert not row["paper"] or (row["reproduced"] == "yes") == (row["least"] >= 0.05)
    held = verdicts.count("yes")
    assert f"{held} reproduce and {len(verdicts) - held} do not" in sim(*flags).stdout

    saved = {row["measure"]: row["mean"] for row in rows}
    assert (saved["rdt: job time saved against none"]
            > saved["rdt: job time saved against none, copies fetched again"])


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = collections.Counter(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_keeps_names_as_text(tmp_path):
    path, site = "<script>alert(1)</script>&amp;", "<img src=x onerror='alert(1)'>"
    trace = tmp_path / "<iframe>.csv"
    rows = reads(path, "\udcff\x1b", "b", "c", site=site) * 5
    rows = [(time, *row[1:]) for time, row in enumerate(rows)]
    trace.write_text(as_csv(rows), errors="surrogateescape")
    sim("--trace", trace, "--policy", "none,lru,belady", "--capacity", "100%",
        "--report", tmp_path / "out.html")

    page = Page((tmp_path / "out.html").read_text())
    assert page.tags["figure"] == 4
    assert not {"script", "img", "iframe", "link"} & set(page.tags)
    assert not {"src", "href", "onerror"} & page.attributes
    for words in path, site, trace.name, "Run lru.", "serves 80.0% of", "Give each site 400 B":
        assert words in page.text


def test_the_report_shows_the_wait_if_links_take_time(tmp_path):
    sim("--trace", "-", "--policy", "lru", "--capacity", "100%", "--bandwidth", "8Mbit",
        "--report", tmp_path / "out.html", input=as_csv(reads("f", "f", size=3 * MB, gap=10)))
    page = Page((tmp_path / "out.html").read_text())
    assert page.tags["figure"] == 6 and "A read waits 1.5s on average" in page.text


def test_the_report_leaves_out_stores_too_small_for_the_floor(tmp_path):
    flags = "--workload", "training", "--requests", 20000, "--policy", "lru", "--copies", 2
    assert "cannot hold the floor" in sim(*flags, "--capacity", "20%", status=1).stderr
    sim(*flags, "--capacity", "50%", "--report", tmp_path / "out.html")
    assert Page((tmp_path / "out.html").read_text()).tags["circle"] == 2 * (3 + 48)


def test_a_report_that_cannot_be_written_is_refused_first(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text(as_csv(reads("f")))
    (tmp_path / "link").symlink_to(trace)
    assert "would replace" in sim("--trace", trace, "--report", tmp_path / "link", status=2).stderr
    assert trace.read_text() == as_csv(reads("f"))
    done = sim("--trace", trace, "--report", tmp_path / "missing" / "out.html", status=1)
    assert "cannot write the report" in done.stderr and not done.stdout


def test_only_a_terminal_gets_a_progress_bar():
    flags = ["--workload", "zipf", "--requests", "40000", "--policy", "lru", "--json"]
    screen, terminal = pty.openpty()
    with subprocess.Popen([program(), "sim", *flags], stdout=subprocess.PIPE, stderr=terminal,
                          env={**os.environ, "TERM": "xterm"}, text=True) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as drawn, contextlib.suppress(OSError):
            while chunk := drawn.read(4096):
                shown += chunk
        plain = sim(*flags)
        assert (process.stdout.read(), "") == (plain.stdout, plain.stderr)
    assert re.search(rb"\[#+-+\] +81% generating", shown) and re.search(rb"% simulating", shown)
    assert shown.endswith(b"\r\x1b[K")


@pytest.mark.parametrize("flags, words", [
    ("", "give one of"),
    ("--workload zipf --policy lur", "there is no policy 'lur'"),
    ("--workload zipf --capacity 0.05", "for a share write 5%"),
    ("--workload zipf --capacity 2,5%", "could be one size or two"),
    ("--workload zipf --sites 0", "--sites"),
    ("--workload zipf --sites 1000000", "1024"),
    ("--workload zipf --sites 100 --nodes 100", "limit of 1024 nodes"),
    ("--workload zipf --bandwidth 100", "with its unit"),
    ("--workload zipf --latency 20", "as in 20ms"),
    ("--workload zipf --slot 0", "1ms or more"),
    ("--workload zipf --set nonsense=1", "nonsense"),
    ("--workload zipf --rule lru", "DIR=POLICY"),
    ("--workload zipf --rule /files=belady", "no policy"),
    ("--workload zipf --seeds 3", "only for an --experiment"),
    ("--experiment efs --sites 3", "no effect"),
    ("--experiment nobody", "choose from btbest"),
])
def test_wrong_usage_is_explained(flags, words):
    assert words in sim(*flags.split(), status=2).stderr
