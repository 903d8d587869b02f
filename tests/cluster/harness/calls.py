"""System calls that Python lacks, and a view of a tree for comparing it with another."""
import contextlib
import ctypes
import hashlib
import os
import re
import stat
from pathlib import Path

libc = ctypes.CDLL(None, use_errno=True)

AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 2, 8, 16


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def rename(source, target, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(source), AT_FDCWD, os.fsencode(target), flags))


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def opened_stat(path):
    """Attributes as an open sees them. Unlike those of stat(), they may never lag."""
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return os.fstat(fd)
    finally:
        os.close(fd)


def describe_tree(top):
    """For each path below `top`, all that should survive being copied but for times."""
    found = {}
    for folder, directories, files in os.walk(top, onerror=_raise):
        for path in (os.path.join(folder, name) for name in directories + files):
            found[os.path.relpath(path, top)] = _describe(path)
    return found


def _raise(error):
    raise error


def _describe(path):
    if os.path.islink(path):
        return "link", os.readlink(path)
    status = opened_stat(path)
    common = (stat.filemode(status.st_mode), status.st_uid, status.st_gid,
              {name: os.getxattr(path, name) for name in os.listxattr(path)
               if name.startswith("user.")})
    if not stat.S_ISREG(status.st_mode):
        return common
    with open(path, "rb") as file:
        return *common, status.st_nlink, status.st_size, hashlib.sha1(file.read()).hexdigest()


def waits_for_a_page(pid):
    """Whether a thread of the process waits for a page that is being read."""
    for task in Path(f"/proc/{pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if re.search("folio|page", (task / "wchan").read_text()):
                return True
    return False
