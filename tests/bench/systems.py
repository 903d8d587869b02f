"""A filesystem under test: one volume, mounted on four hosts at three sites."""
import contextlib
import os
import sys

from figures import KIB, cost_in
from harness import Cluster, Spec, run

HOSTS = ("a1", "b1", "b2", "c1")
SERVERS = ("a1", "b1", "c1")


def site_of(host):
    return f"bench/{host[0]}"


@contextlib.contextmanager
def aspenfs_cluster(trial, nodes=HOSTS, capacity="8G", **options):
    """A cluster on the trial's network. A node's first letter names its site."""
    specs = [Spec(node, site_of(node)) if isinstance(node, str) else node for node in nodes]
    with Cluster(specs, capacity=capacity, network=True, rtt_ms=trial.rtt_ms, mbit=trial.mbit,
                 **options) as cluster:
        try:
            yield cluster
        except Exception:
            print(cluster.logs(), file=sys.stderr)
            raise


def settle(cluster):
    """Waits until every copy that is due has been made, however long that takes."""
    for node in cluster:
        if node.replicator.running:
            node.cli("sync", "--timeout", "2h")


def uncache(path, flush=False):
    fd = os.open(path, os.O_RDONLY)
    try:
        if flush:
            os.fdatasync(fd)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(fd)


class System:
    """A context manager. `system[host]` is a mount point."""

    name = ""

    def __init__(self, trial):
        self.trial, self._resources = trial, contextlib.ExitStack()

    def __enter__(self):
        with contextlib.ExitStack() as resources:
            self.cluster = resources.enter_context(aspenfs_cluster(self.trial, start=False))
            self.start()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *failure):
        return self._resources.__exit__(*failure)

    def __getitem__(self, host):
        return self.cluster.root / host / "mnt"

    @classmethod
    def is_installed(cls):
        return True

    def start(self):
        raise NotImplementedError

    def settle(self):
        """Waits for copies that are made in the background, if the system has a way to."""

    def cost(self):
        return cost_in(self.cluster)

    def drop_caches(self, paths=()):
        """Of these files and of the large ones that back the volume, but not the machine's others.
        """
        for path in paths:
            uncache(path)
        found = run("find", self.cluster.root, "-ignore_readdir_race", "-xdev", "-type", "f",
                    "-size", f"+{512 * KIB}c", "-print0")
        for path in found.stdout.split("\0")[:-1]:
            with contextlib.suppress(FileNotFoundError):
                uncache(path, flush=True)


class AspenFS(System):
    """As shipped, with the head at a1."""

    name = "aspenfs"

    def start(self):
        self.cluster.add(*(Spec(host, site_of(host)) for host in HOSTS))

    def settle(self):
        settle(self.cluster)
