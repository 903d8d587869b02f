"""Choosing a bit to flip in a node's state, mostly among the bytes that are in use."""
import struct

PAGE_HEADER, META_BYTES = 16, 152

# A pattern, how often it is chosen, and whether also while the node runs. LMDB's lock files hold
# mutexes, which lie in memory for as long as the node does.
FILES = [("mirror/data.mdb", 40, True), ("outbox/*", 8, True), ("store/*/*[0-9]", 8, True),
         ("store/*/*.map", 10, True), ("store/ledger", 6, True), ("history/data.mdb", 7, True),
         ("vitals", 6, True), ("keys/*", 6, True), ("node", 6, True), ("journal/*", 3, True),
         ("*/lock.mdb", 2, False), ("**/*", 3, False)]


def live_pages(data):
    """The offsets of the pages that the last commit of an LMDB file reaches, and their size."""
    size, = struct.unpack_from("I", data, 40)
    meta = max((0, size), key=lambda at: struct.unpack_from("Q", data, at + 144))
    pending, found = [struct.unpack_from("Q", data, meta + at)[0] for at in (80, 128)], []
    while pending:
        at = pending.pop() * size
        if at >= len(data):
            continue
        found.append(at)
        flags, lower = struct.unpack_from("HH", data, at + 10)
        count = (lower - PAGE_HEADER) // 2 if flags in (1, 2) else 0
        for offset in struct.unpack_from(f"{count}H", data, at + PAGE_HEADER):
            number, kind, key = struct.unpack_from("IHH", data, at + offset)
            if flags == 1:
                pending.append(number)
            elif kind:  # the value lies in pages of its own, or is a tree
                pending += struct.unpack_from("Q", data, at + offset + 8 + key + 40 * (kind == 2))
    return found, size


def _in_lmdb(data, chance):
    pages, size = live_pages(data)
    page, kind = chance.choice(pages), chance.random()
    lower, upper = struct.unpack_from("HH", data, page + 12)
    if kind < 0.1:
        return chance.choice((0, size)) + chance.randrange(META_BYTES)
    if kind < 0.25:
        return page + chance.randrange(PAGE_HEADER)
    if kind < 0.35:
        return page + chance.randrange(max(lower, PAGE_HEADER))
    return page + chance.randrange(min(upper, size - 1), size)


def _near_a_set_bit(data, chance):
    used = [at for at in range(0, len(data), 8) if any(data[at:at + 8])]
    return min(chance.choice(used or [0]) + chance.randrange(8), len(data) - 1)


def choose_pattern(chance):
    """A pattern of FILES, and whether the node runs."""
    pattern, _, in_use = chance.choices(FILES, [weight for _, weight, _ in FILES])[0]
    return pattern, in_use and chance.random() < 0.5


def choose_place(state, pattern, chance):
    """A file, an offset and a bit. The node must stand still."""
    def files(wanted):
        return sorted(path for path in state.glob(wanted) if path.is_file() and path.stat().st_size)
    path = chance.choice(files(pattern) or files("mirror/data.mdb"))
    data = path.read_bytes()
    if chance.random() < 0.05:
        offset = chance.randrange(len(data))
    else:
        offset = (_in_lmdb if path.name == "data.mdb" else _near_a_set_bit)(data, chance)
    return path, offset, chance.randrange(8)
