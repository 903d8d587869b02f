"""How blocks move between nodes: what travels, from whom, and what happens when a peer fails."""
import errno
import os

import pytest

from harness import Spec, fails_with, in_parallel, random_bytes, run, wait_for, write_synced

MIB = 1 << 20
BLOCK = 1 << 16
# A file stays on its writer, and moves only when it is read.
ON_DEMAND = {"copies": "1", "policy": "lru", "slot": "1h"}
TWO_COPIES = {**ON_DEMAND, "copies": "2"}
# A node drops no block while it has no lease, so it would overdraw its store and fetch again.
STREAMING = {**ON_DEMAND, "lease": "1m"}


def figures(node):
    """The node's transfer metrics, once nothing is on its way to it."""
    def settled():
        found = node.metrics()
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


def bytes_from(node):
    """What the node has received from each peer, the journal included."""
    return {peer["name"]: peer.get("received_bytes", 0) for peer in node.status()["nodes"]}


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


def test_holes_do_not_travel_and_text_is_compressed(make_cluster, folder):
    # A link counts as slow until it has been measured, so these nodes are new.
    a, b = make_cluster("ab", settings=ON_DEMAND)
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
    for i in range(200):
        (a / folder / str(i)).write_bytes(random_bytes(2000))
    a.sync()
    moved, requests = cost(b, lambda: b.cli("warm", b / folder))
    assert moved >= 200 * 2000 and requests < 40


def test_a_damaged_block_of_the_only_copy_is_an_error_and_the_rest_is_read(make_cluster):
    a, b = make_cluster("ab", settings=ON_DEMAND)
    content = publish(a, "file", random_bytes(4 * MIB))
    flip_bit(a, content, 3 * MIB)
    with open(b / "file", "rb", buffering=0) as file:
        with fails_with(errno.EIO):
            os.pread(file.fileno(), 4096, 3 * MIB)
        assert os.pread(file.fileno(), MIB, 0) == content[:MIB]


def test_two_copies_with_different_damage_make_one_good_read(shared_cluster, folder):
    a, b, c = shared_cluster(settings=TWO_COPIES)
    content = publish(a, folder, random_bytes(2 * MIB))
    holders = a.holders(folder)
    for offset, node in enumerate(node for node in (a, b, c) if node.name in holders):
        flip_bit(node, content, (offset + 1) * 5 * BLOCK)
    [reader] = (node for node in (a, b, c) if node.name not in holders)
    assert (reader / folder).read_bytes() == content


@pytest.mark.parametrize("size", [5000, 2 * MIB])
@pytest.mark.parametrize("found_by", ["the holder", "a peer"])
def test_a_flipped_bit_reaches_no_reader_and_is_mended(shared_cluster, folder, size, found_by):
    cluster = shared_cluster(settings=TWO_COPIES)
    content = publish(cluster["a"], folder, random_bytes(size))
    holders = cluster["a"].holders(folder)
    [holder] = (node for node in cluster.nodes[1:] if node.name in holders)
    [peer] = (node for node in cluster if node.name not in holders)
    # A peer turns to either holder, so it must meet damage at both.
    victims = [holder] if found_by == "the holder" or size < BLOCK else [holder, cluster["a"]]
    spots = [size // 2 + i * BLOCK for i in range(len(victims))]
    for node, spot in zip(victims, spots):
        flip_bit(node, content, spot)
    readers = [holder] if found_by == "the holder" else [peer, *victims]
    for node in readers:
        with open(node / folder, "rb") as file:
            # The writer's kernel still has the pages, and would not ask the store.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == content
    for node, spot in zip(victims, spots):
        wait_for(lambda: node.stored_files(content[spot:spot + 64]), "the block to be mended")


def test_two_holders_share_the_sending(make_cluster):
    a, _, _ = cluster = make_cluster("abc", settings=TWO_COPIES)
    # The first goes by halves, since its links are not yet known to be fast; the second by windows.
    for name, size, least in (("small", MIB, MIB // 2), ("large", 24 * MIB, 4 * BLOCK)):
        content = publish(a, name, random_bytes(size))
        holders = a.holders(name)
        [reader] = (node for node in cluster if node.name not in holders)
        before = bytes_from(reader)
        assert cost_of_reading(reader, name, content)[0] < 1.01 * size
        after = bytes_from(reader)
        assert all(after[holder] - before[holder] >= least for holder in holders)


def test_a_file_enters_a_site_once_though_two_nodes_ask_at_once(make_cluster):
    a, *site = make_cluster(["a", *(Spec(name, "test/one") for name in "bcd")],
                            settings={"copies": "1"})
    # Three files, so that the gateway is sometimes a reader and sometimes not.
    files = {str(i): publish(a, str(i), random_bytes(size * MIB))
             for i, size in enumerate((32, 4, 4))}
    for name, content in files.items():
        before = figures(a)["transfer_sent_bytes_total"]
        assert in_parallel(*((node / name).read_bytes for node in site[:2])) == [content] * 2
        for node in site:
            figures(node)
        assert figures(a)["transfer_sent_bytes_total"] - before <= 1.05 * len(content)


def test_a_fetch_resumes_after_a_crash_with_what_it_lacks(make_cluster):
    a, b = make_cluster("ab", settings=ON_DEMAND)
    content = publish(a, "file", random_bytes(24 * MIB))
    with open(b / "file", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        for place in (20, 15, 10, 5):
            os.pread(file.fileno(), MIB // 2, place * MIB)
    fetched = figures(b)["transfer_received_bytes_total"]
    assert 2 * MIB <= fetched < 16 * MIB
    b.restart()
    assert fetched + cost_of_reading(b, "file", content)[0] < 1.01 * len(content)


def test_waiting_readers_overtake_a_bulk_copy(make_cluster):
    a, b = make_cluster("ab", settings={**ON_DEMAND, "lease": "30s"}, mbit=24)
    (a / "bulk").mkdir()
    bulk = random_bytes(2 * MIB)
    for i in range(24):
        (a / "bulk" / str(i)).write_bytes(bulk)
    files = {name: publish(a, name, random_bytes(size))
             for name, size in (("small", 5000), ("streamed", 5 * MIB))}
    b.cluster.daemon("warm").start(*b.command("warm", b / "bulk"))
    wait_for(lambda: b.metrics()["transfer_received_bytes_total"] > MIB, "the copy to flow")
    for name, content in files.items():
        assert (b / name).read_bytes() == content
    assert b.metrics()["transfer_received_bytes_total"] < 32 * MIB


def test_a_file_larger_than_the_store_streams_through_it(make_cluster):
    a, b = make_cluster(["a", Spec("b", capacity="16M")], settings=STREAMING)
    own = publish(b, "own", random_bytes(MIB))
    content = publish(a, "file", random_bytes(48 * MIB))

    def read():
        with open(b / "file", "rb") as file:
            for offset in range(0, len(content), 8 * MIB):
                assert file.read(8 * MIB) == content[offset:offset + 8 * MIB]
                assert int(run("du", "-sk", b.state / "store").stdout.split()[0]) < 17 * 1024

    assert cost(b, read)[0] < 1.25 * len(content)
    assert (a / "own").read_bytes() == own


def test_a_reader_that_outruns_the_link_fetches_nothing_twice(make_cluster):
    a, b = make_cluster(["a", Spec("b", capacity="12M")], settings=STREAMING, mbit=48)
    content = publish(a, "file", random_bytes(24 * MIB))
    assert cost_of_reading(b, "file", content)[0] < 1.25 * len(content)


@pytest.mark.parametrize("full", ["store", "disk"])
def test_a_node_with_no_room_still_reads_from_others(make_cluster, full):
    spec = Spec("b", capacity="8M") if full == "store" else Spec("b", disk="96M")
    a, b = make_cluster(["a", spec], settings=ON_DEMAND)
    files = {str(size): publish(a, str(size), random_bytes(size)) for size in (1000, 12 * MIB)}
    (b / "pinned").mkdir()
    b.cli("rule", "set", b / "pinned", "--pin", b.location)
    if full == "disk":
        b.disk.fill()
    with fails_with(errno.ENOSPC), open(b / "pinned/own", "wb", buffering=0) as file:
        for _ in range(200):
            file.write(random_bytes(BLOCK))
    for name, content in files.items():
        assert (b / name).read_bytes() == content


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
    files = {str(i): random_bytes(2 * MIB) for i in range(16)}
    for name, content in files.items():
        (a / name).write_bytes(content)
    a.sync()
    names = list(files)
    for name in names[:8]:
        assert (reader / name).read_bytes() == files[name]
    gateway.kill()
    for name in names[8:]:
        assert (reader / name).read_bytes() == files[name]


def test_the_bandwidth_limit_holds_back_copies_but_not_readers_or_fsync(make_cluster):
    a, b = make_cluster("ab", settings={"policy": "lru", "copies": "2", "sync_copies": "1",
                                        "bandwidth_limit": "64K"})
    content = random_bytes(8 * MIB)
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
