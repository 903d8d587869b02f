"""Filesystems for one node's state: one that fills, and one that can lose power."""
import contextlib
import errno
import fcntl
import os
import struct

from .needs import need, need_device, need_root
from .tools import run, wait_for

EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2


class MemoryDisk:
    """A tmpfs of the given size, such as "64M"."""

    def __init__(self, size):
        need_root("small disks")
        self.size, self.path = size, None

    def attach(self, path):
        self.path = path
        path.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={self.size},mode=755", "small", path)

    def fill(self, leave=0):
        """Takes all the free space but `leave` bytes, until free()."""
        with open(self.path / "ballast", "ab", buffering=0) as ballast:
            try:
                while True:
                    ballast.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
            ballast.truncate(max(ballast.tell() - leave, 0))

    def free(self):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path / "ballast")


class Ext4Disk(MemoryDisk):
    """ext4 in an image file. Its journal commits only when somebody syncs."""

    def __init__(self, size):
        super().__init__(size)
        need("mkfs.ext4")
        need_device("/dev/loop-control")

    def attach(self, path):
        self.path = path
        path.mkdir()
        run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", f"{path}.image", self.size)
        self._mount()

    def _mount(self):
        run("mount", "-o", "loop,commit=600", f"{self.path}.image", self.path)

    def lose_power(self):
        """Nothing more reaches the disk, neither cached data nor the journal."""
        fd = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(fd, EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        finally:
            os.close(fd)

    def power_on(self):
        """Mounts what had reached the disk. The node's processes must have ended."""
        wait_for(lambda: run("umount", self.path, status=None).returncode == 0, "an idle disk")
        self._mount()
