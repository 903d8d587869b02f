"""One seed: a new cluster, its clients and faults, the mending, and the verdict."""
import contextlib
import random
import shutil

from harness import Cluster, Spec, need, release, run, wait_for
from harness.disks import ThinDisk
from harness.etcd import Etcd

from . import judge, leases, schedule
from .clock import PATIENCE, Clock
from .history import History
from .runbook import Runbook, dump_of_state, insist
from .workload import Workload

LEASE = 1
SETTINGS = {"lease": f"{LEASE}s", "io_timeout": f"{judge.IO_TIMEOUT}s", "repair_after": "2s",
            "slot": "500ms"}
LAYOUTS = [("eu/x", "us/y", "asia/z"), ("eu/x", "us/y", "us/y"), ("eu/x", "eu/x", "us/y")]
POLICIES = ["auto", "auto", "lru", "btbest", "efs", "tree", "rdt", "availability"]
LAST_RELEASE = "0.1.0"
OPERATIONS, PEACEFUL_OPERATIONS = 100, 20


class Trial:
    def __init__(self, seed, operations=OPERATIONS, etcd=False, kinds=schedule.KINDS):
        self.seed, self.operations, self.with_etcd, self.kinds = seed, operations, etcd, kinds
        self.history, self.acts, self._stacks = History(), [], {}
        self._cluster = self._clock = self._run = None

    def run(self, evidence=None, always=False):
        """Returns a sentence for each thing wrong. If there is any, `evidence` gets the logs."""
        need("mdb_dump")
        self._cluster, found = self._make_cluster(), []
        self._clock = Clock(self._cluster.root)
        try:
            with Workload(self._cluster, self._clock, self.history, self.seed) as workload, \
                    leases.watching(self._cluster, self._clock, self.history.troubles):
                try:
                    self._torment(workload)
                    found += self._examine(workload)
                except AssertionError as failure:
                    found.append(str(failure))
                    self._examine_wreck(workload)
        except BaseException:
            self._keep(evidence)
            self._cluster.close()
            raise
        found = [*self._cluster.faults(), *found, *judge.violations(self.history)]
        if found or always:
            self._keep(evidence)
        return list(dict.fromkeys([*found, *self._cluster.close()]))

    def _make_cluster(self):
        chance = random.Random(f"cluster {self.seed}")
        specs = [Spec(name, location, disk=ThinDisk("96M"))
                 for name, location in zip("abc", chance.choice(LAYOUTS))]
        settings = {**SETTINGS, "policy": chance.choice(POLICIES),
                    "sync_strict": chance.choice(["true", "false", "false"])}
        old = release(LAST_RELEASE) if schedule.is_upgrade(self.seed, self.kinds) else None
        return Cluster(specs, settings, network=True, rtt_ms=chance.choice([0, 2, 20]), program=old)

    def _torment(self, workload):
        nodes = list(self._cluster)
        workload.prepare(nodes[0])
        members = list(self._start_etcd()) if self.with_etcd else []
        self._run = Runbook(self._cluster, members, workload, self._clock, self.history,
                            random.Random(f"drills of {self.seed}"))
        if not schedule.is_upgrade(self.seed, self.kinds):
            self._run.await_format_level()
            self._work_in_peace(workload)
        # A fault must last long enough for a head to be replaced, or a node to be fenced.
        self.acts = schedule.plan(self.seed, [node.name for node in nodes],
                                  [member.name for member in members],
                                  8 if members else 4 * LEASE, self.kinds)
        for act in self.acts:
            act(self._run)
        if (left := self.operations - self._clock.operations()) > 0:
            workload.work(left)

    def _work_in_peace(self, workload):
        """No node may report a problem before a fault, unless a busy machine took a lease."""
        self._run.head()
        began = self._clock.now()
        workload.work(PEACEFUL_OPERATIONS)
        problems = [node.problems() for node in self._cluster]
        assert not any(problems) or any(each.end > began for each in self.history.troubles), \
            f"a problem was reported before any fault: {max(problems)}"

    def _start_etcd(self):
        # Idle, its members would otherwise take more CPU than all the rest.
        self._cluster.environment.update(GOMAXPROCS="1", ETCD_HEARTBEAT_INTERVAL="200")
        etcd = Etcd(self._cluster)
        insist(self._cluster.nodes[0], "config", "set", "etcd", etcd.settings["etcd"])
        return etcd

    def _examine(self, workload):
        head = self._run.head()
        workload.pause()
        # Else a busy machine could cut a node off now, when nothing is excused.
        insist(head, "config", "set", "lease", "20s")
        insist(head, "config", "set", "io_timeout", "20s")
        self._run.settle()
        for node in self._cluster:
            workload.read_everything(node)
        workload.take_census(self._run.others()[0])
        insist(node, "sync", "--timeout", "20s")
        wait_for(lambda: len(set(map(dump_of_state, self._cluster))) == 1,
                 "the mirrors to agree", PATIENCE)
        fsck = head.cli("fsck", "--deep", status=None)
        return [f"fsck --deep: {fsck.stdout}{fsck.stderr}"] if fsck.returncode else []

    def _examine_wreck(self, workload):
        """A run that cannot be mended may also have lost data, which is the graver verdict."""
        with contextlib.suppress(AssertionError):
            workload.pause()
        self._stacks = {daemon.log.stem: daemon.stacks()
                        for daemon in self._cluster.daemons if daemon.running}
        with contextlib.suppress(AssertionError):
            if self._run and self.history.files is None \
                    and all(map(leases.seconds_left, self._cluster)):
                self._run.note(self._cluster.nodes[0].cli("fsck", status=None).stdout)
                workload.take_census(self._cluster.nodes[0])

    def timeline(self):
        events = [(each.start, f"{each} {_brief(each)}") for each in self.history.operations]
        events += [(each.start, f"*** {each.victim}: {each.what} ({each.start:.3f} to "
                    f"{each.end:.3f})") for each in self.history.troubles]
        events += [(at, "*** all is synced") for at in self.history.barriers]
        events += [(at, f"*** {text}") for at, text in (self._run.notes if self._run else [])]
        lines = [f"{self._clock.as_in_logs(at)} {text}\n" for at, text in sorted(events)]
        lines += [f"at the end: {each.path} {sorted({serial for _, serial in each.stamps})}\n"
                  for each in self.history.files or []]
        return "".join(lines)

    def _keep(self, evidence):
        if not evidence:
            return
        shutil.rmtree(evidence, ignore_errors=True)
        evidence.mkdir(parents=True)
        (evidence / "timeline").write_text(self.timeline())
        for name, stacks in self._stacks.items():
            (evidence / f"{name}.stacks").write_text(stacks)
        for daemon in self._cluster.daemons:
            daemon.freeze()
            (evidence / daemon.log.name).write_text(daemon.output())
        for node in self._cluster:
            run("cp", "-a", "--sparse=always", node.state, evidence / node.name, status=None)


def _brief(operation):
    wrote = operation.wrote
    return " ".join(filter(None, [
        wrote and f"wrote {wrote[-1][1]} to {len(wrote)} from {wrote[0][0]}",
        operation.saw and f"saw {list(dict.fromkeys(operation.saw.values()))[-12:]}",
        operation.count and f"counted {operation.count}"]))
