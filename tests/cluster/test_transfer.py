"""How blocks move between nodes: what travels, from whom, and what happens when a peer fails."""
import errno
import json
import os
import socket
import struct

from harness import Spec, fails_with, in_parallel, random_bytes, wait_for, write_synced

MIB = 1 << 20
BLOCK = 1 << 16
# A file stays on its writer, and moves only when it is read.
ON_DEMAND = {"copies": "1", "policy": "lru", "slot": "1h"}


def metrics(node):
    """Straight from the replicator: the verb `status` leaves them out."""
    request = json.dumps({"call": "status", "request": {}}).encode()
    with socket.socket(socket.AF_UNIX) as control, control.makefile("rb") as replies:
        control.connect(str(node.state / "socket"))
        control.sendall(struct.pack(">BI", 1, len(request)) + request)
        _, length = struct.unpack(">BI", replies.read(5))
        status = json.loads(replies.read(length))["reply"]
    return {metric["name"]: metric["value"] for metric in status["metrics"]}


def figures(node):
    """The node's transfer metrics, once nothing is on its way to it."""
    def settled():
        found = metrics(node)
        return found["transfer_backlog_files"] == 0 and found

    return wait_for(settled)


def cost(node, work):
    """The (bytes, requests) that the node fetches because of `work`."""
    before = figures(node)
    work()
    after = figures(node)
    return tuple(after[name] - before[name]
                 for name in ("transfer_received_bytes_total", "transfer_requests_total"))


def cost_of_reading(node, name, content):
    def read():
        assert (node / name).read_bytes() == content

    return cost(node, read)


def publish(node, name, content):
    (node / name).write_bytes(content)
    node.sync()
    return content


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def flip_bit(node, content, offset):
    [(path, place)] = node.stored_files(content[offset:offset + 64]).items()
    overwrite(path, place, bytes([content[offset] ^ 1]))


def test_a_cold_file_of_a_mebibyte_takes_one_request(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    content = publish(a, folder, random_bytes(MIB))
    moved, requests = cost_of_reading(b, folder, content)
    assert MIB <= moved < 1.01 * MIB and requests == 1
    assert cost_of_reading(b, folder, content) == (0, 0)


def test_only_changed_blocks_travel(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    content = bytearray(publish(a, folder, random_bytes(40 * MIB)))
    assert cost_of_reading(b, folder, content)[0] < 1.01 * len(content)
    content[30 * MIB:30 * MIB + 4096] = random_bytes(4096)
    overwrite(a / folder, 30 * MIB, content[30 * MIB:30 * MIB + 4096])
    assert BLOCK <= cost_of_reading(b, folder, content)[0] < 1.2 * BLOCK


def test_holes_do_not_travel_and_text_is_compressed(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    text = b"".join(b"line %d of a log\n" % i for i in range(40000))
    publish(a, folder, text)
    overwrite(a / folder, 1 << 50, b"end")

    def read():
        with open(b / folder, "rb") as file:
            assert file.read(len(text) + 8 * MIB) == text + bytes(8 * MIB)
            file.seek((1 << 50) - 1)
            assert file.read() == b"\0end"

    assert 0 < cost(b, read)[0] < len(text) / 3


def test_random_reads_do_not_pull_the_whole_file(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    content = publish(a, folder, random_bytes(48 * MIB))

    def read():
        with open(b / folder, "rb", buffering=0) as file:
            for offset in (place * MIB + 70000 for place in (31, 7, 44, 19, 2, 38, 25, 13)):
                assert os.pread(file.fileno(), 4096, offset) == content[offset:offset + 4096]

    assert cost(b, read)[0] < 2 * MIB


def test_readers_of_one_file_fetch_each_block_once(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    content = publish(a, folder, random_bytes(16 * MIB))

    def read_from(offset):
        with open(b / folder, "rb") as file:
            file.seek(offset)
            assert file.read() == content[offset:]

    readers = [lambda offset=i * 3 * MIB: read_from(offset) for i in range(5)]
    assert cost(b, lambda: in_parallel(*readers, lambda: b.cli("warm", b / folder)))[0] \
        < 1.01 * len(content)


def test_small_files_share_requests(shared_cluster, folder):
    a, b, _ = shared_cluster(settings=ON_DEMAND)
    (a / folder).mkdir()
    for i in range(400):
        (a / folder / str(i)).write_bytes(random_bytes(2000))
    a.sync()
    moved, requests = cost(b, lambda: b.cli("warm", b / folder))
    assert moved >= 400 * 2000 and requests < 80


def test_a_damaged_block_of_the_only_copy_is_an_error_and_the_rest_is_read(make_cluster):
    a, b = make_cluster("ab", settings=ON_DEMAND)
    content = publish(a, "file", random_bytes(4 * MIB))
    flip_bit(a, content, 3 * MIB)
    with open(b / "file", "rb", buffering=0) as file:
        with fails_with(errno.EIO):
            os.pread(file.fileno(), 4096, 3 * MIB)
        assert os.pread(file.fileno(), MIB, 0) == content[:MIB]


def test_two_copies_with_different_damage_make_one_good_read(make_cluster):
    a, b, c = make_cluster("abc", settings={**ON_DEMAND, "copies": "2"})
    content = publish(a, "file", random_bytes(2 * MIB))
    holders = a.holders("file")
    for offset, node in enumerate(node for node in (a, b, c) if node.name in holders):
        flip_bit(node, content, (offset + 1) * 5 * BLOCK)
    [reader] = (node for node in (a, b, c) if node.name not in holders)
    assert (reader / "file").read_bytes() == content


def test_a_silent_holder_is_passed_over_and_holds_up_no_other_read(make_cluster):
    a, b, c = make_cluster(["a", Spec("b", "test/one"), Spec("c", "test/one")],
                           settings={**ON_DEMAND, "lease": "30s"})
    twice = publish(b, "twice", random_bytes(2 * MIB))
    once = publish(b, "once", random_bytes(2 * MIB))
    local = publish(c, "local", random_bytes(MIB))
    a.cli("warm", a / "twice")
    a.sync()
    wait_for(lambda: c.holders("twice") == {"a", "b"})
    for node in (a, b, c):
        os.listdir(node.path)
    b.freeze()

    def read_the_others():
        try:
            return (c / "local").read_bytes(), (c / "twice").read_bytes()
        finally:
            b.thaw()

    assert in_parallel((c / "once").read_bytes, read_the_others) == [once, (local, twice)]


def test_a_read_outlasts_a_restart_of_the_holder(make_cluster):
    _, b, c = make_cluster("abc", settings={**ON_DEMAND, "lease": "30s"})
    content = publish(b, "file", random_bytes(2 * MIB))
    with open(c / "file", "rb") as file:
        b.replicator.kill()

        def restart():
            wait_for(lambda: "cannot fetch from b" in c.replicator.output())
            b.serve()

        assert in_parallel(file.read, restart)[0] == content


def test_a_gateway_that_is_full_or_dead_is_bypassed(make_cluster):
    a, gateway, reader = make_cluster(
        ["a", Spec("b", "test/one", capacity="16M"), Spec("c", "test/one")],
        settings={**ON_DEMAND, "lease": "30s"})
    write_synced(gateway / "ballast", random_bytes(15 * MIB))
    files = {str(i): publish(a, str(i), random_bytes(2 * MIB)) for i in range(24)}
    names = list(files)
    for name in names[:12]:
        assert (reader / name).read_bytes() == files[name]
    gateway.kill()
    for name in names[12:]:
        assert (reader / name).read_bytes() == files[name]


def test_the_bandwidth_limit_holds_back_copies_but_not_readers_or_fsync(make_cluster):
    a, b = make_cluster("ab", settings={"policy": "lru", "copies": "2", "sync_copies": "1",
                                        "bandwidth_limit": "64K"})
    content = random_bytes(16 * MIB)
    for name in ("read", "left"):
        (a / name).write_bytes(content)
    assert (b / "read").read_bytes() == content
    assert "b" not in a.holders("left")
    a.configure(sync_copies=2)
    write_synced(a / "synced", content)
    assert a.holders("synced") == {"a", "b"}
    a.configure(bandwidth_limit=0)
    a.sync()
    assert a.holders("left") == {"a", "b"}
