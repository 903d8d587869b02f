"""A temporary directory that owns the mounts below it and the processes started for it.

A process belongs to the directory that its environment names, so daemons are found after they
detach, and nothing that somebody else started is ever touched.
"""
import contextlib
import ctypes
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

OWNER = "ASPENFS_TEST_OWNER"
MNT_FORCE, MNT_DETACH = 1, 2


def _within(path, top):
    return path == str(top) or path.startswith(f"{top}/")


def _unescape(field):
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def mounts(top):
    """(path, type, minor device number) of each mount at or below `top`, newest first."""
    found = []
    with open("/proc/self/mountinfo", errors="surrogateescape") as table:
        for fields in map(str.split, table):
            path, kind = _unescape(fields[4]), fields[fields.index("-") + 1]
            if _within(path, top):
                found.append((path, kind, fields[2].partition(":")[2]))
    return found[::-1]


def processes(top):
    """The ids of the live processes that belong to `top` or to a directory below it."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            environment = Path("/proc", pid, "environ").read_bytes()
            owner = re.search(rb"(?:^|\0)%s=([^\0]*)" % OWNER.encode(), environment)
            if owner and _within(os.fsdecode(owner[1]), top):
                found.append(int(pid))
    return found


def detach(path, minor=None):
    """Unmounts without waiting. Calls that are stuck in a FUSE mount return with an error."""
    if os.geteuid() == 0:
        ctypes.CDLL(None).umount2(os.fsencode(path), MNT_FORCE | MNT_DETACH)
        return
    with contextlib.suppress(OSError):
        Path(f"/sys/fs/fuse/connections/{minor}/abort").write_text("1")
    subprocess.run(["fusermount3", "-uzq", path], check=False)


def abort(top):
    """Ends every FUSE connection and process of `top`."""
    for path, kind, minor in mounts(top):
        if kind.startswith("fuse"):
            detach(path, minor)
    for _ in range(100):
        pids = processes(top)
        if not pids:
            return
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)


def remove(top):
    abort(top)
    for path, _, minor in mounts(top):
        detach(path, minor)
    if not mounts(top):
        shutil.rmtree(top, ignore_errors=True)
