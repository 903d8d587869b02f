"""The fault checker's judge convicts for each rule, and a fault excuses only what it explains."""
import pytest

from faults import blows, content, drills, schedule, sickness, survival
from faults.content import EMPTY, LINE, PAGE, stamp, stamp_of
from faults.history import (PRESENT, Amnesia, Fork, Found, History, Loss, Operation, Refuge,
                            Sickness, Trouble, file_of)
from faults.judge import violations

KEY = "d/doc"


def write(value, at, node="a", key=KEY, **fields):
    return Operation(node, "write", at, at + 1, path=file_of(key), wrote=[(key, value)], **fields)


def read(value, at, node="b", scope=KEY, key=KEY, **fields):
    return Operation(node, "read", at, at + 1, scope=scope,
                     saw={} if value is None else {key: value}, **fields)


def count(number, at, node="a", **fields):
    return Operation(node, "count", at, at + 1, path="counter", count=number, **fields)


def file(path, *values, key=KEY, rubbish=None):
    """What is there at the end."""
    return Found(path, {stamp_of(key, value) for value in values}, rubbish)


def history(*events, ended=False):
    """A number among the events is a barrier."""
    def all_of(kind):
        return [event for event in events if isinstance(event, kind)]
    return History(all_of(Operation), all_of(Trouble), all_of(int),
                   all_of(Found) if ended else None)


ONE, TWO, SYNCED_TWO = write(1, 0, synced=True), write(2, 10), write(2, 10, synced=True)
WRITER_LOST, READER_LOST = Trouble("a", "kill", 12, 13), Trouble("b", "cut off", 19, 25)
BYSTANDER_LOST = Trouble("c", "kill", 5, 25)
WRITER_DARK, BYSTANDER_DARK = Loss("a", "lose power", 15, 16), Loss("c", "lose power", 15, 16)
DEPOSED = Fork("a", "deposed", 15, 18, since=5)
RESTORED = Fork("a", "restore", 15, 18, since=5, refuge=Refuge.OLD_PATH)
RESTORED_BLIND = Fork("a", "restore", 15, 18, since=5, refuge=Refuge.NAMELESS)
FORGETFUL = [Fork("a", "two histories", 15, 30, since=5), Amnesia("a", "cut off", 15, 20, since=5)]
MINE, THEIRS = write(2, 10, key="d/log:a2"), write(3, 8, "c", key="d/log:c3")
MOVE = Operation("a", "move", 10, 11, synced=True, path="e/doc", spares=True,
                 wrote=[(KEY, None), ("e/doc", 1)])

AT_HOME = "work/d/doc"
CONFLICT, OLD_PATH, NAMELESS = f"{AT_HOME}.conflict-a-1", f"lost+found/{AT_HOME}", "lost+found/17"

ALLOWED = {
    "the last write": [ONE, TWO, read(2, 20)],
    "absence before the first write": [TWO, read(None, 0)],
    "either side of a write under way": [ONE, TWO, read(1, 10.5), read(2, 10.5, "c")],
    "either side of a failed write":
        [ONE, write(2, 10, error="EIO", synced=True), BYSTANDER_LOST, read(1, 20), read(2, 30)],
    "an unsent write of a lost node": [ONE, TWO, WRITER_LOST, read(1, 20)],
    "old data on a node that is cut off": [ONE, SYNCED_TWO, READER_LOST, read(1, 20)],
    "a write that only its own node saw": [ONE, TWO, WRITER_LOST, read(2, 15, "a"), read(1, 20)],
    "a write that was seen, and lost with its writer's power":
        [ONE, TWO, read(2, 12), WRITER_DARK, read(1, 20, final=True)],
    "a write lost with the version that it built on":
        [THEIRS, MINE, BYSTANDER_DARK, read(None, 20, scope="d/log:")],
    "an unsynced save emptied with the power": [ONE, TWO, WRITER_DARK, read(EMPTY, 20)],
    "a save emptied by a restore with no mirror": [SYNCED_TWO, RESTORED_BLIND, read(EMPTY, 20)],
    "a synced write of a history that lost": [ONE, SYNCED_TWO, DEPOSED, read(1, 20, final=True)],
    "a file freed under a fenced reader": [READER_LOST, read(None, 20, error="ESTALE")],
    "a name that went with its history": [DEPOSED, write(1, 16, error="ENOENT")],
    "a call that ran out of time": [Operation("a", "write", 0, 5, error="EIO")],
    "a lost removal": [ONE, write(None, 10), WRITER_LOST, read(1, 20, final=True)],
    "a listing": [ONE, read(PRESENT, 5, scope="d/"), write(None, 10), read(None, 20, scope="d/")],
    "counts that overlap": [count(2, 0), count(1, 0.5, "b")],
    "a count lost with its node": [count(1, 10), WRITER_LOST, count(1, 20, "b", synced=True)],
    "a count in each history": [count(1, 10, synced=True), DEPOSED, count(1, 20, "b", synced=True)],
}

STALE, FOREIGN = "had made it", "nobody had written"
FORBIDDEN = {
    "foreign bytes": (FOREIGN, [ONE, READER_LOST, read("rubbish", 20)]),
    "another file's bytes from a rotten mirror":
        (FOREIGN, [ONE, write(3, 2, key="d/other"), Trouble("b", "rot", 15, 25), read(3, 20)]),
    "a wrong name from a rotten mirror":
        (FOREIGN, [Trouble("b", "rot", 15, 25), read(PRESENT, 20, scope="d/", key="d/dob")]),
    "a write from the future": (FOREIGN, [ONE, TWO, read(2, 5)]),
    "an empty save": (FOREIGN, [ONE, TWO, WRITER_LOST, read(EMPTY, 20)]),
    "an empty synced save": (FOREIGN, [ONE, SYNCED_TWO, WRITER_DARK, read(EMPTY, 20)]),
    "a save emptied by a restore": (FOREIGN, [SYNCED_TWO, RESTORED, read(EMPTY, 20)]),
    "a stale read": (STALE, [ONE, TWO, read(1, 20)]),
    "a stale read while c is lost": (STALE, [ONE, TWO, BYSTANDER_LOST, read(1, 20)]),
    "a stale read after a cut": (STALE, [ONE, TWO, READER_LOST, read(1, 30)]),
    "a lost synced write": (STALE, [ONE, SYNCED_TWO, WRITER_LOST, WRITER_DARK, read(1, 20)]),
    "a write lost with another node's power": (STALE, [ONE, TWO, BYSTANDER_DARK, read(1, 20)]),
    "a write lost though its base was safe":
        (STALE, [THEIRS, 9, MINE, BYSTANDER_DARK, read(3, 20, scope="d/log:", key="d/log:c3")]),
    "a write lost after all was synced":
        (STALE, [ONE, TWO, read(2, 12), 14, WRITER_DARK, read(1, 20)]),
    "a write that is seen and then not":
        (STALE, [ONE, TWO, WRITER_LOST, read(2, 15, "c"), read(1, 20)]),
    "a write from before the fork": (STALE, [ONE, DEPOSED, read(None, 20)]),
    "a write from after the fork": (STALE, [ONE, write(2, 19), DEPOSED, read(1, 30)]),
    "a stale read before the fork": (STALE, [ONE, SYNCED_TWO, DEPOSED, read(1, 12)]),
    "a write of the history that won":
        (STALE, [write(1, 0, "c"), write(2, 10, "c", synced=True), DEPOSED, read(1, 20)]),
    "a name missing from a listing": (STALE, [ONE, read(None, 5, scope="d/")]),
    "a name that comes back": (STALE, [ONE, write(None, 10), read(PRESENT, 20, scope="d/")]),
    "a name that a node which was behind brings back":
        (STALE, [ONE, write(None, 10), BYSTANDER_DARK, read(PRESENT, 20, scope="d/")]),
    "two holders of a lock": ("counted 1", [count(1, 0), count(1, 0.5, "b")]),
    "a count that goes back":
        ("counted 4", [count(5, 10, synced=True), WRITER_LOST, count(4, 20, "b")]),
    "an error before any fault": ("before any fault", [write(1, 0, error="EIO"), WRITER_LOST]),
    "a strange error": ("no fault explains", [BYSTANDER_LOST, write(1, 12, error="ESTALE")]),
    "a name that goes with a crash":
        ("no fault explains", [WRITER_LOST, write(1, 12, error="ENOENT")]),
    "a name that goes with another node's history":
        ("no fault explains", [DEPOSED, write(1, 16, "b", error="ENOENT")]),
    "an error at the end": ("was mended", [WRITER_LOST, read(None, 20, error="EIO", final=True)]),
}

ALLOWED_ENDS = {
    "the last write": [ONE, SYNCED_TWO, file(AT_HOME, 2)],
    "a file that was removed": [ONE, write(None, 10)],
    "a late write as a conflict": [ONE, TWO, WRITER_LOST, file(AT_HOME, 1), file(CONFLICT, 2)],
    "a late truncation as a conflict":
        [ONE, write(None, 10, key=f"{KEY}:1", resizes=True), WRITER_LOST, file(AT_HOME, 1),
         file(CONFLICT, 1)],
    "a late count as a conflict": [count(1, 10), WRITER_LOST, file("work/counter.conflict-a-1")],
    "an unsynced write that is lost": [ONE, TWO, WRITER_DARK, file(AT_HOME, 1)],
    "a file rescued from under a lost one": [ONE, TWO, WRITER_DARK, file(NAMELESS, 1)],
    "an unsynced write of a history that lost": [ONE, TWO, DEPOSED, file(AT_HOME, 1)],
    "the loser's write at home": [ONE, SYNCED_TWO, DEPOSED, file(AT_HOME, 2)],
    "the loser's write as a conflict":
        [ONE, SYNCED_TWO, DEPOSED, file(AT_HOME, 1), file(CONFLICT, 2)],
    "the loser's write in a conflict directory":
        [SYNCED_TWO, DEPOSED, file("work/d.conflict-a-1/doc", 2)],
    "the loser's write in lost+found": [SYNCED_TWO, DEPOSED, file(NAMELESS, 2)],
    "its old path after a restore": [SYNCED_TWO, RESTORED, file(OLD_PATH, 2)],
    "any name after a restore with no mirror": [SYNCED_TWO, RESTORED_BLIND, file(NAMELESS, 2)],
    "a rename that a restore undid": [SYNCED_TWO, RESTORED, file(f"{AT_HOME}.2", 2)],
    "a move that a fork undid": [ONE, MOVE, DEPOSED, file(AT_HOME, 1)],
    "both writes of a head that forgot":
        [SYNCED_TWO, *FORGETFUL, write(3, 16, synced=True), file(AT_HOME, 2), file(CONFLICT, 3)],
    "a write made once the histories had met":
        [SYNCED_TWO, *FORGETFUL, write(3, 21, synced=True), file(AT_HOME, 3)],
}

GONE, NEEDLESS = "is gone, though it was synced", "set aside, though no fault explains"
FORBIDDEN_ENDS = {
    "a dropped write": ("not kept as a conflict", [ONE, TWO, WRITER_LOST, file(AT_HOME, 1)]),
    "a synced write that is lost": (GONE, [ONE, SYNCED_TWO, WRITER_DARK, file(AT_HOME, 1)]),
    "a synced write lost with its successor": (GONE, [ONE, TWO, WRITER_DARK]),
    "a synced write under an empty successor": (GONE, [ONE, TWO, WRITER_DARK, file(AT_HOME)]),
    "the loser's synced write": (GONE, [ONE, SYNCED_TWO, DEPOSED, file(AT_HOME, 1)]),
    "a synced write after a restore": (GONE, [ONE, SYNCED_TWO, RESTORED_BLIND, file(AT_HOME, 1)]),
    "a write under its temporary name":
        ("is only in", [SYNCED_TWO, DEPOSED, file(f"{AT_HOME}.2", 2)]),
    "no old path, though a mirror knew it":
        ("under its old path", [SYNCED_TWO, RESTORED, file(NAMELESS, 2)]),
    "a moved file that is nowhere": (GONE, [ONE, write(None, 10, spares=True), DEPOSED]),
    "a write overwritten by a head that forgot it":
        (GONE, [SYNCED_TWO, *FORGETFUL, write(3, 16, synced=True), file(AT_HOME, 3)]),
    "a conflict with no fault": (NEEDLESS, [ONE, TWO, file(AT_HOME, 1), file(CONFLICT, 2)]),
    "a conflict from a node that was behind":
        (NEEDLESS, [ONE, SYNCED_TWO, WRITER_DARK, file(AT_HOME, 2), file(CONFLICT, 1)]),
    "a conflict of a write that was synced in spite of trouble":
        (NEEDLESS, [ONE, Trouble("a", "freeze", 0, 1), file(AT_HOME, 1), file(CONFLICT, 1)]),
    "a conflict of a write that a later fsync had sent":
        (NEEDLESS, [write(1, 0), write(7, 2, key="e", synced=True), WRITER_LOST,
                    file("work/e", 7), file(AT_HOME, 1), file(CONFLICT, 1)]),
    "a conflict of a write that a barrier had sent":
        (NEEDLESS, [write(1, 0), 5, WRITER_LOST, file(AT_HOME, 1), file(CONFLICT, 1)]),
    "a deleted file in lost+found": (NEEDLESS, [ONE, write(None, 2), DEPOSED, file(NAMELESS, 1)]),
    "rubbish in a conflict": (FOREIGN, [TWO, WRITER_LOST, file(CONFLICT, 2, rubbish="9 bytes")]),
    "a name that nobody gave": ("nobody had given", [ONE, file(AT_HOME, 1), file("work/d/dob")]),
    "a conflict with another file's bytes":
        ("holds what was written to e", [ONE, write(7, 10, key="e"), WRITER_LOST, file("work/e", 7),
                                         file(AT_HOME, 1), file(CONFLICT, 7)]),
}


@pytest.mark.parametrize("case", ALLOWED)
def test_it_acquits(case):
    assert violations(history(*ALLOWED[case])) == []


@pytest.mark.parametrize("case", FORBIDDEN)
def test_it_convicts(case):
    reason, events = FORBIDDEN[case]
    [sentence] = violations(history(*events))
    assert reason in sentence


@pytest.mark.parametrize("case", ALLOWED_ENDS)
def test_it_accepts_at_the_end(case):
    assert violations(history(*ALLOWED_ENDS[case], ended=True)) == []


@pytest.mark.parametrize("case", FORBIDDEN_ENDS)
def test_it_rejects_at_the_end(case):
    reason, events = FORBIDDEN_ENDS[case]
    [sentence] = violations(history(*events, ended=True))
    assert reason in sentence


def test_only_a_fork_excuses_a_synced_write_that_is_set_aside():
    end = [ONE, SYNCED_TWO, read(1, 20, final=True), file(AT_HOME, 1), file(CONFLICT, 2)]
    assert violations(history(*end, DEPOSED, ended=True)) == []
    assert STALE in violations(history(*end, WRITER_DARK, ended=True))[0]


@pytest.mark.parametrize("change, fault, may_lack", [
    (write(None, 10), RESTORED, True),
    (write(None, 10), WRITER_DARK, False),
    (write(None, 2), RESTORED, False),
    (SYNCED_TWO, RESTORED, False),
    (SYNCED_TWO, RESTORED_BLIND, True),
])
def test_a_name_may_lack_content_only_if_a_lost_history_freed_it(change, fault, may_lack):
    assert survival.may_lack_content(history(ONE, change, fault), AT_HOME) == may_lack


@pytest.mark.parametrize("events, may_lack", [
    ([TWO, WRITER_DARK], True),
    ([TWO, BYSTANDER_DARK], False),
    ([TWO, 12, WRITER_DARK], False),
    ([SYNCED_TWO, WRITER_DARK], False),
    ([ONE, TWO, WRITER_DARK], True),
    ([ONE, TWO, WRITER_DARK, write(3, 20)], False),
])
def test_a_saved_file_may_lack_content_only_if_its_last_save_may_be_lost(events, may_lack):
    assert survival.may_lack_content(history(*events), AT_HOME) == may_lack


def test_a_removal_may_be_undone_only_by_the_merge_of_a_write_that_both_sides_had():
    late, others = [TWO, Trouble("a", "cut off", 10, 14)], Fork("c", "deposed", 15, 18, since=5)
    assert not violations(history(*late, others, write(None, 16, synced=True), read(2, 30)))
    assert violations(history(*late, others, write(None, 20, synced=True), read(2, 30)))
    assert violations(history(SYNCED_TWO, others, write(None, 16, synced=True), read(2, 30)))


def test_a_write_during_a_restore_with_no_mirror_may_rest_on_nothing():
    before, during = write(1, 10, key="d/17", synced=True), write(2, 16, key="d/17", error="EIO")
    assert survival.may_lack_content(history(before, during, RESTORED_BLIND), "work/d/17")
    assert not survival.may_lack_content(history(before, RESTORED_BLIND), "work/d/17")
    assert not survival.may_lack_content(history(before, during, RESTORED), "work/d/17")


def test_a_file_that_is_changed_in_place_may_lack_content_only_if_none_of_it_was_synced():
    first, second = write(1, 0, key="d/17", synced=True), write(2, 10, key="d/17")
    assert survival.may_lack_content(history(second, WRITER_DARK), "work/d/17")
    assert not survival.may_lack_content(history(first, second, WRITER_DARK), "work/d/17")


def test_only_the_very_bytes_of_a_write_pass_for_it():
    page = stamp("f:1", 7, PAGE)
    assert content.pages_of("f", bytes(PAGE) + page) == {"f:1": 7}
    assert content.survey(bytes(PAGE) + page) == ({("f:1", 7)}, None)
    flipped = page[:-1] + bytes([page[-1] ^ 1])
    for wrong in flipped, page[:-1], page[:100] + bytes(PAGE - 100), stamp("f:2", 7, PAGE):
        assert isinstance(content.pages_of("f", bytes(PAGE) + wrong)["f:1"], str)
        assert content.survey(bytes(PAGE) + wrong)[1]


def test_a_file_that_was_broken_off_is_neither_whole_nor_rubbish():
    whole = stamp("f", 7, 5000)
    assert content.survey(whole) == ({stamp_of("f", 7)}, None)
    assert content.survey(whole[:PAGE]) == (set(), None)
    assert content.survey(whole[:PAGE] + bytes(904))[1]


def test_a_line_that_is_repeated_or_torn_shows():
    line = stamp("log:a1", 1, LINE)
    assert content.lines_of("log", line) == {"log:a1": 1}
    assert content.lines_of("log", line * 2) == {"log:a1": "repeated"}
    assert isinstance(content.lines_of("log", line + line[:9])["log:1"], str)
    assert content.survey(line * 70) == ({("log:a1", 1)}, None)
    assert content.survey(line + line[:9])[1]


def acts(kind, seeds, etcd=(), kinds=schedule.KINDS):
    return [act for seed in seeds for act in schedule.plan(seed, list("abc"), etcd, 4, kinds)
            if isinstance(act, kind)]


def test_seeds_repeat_and_bring_every_blow_to_every_victim():
    assert acts(object, [1]) == acts(object, [1]) != acts(object, [2])
    assert {(blow.fault, blow.victim) for volley in acts(schedule.Volley, range(100), ["etcd"])
            for blow in volley.blows} == {
        *((fault, node) for fault in blows.OF_NODES for node in "abc"),
        *((fault, "etcd") for fault in blows.OF_ETCD)}


def test_the_first_ten_seeds_bring_every_drill():
    assert {drill.procedure for drill in acts(schedule.Drill, range(1, 11))} \
        == {*drills.ALL, *sickness.ALL, drills.upgrade}


def test_only_the_chosen_kinds_come():
    chosen = acts(object, range(30), kinds=["split"])
    assert {drill.procedure for drill in chosen} == {drills.split}


def test_no_drill_comes_before_the_last_node_is_upgraded():
    names = [drill.procedure for drill in acts(schedule.Drill, [schedule.UPGRADE_EVERY])]
    assert names[:3] == [drills.upgrade] * 3 and drills.upgrade not in names[3:] and names[3:]


@pytest.mark.parametrize("node, what, seconds, error, harmless, convicted", [
    ("a", "read of a/doc", 2, None, False, False), ("a", "read of a/doc", 4, None, False, True),
    ("a", "read of a/doc", 1, "EIO", False, True), ("c", "read of a/doc", 1, "EIO", False, False),
    ("a", "read of c/doc", 9, "EIO", False, False), ("c", "read of a/doc", 1, "EIO", True, True)])
def test_a_sick_node_excuses_only_itself_and_what_it_changes(node, what, seconds, error, harmless,
                                                             convicted):
    hang = Sickness("c", "hung disk", 10, 30, bound=3, harmless=harmless)
    own = Operation("c", "save of c/doc", 11, 12, path="c/doc")
    call = Operation(node, what, 15, 15 + seconds, error=error)
    assert bool(violations(history(hang, own, call))) == convicted
