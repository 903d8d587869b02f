"""What the recorded requests tell, and to whom: traces, and names in the verbs of demand."""
import csv
import io
import os
import random
import re
import shutil
import subprocess

import pytest

from harness import Spec, need_root, random_bytes
from harness.demand import BY_HAND, counters, publish, read, read_from_store

ODD = os.fsdecode(b'\xff\xfe\n\x1b[2J%2F"a,b" \\<script>')
ODD_IN_JSON = '\uefff\ueffe\n\x1b[2J%2F"a,b" \\<script>'
ODD_PRINTED = r"\xff\xfe\x0a\x1b[2J%2F"


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster("ab", settings=BY_HAND)


def rows_of(node, folder):
    rows = csv.DictReader(io.StringIO(node.cli("trace").stdout))
    return [(row["client"], row["site"], row["op"], row["path"][1:], int(row["size"]))
            for row in rows if folder in row["path"]]


def test_a_trace_has_every_nodes_requests_in_order(cluster, folder):
    a, b = cluster
    plain, odd = files = publish(a, folder, ["plain", ODD], size=10)
    read(b, files, [plain, odd, plain, plain])
    (a / plain).write_bytes(b"longer than it was")
    a.cli("round")
    assert rows_of(b, folder) == [
        *(("a", "test/a", "w", path, 10) for path in files),
        *(("b", "test/b", "r", path, 10) for path in (plain, odd, plain, plain)),
        ("a", "test/a", "w", plain, 18)]


@pytest.mark.parametrize("policy", [pytest.param("lru", marks=pytest.mark.slow), "auto"])
def test_the_simulator_replays_a_trace_to_the_same_hit_ratio(make_cluster, scratch, policy):
    a, *readers = make_cluster(["a", Spec("b", capacity="8M"), Spec("c", capacity="8M")],
                               settings={**BY_HAND, "policy": policy})
    chance = random.Random(3)
    files = publish(a, "odd", [ODD])
    for size in 16, 64, 192:
        files |= publish(a, f"k{size}", [f"f{i:02}" for i in range(60)], size=size * 1024)
    ranked = chance.sample(list(files), len(files))
    weights = [(rank + 1) ** -0.7 for rank in range(len(ranked))]
    for step, path in enumerate(chance.choices(ranked, weights, k=600)):
        if step % 50 == 49:
            files[path] = random_bytes(len(files[path]))
            (a / path).write_bytes(files[path])
        read_from_store(chance.choice(readers), files, [path])
    live = [counters(reader) for reader in readers]
    a.cli("round")

    a.cli("trace", "-o", scratch / "trace.csv")
    # Nodes that miss ask for each other's requests every 200 ms. With the default slot, the
    # simulated ones would hear nothing before this short trace is over.
    [result] = a.json("sim", "--trace", scratch / "trace.csv", "--capacity", "8M", "--policy",
                      policy, "--listing", "all", "--slot", "200ms", "--slots", 64)["results"]
    ratio = sum(each["hits"] for each in live) / sum(each["reads"] for each in live)
    print(f"{policy}: {ratio:.3f} on the mounts, {result['hit_ratio']:.3f} in the simulator")
    assert 0.3 < ratio < 0.8
    assert abs(ratio - result["hit_ratio"]) <= 0.03


def on_a_terminal(node, *arguments):
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as output:
        with subprocess.Popen(node.command(*arguments), stdout=terminal, stderr=terminal,
                              env={**node.environment, "NO_COLOR": "1"}):
            os.close(terminal)
            text = b""
            with pytest.raises(OSError):  # the end of a terminal's output is EIO
                while True:
                    text += output.read(65536)
    return text.decode().replace("\r\n", "\n").replace("\r\x1b[K", "")  # progress is erased so


def test_odd_names_are_whole_in_json_and_harmless_on_a_terminal(cluster, folder):
    a, b = cluster
    [path] = files = publish(a, folder, [f"{ODD}/{ODD}"])
    b.cli("rule", "set", b / folder / ODD, "--max-hops", "2")
    read(b, files)
    a.cli("round")
    directory = f"{b / folder}/{ODD_IN_JSON}"
    assert b.json("heat", b / folder)[0]["path"] == f"{directory}/{ODD_IN_JSON}"
    assert b.json("why", b / path)["path"] == f"{directory}/{ODD_IN_JSON}"
    assert b.json("rule", "list", b / folder)[0]["path"] == directory
    assert b.json("rule", "get", b / path)["from"]["max_hops"] == directory

    missing = b / f"{path}.missing"
    for arguments in (["heat", b / folder], ["why", b / path], ["rule", "list", b / folder],
                      ["rule", "get", b / path], ["rule", "set", b / path, "--copies", "1"],
                      ["rule", "set", b / folder / ODD, "--pin", ODD], ["rule", ODD],
                      ["trace"], *([verb, missing] for verb in ("heat", "why", "warm", "evict"))):
        text = on_a_terminal(b, *arguments)
        assert ODD_PRINTED in text, arguments
        assert not re.search(r"[\x00-\x09\x0b-\x1f]", text), arguments


def test_another_user_learns_no_name(cluster, folder, scratch):
    need_root("acting as another user")
    a, _ = cluster
    files = publish(a, folder, ["private/secret"])
    (a / folder / "private").chmod(0o700)
    a.cli("rule", "set", a / folder / "private", "--copies", "1")
    read(a, files)
    a.cli("round")
    program = scratch / "aspenfs"
    shutil.copy(cluster.program, program)
    for arguments in (["heat", a / folder], ["rule", "list", a / folder], ["trace"], ["round"],
                      ["warm", a / folder], ["evict", a / folder], ["why", a / folder]):
        done = subprocess.run([program, *arguments, "--state", a.state], user=65534, group=65534,
                              capture_output=True, text=True, cwd=scratch)
        assert (done.returncode, done.stdout) == (1, ""), arguments
        assert "root" in done.stderr and "private" not in done.stderr.replace("is private", "")
    a.cli("trace", "-o", scratch / "trace.csv")
    assert (scratch / "trace.csv").stat().st_mode & 0o077 == 0
