"""What operators and hardware do. A drill takes the run and a victim, and leaves all nodes running.

Each records no more than it can explain: a planned change, such as `drain`, records nothing.
None destroys the last disk that a synced write is on.
"""
import contextlib
import os
import re
import shutil
import time

from harness import program, run as run_command
from harness.tools import extents, flip_bit

from . import blows
from .history import Amnesia, Fork, Loss, Refuge, Trouble
from .runbook import OUTBOX_ROT, dump_of_state, insist

WORK = 30  # operations in each stage of a drill
ROW_TRAILER = 12  # bytes at the end of a stored value, which hold its checksum


def upgrade(run, node):
    run.workload.work(WORK)
    with run.trouble(Trouble, [node], "upgrade"):
        run.stop(node)
        node.program = program()
        node.start(connected=False)
    run.head()
    if all(each.program == program() for each in run.nodes):
        run.await_format_level()
        run.workload.work(WORK)


# Planned changes

def hand_over(run, node):
    """`promote` while the head is well."""
    head = run.head()
    run.workload.work(WORK)
    run.promote(run.others(head)[0] if node is head else node)
    run.workload.work(WORK)


def drain(run, node):
    run.head()
    run.workload.work(WORK)
    node.cli("drain", node.name, "--timeout", "2s", status=None)
    run.workload.work(WORK)
    insist(node, "drain", "--cancel", node.name)


def retire(run, node):
    """`drain`, `remove`, and a new node under the same name."""
    heir = run.others(node)[0]
    if run.settle() is node:
        run.promote(heir)
    run.workload.work(WORK)
    node.cli("drain", node.name, "--timeout", "2s", status=None)
    run.settle()
    insist(node, "drain", node.name, "--timeout", "20s")
    with run.trouble(Trouble, [node], "retired"):
        run.stop(node)
        node.lose_state()
        run.workload.resume()
        _replace_head(run, node, heir)
        run.replace(node)
    run.workload.work(WORK)


def _replace_head(run, gone, heir):
    """With etcd, the others elect one by themselves."""
    if not run.etcd and heir.status()["head"] == gone.name:
        run.promote(heir)


# Nodes that fall behind

def outrun(run, node):
    """The node is away while the journal moves on by more than is kept."""
    head = run.head()
    node = run.others(head)[0] if node is head else node
    run.workload.work(WORK)
    fault = run.chance.choice([blows.kill, blows.cut_off])
    with run.trouble(Trouble, [node], "outrun"), fault(node, run.chance):
        run.workload.work(WORK)
        _age_journal(run, head)
    run.head()
    run.workload.work(WORK)


def _age_journal(run, node):
    run.note("the journal ages")
    run.workload.call(_write_records, node.path, 9 << 20)


def _write_records(top, size):
    deadline = time.monotonic() + 60
    while size > 0:
        assert time.monotonic() < deadline, "the journal takes no records"
        with contextlib.suppress(OSError):
            os.setxattr(top, "user.filler", os.urandom(60_000))
            size -= 60_000
    with contextlib.suppress(OSError):
        os.removexattr(top, "user.filler")


def clone(run, node):
    """A copy of the running node's state is started in its place, as on another machine."""
    run.workload.work(WORK)
    with run.trouble(Trouble, [node], "clone"):
        node.freeze()
        node.roll_back(node.image())
        node.start(connected=False)
    run.head()
    run.workload.work(WORK)


def roll_back(run, node):
    """A node that is not the head starts from an old image, perhaps under a new head."""
    head = run.settle()
    node = run.others(head)[0] if node is head else node
    image = _image_at_work(run, node)
    if run.coin(0.7):
        head = run.others(head, node)[0]
        run.promote(head)
    run.workload.work(WORK)
    if run.coin(0.7):
        _age_journal(run, head)
    with run.trouble(Loss, [node], "rolled back"):
        run.kill_for_destruction(node)
        node.roll_back(image)
        node.start(connected=False)
        _meet(run)


def _image_at_work(run, node):
    run.workload.work(WORK // 2)
    run.note(f"image of {node.name}")
    return node.image()


# Histories that fork

def roll_back_head(run, _):
    """The head starts from an old image, and may be used before its network is up."""
    head = run.settle()
    since = run.clock.now()
    image = _image_at_work(run, head)
    imaged = run.clock.now()
    run.workload.contend(run.others()[0])
    run.workload.work(WORK * 2)
    with contextlib.ExitStack() as troubles:
        troubles.enter_context(run.trouble(Loss, [head], "rolled back"))
        run.kill_for_destruction(head)
        head.roll_back(image)
        if run.etcd:  # which lets no head commit to an old journal
            head.start(connected=False)
        elif run.coin(0.7):
            # The longer journal wins, which may be either.
            troubles.enter_context(run.trouble(Fork, run.nodes, "two histories", since=since))
            with run.trouble(Amnesia, [head], "cut off", since=imaged), blows.cut_off(head, None):
                head.start(connected=False)
                _work_apart(run, [head])
        else:
            troubles.enter_context(run.trouble(Fork, [head], "old head", since=run.clock.now()))
            head.start(connected=False)
        _meet(run)


def split(run, node):
    """`promote` across a cut, while the old head is in use. The third node is on either side."""
    head = run.settle()
    since = run.clock.now()
    heir = run.others(head)[0] if node is head else node
    losers = [head, *(run.others(head, heir) if run.coin() else [])]
    winners = run.others(*losers)
    run.workload.work(WORK // 2)
    with contextlib.ExitStack() as fork:
        with run.trouble(Trouble, winners if len(winners) == 1 else losers, "cut off"):
            for loser in losers:
                loser.cut(*winners)
            _work_apart(run, losers)
            fork.enter_context(run.trouble(Fork, losers, "deposed", since=since))
            run.promote(heir)
            _work_apart(run, winners)
            for loser in losers:
                loser.heal()
        _meet(run)


def promote_stale(run, node):
    """`promote` on a node that has been down for a while, when the others have just gone down."""
    head = run.settle()
    since = run.clock.now()
    heir = run.others(head)[0] if node is head else node
    losers = run.others(heir)
    run.workload.work(WORK // 2)
    with contextlib.ExitStack() as fork:
        with run.trouble(Trouble, [heir], "kill"):
            heir.kill()
            _work_apart(run, losers)
            fork.enter_context(run.trouble(Fork, losers, "deposed", since=since))
            for loser in losers:
                loser.kill()
            heir.start(connected=False)
        run.promote(heir)
        _work_apart(run, [heir])
        for loser in losers:
            loser.start(connected=False)
        _meet(run)


def restore(run, node):
    """`restore` while every node still has its mirror, and the others go on running."""
    backup, since = _back_up_at_work(run)
    with run.trouble(Fork, run.nodes, "restore", since=since, refuge=Refuge.OLD_PATH):
        run.stop(node)
        node.cli("restore", backup)
        node.start(connected=False)
        _meet(run)


def restore_blind(run, node):
    """`restore` after every mirror is lost."""
    backup, since = _back_up_at_work(run)
    with run.trouble(Fork, run.nodes, "restore", since=since, refuge=Refuge.NAMELESS):
        for each in run.others():
            run.stop(each) if run.coin() else each.kill()
            shutil.rmtree(each.state / "mirror")
        node.cli("restore", backup)
        for each in [node, *run.others(node)]:
            each.start()
        _meet(run)


def _work_apart(run, side):
    run.workload.try_to_work(WORK, side)
    run.workload.contend(run.chance.choice(side))


def _back_up_at_work(run):
    run.settle()
    since, backup = run.clock.now(), run.cluster.root / "backup"
    run.workload.work(WORK // 2)
    run.note("backup")
    insist(run.others()[0], "backup", backup)
    run.workload.work(WORK * 2)
    return backup, since


def _meet(run):
    """All nodes find each other. Clients may be at work, and a node may die while it recovers."""
    run.workload.resume() if run.coin() else run.workload.pause()
    if run.coin(0.3):
        time.sleep(run.chance.uniform(0, 1.5))
        node = run.others()[0]
        with run.trouble(Trouble, [node], "kill"):
            node.restart(connected=False)
    run.head()
    run.damaged = True
    run.settle()


# Disks

def lose_disk(run, node):
    """The node is gone for good, and a new one takes its name."""
    run.settle()
    run.workload.work(WORK * 2)
    _lose_disk(run, node)


def _lose_disk(run, node):
    with run.trouble(Loss, [node], "disk lost"):
        run.kill_for_destruction(node)
        node.lose_state()
        _replace_head(run, node, run.others(node)[0])
        run.replace(node)
        _meet(run)


def lose_store(run, node):
    """The replicas are gone, and the rest of the state is not."""
    run.settle()
    run.workload.work(WORK * 2)
    with run.trouble(Loss, [node], "store lost"):
        run.kill_for_destruction(node)
        shutil.rmtree(node.state / "store")
        node.start(connected=False)
        _meet(run)


def fail_syncs(run, node):
    """The disk refuses writes for a while, and what only the page cache has goes with the power.

    Then another disk may be lost, which shows whether the refused copies had been counted.
    """
    run.settle()
    with run.trouble(Loss, [node], "failing syncs"):
        with node.disk.refusing_writes():
            run.workload.try_to_work(WORK, run.nodes)
        run.workload.try_to_work(WORK // 2, run.nodes)
        node.lose_power()
        other = run.others(node)[0]
        if not (run.coin(0.7) and run.has_second_copies(other)):
            run.nurse(node)
            _meet(run)
            return
        with run.trouble(Loss, [other], "store lost"):
            other.kill()
            if run.has_second_copies(other):
                shutil.rmtree(other.state / "store")
            other.start(connected=False)
            run.nurse(node)
            _meet(run)


def rot(run, node):
    """Bits flip in any files of a stopped node, which has the only copy of nothing."""
    with _rotting(run, node):
        places = [path for path in sorted(node.state.iterdir()) if _files_with_data(path)]
        for place in run.chance.sample(places, 2):
            _flip_bits(run, place, run.chance.choice([1, 4, 20]))


def rot_mirror(run, node):
    """The same in the values of a few rows, since most of a mirror's file is old pages."""
    with _rotting(run, node):
        path, lines = node.state / "mirror/data.mdb", dump_of_state(node).split()[:-1]
        stored, fields = path.read_bytes(), list(map(bytes.fromhex, lines))
        rows = [row for row in zip(fields[::2], fields[1::2]) if len(row[1]) > 2 * ROW_TRAILER]
        for key, value in run.chance.sample(rows, 4):
            at = len(key) + run.chance.randrange(len(value) - ROW_TRAILER)
            bit = run.chance.randrange(8)
            run.note(f"bit {bit} flips at {at} of the row {key.hex()}")
            for copy in re.finditer(re.escape(key + value), stored):
                flip_bit(path, copy.start() + at, bit)


@contextlib.contextmanager
def _rotting(run, node):
    """Once the node has a lease again, nothing is excused."""
    run.workload.work(WORK)
    run.settle()
    with run.trouble(Trouble, [node], "rot"):
        node.kill()
        yield
        run.workload.resume()
        run.nurse(node)
    _convalesce(run, node)


def rot_outbox(run, node):
    """A bit flips in the outbox of a node at work, which then has to read it again."""
    run.settle()
    run.workload.work(WORK * 2)
    with run.trouble(Loss, [node], OUTBOX_ROT):
        with blows.freeze(node, run.chance):
            _flip_bits(run, node.state / "outbox", 1)
        with blows.kill_replicator(node, run.chance):
            pass
        run.nurse(node)
        _convalesce(run, node)


def _convalesce(run, node):
    run.workload.try_to_work(WORK, [node])
    run.nurse(node)
    _meet(run)


def _files_with_data(place):
    return [path for path in [place, *sorted(place.rglob("*"))]
            if path.is_file() and any(data.strip(b"\0") for _, data in extents(path))]


def _flip_bits(run, place, count):
    """Among the bytes that are not zero, as most of the others are free space."""
    files = _files_with_data(place)
    for path in run.chance.choices(files, k=count) if files else []:
        start, data = run.chance.choice([each for each in extents(path) if each[1].strip(b"\0")])
        while not data[at := run.chance.randrange(len(data))]:
            pass
        bit = run.chance.randrange(8)
        run.note(f"bit {bit} flips at {start + at} of {path.relative_to(run.cluster.root)}")
        flip_bit(path, start + at, bit)
    run_command("sync", "-f", place)


ALL = [hand_over, drain, retire, outrun, clone, roll_back, roll_back_head, split, promote_stale,
       restore, restore_blind, lose_disk, lose_store, fail_syncs, rot, rot_mirror, rot_outbox]
WITHOUT_ETCD = [split, promote_stale]  # with it, `promote` cannot fork the history
