"""MooseFS and GlusterFS, each with a server at every site and tuned for distance."""
import shutil
import time

from harness import need, run, scratch, wait_for
from systems import HOSTS, SERVERS, System, site_of


class Peer(System):
    programs = ()

    @classmethod
    def is_installed(cls):
        return all(map(shutil.which, cls.programs))

    def start(self):
        need(*self.programs)
        self.hosts = {name: self.cluster.network.add_host(site_of(name)) for name in HOSTS}
        for name in HOSTS:
            self[name].mkdir(parents=True)
        self.start_servers()
        for name in HOSTS:
            self.spawn(name, "mount", *self.mount_command(name))
        for name in HOSTS:
            wait_for(lambda: scratch.mounts(self[name]), f"the mount at {name}")

    def start_servers(self):
        raise NotImplementedError

    def mount_command(self, host):
        raise NotImplementedError

    def _on(self, host):
        """With a host name of its own, by which GlusterFS knows its local brick."""
        return [*self.hosts[host].enter, "unshare", "--uts", "sh", "-c",
                'hostname "$0" && exec "$@"', host]

    def spawn(self, host, label, *command):
        self.cluster.daemon(f"{host}-{label}").start(*self._on(host), *command)

    def call(self, host, *command, status=0):
        return run(*self._on(host), *command, status=status, env=self.cluster.environment)

    def folder(self, host, name):
        path = self.cluster.root / host / name
        path.mkdir(exist_ok=True)
        return path

    def file(self, host, name, *lines):
        path = self.cluster.root / host / name
        path.write_text("".join(f"{line}\n" for line in lines))
        return path


class MooseFS(Peer):
    """The master at a1. Two copies, one at the writer's site; clients prefer their own site."""

    name = "moosefs"
    programs = ("mfsmaster", "mfschunkserver", "mfsmount", "mfsscadmin", "ss")
    storage_class = "2"
    mount_options = ()

    def _daemon(self, host, program, **settings):
        settings.update(WORKING_USER="root", WORKING_GROUP="root", NICE_LEVEL=0,
                        DISABLE_OOM_KILLER=0, DATA_PATH=self.folder(host, program))
        lines = (f"{key} = {value}" for key, value in settings.items())
        self.spawn(host, program, program, "-f", "-c", self.file(host, f"{program}.cfg", *lines))

    def _sockets(self, state, port):
        return self.call("a1", "ss", "-Htn", "state", state, f"sport = :{port}").stdout.count("\n")

    def start_servers(self):
        master = self.hosts["a1"].address
        (self.folder("a1", "mfsmaster") / "metadata.mfs").write_text("MFSM NEW")
        racks = (f"{self.hosts[name].address}/24 {name[0].upper()}" for name in SERVERS)
        self._daemon(
            "a1", "mfsmaster", TOPOLOGY_FILENAME=self.file("a1", "topology", *racks),
            EXPORTS_FILENAME=self.file("a1", "exports",
                                       f"{master}/16 / rw,alldirs,admin,maproot=0:0"),
            CREATIONS_RESPECT_TOPOLOGY=2, REPLICATIONS_RESPECT_TOPOLOGY=1,
            REPLICATIONS_DELAY_INIT=0, MATOML_LISTEN_HOST=master, MATOCS_LISTEN_HOST=master,
            MATOCL_LISTEN_HOST=master)
        wait_for(lambda: self._sockets("listening", 9421), "the master")
        for name in SERVERS:
            self._daemon(name, "mfschunkserver", MASTER_HOST=master, LABELS=name[0].upper(),
                         HDD_CONF_FILENAME=self.file(name, "disks", self.folder(name, "chunks")),
                         CSSERV_LISTEN_HOST=self.hosts[name].address)
        wait_for(lambda: self._sockets("established", 9420) == len(SERVERS), "the chunkservers")

    def mount_command(self, host):
        options = (f"mfspreflabels={host[0].upper()}", "mfsnice=0", "mfsallowoomkiller",
                   *self.mount_options)
        return ["mfsmount", "-f", "-H", self.hosts["a1"].address, "-o", ",".join(options),
                self[host]]

    def start(self):
        super().start()
        # The master does not say when it has heard of every server's space.
        time.sleep(5)
        self.call("a1", "mfsscadmin", self["a1"], "create", *self.storage_class.split(), "bench")
        self.call("a1", "mfssetsclass", "bench", self["a1"])


class MooseFSEverywhere(MooseFS):
    """A copy at every site."""

    name = "moosefs-all"
    storage_class = "A,B,C"


class MooseFSLazy(MooseFS):
    """At its fastest for writers, and least safe: one copy at first, and close does not wait."""

    name = "moosefs-lazy"
    storage_class = "-C 1 -K A,B,C"
    mount_options = ("mfsfsyncmintime=5",)


class GlusterFS(Peer):
    """A replica at every site, read locally, with the documented tuning for small files."""

    name = "glusterfs"
    programs = ("glusterd", "gluster", "glusterfs")
    tuning = """
        cluster.choose-local on  cluster.lookup-optimize on  network.inode-lru-limit 200000
        features.cache-invalidation on  features.cache-invalidation-timeout 600
        performance.stat-prefetch on  performance.cache-invalidation on
        performance.md-cache-timeout 600  performance.nl-cache on  performance.nl-cache-timeout 600
        performance.readdir-ahead on  performance.parallel-readdir on
        performance.qr-cache-timeout 600  performance.quick-read-cache-invalidation on
        client.event-threads 4  server.event-threads 4"""

    def _cli(self, *words, host="a1", status=0):
        return self.call(host, "gluster", "--mode=script",
                         f"--glusterd-sock={self.folder(host, 'run')}/socket",
                         f"--log-file={self.folder(host, 'log')}/cli", *words, status=status)

    def _succeeds(self, *words, host="a1"):
        return self._cli(*words, host=host, status=None).returncode == 0

    def start_servers(self):
        for name in SERVERS:
            options = {"working-directory": self.folder(name, "etc"),
                       "run-directory": self.folder(name, "run"),
                       "logging-directory": self.folder(name, "log"),
                       "glusterd-sockfile": self.folder(name, "run") / "socket",
                       "transport-type": "socket", "transport.socket.listen-port": 24007,
                       "transport.socket.keepalive-time": 10,
                       "transport.socket.keepalive-interval": 2,
                       "ping-timeout": 0, "event-threads": 1}
            volume = self.file(name, "glusterd.vol", "volume management", "type mgmt/glusterd",
                               *(f"option {key} {value}" for key, value in options.items()),
                               "end-volume")
            self.spawn(name, "glusterd", "glusterd", "-N", "-f", volume, "-l",
                       self.folder(name, "log") / "glusterd")
        for name in SERVERS:
            wait_for(lambda: self._succeeds("peer", "status", host=name), f"glusterd at {name}")
        for name in SERVERS[1:]:
            wait_for(lambda: self._succeeds("peer", "probe", self.hosts[name].address), "a probe")
        wait_for(lambda: self._cli("peer", "status").stdout.count("in Cluster (Connected)")
                 == len(SERVERS) - 1, "the peers")
        bricks = [f"{self.hosts[name].address}:{self.folder(name, 'brick')}" for name in SERVERS]
        self._cli("volume", "create", "bench", "replica", len(bricks), *bricks, "force")
        self._cli("volume", "set", "bench", *self.tuning.split())
        self._cli("volume", "start", "bench")
        wait_for(lambda: self._cli("volume", "status", "bench", "detail").stdout.count(": Y")
                 == len(bricks), "the bricks")

    def mount_command(self, host):
        # choose-local knows hosts, not sites, so a client is told which brick is near.
        near = f"{host[0]}1"
        return ["glusterfs", "-N", f"--volfile-server={self.hosts[near].address}",
                "--volfile-id=bench", "--xlator-option",
                f"bench-replicate-0.read-subvolume-index={SERVERS.index(near)}",
                "-l", self.folder(host, "log") / "mount", self[host]]


ALL = (MooseFS, MooseFSEverywhere, MooseFSLazy, GlusterFS)
