"""A process that outlives its parent, to end a hang and to clean up.

It is not a thread, because a page fault in a hung mount holds the interpreter's lock, and because
its parent may be killed. It reads one number a line: the seconds until it should step in, or 0.
"""
import contextlib
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from . import scratch


class Watchdog:
    """Makes `root`, which owns every process started from now on, and is removed at the end."""

    def __init__(self):
        self.root = Path(tempfile.mkdtemp(prefix="aspenfs-")).resolve()
        self.root.chmod(0o755)
        environment = {k: v for k, v in os.environ.items() if k != scratch.OWNER}
        self._process = subprocess.Popen(
            [sys.executable, "-c", "from harness import watchdog; watchdog.watch()", self.root],
            cwd=Path(__file__).parents[1], env=environment, stdin=subprocess.PIPE, bufsize=0,
            stdout=subprocess.DEVNULL, start_new_session=True)
        os.environ[scratch.OWNER] = str(self.root)
        signal.signal(signal.SIGUSR1, self._interrupt)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.stdin.close()
        self._process.wait()

    @contextlib.contextmanager
    def limit(self, seconds):
        """If the block takes longer, ends all mounts and processes and raises Hang in it."""
        self._process.stdin.write(b"%f\n" % seconds)
        try:
            yield
        finally:
            self._process.stdin.write(b"0\n")

    def _interrupt(self, *_):
        raise Hang((self.root / "hang").read_text(errors="replace"))


class Hang(Exception):
    """The watchdog stepped in. The message holds the daemons' stacks."""


def stacks(pid):
    try:
        command = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")
        if os.path.basename(command[0]) != b"aspenfs" or not shutil.which("gdb"):
            return b""
        trace = subprocess.run(
            ["gdb", "-nx", "-batch", "-p", str(pid), "-iex", "set debuginfod enabled off",
             "-ex", "set print frame-arguments none", "-ex", "thread apply all -q bt 14"],
            stdin=subprocess.DEVNULL, capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return b""
    frames = [line for line in trace.splitlines() if line.startswith(b"#")]
    return b"\n".join([b"", b" ".join(command), *frames, b""])


def watch():
    root, parent, seconds = Path(sys.argv[1]), os.getppid(), 0
    while True:
        if select.select([0], [], [], seconds or None)[0]:
            lines = os.read(0, 65536).split()
            if not lines:
                break
            seconds = float(lines[-1])
            continue
        report = b"".join(map(stacks, scratch.processes(root)))
        (root / "hang").write_bytes(b"no end after %d s\n%s" % (seconds, report))
        if os.getppid() == parent:
            os.kill(parent, signal.SIGUSR1)
        scratch.abort(root)
    scratch.remove(root)
