"""Nodes that are far apart, in space or in time. Cost is counted in round trips and bytes."""
import contextlib
import os
from pathlib import Path

import pytest

from harness import Spec, need, random_bytes, run, write_synced

MONTH = 31 * 86400


@pytest.fixture
def far(shared_cluster):
    return shared_cluster("ab", rtt_ms=40, settings={"lease": "60s", "io_timeout": "10s"})


@contextlib.contextmanager
def without_answers(node):
    """Whatever waits for a round trip in here fails. The node's lease outlasts it."""
    node.replicator.freeze()
    try:
        yield
    finally:
        node.replicator.thaw()


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_small_writes_cost_no_round_trip_each(far, folder, mode):
    a, b = far
    block = b"compresses well " * 256
    with open(b / folder, mode, buffering=0) as file:
        file.write(block)
        with without_answers(a):
            for _ in range(9_999):
                file.write(block)
    assert (a / folder).read_bytes() == block * 10_000


def test_new_files_cost_no_round_trip_each(far, folder):
    a, b = far
    (b / folder).mkdir()
    os.utime(b / folder)
    with without_answers(a):
        for i in range(1000):
            (b / folder / str(i // 100)).mkdir(exist_ok=True)
            (b / folder / str(i // 100) / str(i)).write_bytes(b"content")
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
