"""One seed: a new cluster, its clients and faults, the mending, and the verdict."""
import contextlib
import functools
import random
import shutil
import struct
import threading
import time

from harness import Cluster, Spec, in_parallel, need, run, wait_for
from harness.actor import Actor
from harness.disks import Ext4Disk
from harness.etcd import Etcd

from . import client, judge, schedule
from .clock import PATIENCE, Clock

LEASE = 1
SETTINGS = {"lease": f"{LEASE}s", "io_timeout": f"{judge.IO_TIMEOUT}s", "repair_after": "2s",
            "slot": "500ms"}
LAYOUTS = [("eu/x", "us/y", "asia/z"), ("eu/x", "us/y", "us/y"), ("eu/x", "eu/x", "us/y")]
POLICIES = ["auto", "auto", "lru", "btbest", "efs", "tree", "rdt", "availability"]
OPERATIONS = 250


class Trial:
    def __init__(self, seed, operations=OPERATIONS, etcd=False, faults=schedule.NODE_FAULTS):
        self.seed, self.operations, self.with_etcd, self.faults = seed, operations, etcd, faults
        self.history = judge.History([], [])
        self._cluster = self._clock = None

    def run(self, evidence=None, always=False):
        """Returns a sentence for each thing wrong. If there is any, `evidence` gets the logs."""
        need("mdb_dump")
        self._cluster, found = self._make_cluster(), []
        try:
            with contextlib.ExitStack() as actors:
                self._torment(actors)
                found += self._examine(actors)
        except AssertionError as failure:
            found.append(str(failure))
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
        specs = [Spec(name, location, disk=Ext4Disk("64M"))
                 for name, location in zip("abc", chance.choice(LAYOUTS))]
        settings = {**SETTINGS, "policy": chance.choice(POLICIES),
                    "sync_strict": chance.choice(["true", "false"])}
        return Cluster(specs, settings, network=True, rtt_ms=chance.choice([0, 2, 20]))

    def _identity(self, node):
        return node.name, node.path, [each.name for each in self._cluster], self._clock, self.seed

    def _torment(self, actors):
        nodes = list(self._cluster)
        clients = {(node, role): _hire(actors) for node in nodes
                   for role in range(len(client.ROLES))}
        names = [node.name for node in nodes]
        wait_for(functools.partial(clients[nodes[0], 0], client.prepare, nodes[0].path, names),
                 "the workspace to be made")
        members = list(self._start_etcd()) if self.with_etcd else []
        # A fault must last long enough for a head to be replaced, or a node to be fenced.
        blows = schedule.plan(self.seed, names, [member.name for member in members],
                              self.operations, 8 if members else 4 * LEASE, self.faults)
        self._clock = Clock(self._cluster.root)
        with self._watching_leases():
            for (node, role), actor in clients.items():
                actor.begin(client.work, self._identity(node), role)
            try:
                in_parallel(functools.partial(self._clock.await_operations, self.operations), *(
                    functools.partial(schedule.strike, blows, victim, self._clock, self.seed,
                                      self.history.troubles) for victim in [*nodes, *members]))
                for node in nodes:
                    wait_for(functools.partial(self._has_lease, node), f"a lease for {node}",
                             PATIENCE)
            finally:
                self._clock.stop()
            for (node, _), actor in clients.items():
                wait_for(actor.finished, f"a client's call on {node} to end", PATIENCE)
                self.history.operations += actor.result()

    def _start_etcd(self):
        # Idle, its members would otherwise take more CPU than all the rest.
        self._cluster.environment.update(GOMAXPROCS="1", ETCD_HEARTBEAT_INTERVAL="200")
        etcd = Etcd(self._cluster)
        _insist(self._cluster.nodes[0], "config", "set", "etcd", etcd.settings["etcd"])
        return etcd

    @contextlib.contextmanager
    def _watching_leases(self):
        """A busy machine makes nodes lose their leases too, so each is asked when it had none."""
        done = threading.Event()
        watchers = [threading.Thread(target=self._watch_lease, args=(node, done))
                    for node in self._cluster]
        for watcher in watchers:
            watcher.start()
        try:
            yield
        finally:
            done.set()
            for watcher in watchers:
                watcher.join()

    def _watch_lease(self, node, done):
        lapse, known, last = None, self._lease_end(node), False
        while not last:
            before = self._clock.now()
            last = done.wait(0.15)
            latest = self._lease_end(node)
            now = self._clock.now()
            if min(known, latest) > now:
                lapse = None
            elif lapse:
                lapse.end = now
            else:
                lapse = judge.Trouble(node.name, "no lease", min(known, latest, before), now)
                self.history.troubles.append(lapse)
            known = latest

    def _has_lease(self, node):
        return self._lease_end(node) > self._clock.now()

    def _lease_end(self, node):
        """The first field of struct vitals. `status` would be too slow, and needs a live daemon."""
        with contextlib.suppress(OSError, struct.error), open(node.state / "vitals", "rb") as page:
            left = struct.unpack("q", page.read(8))[0] / 1e9 \
                - time.clock_gettime(time.CLOCK_BOOTTIME)
            return self._clock.now() + max(left, 0)
        return self._clock.now()

    def _examine(self, actors):
        head, reader = self._cluster.nodes[0], _hire(actors)
        # Else a busy machine could cut a node off now, when nothing is excused.
        _insist(head, "config", "set", "lease", "20s")
        _insist(head, "config", "set", "io_timeout", "20s")
        # The second round waits for the copies of what the first has sent.
        for node in 2 * self._cluster.nodes:
            _insist(node, "sync", "--timeout", "20s")
        if any(trouble.what == "flip bits" for trouble in self.history.troubles):
            head.cli("fsck", "--deep", "--repair", status=None)
        for node in self._cluster:
            operations, kept = reader(client.read_everything, self._identity(node))
            self.history.operations += operations
            self.history.kept = {*self.history.kept, *kept}
        _insist(node, "sync", "--timeout", "20s")
        wait_for(lambda: len(set(map(_mirror, self._cluster))) == 1, "the mirrors to agree",
                 PATIENCE)
        fsck = head.cli("fsck", "--deep", status=None)
        return [f"fsck --deep: {fsck.stdout}{fsck.stderr}"] if fsck.returncode else []

    def timeline(self):
        events = [(each.start, f"{each} {_brief(each)}") for each in self.history.operations]
        events += [(each.start, f"*** {each.victim}: {each.what} until {each.end:.3f}")
                   for each in self.history.troubles]
        return "".join(f"{self._clock.as_in_logs(at)} {text}\n" for at, text in sorted(events))

    def _keep(self, evidence):
        if not evidence:
            return
        shutil.rmtree(evidence, ignore_errors=True)
        evidence.mkdir(parents=True)
        (evidence / "timeline").write_text(self.timeline())
        for daemon in self._cluster.daemons:
            daemon.freeze()
            (evidence / daemon.log.name).write_text(daemon.output())
        for node in self._cluster:
            run("cp", "-a", "--sparse=always", node.state, evidence / node.name, status=None)


def _hire(actors):
    actor = Actor()
    actors.callback(actor.kill)
    return actor


def _insist(node, *command):
    """Runs a verb until it succeeds: the cluster may still be finding its feet."""
    deadline = time.monotonic() + PATIENCE
    while node.cli(*command, status=None if time.monotonic() < deadline else 0).returncode:
        time.sleep(0.2)


def _mirror(node):
    """All of the replicated state, less the header that describes the file."""
    return run("mdb_dump", "-s", "state", node.state / "mirror").stdout.partition("HEADER=END")[2]


def _brief(operation):
    wrote = operation.wrote
    return " ".join(filter(None, [
        wrote and f"wrote {wrote[-1][1]} to {len(wrote)} from {wrote[0][0]}",
        operation.saw and f"saw {list(dict.fromkeys(operation.saw.values()))[-12:]}",
        operation.count and f"counted {operation.count}"]))
