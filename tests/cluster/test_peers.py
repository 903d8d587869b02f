"""What a node's port accepts: whose certificates, for how long, and requests of what shape."""
import http.client
import ssl
from pathlib import Path

from harness import Spec, run, wait_for


def post(caller, node, path, body=b"", length=None):
    """Calls `node` with the certificate of `caller`, and returns the HTTP status."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.load_cert_chain(caller.state / "keys/node.pem")
    connection = http.client.HTTPSConnection(node.address, context=context, timeout=60)
    try:
        connection.request("POST", path, body,
                           {"Aspenfs-Protocol": "1", "Content-Length": length or len(body)})
        return connection.getresponse().status
    finally:
        connection.close()


def test_oversized_or_deeply_nested_requests_are_refused_in_bounded_memory(make_cluster):
    a, b = make_cluster([Spec(name, mount=False) for name in "ab"])
    before = a.replicator.own_memory()
    for path in "/journal/hello", "/journal/follow", "/blocks", "/repair/lacks", "/demand/heat":
        # Refused on its headers alone, for not a byte of it is sent.
        assert post(b, a, path, length=1 << 40) == 413
        assert post(b, a, path, b"\xff" * 500) == 400
    for nested in b"[" * 250_000, b'{"a":' * 50_000:
        assert post(b, a, "/demand/heat", nested) == 400
    assert a.replicator.own_memory() - before < 64 << 20
    assert b.connected()


def test_a_removed_node_is_refused_by_every_member_at_once(make_cluster):
    a, b, c = make_cluster([Spec(name, mount=False) for name in "abc"])

    def answers_to_c():
        return [post(c, node, "/journal/snapshot") for node in (a, b)]

    c.stop()
    assert answers_to_c() == [200, 200]
    a.cli("remove", "c")
    assert answers_to_c() == [403, 403]
    b.replicator.kill()
    b.serve()
    assert answers_to_c() == [403, 403]
    c.serve(connected=False)
    wait_for(lambda: "has been removed" in c.cli("status", status=1).stdout)
    assert "removed" in c.cli("promote", status=1).stderr


def test_certificates_renew_themselves(make_cluster, scratch, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "verify_asan_link_order=0", prepend=":")
    cluster = make_cluster([Spec("a", mount=False)])
    a, b = cluster["a"], cluster.prepare("b")
    b.cli("join", a.cli("invite").stdout.strip(), "--never-head", *b.identity())
    a.stop()
    assert "metadata" in b.cli("backup", scratch / "backup", status=1).stderr

    def years_later(years):
        library = scratch / f"{years}.so"
        run("cc", "-shared", "-fPIC", f"-DSKEW={years * 365 * 86400}", "-o", library,
            Path(__file__).parent / "harness/skewed_clock.c")
        for node in cluster:
            node.replicator.terminate()
        for node in cluster:
            node.prefix = ["env", f"LD_PRELOAD={library}"]
            node.serve()

    years_later(3)
    for node in cluster:
        wait_for(lambda: "renewed this node's certificate" in node.replicator.output())
    # The first certificates have expired by now.
    years_later(6)
    assert "not eligible" in b.cli("promote", status=1).stderr
