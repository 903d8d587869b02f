"""A cluster of real nodes, and the check that none of them crashed."""
import contextlib
import dataclasses
import functools
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from . import needs, scratch
from .disks import MemoryDisk
from .network import Network
from .node import Daemon, Node
from .tools import in_parallel

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|^.*: runtime error: ", re.MULTILINE)
# libfuse keeps an interrupt that came too late until the next request, which may never come.
LATE_INTERRUPT = re.compile(r"Direct leak of .*\n +#0 .*calloc.*\n +#1 .*libfuse3\.so.*\n\n")


def sanitizer_report(text):
    """The report in a log, or None."""
    text, excused = LATE_INTERRUPT.subn("", text)
    if excused and " leak of " not in text:
        text = text.replace("ERROR: LeakSanitizer", "")
    report = SANITIZER_REPORT.search(text)
    return report and text[report.start():]


@dataclasses.dataclass
class Spec:
    """How one node differs from the default."""

    name: str
    location: str = ""  # by default a site of its own, test/NAME
    capacity: str = ""
    disk: object = None  # a size for a MemoryDisk, or a disk from harness.disks
    mount: bool = True
    wrapper: tuple = ()  # a command that each of the node's commands runs under
    environment: dict = None
    program: Path = None  # by default the cluster's


class Cluster:
    """Nodes that are running and mounted. The first is the head.

    `nodes` is a string of one-letter names, or a list of names and Specs. With `network`, a delay
    or a rate, each node has a network namespace. `sites` lists the locations of nodes to be added
    later to such a cluster. With `start=False` it is empty until nodes are added.
    """

    def __init__(self, nodes="abc", settings=None, capacity="1G", network=False, rtt_ms=0, mbit=0,
                 sites=(), start=True, program=None):
        self.program = program or needs.program()
        self.root = Path(tempfile.mkdtemp(prefix="c", dir=os.environ[scratch.OWNER]))
        self.root.chmod(0o755)
        self.settings, self.capacity = settings or {}, capacity
        self.environment = self._environment()
        self.nodes, self.daemons, self.network = [], [], None
        specs = list(map(_complete, nodes))
        try:
            if network or rtt_ms or mbit:
                locations = dict.fromkeys([*(spec.location for spec in specs), *sites])
                self.network = Network(self.environment, locations, rtt_ms, mbit)
            if start:
                self.add(*specs)
        except BaseException:
            print(self.logs(), file=sys.stderr)
            print(*self.close(), sep="\n", file=sys.stderr)
            raise

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        faults = self.close()
        assert kind or not faults, "\n".join(faults)

    def __iter__(self):
        return iter(self.nodes)

    def __getitem__(self, name):
        return {node.name: node for node in self.nodes}[name]

    def _environment(self):
        environment = {**os.environ, scratch.OWNER: str(self.root)}
        environment.pop("ASPENFS_STATE", None)
        reports = self.root / "reports"
        reports.mkdir()
        reports.chmod(0o1777)
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
            environment[name] = f"{environment.get(name, '')}:log_path={reports}/report"
        environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"  # for preloaded libraries
        environment["UBSAN_OPTIONS"] += ":print_stacktrace=1"
        return environment

    def daemon(self, name):
        """A process that is not yet started, whose log is shown and which ends with the cluster."""
        self.daemons.append(Daemon(self.root / f"{name}.log", self.environment))
        return self.daemons[-1]

    def prepare(self, spec):
        """A node with an address and a mount point, on which no verb has run yet."""
        spec = _complete(spec)
        disk = MemoryDisk(spec.disk) if isinstance(spec.disk, str) else spec.disk
        node = Node(self, spec.name, spec.location, spec.capacity or self.capacity, disk,
                    spec.wrapper, spec.environment, spec.program)
        self.nodes.append(node)
        self.daemons += [node.replicator, node.mounter]
        return node

    def add(self, *specs, inviter=None):
        """Makes and starts nodes, and returns the last."""
        specs = list(map(_complete, specs))
        if any(spec.mount for spec in specs):
            needs.need_fuse()
        nodes = [self.prepare(spec) for spec in specs]
        first = self.nodes[0]
        if first in nodes:
            pairs = [("--set", f"{key}={value}") for key, value in self.settings.items()]
            first.cli("init", *first.identity(), *(word for pair in pairs for word in pair))
            first.serve()

        def start(node, spec):
            if node is not first:
                node.cli("join", (inviter or first).cli("invite").stdout.strip(), *node.identity())
                node.serve()
            if spec.mount:
                node.mount()

        in_parallel(*(functools.partial(start, *pair) for pair in zip(nodes, specs)))
        return nodes[-1]

    def sync(self):
        """Runs `sync` on every node that is running."""
        in_parallel(*(node.sync for node in self if node.replicator.running))

    def intact(self):
        return all(daemon.running and not daemon.frozen for daemon in self.daemons
                   if daemon.log.exists()) and not self.faults()

    def faults(self):
        """Crashes and sanitizer reports so far."""
        found = [crash for daemon in self.daemons for crash in daemon.crashes()]
        for path in [*self.root.glob("reports/*"), *self.root.glob("*.log")]:
            report = sanitizer_report(path.read_text(errors="replace"))
            if report:
                found.append(f"{path.name}: {report[:8000]}")
        return found

    def logs(self, lines=40):
        tails = [(each.log.stem, each.output().splitlines()[-lines:]) for each in self.daemons]
        return "".join(f"\n[{name}]\n" + "\n".join(tail) for name, tail in tails if tail)

    def close(self):
        """Ends everything, gently at first so that leaks are reported. Returns the faults."""
        if not self.root.exists():
            return []
        for daemon in self.daemons:
            daemon.thaw()
        _end([node.mounter for node in self])
        _end([node.replicator for node in self.nodes[1:]])
        _end(self.daemons)
        faults = self.faults()
        if self.network:
            self.network.close()
        scratch.remove(self.root)
        return faults


def _complete(spec):
    spec = Spec(spec) if isinstance(spec, str) else spec
    return dataclasses.replace(spec, location=spec.location or f"test/{spec.name}")


def _end(daemons):
    for daemon in daemons:
        daemon.signal(signal.SIGTERM)
    with contextlib.suppress(subprocess.TimeoutExpired):
        for daemon in daemons:
            daemon.wait(3)
    for daemon in daemons:
        daemon.signal(signal.SIGKILL)
