"""Bytes that say which write they came from, so that any others are known for what they are.

A page or a line names its key. A whole file may be linked or moved, so it has only its serial,
which no other write of the run has.
"""
import hashlib
import re

WORKSPACE = "work"  # the directory that keys are relative to
PAGE, LINE = 4096, 64
EMPTY = "empty"
WHOLE_FILE = "file"
COUNTER_SIZE = 8
# These are made, empty, before the run.
FIRST_FILES = r"shared/(pages|log|rival|counter|[a-z]\.note)|[a-z]/(pages|sparse|log)"

_HEAD = re.compile(rb"([\w/.:]+) (\d+) (\d{1,8}) ")


def stamp_of(key, serial):
    """What the bytes of this write say."""
    return (key if ":" in key else WHOLE_FILE, serial)


def stamp(key, serial, size):
    """`size` bytes that only this write of this key has, and that differ from block to block."""
    head = "{} {} {} ".format(*stamp_of(key, serial), size).encode()
    return head + hashlib.shake_128(head).digest(size - len(head))


def identify(data, whole=True):
    """The (key, serial) of a stamp, or unless `whole` of the start of one; else None."""
    match = _HEAD.match(data)
    if not match or int(match[3]) < len(data) or (whole and int(match[3]) > len(data)):
        return None
    key, serial = match[1].decode(), int(match[2])
    return (key, serial) if stamp(key, serial, int(match[3])).startswith(data) else None


def _describe(data):
    return f"{len(data)} bytes, {data.count(0)} of them zero, from {data[:40]!r}"


def value_of(key, data):
    """What a client records of the bytes that it found where `key` belongs."""
    if not data:
        return EMPTY
    found = identify(data)
    return found[1] if found and found == stamp_of(key, found[1]) else _describe(data)


def _pieces(data, size):
    """(index, bytes) for each piece that is not a hole."""
    hole = bytes(size)
    return [(at // size, piece) for at in range(0, len(data), size)
            if (piece := data[at:at + size]) != hole]


def pages_of(path, data, first=0):
    """The values in a file of pages, read from the page `first` on. A hole has none."""
    return {(key := f"{path}:{first + index}"): value_of(key, page)
            for index, page in _pieces(data, PAGE)}


def lines_of(path, data):
    """The values in a log. Each line has a key of its own, and may be there only once."""
    values = {}
    for at in range(0, len(data), LINE):
        line = data[at:at + LINE]
        key, serial = identify(line) or (f"{path}:{at // LINE}", _describe(line))
        values[key] = "repeated" if key in values else serial
    return values


def survey(data):
    """Every (key, serial) in a file of any kind, and a description of any rubbish in it.

    Holes are no rubbish, and nor is a file whose writing was broken off.
    """
    if data.startswith(f"{WHOLE_FILE} ".encode()):
        if found := identify(data):
            return {found}, None
        return set(), None if identify(data, whole=False) else _describe(data)
    if len(data) <= COUNTER_SIZE:
        return set(), None
    stamps = set()
    for index, page in _pieces(data, PAGE):
        if (found := identify(page)) and (len(page) == LINE or found[0].endswith(f":{index}")):
            stamps.add(found)
            continue
        for _, line in _pieces(page, LINE):
            if not (found := identify(line)):
                return stamps, _describe(page)
            stamps.add(found)
    return stamps, None
