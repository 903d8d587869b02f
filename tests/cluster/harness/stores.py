"""Looking into nodes' stores, and harming them, behind the daemons' backs."""
import os
import time

from .tools import flip_bit, random_bytes

BLOCK = 65536


def content(size):
    """Random bytes. The last is not zero, as a plain file lacks such a tail until it settles."""
    return random_bytes(size - 1) + b"." if size else b""


def make_files(directory, sizes):
    """Writes a file of random bytes for each size, and returns their contents by name."""
    directory.mkdir(exist_ok=True)
    files = {f"f{index}": content(size) for index, size in enumerate(sizes)}
    for name, data in files.items():
        (directory / name).write_bytes(data)
    return files


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def plain_file(node, inode):
    """Where docs/formats.md says that the node keeps this file's data."""
    return node.state / "store" / f"{(inode >> 10 ^ inode >> 20) & 0xff:02x}" / str(inode)


def stored(node, inode):
    """The content of the plain file, or None."""
    try:
        return plain_file(node, inode).read_bytes()
    except FileNotFoundError:
        return None


def replica_files(node):
    return list((node.state / "store").glob("*/*"))


def store_bytes(node):
    """What the replicas take of the disk."""
    total = 0
    for path in replica_files(node):
        try:
            total += os.stat(path).st_blocks * 512
        except FileNotFoundError:
            pass
    return total


def rot(node, inode, block=0):
    flip_bit(plain_file(node, inode), block * BLOCK + 7)


def stall_copies(node):
    """Lets each node fetch one more piece in the background, until the limit is set anew.

    The limit spares a file for 3 s after an fsync of it, so write such a file without one."""
    node.configure(bandwidth_limit="1")
    time.sleep(0.25)  # fetchers keep the settings for 200 ms


def overwrite(path, data):
    """With no truncation, which could become a version of its own."""
    with open(path, "r+b") as file:
        file.write(data)


def primaries(node, directory):
    """For each file of a directory, the names of its current primaries."""
    reports = node.json("replicas", *sorted((node / directory).iterdir()))
    return [{copy["node"] for copy in report["replicas"]
             if (copy["kind"], copy["state"]) == ("primary", "current")} for report in reports]


def problems(node):
    """What `status` says needs a person, as one text."""
    return "\n".join(node.status()["problems"])
