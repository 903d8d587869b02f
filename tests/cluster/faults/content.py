"""Bytes that say which write they came from, so that any others are known for what they are."""
import hashlib
import re

PAGE, LINE = 4096, 64
EMPTY = "empty"

_STAMP = re.compile(rb"([\w/.:]+) (\d+) (\d+) ")


def stamp(key, serial, size):
    """`size` bytes that only this write of this key has, and that differ from block to block."""
    head = f"{key} {serial} {size} ".encode()
    return head + hashlib.shake_128(head).digest(size - len(head))


def identify(data):
    """The (key, serial) of a whole stamp, else None."""
    match = _STAMP.match(data)
    if not match or int(match[3]) != len(data):
        return None
    key, serial = match[1].decode(), int(match[2])
    return (key, serial) if data == stamp(key, serial, len(data)) else None


def value_of(key, data):
    """What a client records of the bytes that it found where `key` belongs."""
    if not data:
        return EMPTY
    found = identify(data)
    if found and found[0] == key:
        return found[1]
    return f"{len(data)} bytes, {data.count(0)} of them zero, from {data[:40]!r}"


def pieces(data, size):
    return [data[at:at + size] for at in range(0, len(data), size)]


def pages_of(path, data):
    """The values in a file of pages. A hole has none."""
    return {f"{path}:{index}": value_of(f"{path}:{index}", page)
            for index, page in enumerate(pieces(data, PAGE)) if page != bytes(PAGE)}


def lines_of(path, data):
    """The values in a log. Each line has a key of its own, and may be there only once."""
    values = {}
    for index, line in enumerate(pieces(data, LINE)):
        key, serial = identify(line) or (f"{path}:{index}", value_of(None, line))
        values[key] = "repeated" if key in values else serial
    return values


def all_stamps(data):
    """Every (key, serial) in a file of any kind."""
    return {found for piece in [data, *pieces(data, PAGE), *pieces(data, LINE)]
            if (found := identify(piece))}
