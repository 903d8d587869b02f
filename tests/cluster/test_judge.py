"""The fault checker's judge convicts for each rule, and acquits what the promises allow."""
import pytest

from faults import content, schedule
from faults.content import EMPTY, LINE, PAGE, stamp
from faults.judge import POWER_LOSS, PRESENT, History, Operation, Trouble, violations


def write(value, at, node="a", key="d/x", **fields):
    return Operation(node, "write", at, at + 1, wrote=[(key, value)], **fields)


def read(value, at, node="b", scope="d/x", **fields):
    return Operation(node, "read", at, at + 1, scope=scope,
                     saw={} if value is None else {"d/x": value}, **fields)


def count(number, at, node="a", **fields):
    return Operation(node, "count", at, at + 1, count=number, **fields)


def verdict(*events, kept=()):
    return violations(History([event for event in events if isinstance(event, Operation)],
                              [event for event in events if isinstance(event, Trouble)], kept))


ONE, TWO, SYNCED_TWO = write(1, 0, synced=True), write(2, 10), write(2, 10, synced=True)
WRITER_LOST, READER_LOST = Trouble("a", "kill", 12, 13), Trouble("b", "cut off", 19, 25)
BYSTANDER_LOST, BLACKOUT = Trouble("c", "kill", 5, 25), Trouble("c", POWER_LOSS, 12, 13)

ALLOWED = {
    "the last write": [ONE, TWO, read(2, 20)],
    "absence before the first write": [TWO, read(None, 0)],
    "either side of a write under way": [ONE, TWO, read(1, 10.5), read(2, 10.5, "c")],
    "either side of a failed write":
        [ONE, write(2, 10, error="EIO", synced=True), BYSTANDER_LOST, read(1, 20), read(2, 30)],
    "an unsent write of a lost node": [ONE, TWO, WRITER_LOST, read(1, 20)],
    "old data on a node that is cut off": [ONE, SYNCED_TWO, READER_LOST, read(1, 20)],
    "a write that only its own node saw": [ONE, TWO, WRITER_LOST, read(2, 15, "a"), read(1, 20)],
    "an unsynced write lost with the power": [ONE, TWO, BLACKOUT, read(1, 20, final=True)],
    "an unsynced save emptied with the power": [ONE, TWO, BLACKOUT, read(EMPTY, 20)],
    "a file freed under a fenced reader": [READER_LOST, read(None, 20, error="ESTALE")],
    "a call that ran out of time": [Operation("a", "write", 0, 5, error="EIO")],
    "a lost removal": [ONE, write(None, 10), WRITER_LOST, read(1, 20, final=True)],
    "a listing": [ONE, read(PRESENT, 5, scope="d/"), write(None, 10), read(None, 20, scope="d/")],
    "counts that overlap": [count(2, 0), count(1, 0.5, "b")],
    "a count lost with its node": [count(1, 10), WRITER_LOST, count(1, 20, "b", synced=True)],
}

FORBIDDEN = {
    "foreign bytes": ("nobody had written", [ONE, READER_LOST, read("rubbish", 20)]),
    "a write from the future": ("nobody had written", [ONE, TWO, read(2, 5)]),
    "an empty save": ("nobody had written", [ONE, TWO, WRITER_LOST, read(EMPTY, 20)]),
    "an empty synced save": ("nobody had written", [ONE, SYNCED_TWO, BLACKOUT, read(EMPTY, 20)]),
    "a stale read": ("had made it 2", [ONE, TWO, read(1, 20)]),
    "a stale read while c is lost": ("had made it 2", [ONE, TWO, BYSTANDER_LOST, read(1, 20)]),
    "a stale read after a cut": ("had made it 2", [ONE, TWO, READER_LOST, read(1, 30)]),
    "a lost synced write":
        ("had made it 2", [ONE, SYNCED_TWO, WRITER_LOST, BLACKOUT, read(1, 20)]),
    "a write that is seen and then not":
        ("had made it 2", [ONE, TWO, WRITER_LOST, read(2, 15, "c"), read(1, 20)]),
    "a dropped write": ("not kept as a conflict", [ONE, TWO, WRITER_LOST, read(1, 20, final=True)]),
    "a name missing from a listing": ("had made it 1", [ONE, read(None, 5, scope="d/")]),
    "a name that comes back":
        ("had made it None", [ONE, write(None, 10), read(PRESENT, 20, scope="d/")]),
    "two holders of a lock": ("counted 1", [count(1, 0), count(1, 0.5, "b")]),
    "a count that goes back":
        ("counted 4", [count(5, 10, synced=True), WRITER_LOST, count(4, 20, "b")]),
    "an error before any fault": ("before any fault", [write(1, 0, error="EIO"), WRITER_LOST]),
    "a strange error": ("no fault explains", [BYSTANDER_LOST, write(1, 12, error="ESTALE")]),
    "an error at the end": ("was mended", [WRITER_LOST, read(None, 20, error="EIO", final=True)]),
}


@pytest.mark.parametrize("case", ALLOWED)
def test_it_acquits(case):
    assert verdict(*ALLOWED[case]) == []


@pytest.mark.parametrize("case", FORBIDDEN)
def test_it_convicts(case):
    reason, events = FORBIDDEN[case]
    [sentence] = verdict(*events)
    assert reason in sentence


def test_a_conflict_file_excuses_only_an_unsynced_write():
    after, kept = [WRITER_LOST, read(1, 20, final=True)], {("d/x", 2)}
    assert verdict(ONE, TWO, *after, kept=kept) == []
    assert verdict(ONE, SYNCED_TWO, *after, kept=kept)


def test_only_the_very_bytes_of_a_write_pass_for_it():
    page = stamp("f:1", 7, PAGE)
    assert content.pages_of("f", bytes(PAGE) + page) == {"f:1": 7}
    flipped = page[:-1] + bytes([page[-1] ^ 1])
    for wrong in flipped, page[:-1], page[:100] + bytes(PAGE - 100), stamp("f:2", 7, PAGE):
        assert isinstance(content.pages_of("f", bytes(PAGE) + wrong)["f:1"], str)


def test_a_line_that_is_repeated_or_torn_shows():
    line = stamp("log:a1", 1, LINE)
    assert content.lines_of("log", line) == {"log:a1": 1}
    assert content.lines_of("log", line * 2) == {"log:a1": "repeated"}
    assert isinstance(content.lines_of("log", line + line[:9])["log:1"], str)


def test_seeds_repeat_and_bring_every_fault_to_every_victim():
    def plan(seed):
        return schedule.plan(seed, ["a", "b", "c"], ["etcd"], 400, 4)

    assert plan(1) == plan(1) != plan(2)
    assert {(blow.fault, blow.victim) for seed in range(100) for blow in plan(seed)} == {
        *((fault, node) for fault in schedule.NODE_FAULTS for node in "abc"),
        *((fault, "etcd") for fault in schedule.ETCD_FAULTS)}
