"""What the tests of policies, rounds and the cache share."""
import os

from .tools import random_bytes

# Rounds close only when a test says so, and a file starts on its writer alone.
BY_HAND = {"slot": "1h", "copies": "1"}


def publish(writer, folder, names, size=4096):
    """Writes files, and closes the round that counted the writes. Returns path: content."""
    files = {f"{folder}/{name}": random_bytes(size) for name in names}
    for path, content in files.items():
        (writer / path).parent.mkdir(parents=True, exist_ok=True)
        (writer / path).write_bytes(content)
    writer.sync()
    writer.cli("round")
    return files


def read(node, files, paths=None, times=1):
    for _ in range(times):
        for path in files if paths is None else paths:
            assert (node / path).read_bytes() == files[path]


def read_from_store(node, files, paths):
    """Reads past the kernel's cache, which would hide what the store has lost."""
    for path in paths:
        with open(node / path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == files[path]


def close_round(cluster):
    """Closes a round, and waits for the copies that it planned."""
    result = cluster.nodes[0].json("round")
    cluster.sync()
    return result


def counters(node):
    """The node's reads, hits and WAN bytes, once all that it has begun is done."""
    node.sync()
    status = node.status()
    return {name: status[name] for name in ("reads", "hits", "wan_bytes")}


def measure(node, work):
    """By how much `work` moves the counters."""
    before = counters(node)
    work()
    return {name: value - before[name] for name, value in counters(node).items()}
