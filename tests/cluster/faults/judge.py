"""The rules for reads, locks and errors. It sees only a history, so it is tested without a cluster.

Each key has one writer, whose writes are therefore in order. A read must see a write that had
begun, and none older than the last that was *binding* when it began:

- a synced write binds as soon as it has returned;
- so does any other, until its node has trouble, which may have kept it from being sent;
- one that another node has seen was sent, and binds from then on;
- but not one that a loss may have taken, or that lies on the losing side of a fork.

A node in trouble may serve old data, though never wrong data.
"""
import collections
import dataclasses
import itertools
import math

from . import survival
from .content import EMPTY
from .history import PRESENT, Fork, Operation, Refuge, Sickness

IO_TIMEOUT = 3  # seconds, as the clusters are set

# What a call may fail with, if something was wrong by then.
EXPECTED_ERRORS = {"EIO", "EROFS", "ENOSPC", "ENOTCONN", "ECONNABORTED", "ENOLCK"}


@dataclasses.dataclass
class _Write:
    value: object
    operation: Operation
    seen_at: float = math.inf  # first, by another node


def violations(history):
    """A sentence for each breach of the rules, those of survival included."""
    return [*_judge_reads(history), *survival.violations(history), *_judge_counts(history),
            *_judge_errors(history), *_judge_delays(history)]


def _judge_reads(history):
    writes = collections.defaultdict(list)
    for operation in sorted(history.operations, key=lambda each: each.start):
        for key, value in operation.wrote:
            writes[key].append(_Write(value, operation))
    for read in sorted(history.operations, key=lambda each: each.end):
        if read.scope is None or read.error:
            continue
        for key in sorted({*read.saw, *(key for key in writes if _covers(read.scope, key))}):
            breach = _judge_read(history, read, key, writes.get(key, []))
            if breach:
                yield f"{read} saw {key} = {read.saw.get(key)}, {breach}"


def _covers(scope, key):
    return key.startswith(scope) if scope.endswith(("/", ":")) else key == scope


def _explains(history, write, read, value):
    if write.operation.start > read.end:
        return False
    if value == PRESENT:
        return write.value is not None
    if value == EMPTY and write.value is not None and _may_be_empty(history, write.operation, read):
        return True
    return write.value == value


def _may_be_empty(history, write, read):
    """As on a local disk, a name may outlive content that was not synced.

    With no mirror left, a restore may also bring back the name of content that was since replaced.
    """
    return (not write.synced and history.may_be_lost(write, read.end)) or any(
        fork.refuge is Refuge.NAMELESS for fork in history.forks_of(write, read.end))


def _judge_read(history, read, key, writes):
    value = read.saw.get(key)
    # Position -1 is the key's absence before its first write.
    positions = [-1] * (value is None) + [position for position, write in enumerate(writes)
                                          if _explains(history, write, read, value)]
    if not positions:
        return "which nobody had written"
    if history.is_current(read):
        for write in reversed(writes[positions[-1] + 1:]):
            if history.binds(write.operation, read, write.seen_at) and not (
                    write.value is None and positions[-1] >= 0
                    and history.may_merge_back(writes[positions[-1]].operation, write.operation)):
                return f"after {write.operation} had made it {write.value}"
    first = writes[positions[0]] if positions[0] >= 0 else None
    if first and first.operation.node != read.node:
        first.seen_at = min(first.seen_at, read.end)
    return None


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
        elif not _is_expected(history, operation):
            yield f"{operation} failed in a way that no fault explains"
        elif operation.end < first_fault:
            yield f"{operation} failed before any fault"


def _judge_delays(history):
    for sickness in (each for each in history.troubles if isinstance(each, Sickness)):
        during = [each for each in history.operations if sickness.overlaps(each.start, each.end)]
        for operation in during:
            suffered = operation.error or operation.end - operation.start > sickness.bound
            if suffered and (sickness.harmless or not _needs(sickness.victim, operation, during)):
                yield f"{operation} suffered from {sickness.victim}'s {sickness.what}"


def _needs(node, operation, operations):
    """Whether the operation is the node's, or on a file that it may have had alone, or locked."""
    return operation.node == node or any(
        each.node == node and each.path and each.start <= operation.end
        and _unmoved(operation.what).endswith(f" {_unmoved(each.path)}") for each in operations)


def _unmoved(text):
    return text.replace("/old/", "/new/")


def _is_expected(history, operation):
    if operation.error == "ESTALE":  # a deleted file is not kept for a node that has been fenced
        return not history.is_current(operation)
    if operation.error == "ENOENT":  # a name went with its history
        return history.troubled(operation.node, operation.start, operation.end, Fork)
    return operation.error in EXPECTED_ERRORS
