"""The faults. A seed fixes which strike whom, and when; what they interrupt varies."""
import contextlib
import dataclasses
import random
import time

from harness.tools import flip_bit

from .judge import POWER_LOSS, Trouble

BLOCK = 65536


@contextlib.contextmanager
def kill(node, _):
    node.kill()
    yield
    node.start(connected=False)


@contextlib.contextmanager
def kill_mount(node, _):
    node.mounter.kill()
    yield
    node.mount()


@contextlib.contextmanager
def kill_replicator(node, _):
    node.replicator.kill()
    yield
    node.serve(connected=False)


@contextlib.contextmanager
def restart_replicator(node, _):
    assert node.replicator.terminate() == 0, f"{node}'s replicator did not end well"
    yield
    node.serve(connected=False)


@contextlib.contextmanager
def freeze(victim, _):
    victim.freeze()
    yield
    victim.thaw()


def freeze_mount(node, chance):
    return freeze(node.mounter, chance)


def freeze_replicator(node, chance):
    return freeze(node.replicator, chance)


@contextlib.contextmanager
def cut_off(victim, _):
    victim.cut()
    yield
    victim.heal()


@contextlib.contextmanager
def cut_one_link(node, chance):
    node.cut(chance.choice([other for other in node.cluster if other is not node]))
    yield
    node.heal()


@contextlib.contextmanager
def fill_disk(node, chance):
    node.disk.fill(leave=chance.choice([0, 100 << 10, 1 << 20]))
    yield
    node.disk.free()


@contextlib.contextmanager
def lose_power(node, _):
    node.lose_power()
    yield
    node.start(connected=False)


@contextlib.contextmanager
def flip_bits(node, chance):
    """Damages only what another node has too, since nobody promises to keep a sole copy."""
    with freeze(node, chance):
        for path in sorted(node.state.glob("store/*/*[0-9]")):
            twins = [other.state / path.relative_to(node.state) for other in node.cluster
                     if other is not node]
            data = path.read_bytes()
            if not data or chance.random() < 0.5 or data not in map(_read_if_there, twins):
                continue
            # A map this short has no block in it, only records and the manifest.
            block_map = path.with_suffix(".map")
            if len(data) > BLOCK and 0 < len(_read_if_there(block_map)) < 4096 \
                    and chance.random() < 0.5:
                path = block_map
            flip_bit(path, chance.randrange(path.stat().st_size))
    yield


def _read_if_there(path):
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return b""


@contextlib.contextmanager
def kill_etcd(member, _):
    member.kill()
    yield
    member.start()


NODE_FAULTS = [kill, kill_mount, kill_replicator, restart_replicator, freeze, freeze_mount,
               freeze_replicator, cut_off, cut_off, cut_one_link, fill_disk, lose_power, flip_bits]
ETCD_FAULTS = [kill_etcd, freeze, cut_off]


@dataclasses.dataclass
class Blow:
    """It goes by the clients' progress, so that a busy machine makes a run longer, not emptier."""

    fault: object
    victim: str
    after: int  # operations that have succeeded
    delay: float  # seconds after those
    seconds: float


def plan(seed, nodes, etcd_members, operations, longest, faults=NODE_FAULTS):
    """Blows, some of which overlap. Bits flip on one node only; the power may go on all at once."""
    chance, blows, after = random.Random(f"schedule {seed}"), [], 0
    rotting = chance.choice(nodes)
    while (after := after + chance.randint(20, 120)) < operations:
        delays = [0, chance.uniform(0, longest / 2), chance.uniform(0, longest / 2)]
        for delay in delays[:chance.choice([1, 1, 2, 3])]:
            if etcd_members and chance.random() < 0.3:
                fault, victim = chance.choice(ETCD_FAULTS), chance.choice(etcd_members)
            else:
                fault = chance.choice(faults)
                victim = rotting if fault is flip_bits else chance.choice(nodes)
            seconds = chance.uniform(0, chance.choice([0.2, 1]) * longest)
            blackout = fault is lose_power and chance.random() < 0.4
            blows += [Blow(fault, each, after, delay, 0 if fault is flip_bits else seconds)
                      for each in (nodes if blackout else [victim])]
    return blows


def strike(blows, victim, clock, seed, troubles):
    """Deals one victim its blows in turn, and notes when each really began and ended."""
    chance = random.Random(f"{victim.name} {seed}")
    for blow in (blow for blow in blows if blow.victim == victim.name):
        clock.await_operations(blow.after)
        time.sleep(blow.delay)
        what = POWER_LOSS if blow.fault is lose_power else blow.fault.__name__.replace("_", " ")
        trouble = Trouble(victim.name, what, clock.now())
        troubles.append(trouble)
        with blow.fault(victim, chance):
            time.sleep(blow.seconds)
        trouble.end = clock.now()
