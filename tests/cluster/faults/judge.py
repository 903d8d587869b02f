"""The rules. It sees only a history, so it can be tested without a cluster.

Each key has one writer, whose writes are therefore in order. A read must see a write that had
begun, and none older than the last that was *binding* when it began:

- a synced write binds as soon as it has returned;
- so does any other, until its node has trouble, which may have kept it from being sent;
- one that another node has seen was sent, and binds from then on;
- but a loss of power may take any write that was not synced.

A node in trouble may serve old data, though never wrong data. A write that returned and is not
there at the end must have been kept as a conflict.
"""
import collections
import dataclasses
import itertools
import math

from .content import EMPTY

PRESENT = "present"  # what a listing sees of any value
IO_TIMEOUT = 3  # seconds, as the clusters are set

# What a call may fail with, if something was wrong by then.
EXPECTED_ERRORS = {"EIO", "EROFS", "ENOSPC", "ENOTCONN", "ECONNABORTED", "ENOLCK"}


@dataclasses.dataclass
class Operation:
    """What a client did, from open to close. None stands for a key that is absent."""

    node: str
    what: str
    start: float
    end: float = math.inf
    error: str = None
    synced: bool = False
    wrote: list = dataclasses.field(default_factory=list)  # of (key, value), in order
    scope: str = None  # it saw every key that starts with this,
    saw: dict = dataclasses.field(default_factory=dict)  # and all but these were absent
    count: int = None  # what it raised the counter to, under a lock
    final: bool = False  # the cluster had been mended

    def __str__(self):
        outcome = self.error or ("synced" if self.synced else "ok")
        return f"{self.node}'s {self.what} ({self.start:.3f} to {self.end:.3f}, {outcome})"


@dataclasses.dataclass
class Trouble:
    """A fault, or a time in which a node had no lease."""

    victim: str
    what: str
    start: float
    end: float = math.inf


POWER_LOSS = "power loss"


@dataclasses.dataclass
class History:
    operations: list
    troubles: list
    kept: list = ()  # the (key, value) of all that is in conflict files at the end

    def troubled(self, node, start, end):
        return any(each.victim == node and each.start <= end and start <= each.end
                   for each in self.troubles)

    def power_lost(self, start, end):
        return any(each.what == POWER_LOSS and each.start <= end and start <= each.end
                   for each in self.troubles)

    def is_current(self, read):
        return read.final or not self.troubled(read.node, read.start, read.end)

    def binds(self, write, read, seen_at=math.inf):
        if write.synced and not write.error and write.end < read.start:
            return True
        if self.power_lost(write.start, read.end):
            return False
        return seen_at < read.start or (not write.error and write.end < read.start
                                        and not self.troubled(write.node, write.start, read.end))


@dataclasses.dataclass
class _Write:
    value: object
    operation: Operation
    seen_at: float = math.inf  # first, by another node


def violations(history):
    """A sentence for each breach of the rules."""
    writes = collections.defaultdict(list)
    for operation in sorted(history.operations, key=lambda each: each.start):
        for key, value in operation.wrote:
            writes[key].append(_Write(value, operation))
    found = []
    for read in sorted(history.operations, key=lambda each: each.end):
        if read.scope is None or read.error:
            continue
        for key in sorted({*read.saw, *(key for key in writes if _covers(read.scope, key))}):
            breach = _judge_read(history, read, key, writes.get(key, []))
            if breach:
                found.append(f"{read} saw {key} = {read.saw.get(key)}, {breach}")
    return [*found, *_judge_counts(history), *_judge_errors(history)]


def _covers(scope, key):
    return key.startswith(scope) if scope.endswith(("/", ":")) else key == scope


def _explains(history, write, read, value):
    if write.operation.start > read.end:
        return False
    if value == PRESENT:
        return write.value is not None
    # As on a local disk, a name may outlive content that was not synced.
    if value == EMPTY and write.value is not None and not write.operation.synced \
            and history.power_lost(write.operation.start, read.end):
        return True
    return write.value == value


def _judge_read(history, read, key, writes):
    value = read.saw.get(key)
    # Position -1 is the key's absence before its first write.
    positions = [-1] * (value is None) + [position for position, write in enumerate(writes)
                                          if _explains(history, write, read, value)]
    if not positions:
        return "which nobody had written"
    later = writes[positions[-1] + 1:]
    if history.is_current(read):
        for write in reversed(later):
            if history.binds(write.operation, read, write.seen_at):
                return f"after {write.operation} had made it {write.value}"
    if read.final and later and _was_dropped(history, read, key, later):
        return f"and what {later[-1].operation} wrote was not kept as a conflict"
    first = writes[positions[0]] if positions[0] >= 0 else None
    if first and first.operation.node != read.node:
        first.seen_at = min(first.seen_at, read.end)
    return None


def _was_dropped(history, read, key, later):
    """Whether a write returned, and neither it nor a successor survives. Removals may be lost."""
    for write in reversed(later):
        if write.value is None or (key, write.value) in history.kept:
            return False
        if not write.operation.error and not history.power_lost(write.operation.start, read.end):
            return True
    return False


def _judge_counts(history):
    """Holders of a lock follow one another, and each sees what the last one wrote."""
    counts = sorted((each for each in history.operations
                     if each.count is not None and not each.error), key=lambda each: each.end)
    for earlier, later in itertools.combinations(counts, 2):
        # Two that overlap may have had the lock in either order.
        in_order = later.count > earlier.count or (later.count < earlier.count
                                                   and later.start <= earlier.end)
        afterwards = dataclasses.replace(later, start=math.inf)
        if not in_order and all(history.binds(each, afterwards) for each in (earlier, later)):
            yield f"{later} counted {later.count}, though {earlier} counted {earlier.count}"


def _judge_errors(history):
    # On a machine so busy that calls run out of time, that is a fault like any other.
    first_fault = min([math.inf, *(trouble.start for trouble in history.troubles),
                       *(each.start for each in history.operations
                         if each.end - each.start >= IO_TIMEOUT)])
    for operation in history.operations:
        if not operation.error:
            continue
        if operation.final:
            yield f"{operation} failed after everything was mended"
        elif operation.error == "ESTALE" and not history.is_current(operation):
            continue  # a deleted file is not kept for a node that has been fenced
        elif operation.error not in EXPECTED_ERRORS:
            yield f"{operation} failed in a way that no fault explains"
        elif operation.end < first_fault:
            yield f"{operation} failed before any fault"
