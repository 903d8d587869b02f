"""One node: its state directory, its two processes, and the verbs."""
import collections
import contextlib
import json
import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import tempfile
from pathlib import Path

from . import scratch
from .needs import need_fuse
from .network import free_address
from .tools import extents, run, wait_for


class Daemon:
    """A foreground process with a log, which can be killed, frozen and started again."""

    def __init__(self, log, environment):
        self.log, self.environment = log, environment
        self.frozen = False
        self._process, self._sent, self._crashes = None, set(), []

    @property
    def pid(self):
        return self._process.pid

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self, *command):
        assert not self.running, f"{self.log.stem} is running already"
        self._crashes, self._sent, self.frozen = self.crashes(), set(), False
        with open(self.log, "ab") as log:
            self._process = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=self.environment, cwd=self.log.parent)

    def expect(self, number):
        """To die of this signal is no crash."""
        self._sent.add(number)

    def signal(self, number):
        if self.running:
            self.expect(number)
            self._process.send_signal(number)

    def wait(self, timeout=60):
        """Waits for the process to end, and returns its status."""
        return self._process.wait(timeout) if self._process else None

    def kill(self):
        self.signal(signal.SIGKILL)
        self.frozen = False
        try:
            self.wait()
        except subprocess.TimeoutExpired:
            stacks = [path.read_text() for path in Path(f"/proc/{self.pid}/task").glob("*/stack")]
            raise AssertionError(f"{self.log.stem} outlives SIGKILL:\n" + "\n".join(stacks))

    def terminate(self, timeout=60):
        self.thaw()
        self.signal(signal.SIGTERM)
        return self.wait(timeout)

    def freeze(self):
        self.signal(signal.SIGSTOP)
        self.frozen = self.running
        wait_for(lambda: not self.running or self.status("State") == "T", "the process to stop")

    def thaw(self):
        self.signal(signal.SIGCONT)
        self.frozen = False

    def status(self, field):
        """The first word of a field of /proc/PID/status."""
        return re.search(rf"^{field}:\s*(\S+)", Path(f"/proc/{self.pid}/status").read_text(),
                         re.MULTILINE)[1]

    def own_memory(self):
        """Resident bytes that no file backs."""
        return int(self.status("RssAnon")) * 1024

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def stacks(self):
        """Where each thread is, if gdb is there to say."""
        if not shutil.which("gdb"):
            return ""
        return run("timeout", "30", "gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off",
                   "-p", self.pid, "-ex", "thread apply all backtrace", status=None).stdout

    def output(self):
        return self.log.read_text(errors="replace") if self.log.exists() else ""

    def excuse(self, number):
        """Asserts that it has died of this signal, which then counts as no crash."""
        assert self.wait() == -number
        self._sent.add(number)

    def crashes(self):
        """A sentence for each time that it died of a signal which we did not send."""
        status = self._process and self._process.poll()
        if status and status < 0 and -status not in self._sent:
            return [*self._crashes, f"{self.log.stem} died of {signal.Signals(-status).name}"]
        return self._crashes


class Node:
    """`path` is the mount point and `state` the state directory. `node / "x"` is a path in it.

    Every verb and process that starts from now on runs `program`.
    """

    def __init__(self, cluster, name, location, capacity, disk=None, wrapper=(), environment=None,
                 program=None):
        self.cluster, self.name, self.location, self.capacity = cluster, name, location, capacity
        self.program = program or cluster.program
        self.home = cluster.root / name
        self.path = self.home / "mnt"
        self.path.mkdir(parents=True)
        self.disk = disk
        if disk:
            disk.attach(self.home / "disk")
        self.state = (disk.path if disk else self.home) / "state"
        self.host = cluster.network.add_host(location) if cluster.network else None
        self.address = f"{self.host.address}:7400" if self.host else free_address()
        self.prefix = [*(self.host.enter if self.host else []), *wrapper]
        self.environment = {**cluster.environment, **(disk.environment if disk else {}),
                            **(environment or {})}
        self.replicator = Daemon(cluster.root / f"{name}-replicator.log", self.environment)
        # Its leaks are judged by their report alone: see LATE_INTERRUPT.
        self.mounter = Daemon(cluster.root / f"{name}-mount.log",
                              collections.ChainMap({"LSAN_OPTIONS": "exitcode=0"},
                                                   self.environment))

    def __truediv__(self, name):
        return self.path / name

    def __repr__(self):
        return f"<node {self.name}>"

    # Verbs

    def command(self, verb, *arguments):
        return [*self.prefix, self.program, verb, *arguments, "--state", self.state]

    def cli(self, *arguments, status=0, **options):
        """Runs a verb on this node, and asserts its exit status unless that is None."""
        environment = self.environment
        # This one is polled, and a sanitizer's search for leaks costs more than the verb.
        if arguments == ("status", "--json") and status is None:
            environment = {**environment, "LSAN_OPTIONS": "detect_leaks=0"}
        done = run(*self.command(*arguments), status=status, env=environment, **options)
        assert done.returncode >= 0, f"{arguments} died of signal {-done.returncode}\n{done.stderr}"
        return done

    def json(self, *arguments, status=0):
        done = self.cli(*arguments, "--json", status=status)
        assert done.stdout, f"{arguments} printed nothing but: {done.stderr}"
        return json.loads(done.stdout)

    def identity(self):
        """The options that `init` and `join` take."""
        return ["--name", self.name, "--location", self.location, "--listen", self.address,
                "--capacity", self.capacity]

    def status(self):
        return self.json("status", status=None)

    def problems(self):
        return "\n".join(self.status()["problems"])

    def await_problem(self, pattern):
        """Waits until `status` has a problem that matches, and returns them all."""
        return wait_for(lambda: re.search(pattern, text := self.problems()) and text,
                        f"{self} to say '{pattern}'")

    def await_health(self):
        wait_for(lambda: self.cli("status", status=None).returncode == 0, f"{self} to be healthy")

    def metrics(self):
        """Straight from the replicator: the verb `status` leaves them out."""
        request = json.dumps({"call": "status", "request": {}}).encode()
        with socket.socket(socket.AF_UNIX) as control, control.makefile("rb") as replies:
            control.connect(str(self.state / "socket"))
            control.sendall(struct.pack(">BI", 1, len(request)) + request)
            _, length = struct.unpack(">BI", replies.read(5))
            status = json.loads(replies.read(length))["reply"]
        return {metric["name"]: metric["value"] for metric in status["metrics"]}

    def state_of(self, other):
        """What this node says of another: "up", "down" and so on."""
        return {node["name"]: node["state"] for node in self.status()["nodes"]}[other.name]

    def connected(self):
        output = self.cli("status", "--json", status=None).stdout
        return bool(output) and json.loads(output).get("connected", False)

    def sync(self, *paths):
        self.cli("sync", *paths, "--timeout", "90s")

    def configure(self, **settings):
        for key, value in settings.items():
            self.cli("config", "set", key, value)

    def replicas(self, name):
        """The copies of a file, given by its path in this mount or relative to it, by node name."""
        return {copy["node"]: copy for copy in self.json("replicas", self / name)[0]["replicas"]}

    def holders(self, name, kind=None):
        """The names of the nodes that hold a current copy, of this kind if one is given."""
        return {node for node, copy in self.replicas(name).items()
                if copy["state"] == "current" and kind in (None, copy["kind"])}

    def stored_files(self, containing):
        """The files of the state directory that hold these bytes, with the offset in each."""
        found = {}
        for folder, _, names in os.walk(self.state):
            for path in (Path(folder, name) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    for start, data in extents(path) if path.is_file() else ():
                        if containing in data:
                            found.setdefault(path, start + data.find(containing))
        return found

    def disk_used(self):
        """The bytes of disk that the state directory takes."""
        return int(run("du", "-sB1", self.state, status=None).stdout.split()[0])

    # Processes

    @property
    def mounted(self):
        return bool(scratch.mounts(self.path))

    def _wait_while_running(self, daemon, condition):
        wait_for(lambda: not daemon.running or condition(), f"{daemon.log.stem} to be ready")
        assert daemon.running, f"{daemon.log.stem} ended:\n{daemon.output()[-4000:]}"

    def serve(self, connected=True):
        """Starts the replicator, and waits until it has reached the head, or else just answers."""
        self.replicator.start(*self.command("serve"))
        self._wait_while_running(self.replicator, self.connected if connected else self._answers)

    def _answers(self):
        process = Path(f"/proc/{self.replicator.pid}")
        # A descriptor may be closed, or the process end, while this looks.
        with contextlib.suppress(OSError):
            sockets = (process / "net/unix").read_text(errors="replace")
            listening = {f"socket:[{row[6]}]" for row in map(str.split, sockets.splitlines())
                         if row[3] == "00010000"}
            return any(os.readlink(fd) in listening for fd in (process / "fd").iterdir())
        return False

    def mount(self, *options):
        need_fuse()
        self.detach()
        self.mounter.start(*self.command("mount", "-f", self.path, *options))
        self._wait_while_running(self.mounter, lambda: self.mounted)

    def unmount(self):
        run(*(["umount"] if os.geteuid() == 0 else ["fusermount3", "-u"]), self.path)
        assert self.mounter.wait() == 0, self.mounter.output()[-4000:]

    def detach(self):
        """Takes the mount point away by force, whether its process lives or not."""
        for path, _, minor in scratch.mounts(self.path):
            scratch.detach(path, minor)

    def start(self, connected=True):
        """Starts whichever of the two processes is not running."""
        if not self.replicator.running:
            self.serve(connected)
        if not self.mounter.running:
            self.mount()

    def stop(self, status=0, timeout=None):
        """Runs the verb `stop`, and waits for both processes to end."""
        done = self.cli("stop", *(["--timeout", timeout] if timeout else []), status=status)
        self.mounter.wait()
        self.replicator.wait()
        return done

    def kill(self):
        """Kills both processes. The dead mount point stays, as after a real crash."""
        self.mounter.signal(signal.SIGKILL)
        self.replicator.kill()
        self.mounter.kill()

    def restart(self, connected=True):
        self.kill()
        self.start(connected)

    def switch_to(self, program, connected=True):
        """Stops the node in good order, and starts it with another program, as an upgrade does."""
        self.stop()
        self.program = program
        self.start(connected)

    def freeze(self):
        """Stops both processes. Hold no descriptor in this mount: even a fork would wait for it."""
        self.mounter.freeze()
        self.replicator.freeze()

    def thaw(self):
        self.replicator.thaw()
        self.mounter.thaw()

    def lose_power(self):
        """Ends the node and forgets what it had not synced. It needs an Ext4Disk."""
        self.freeze()
        self.disk.lose_power()
        self.kill()
        self.disk.power_on()

    # Images of the state directory

    def image(self):
        """A copy of the state directory at one instant, as a virtual machine's snapshot is.

        A node that runs is frozen meanwhile, and goes on afterwards.
        """
        image = Path(tempfile.mkdtemp(prefix="image", dir=self.home)) / "state"
        awake = [each for each in (self.mounter, self.replicator) if not each.frozen]
        for daemon in awake:
            daemon.freeze()
        try:
            _copy_tree(self.state, image)
        finally:
            for daemon in awake:
                daemon.thaw()
        return image

    def roll_back(self, image):
        """Kills the node and puts the image in place of its state directory. `start` comes next."""
        self.lose_state()
        _copy_tree(image, self.state)
        if self.disk:
            self.disk.reboot()

    def lose_state(self):
        """Kills the node and deletes its state directory."""
        self.kill()
        self.detach()
        shutil.rmtree(self.state)

    # The network, in a cluster made with network=True

    def cut(self, *others):
        """Drops all packets to and from these nodes, by default all nodes."""
        self.cluster.network.cut(self.host, [other.host for other in others])

    def heal(self):
        self.cluster.network.heal(self.host)

    def traffic(self):
        """The bytes that this node has (sent, received)."""
        return self.host.traffic("eth0")


def _copy_tree(source, target):
    run("cp", "-a", "--sparse=always", source, target)
