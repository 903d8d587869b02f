"""Automatic failover, on three real etcd members."""
import contextlib
import errno
import http.client
import http.server
import os
import threading

import pytest

from harness import Spec, fails_with, random_bytes, wait_for, write_synced
from harness.etcd import Etcd
from harness.load import writing
from harness.network import free_address


def turn_on(cluster, **options):
    etcd = Etcd(cluster, **options)
    cluster.nodes[-1].configure(**etcd.settings)
    return etcd


def head_of(*nodes):
    """Waits until these nodes are all connected to one of them."""
    def agreed():
        statuses = [node.status() for node in nodes]
        heads = {status["connected"] and status["head"] for status in statuses}
        return next((node for node in nodes if heads == {node.name}), None)
    return wait_for(agreed, f"{nodes} to agree on a head")


def problems(node):
    return " ".join(node.status()["problems"])


@pytest.mark.parametrize("fate", ["kill", pytest.param("freeze", marks=pytest.mark.slow), "cut"])
def test_writers_at_two_sites_outlast_the_head(make_cluster, fate):
    cluster = a, b, c = make_cluster("abc", network=True, rtt_ms=10)
    turn_on(cluster)
    with writing(b, c) as load:
        getattr(a, fate)()
        load.wait_for_progress()
        head = head_of(b, c)
        {"kill": a.start, "freeze": a.thaw, "cut": a.heal}[fate]()
        assert head_of(a, b, c) is head
    assert len({node.status()["term"] for node in cluster}) == 1
    assert os.listdir(a.path) == os.listdir(b.path)


def test_a_frozen_head_that_wakes_commits_nothing_and_grants_no_lease(make_cluster):
    """Only c can hear the old head, and neither of them can learn of the new one."""
    cluster = a, b, c = make_cluster("abc", network=True,
                                     settings={"lease": "1s", "io_timeout": "3s"})
    etcd = turn_on(cluster)
    b.configure(heads="a,b")
    a.freeze()
    for node in a, c:
        node.cut(b, *etcd)
    assert head_of(b) is b
    write_synced(b / "new", b"")
    positions = [c.status()["position"]]
    a.thaw()
    wait_for(lambda: "etcd" in problems(a))
    positions.append(a.status()["position"])
    for node in a, c:
        with fails_with(errno.EROFS):
            (node / "stale").mkdir()
        assert not node.connected()
    assert all(node.status()["position"] <= max(positions) for node in (a, c))
    a.heal()
    c.heal()
    assert head_of(a, b, c) is b
    assert [os.listdir(node.path) for node in cluster] == [["new"]] * 3


@contextlib.contextmanager
def forgetful_gateway(member):
    """Passes requests on to etcd, but keeps the answer to every fifth append that succeeds."""
    appends = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"]))
            with contextlib.closing(http.client.HTTPConnection(member.url[7:])) as upstream:
                upstream.request("POST", self.path, request)
                answer = upstream.getresponse().read()
            with contextlib.suppress(ConnectionError):
                if b'"VALUE"' in request and b'"succeeded":true' in answer:
                    appends.append(request)
                    if len(appends) % 5 == 0:
                        self.rfile.read()
                        return
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + answer)

    host, port = free_address().split(":")
    with http.server.ThreadingHTTPServer((host, int(port)), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://{host}:{port}", appends
        finally:
            server.shutdown()


def test_a_transaction_that_timed_out_but_committed_is_applied_once(make_cluster):
    cluster = a, b = make_cluster("ab")
    member, = Etcd(cluster, count=1)
    with forgetful_gateway(member) as (url, appends):
        a.configure(etcd=url)
        with writing(a, b):
            wait_for(lambda: len(appends) > 25)
        assert len(set(appends)) == len(appends)
        a.configure(etcd="")


def test_losing_a_member_goes_unnoticed_and_losing_the_quorum_stops_changes(make_cluster):
    cluster = a, b = make_cluster("ab")
    etcd = turn_on(cluster)
    write_synced(b / "held", b"held")
    with writing(a, b) as load:
        (first := etcd.leader()).kill()
        load.wait_for_progress()
        wait_for(lambda: b.status().get("etcd") == {"endpoints": 3, "healthy": 2})
    assert first.url in problems(b)

    a.configure(io_timeout="2s", lease="1s")
    next(member for member in etcd if member is not first).kill()
    for node in cluster:
        wait_for(lambda: not node.connected() and "quorum" in problems(node))
        assert (node / "held").read_bytes() == b"held"
    with fails_with(errno.EROFS):
        (b / "refused").mkdir()
    etcd.start()
    head_of(a, b)
    b.configure(io_timeout="30s")
    write_synced(b / "held", b"resumed")
    assert (a / "held").read_bytes() == b"resumed"
    wait_for(lambda: not problems(b), "status to be healthy")


def test_there_is_a_way_back_when_etcd_is_lost_for_good(make_cluster):
    cluster = a, b, c = make_cluster("abc", settings={"lease": "1s"})
    etcd = turn_on(cluster, count=1)
    write_synced(c / "first", b"1")
    etcd.wipe()
    etcd.start()
    wait_for(etcd.contents, "the head to fill an empty etcd")
    write_synced(c / "second", b"2")

    etcd.wipe()
    a.kill()
    assert "--without-etcd" in b.cli("promote", status=1).stderr
    b.cli("promote", "--without-etcd")
    write_synced(c / "third", b"3")
    a.start()
    assert head_of(a, b, c) is b
    assert [(a / name).read_bytes() for name in ("first", "second", "third")] == [b"1", b"2", b"3"]
    assert a.cli("config", "get", "etcd").stdout.strip() == ""


def test_turning_on_handing_over_and_turning_off_under_writers(make_cluster):
    cluster = a, b, c = make_cluster("abc")
    etcd = Etcd(cluster, count=1)
    with writing(a, c) as load:
        dead = f"http://{free_address()}"
        refusal = b.cli("config", "set", "etcd", f"{etcd.settings['etcd']},{dead}", status=1)
        assert dead in refusal.stderr and not etcd.contents()
        b.configure(**etcd.settings)
        for node in c, b:
            node.cli("promote")
            assert head_of(a, b, c) is node
            load.wait_for_progress()
        wait_for(lambda: {each["name"] for each in c.status()["standbys"]
                          if each["ready"] and each["lag"] is not None} == {"a", "c"})
        a.configure(etcd="")
        wait_for(lambda: etcd.contents() == {}, "the keys to be deleted")
    assert "standbys" not in c.status()
    etcd.wipe()
    write_synced(c / "without", b"etcd")


def test_only_eligible_nodes_are_elected_and_joiners_find_the_new_head(make_cluster):
    cluster = a, b, c = make_cluster([Spec(name, mount=False) for name in "abc"])
    turn_on(cluster, count=1)
    assert "no node 'x'" in a.cli("config", "set", "heads", "a,x", status=1).stderr
    a.configure(heads="a, c")
    d = cluster.prepare("d")
    d.cli("join", a.cli("invite").stdout.strip(), *d.identity())
    a.stop()
    assert head_of(b, c) is c
    d.serve()
    assert head_of(b, c, d) is c


def test_a_removed_node_that_has_not_heard_cannot_be_promoted(make_cluster):
    cluster = a, b, c = make_cluster([Spec(name, mount=False) for name in "abc"],
                                     settings={"lease": "1s"})
    etcd = turn_on(cluster, count=1)
    c.configure(heads="a,b")
    # With both away, etcd keeps the tail, and only there can c learn of its removal.
    b.stop()
    c.stop()
    a.cli("remove", "c")
    a.stop()
    c.serve(connected=False)
    before = etcd.contents()
    assert "removed" in c.cli("promote", status=1).stderr
    assert etcd.contents() == before
    b.serve()
    assert head_of(b) is b


def test_two_clusters_share_one_etcd_that_demands_certificates(make_cluster):
    one, other = make_cluster("ab"), make_cluster("ab")
    etcd = Etcd(one, count=1, tls=True)
    assert "unchanged" in one["a"].cli("config", "set", "etcd", etcd.settings["etcd"],
                                       status=1).stderr
    for number, cluster in enumerate((one, other)):
        cluster["a"].configure(**etcd.settings)
        write_synced(cluster["a"] / "file", b"%d" % number)
    assert len([key for key in etcd.contents() if key.endswith("/head")]) == 2
    one["a"].stop()
    assert head_of(one["b"]) and head_of(*other) is other["a"]
    assert [(cluster["b"] / "file").read_bytes() for cluster in (one, other)] == [b"0", b"1"]
    other["a"].configure(etcd="")


def test_the_tail_waits_for_a_standby_and_then_its_space_returns(make_cluster):
    cluster = a, b = make_cluster(["a", Spec("b", mount=False)], settings={"lease": "1s"})
    etcd = turn_on(cluster, count=1)

    def tail(**options):
        contents = wait_for(lambda: etcd.contents(**options), "etcd to answer")
        return sum(len(value) for key, value in contents.items() if "/tail/" in key)

    b.stop()
    (a / "file").touch()
    for _ in range(80):
        os.setxattr(a / "file", "user.churn", last := random_bytes(50_000))
    write_synced(a / "file", b"")
    assert tail() > 4_000_000
    revision = etcd.leader().call("maintenance/status")["header"]["revision"]
    a.kill()
    b.serve()
    b.mount()
    assert os.getxattr(b / "file", "user.churn") == last
    assert tail() > 4_000_000, "only one mirror has it"
    a.serve()
    wait_for(lambda: tail() == 0, "the tail to be trimmed")
    wait_for(lambda: etcd.contents(revision=revision) is None, "etcd to be compacted")


def test_a_restore_overrules_what_etcd_has(make_cluster, scratch):
    cluster = a, b = make_cluster("ab", settings={"lease": "1s"})
    turn_on(cluster, count=1)
    (a / "old").mkdir()
    a.cli("backup", scratch / "backup")
    (a / "old").rename(a / "new")
    # A change that b has not seen by the restore is still pending, and would be replayed.
    assert os.listdir(b.path) == ["new"]
    b.stop()
    b.cli("restore", scratch / "backup")
    b.start()
    assert head_of(a, b) is b
    b.stop()
    assert head_of(a) is a
    assert os.listdir(a.path) == ["old"]
