"""The record of a run, and what each fault in it can explain. Nothing else excuses anything."""
import dataclasses
import enum
import math

PRESENT = "present"  # what a listing sees of any value


def file_of(key):
    """A key is a path, or PATH:PART for a page or a line."""
    return key.partition(":")[0]


@dataclasses.dataclass
class Operation:
    """What a client did, from open to close. None stands for a key that is absent."""

    node: str
    what: str
    start: float
    end: float = math.inf
    error: str = None
    synced: bool = False
    path: str = None  # of the file that it set out to change
    wrote: list = dataclasses.field(default_factory=list)  # of (key, value), in order
    resizes: bool = False  # so it can make a version that has no stamp of its own
    spares: bool = False  # it takes a name away, but not the content that had it
    scope: str = None  # it saw every key that starts with this,
    saw: dict = dataclasses.field(default_factory=dict)  # and all but these were absent
    count: int = None  # what it raised the counter to, under a lock
    final: bool = False  # the cluster had been mended

    @property
    def durable(self):
        return self.synced and not self.error

    def __str__(self):
        outcome = self.error or ("synced" if self.synced else "ok")
        return f"{self.node}'s {self.what} ({self.start:.3f} to {self.end:.3f}, {outcome})"


@dataclasses.dataclass
class Trouble:
    """A fault, or a time without a lease. The victim may serve old data, and send changes late."""

    victim: str
    what: str
    start: float
    end: float = math.inf

    def overlaps(self, start, end):
        return self.start <= end and start <= self.end


@dataclasses.dataclass
class Loss(Trouble):
    """The victim may also have lost whatever was not synced."""


@dataclasses.dataclass
class Sickness(Trouble):
    """Meanwhile the other nodes' calls must succeed within `bound` seconds, unless they need what
    the victim has been changing. If it is `harmless`, so must all calls, the victim's too."""

    bound: float = math.inf
    harmless: bool = False


class Refuge(enum.Enum):
    """Where a file may be that has lost its path to another history."""

    ASIDE = "as a conflict file or in lost+found"
    OLD_PATH = "as a conflict file or under its old path in lost+found"
    NAMELESS = "under any name in lost+found"


@dataclasses.dataclass
class Fork(Trouble):
    """What the victim wrote from `since` to the end may lie in a history that lost."""

    since: float = -math.inf
    refuge: Refuge = Refuge.ASIDE


@dataclasses.dataclass
class Amnesia(Trouble):
    """The victim worked in ignorance of all that was written from `since` to the start."""

    since: float = -math.inf


@dataclasses.dataclass
class Found:
    """A file that is there at the end."""

    path: str  # from the top of the mount
    stamps: frozenset = frozenset()  # of (key, serial)
    rubbish: str = None  # a description of any bytes that no client wrote


@dataclasses.dataclass
class History:
    operations: list = dataclasses.field(default_factory=list)
    troubles: list = dataclasses.field(default_factory=list)
    # Moments at which no client was at work, and `sync` had returned on every node.
    barriers: list = dataclasses.field(default_factory=list)
    files: list = None  # of Found, if the run came to its end

    def troubled(self, node, start, end, kind=Trouble):
        return any(isinstance(each, kind) and each.victim == node and each.overlaps(start, end)
                   for each in self.troubles)

    def is_current(self, read):
        """Whether the read must be up to date."""
        return read.final or not self.troubled(read.node, read.start, read.end)

    def _next_barrier(self, write):
        return min((at for at in self.barriers if at >= write.end), default=math.inf)

    def may_be_lost(self, write, until=math.inf):
        """Whether a loss may have taken it: at its node, or at one whose version it built on."""
        if write.durable:
            return False
        until = min(until, self._next_barrier(write))
        return any(isinstance(loss, Loss) and loss.overlaps(write.start, until)
                   and (loss.victim == write.node or self._builds_on(write, loss))
                   for loss in self.troubles)

    def _builds_on(self, write, loss):
        safe = max((at for at in self.barriers if at <= loss.start), default=-math.inf)
        return any(each.node == loss.victim and each.path == write.path and each.end > safe
                   and each.start <= min(write.end, loss.end) for each in self.operations)

    def forks_of(self, write, until=math.inf):
        """The forks by then on whose losing side it may lie."""
        return [fork for fork in self.troubles
                if isinstance(fork, Fork) and fork.victim == write.node and fork.start <= until
                and fork.since <= write.end and write.start <= fork.end]

    def may_be_late(self, write):
        """Whether its node had trouble before the write was known to have reached the head."""
        if write.durable:
            return False
        # A node's changes reach the head in order, so a later fsync there answers for it too.
        sent = min([self._next_barrier(write), *(
            each.end for each in self.operations
            if each.node == write.node and each.durable and each.start >= write.end)])
        return self.troubled(write.node, write.start, sent)

    def may_merge_back(self, write, removal):
        """Whether the write may lie in both histories, and the removal came before they met."""
        return self.may_be_late(write) and any(
            isinstance(fork, Fork) and fork.since <= write.end
            and write.start <= fork.start <= removal.end and removal.start <= fork.end
            for fork in self.troubles)

    def binds(self, write, read, seen_at=math.inf):
        """Whether the read must see this write or a later one. Another node saw it at `seen_at`."""
        if self.forks_of(write, read.end) or self.may_be_lost(write, read.end):
            return False
        if seen_at < read.start:
            return True
        return not write.error and write.end < read.start and (
            write.synced or not self.troubled(write.node, write.start, read.end))

    def knew_of(self, later, earlier):
        """Whether the later write was made in a history that may have had the earlier one."""
        return not any(isinstance(each, Amnesia) and each.victim == later.node
                       and each.start <= later.start and later.end <= each.end
                       and each.since <= earlier.start and earlier.end <= each.start
                       for each in self.troubles)
