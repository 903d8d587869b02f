"""A seed fixes which faults strike whom, and in what order; what they interrupt varies."""
import dataclasses
import functools
import random
import time

from harness import in_parallel

from . import blows, drills, sickness
from .history import Loss, Trouble

BLOWS = {fault.__name__: fault for fault in blows.OF_NODES}
DRILLS = {drill.__name__: drill for drill in drills.ALL}
SICKNESSES = {drill.__name__: drill for drill in sickness.ALL}
UPGRADE = drills.upgrade.__name__
KINDS = [*BLOWS, *DRILLS, *SICKNESSES, UPGRADE]

VOLLEYS, DRILLS_EACH = 2, 2
UPGRADE_EVERY = 7


@dataclasses.dataclass
class Blow:
    fault: object
    victim: str
    delay: float  # seconds from the start of its volley, or from its victim's last blow
    seconds: float


@dataclasses.dataclass
class Volley:
    """Blows that overlap. It goes by operations, so a busy machine makes a run longer, not emptier.
    """

    after: int
    blows: list

    def __call__(self, run):
        run.workload.work(self.after)
        in_parallel(*(functools.partial(self._strike, run, victim)
                      for victim in [*run.nodes, *run.etcd]))

    def _strike(self, run, victim):
        for blow in (blow for blow in self.blows if blow.victim == victim.name):
            time.sleep(blow.delay)
            kind = Loss if blow.fault is blows.lose_power else Trouble
            run.damaged |= blow.fault is blows.flip_bits
            with run.trouble(kind, [victim], blow.fault.__name__.replace("_", " ")), \
                    blow.fault(victim, random.Random(blow.seconds + blow.delay)):
                time.sleep(0 if blow.fault is blows.flip_bits else blow.seconds)


@dataclasses.dataclass
class Drill:
    procedure: object
    victim: str

    def __call__(self, run):
        run.note(f"{self.procedure.__name__} of {self.victim}")
        self.procedure(run, run.cluster[self.victim])


def plan(seed, nodes, etcd_members, longest, kinds=KINDS):
    """The acts of a run: volleys, whose blows last up to `longest` seconds, and drills."""
    chance = random.Random(f"schedule {seed}")
    faults = [fault for fault in blows.OF_NODES if fault.__name__ in kinds]
    procedures = _choose_drills(seed, kinds, bool(etcd_members))
    rotting = chance.choice(nodes)
    volleys = [_volley(chance, faults, nodes, etcd_members, longest, rotting)
               for _ in range(VOLLEYS + DRILLS_EACH - len(procedures) if faults else 0)]
    acts = [Drill(procedure, chance.choice(nodes)) for procedure in procedures]
    sicknesses = [drill for name, drill in SICKNESSES.items() if name in kinds]
    if sicknesses:  # seeds that begin on the last release must not all get the same
        drill = sicknesses[(seed - 1 + (seed - 1) // UPGRADE_EVERY) % len(sicknesses)]
        acts.append(Drill(drill, chance.choice(nodes)))
    if is_upgrade(seed, kinds):
        # Blows strike the mixed cluster. Drills wait for the new format level.
        upgrades = [Drill(drills.upgrade, node) for node in chance.sample(nodes, len(nodes))]
        return [*upgrades[:1], *volleys[::2], *upgrades[1:2], *volleys[1::2], *upgrades[2:], *acts]
    return chance.sample(acts + volleys, len(acts + volleys))


def is_upgrade(seed, kinds):
    """Whether the run begins on the last release."""
    return UPGRADE in kinds and (seed % UPGRADE_EVERY == 0 or set(kinds) == {UPGRADE})


def _choose_drills(seed, kinds, with_etcd):
    """They come in turn, so that a few seeds bring all; and each turn pairs them anew."""
    usable = [drill for name, drill in DRILLS.items()
              if name in kinds and not (with_etcd and drill in drills.WITHOUT_ETCD)]
    if not usable:
        return []
    first = (seed - 1) * DRILLS_EACH
    return [random.Random(f"drills {turn}").sample(usable, len(usable))[index]
            for turn, index in (divmod(first + step, len(usable)) for step in range(DRILLS_EACH))]


def _volley(chance, faults, nodes, etcd_members, longest, rotting):
    """Bits flip on one node only; the power may go on all at once."""
    volley = Volley(chance.randint(20, 60), [])
    delays = [0, chance.uniform(0, longest / 2), chance.uniform(0, longest / 2)]
    for delay in delays[:chance.choice([1, 2, 2, 3, 3])]:
        if etcd_members and chance.random() < 0.3:
            fault, victim = chance.choice(blows.OF_ETCD), chance.choice(etcd_members)
        else:
            fault = chance.choice(faults)
            victim = rotting if fault is blows.flip_bits else chance.choice(nodes)
        seconds = chance.uniform(0, chance.choice([0.2, 1]) * longest)
        blackout = fault is blows.lose_power and chance.random() < 0.4
        volley.blows += [Blow(fault, each, delay, seconds)
                         for each in (nodes if blackout else [victim])]
    return volley
