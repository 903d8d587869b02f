"""Invitations, and joins that cannot work."""
import contextlib
import os
import socket
import ssl

import pytest

from harness import Spec, in_parallel, need, run, wait_for


def unmounted(*names):
    return [Spec(name, mount=False) for name in names]


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(unmounted("a"), settings={"lease": "1s"})


def invite(node, *options):
    return node.cli("invite", *options).stdout.strip()


def names(node):
    return sorted(member["name"] for member in node.status()["nodes"])


def refused(node, token, *options):
    """The message of a join that fails, which must leave nothing behind."""
    done = node.cli("join", token, *node.identity(), *options, status=1)
    assert not node.state.exists()
    return done.stderr


def endpoint(node):
    host, _, port = node.address.rpartition(":")
    return host, int(port)


def answer(node, *chain, protocol=1):
    """What a node says to an empty request to join, from a client with this certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if chain:
        context.load_cert_chain(*chain)
    heard = b""
    with socket.create_connection(endpoint(node)) as plain:
        with contextlib.suppress(ssl.SSLError, ConnectionError), context.wrap_socket(plain) as tls:
            tls.sendall(b"POST /join HTTP/1.1\r\nHost: a\r\nAspenfs-Protocol: %d\r\n"
                        b"Connection: close\r\nContent-Length: 0\r\n\r\n" % protocol)
            while part := tls.recv(4096):
                heard += part
    return heard


def test_a_token_admits_one_of_those_who_race_for_it(cluster):
    token = invite(cluster["a"])
    racers = [cluster.prepare(name) for name in "bcd"]
    ends = in_parallel(*(lambda node=node: node.cli("join", token, *node.identity(), status=None)
                         for node in racers))
    assert sorted(end.returncode for end in ends) == [0, 1, 1]
    assert len(names(cluster["a"])) == 2
    assert "has been used" in refused(cluster.prepare("e"), token)


def test_a_token_expires(cluster):
    token = invite(cluster["a"], "--expires", "1ms")
    assert "has expired" in refused(cluster.prepare("b"), token)
    assert names(cluster["a"]) == ["a"]


def test_a_joiner_does_not_trust_another_cluster_at_the_same_address(cluster):
    a, other = cluster["a"], cluster.prepare("other")
    token = invite(a)
    a.stop()
    assert "cannot reach the inviting node" in refused(cluster.prepare("b"), token)

    other.address = a.address
    other.cli("init", *other.identity())
    other.serve()
    assert "not the node that made this token" in refused(cluster["b"], token)
    assert names(other) == ["other"]


def test_a_refusal_says_why_and_does_not_use_the_token_up(cluster):
    a, b = cluster["a"], cluster.prepare("b")
    token = invite(a)
    assert "malformed" in refused(b, token[:-20])
    assert "the name 'a' is in use" in refused(b, token, "--name", "a")
    assert "already in use" in refused(b, token, "--listen", a.address)
    assert "cannot connect back" in refused(b, token, "--advertise", cluster.prepare("c").address)
    b.cli("join", "-", *b.identity(), input=token + "\r\n")
    assert names(a) == ["a", "b"]


def test_a_loopback_address_and_a_firewall_are_named(make_cluster):
    cluster = make_cluster(unmounted("a"), network=True, sites=["test/b"])
    a, b = cluster["a"], cluster.prepare("b")
    token = invite(a)
    assert "is a loopback address" in refused(b, token, "--listen", "127.0.0.1:7400")
    b.cut()
    assert "firewall" in refused(b, token)


def test_any_node_that_holds_the_key_invites(cluster):
    b = cluster.add(*unmounted("b"))
    c = cluster.prepare("c")
    c.cli("join", invite(b), *c.identity(), "--never-head")
    c.serve()
    assert names(c) == ["a", "b", "c"]
    assert "--never-head" in c.cli("invite", status=1).stderr


def test_invite_works_after_a_bare_init_and_serve_then_takes_over(make_cluster):
    cluster = make_cluster(start=False)
    a, b = cluster.prepare("a"), cluster.prepare("b")
    a.cli("init", *a.identity())
    b.cli("join", invite(a), *b.identity())
    a.replicator.start(*a.command("serve"))
    wait_for(lambda: "listens on" in a.replicator.output())
    b.serve()
    assert "already running" in a.cli("serve", status=1).stderr


def test_a_client_without_the_clusters_certificate_gets_nothing(cluster, scratch):
    need("openssl")
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1",
        "-nodes", "-subj", "/CN=foreign", "-keyout", scratch / "key", "-out", scratch / "cert")
    a = cluster["a"]
    assert answer(a, a.state / "keys" / "node.pem").startswith(b"HTTP/1.1")
    assert answer(a) == b""
    assert answer(a, scratch / "cert", scratch / "key") == b""


def test_a_joiner_hears_that_the_inviter_speaks_another_protocol(cluster):
    a = cluster["a"]
    token, keys = invite(a), a.state / "keys" / "node.pem"
    refusal = answer(a, keys, protocol=999)
    a.stop()

    def repeat_refusal():
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(keys)
        listener.accept()[0].close()  # the joiner first tries whether the port is open
        with context.wrap_socket(listener.accept()[0], server_side=True) as tls:
            tls.recv(65536)
            tls.sendall(refusal)
            with contextlib.suppress(OSError):
                while tls.recv(65536):
                    pass

    with socket.create_server(endpoint(a)) as listener:
        _, message = in_parallel(repeat_refusal, lambda: refused(cluster.prepare("b"), token))
    assert "speaks protocol" in message and "same release" in message


def test_an_edited_node_file_reaches_the_cluster(cluster):
    a, b = cluster["a"], cluster.add(*unmounted("b"))
    b.stop()
    path, moved = b.state / "node", cluster.prepare("spare").address
    text = path.read_text().replace(b.address, moved).replace("=test/b", " = moon/base ")
    path.write_bytes(os.fsencode("\ufeff" + text.replace("\n", "\r\n")))
    b.serve()
    wait_for(lambda: ("moon/base", moved) in
             [(member["location"], member["address"]) for member in a.status()["nodes"]])
