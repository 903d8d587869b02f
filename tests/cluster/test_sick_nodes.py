"""A node that is slow, hard to reach or doubled hurts only itself, and `status` says what it is."""
import contextlib
import errno
import functools
import os

import pytest

from harness import Spec, fails_with, in_parallel, random_bytes, stays, wait_for, write_synced
from harness.browser import Dashboard, chromium, text_of
from harness.stores import content, plain_file


def test_a_slow_node_does_not_stop_the_others(make_cluster):
    a, b, c = make_cluster("abc", network=True, settings={"lease": "2s", "io_timeout": "20s"})
    (a / "file").touch()
    with c.host.throttled(kbit=500):
        for _ in range(60):  # a minute's worth
            os.setxattr(a / "file", "user.x", os.urandom(60_000))
        write_synced(b / "unrelated", b"written")
        b.await_problem("node c is down, since it did not keep up")
    write_synced(c / "back", b"again")
    b.await_health()


def test_fsync_outlasts_a_thin_uplink(make_cluster):
    """The file fills the link's queue, so any one connection may stand still for seconds."""
    a, b = make_cluster("ab", rtt_ms=40, mbit=1, settings={"lease": "15s", "io_timeout": "18s"})
    write_synced(b / "file", random_bytes(2_600_000))
    assert b.holders("file") == {"a", "b"}


def test_two_sites_that_cannot_talk_use_the_third(make_cluster):
    a, b, c = make_cluster("abc", network=True)
    (a / "only on c").mkdir()
    a.cli("rule", "set", a / "only on c", "--copies", "1")
    c.cut(b)
    files = {f"f{index}": content(100) for index in range(8)} | {"only on c/f": content(300_000)}
    in_parallel(*(lambda each=each: write_synced(c / each[0], each[1]) for each in files.items()))
    assert {name: (b / name).read_bytes() for name in files} == files
    a.await_problem("node b cannot reach c at ")
    c.heal()
    a.await_health()


@pytest.mark.parametrize("fault", ["behind_firewall", "at_another_address"])
def test_a_node_that_nobody_can_reach_is_named(make_cluster, fault):
    a, b, c = make_cluster("abc", network=True, settings={"lease": "2s"})
    with getattr(c.host, fault)():
        for node in a, b, c:
            node.await_problem("no other node can reach node c")
        assert a.metrics()["failed_calls_total"] == 0
        for index in range(8):
            write_synced(a / f"f{index}", b"x")
            assert a.holders(f"f{index}") == {"a", "b"}
        (c / "stranded").write_bytes(b"x")
        assert "can reach node c" in c.cli("sync", "--timeout", "2s", status=1).stderr
        assert "can reach node c" in c.cli("why", c / "stranded").stdout
    c.sync()
    a.await_health()


def test_two_nodes_that_relay_for_each_other_do_not_wait_for_ever(make_cluster):
    a, b, c = make_cluster("abc", network=True, rtt_ms=20, settings={"io_timeout": "3s"})
    files = {f"f{index}": content(100) for index in range(8)}

    def read(path):
        with contextlib.suppress(OSError):
            return path.read_bytes()
    with c.host.behind_firewall():
        for name, data in files.items():
            (c / name).write_bytes(data)
        assert not any(in_parallel(*(functools.partial(read, node / name)
                                     for name in files for node in (a, b))))
    wait_for(lambda: all(read(node / name) == files[name] for name in files for node in (a, b)),
             "the files to be readable")


def test_an_fsync_that_nobody_can_serve_ends(make_cluster):
    """The others keep asking each other for the file, which is no progress."""
    _, _, c = make_cluster("abc", network=True, settings={"io_timeout": "3s"})
    c.host.raise_firewall()
    with fails_with(errno.EIO):
        write_synced(c / "file", b"x")


def test_a_dead_head_is_shown_down_and_blamed(make_cluster, scratch):
    a, b, c = make_cluster("abc", settings={"lease": "1s"})
    dashboard = Dashboard(b)
    a.kill()
    problems = b.await_problem("the head, a, is down")
    assert "aspenfs promote" in problems and "check that node and the network" not in problems
    assert (b.state_of(a), b.state_of(b), b.state_of(c)) == ("down", "up", "up")
    assert 'aspenfs_node_up{node="a"} 0' in dashboard.get("/metrics")[1]
    with chromium(scratch) as browser:
        browser.get(dashboard.url)
        wait_for(lambda: "aspenfs promote" in text_of(browser, "#problems"), "the advice")
        assert text_of(browser, "td.state.down") == "down"
        assert "Needs attention" in text_of(browser, "#health")
        browser.save_screenshot(os.environ.get("SCREENSHOT", f"{scratch}/head-down.png"))


def test_calls_that_keep_failing_show_on_every_node(make_cluster):
    a, b = make_cluster([Spec("a"), Spec("b", capacity="1M")], settings={"copies": "1"})
    write_synced(a / "file", content(100))
    plain_file(a, (a / "file").stat().st_ino).unlink()

    def is_shown():
        with fails_with(errno.EIO):
            (b / "file").read_bytes()
        return "calls keep failing on the mount of node b" in a.problems()
    wait_for(is_shown)
    assert b.status()["failed_calls"] >= 2


def twin_of(original):
    twin = original.cluster.prepare("twin")
    original.image().rename(twin.state)
    node_file = twin.state / "node"
    node_file.write_text(node_file.read_text().replace(original.address, twin.address))
    return twin


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_second_node_with_one_identity_is_refused(make_cluster, name):
    cluster = a, b = make_cluster("ab")
    original, twin = cluster[name], twin_of(cluster[name])
    term = a.status()["term"]
    twin.serve(connected=False)
    twin.await_problem("two nodes have this one's identity")
    if original is b:
        a.await_problem("two nodes have the identity of b")
    write_synced(b / "file", b"as before")
    stays(lambda: original.connected() and not twin.connected(), 1)
    assert a.status()["term"] == term
    assert {node["address"] for node in a.status()["nodes"]} == {a.address, b.address}


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_node_that_takes_over_from_its_clone_has_its_own_address_again(make_cluster, name):
    cluster = a, b, c = make_cluster(settings={"lease": "2s"})
    original, twin = cluster[name], twin_of(cluster[name])

    def has_address_of(node):
        status = c.json("status", status=None)
        return status["connected"] and node.address in [each["address"] for each in status["nodes"]]
    original.stop()
    twin.serve()
    wait_for(lambda: has_address_of(twin))
    original.start(connected=False)
    original.await_problem("identity")
    twin.stop()
    wait_for(lambda: has_address_of(original))
    original.await_health()
    write_synced(original / "file", b"content")
    assert len(original.holders("file")) == 2
