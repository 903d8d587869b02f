"""Nodes that are far apart, in space or in time. Cost is counted in packets and bytes."""
import os
from pathlib import Path

import pytest

from harness import Spec, need, random_bytes, run, write_synced

MONTH = 31 * 86400


@pytest.fixture
def far(shared_cluster):
    return shared_cluster("ab", rtt_ms=40)


def packets_sent(node):
    rows = Path(f"/proc/{node.host.pid}/net/dev").read_text().replace(":", " ").splitlines()
    return next(int(row[10]) for row in map(str.split, rows) if row[0] == "eth0")


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_small_writes_cost_no_round_trip_each(far, folder, mode):
    a, b = far
    block, before = b"compresses well " * 256, packets_sent(b)
    with open(b / folder, mode, buffering=0) as file:
        for _ in range(10_000):
            file.write(block)
    assert packets_sent(b) - before < 5000
    assert (a / folder).read_bytes() == block * 10_000


def test_new_files_cost_no_round_trip_each(far, folder):
    a, b = far
    before = packets_sent(b)
    for i in range(1000):
        (b / folder / str(i // 100)).mkdir(parents=True, exist_ok=True)
        (b / folder / str(i // 100) / str(i)).touch()
    assert packets_sent(b) - before < 1000
    assert sum(len(files) for _, _, files in os.walk(a / folder)) == 1000


def test_holes_do_not_travel(far, folder):
    a, b = far
    far.sync()
    before = far.network.wan_bytes()
    with open(b / folder, "wb", buffering=0) as file:
        os.pwrite(file.fileno(), b"end", 200 << 20)
        os.fsync(file.fileno())
    run("cmp", a / folder, b / folder)
    assert far.network.wan_bytes() - before < 1 << 20


def test_only_changed_blocks_travel(far, folder):
    a, b = far
    write_synced(b / folder, random_bytes(8 << 20))
    far.sync()
    before = far.network.wan_bytes()
    with open(b / folder, "r+b", buffering=0) as file:
        os.pwrite(file.fileno(), random_bytes(4096), 5 << 20)
        os.fsync(file.fileno())
    run("cmp", a / folder, b / folder)
    assert far.network.wan_bytes() - before < 1 << 20


def skewed(name, seconds, scratch):
    need("cc")
    library = scratch / f"{name}.so"
    run("cc", "-shared", "-fPIC", f"-DSKEW={seconds}", "-o", library,
        Path(__file__).parent / "harness/skewed_clock.c")
    return Spec(name, wrapper=("sh", "-c", f'LD_PRELOAD={library} exec "$@"', "sh"))


def test_clocks_that_are_a_month_off_lose_nothing(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "verify_asan_link_order=0", prepend=":")
    behind, ahead = skewed("behind", -MONTH, scratch), skewed("ahead", MONTH, scratch)
    cluster = make_cluster(["a", behind, ahead])
    times = {}
    for round_ in range(12):
        writer, data = cluster.nodes[round_ % 3], b"%02d" % round_
        (writer / "rewritten").write_bytes(data)
        write_synced(writer / "new", data)
        (writer / "new").rename(writer / "replaced")
        times[writer.name] = (writer / "rewritten").stat().st_mtime
        for node in cluster:
            assert (node / "rewritten").read_bytes() == (node / "replaced").read_bytes() == data
    assert times["ahead"] - times["behind"] > MONTH, "the clocks were not skewed"
    cluster.sync()
    cluster["behind"].cli("fsck", "--deep")
