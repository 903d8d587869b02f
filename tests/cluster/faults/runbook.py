"""What an operator knows how to do, from docs/operations.md and from what the program says."""
import contextlib
import functools
import json
import os
import re
import shutil
import time

from harness import in_parallel, run, wait_for

from . import leases, survival
from .clock import PATIENCE
from .content import WORKSPACE
from .history import Loss, Operation, Trouble

FORMAT_LEVEL = 2  # from which recovery only adds
OUTBOX_ROT = "rot in the outbox"
READING_TIME = 1  # seconds from a message to the operator's acting on it


def insist(node, *command):
    """Runs a verb until it succeeds: the cluster may still be finding its feet."""
    deadline, pause = time.monotonic() + PATIENCE, 0.2
    while (done := node.cli(*command, status=None)).returncode:
        assert time.monotonic() < deadline, \
            f"`{command[0]}` on {node.name} keeps failing: {done.stdout}{done.stderr}".strip()
        time.sleep(pause := min(pause * 1.5, 3))
    return done


def dump_of_state(node):
    """All of the replicated state, less the header that describes the file."""
    dump = run("mdb_dump", "-s", "state", node.state / "mirror").stdout
    return dump.partition("HEADER=END")[2]


def _report(node, *command):
    """What a verb prints as JSON, or nothing if it cannot."""
    return json.loads(node.cli(*command, "--json", status=None).stdout or "{}")


class Runbook:
    """One run's cluster in the hands of its operator, who writes each fault into the history."""

    def __init__(self, cluster, etcd, workload, clock, history, chance):
        self.cluster, self.nodes, self.etcd = cluster, list(cluster), etcd
        self.workload, self.clock, self.history, self.chance = workload, clock, history, chance
        self.notes = []  # of (time, text), for the timeline
        self.damaged = False  # the catalog may list copies that are bad or gone
        self._node_files = {node: (node.state / "node").read_bytes() for node in self.nodes}

    def note(self, text):
        self.notes.append((self.clock.now(), text))

    @contextlib.contextmanager
    def trouble(self, kind, victims, what, **fields):
        troubles = [kind(victim.name, what, self.clock.now(), **fields) for victim in victims]
        self.history.troubles.extend(troubles)
        yield
        for trouble in troubles:
            trouble.end = self.clock.now()

    def coin(self, odds=0.5):
        return self.chance.random() < odds

    def others(self, *nodes):
        """In a random order."""
        rest = [node for node in self.nodes if node not in nodes]
        return self.chance.sample(rest, len(rest))

    # Waiting

    def head(self):
        """Waits until all nodes follow one head, and returns it."""
        def find():
            if not all(map(leases.seconds_left, self.nodes)):
                return None
            heads = {status.get("connected") and status["head"]
                     for status in (_report(node, "status") for node in self.nodes)}
            return len(heads) == 1 and heads.pop()
        return self.cluster[wait_for(find, "all nodes to follow one head", PATIENCE)]

    def await_format_level(self):
        """A release that knows no levels reports none."""
        wait_for(lambda: (status := _report(self.nodes[0], "status")).get("connected")
                 and status.get("format_level", FORMAT_LEVEL) >= FORMAT_LEVEL,
                 f"format level {FORMAT_LEVEL}", PATIENCE)

    def settle(self):
        """Pauses the clients until all that they wrote has all its copies. Returns the head."""
        self.workload.pause()
        head = self.head()
        if self.history.barriers and not self.damaged and self._is_idle_since_barrier():
            return head
        if self.damaged:
            self._discard_empty_names(head)
        # The second round waits for the copies of what the first has sent.
        for _ in range(2):
            in_parallel(*(functools.partial(self._sync, node) for node in self.nodes))
        if self.damaged:
            insist(head, "fsck", "--deep", "--repair")
        self.damaged = False
        self.history.barriers.append(self.clock.now())
        return head

    def _sync(self, node):
        """Does what `sync` asks for, if a fault explains that."""
        done = node.cli("sync", "--timeout", "15s", status=None)
        if "lost-changes" in done.stderr and any(
                each.victim == node.name and each.what == OUTBOX_ROT
                for each in self.history.troubles):
            (node.state / "journal/lost-changes").unlink()
        if f"can reach node {node.name} at" in done.stderr and self.damaged \
                and (node.state / "node").read_bytes() != self._node_files[node]:
            with self.trouble(Trouble, [node], "correction of its file 'node'"):
                self._correct_node_file(node, done.stderr)
                node.restart()
        if "no node has a good copy" in done.stderr and self.damaged:
            self._discard_empty_names(node)
        if done.returncode:
            insist(node, "sync", "--timeout", "15s")

    def _is_idle_since_barrier(self):
        return all(each.end < self.history.barriers[-1]
                   for each in [*self.history.operations, *self.history.troubles])

    def _discard_empty_names(self, head):
        """Deletes the files that `fsck` calls lost, where a fork or a loss explains that."""
        for problem in _report(head, "fsck", "--deep", "--repair").get("problems", []):
            path = (problem["path"] or "").removeprefix(str(head.path)).lstrip("/")
            if problem["kind"] == "lost" and survival.may_lack_content(self.history, path):
                time.sleep(READING_TIME)
                key = path.removeprefix(f"{WORKSPACE}/")
                discard = Operation(head.name, f"discarding of {key}", self.clock.now(), path=key,
                                    wrote=[(key, None)], spares=True)
                wait_for(functools.partial(self.workload.call, _unlink, head / path),
                         f"{path} to be deleted", PATIENCE)
                discard.end = self.clock.now()
                self.history.operations.append(discard)

    def has_second_copies(self, node):
        """Whether all that was synced is also on another disk. The node must be frozen or dead.

        Unless it is strict, `fsync` goes on with one copy while both other nodes are down.
        """
        return self.cluster.settings["sync_strict"] == "true" or not all(
            self.history.troubled(other.name, self.history.barriers[-1], self.clock.now())
            for other in self.others(node))

    def kill_for_destruction(self, node):
        """Kills the node at a moment when it has the only copy of no synced write."""
        node.kill()
        if not self.has_second_copies(node):
            node.start(connected=False)
            self.settle()
            node.kill()

    # Remedies

    def promote(self, node):
        self.note(f"promote on {node.name}")
        insist(node, "promote")

    def stop(self, node):
        node.stop(timeout="2s")

    def replace(self, node):
        """Removes a node that is gone for good, and joins a new one under its name."""
        helper = self.others(node)[0]
        self.note(f"remove {node.name} on {helper.name}")
        wait_for(functools.partial(_remove, helper, node), f"{node} to be removed", PATIENCE)
        self.join(node, helper)

    def join(self, node, inviter):
        def try_to_join():
            token = insist(inviter, "invite").stdout.strip()
            return node.cli("join", token, *node.identity(), status=None).returncode == 0

        self.note(f"join of {node.name}")
        wait_for(try_to_join, f"{node} to join", PATIENCE)
        self._node_files[node] = (node.state / "node").read_bytes()
        node.start()

    def nurse(self, node):
        """Starts a damaged node, and does whatever it asks for until it follows the head."""
        def is_well():
            if node.replicator.running and node.mounter.running:
                if leases.seconds_left(node):
                    return True
                return self._obey(node, "\n".join(_report(node, "status").get("problems", [])),
                                  refused=False)
            daemon = node.mounter if node.replicator.running else node.replicator
            said = len(daemon.output())
            try:
                node.start(connected=False)
            except AssertionError:
                self._obey(node, daemon.output()[said:], refused=not daemon.running)
            return False

        wait_for(is_well, f"{node} to mend itself or say what to do", PATIENCE)

    def _obey(self, node, words, refused):
        orders = [remedy for pattern, remedy in _REMEDIES if re.search(pattern, words)]
        assert orders or not refused, f"{node} does not start, nor say what to do: {words[-400:]}"
        for remedy in orders[:1]:
            self.note(f"{node.name} says: {words.strip().splitlines()[-1]}")
            remedy(self, node, words)

    def _promote_another(self, node, _):
        if not self.etcd:
            self.promote(self.others(node)[0])

    def _delete_mirror(self, node, words):
        node.kill()
        shutil.rmtree(node.state / "mirror")

    def _correct_node_file(self, node, _):
        (node.state / "node").write_bytes(self._node_files[node])

    def _join_anew(self, node, words):
        with self.trouble(Loss, [node], "joined anew"):
            node.lose_state()
            # The others' leases outlive a head by a little.
            reports = [_report(other, "status") for other in self.others(node)]
            if not any(each.get("connected") and each["head"] != node.name for each in reports):
                self._promote_another(node, words)
            self.replace(node)


_REMEDIES = [
    (r"/node is damaged and must be corrected", Runbook._correct_node_file),
    (r"join (it |this node )?anew", Runbook._join_anew),
    (r"(delete|remove) \S*mirror", Runbook._delete_mirror),
    (r"'aspenfs promote' on (another|one that is up)", Runbook._promote_another),
]


def _remove(helper, node):
    """Whether it is gone. An attempt that ran out of time may still have taken effect."""
    if helper.cli("remove", node.name, status=None).returncode == 0:
        return True
    status = _report(helper, "status")
    return status.get("connected") and node.name not in [each["name"] for each in status["nodes"]]


def _unlink(path):
    try:
        os.unlink(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True
