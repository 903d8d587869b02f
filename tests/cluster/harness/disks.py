"""Filesystems for one node's state: one that fills, and one that can lose power."""
import contextlib
import errno
import fcntl
import os
import struct
import uuid

from .needs import compiled, need, need_device, need_root
from .tools import run, wait_for

EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
COUNTDOWN = struct.Struct("3i")  # as in power.c


class MemoryDisk:
    """A tmpfs of the given size, such as "64M"."""

    def __init__(self, size):
        need_root("small disks")
        self.size, self.path, self.environment = size, None, {}

    def attach(self, path):
        self.path = path
        path.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={self.size},mode=755", "small", path)

    def fill(self, leave=0):
        """Takes all the free space but `leave` bytes, until free()."""
        with open(self.path / "ballast", "ab", buffering=0) as ballast:
            for piece in 1 << 22, 1 << 16, 1 << 12:
                try:
                    while True:
                        os.posix_fallocate(ballast.fileno(), ballast.seek(0, os.SEEK_END), piece)
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
            ballast.truncate(max(ballast.seek(0, os.SEEK_END) - leave, 0))

    def free(self):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path / "ballast")


class Ext4Disk(MemoryDisk):
    """ext4 in an image file. Its journal commits only when somebody syncs."""

    def __init__(self, size):
        super().__init__(size)
        need("mkfs.ext4", "losetup")
        need_device("/dev/loop-control")

    def attach(self, path):
        self.path = path
        path.mkdir()
        run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", f"{path}.image", self.size)
        self._power = path.with_name("power")
        self._power.mkdir()
        (self._power / "countdown").write_bytes(bytes(COUNTDOWN.size))
        self.environment = {"LD_PRELOAD": str(compiled("power.c", "-shared", "-fPIC")),
                            "TEST_POWER": str(self._power)}
        self._boot()

    def _boot(self):
        (self._power / "boot_id").write_text(f"{uuid.uuid4()}\n")
        run("mount", "-o", "loop,commit=600", f"{self.path}.image", self.path)

    def stop_before_sync(self, number, processes=(0, 0)):
        """Has the node's two processes stop just before their Nth sync from now; 0 for never."""
        with open(self._power / "countdown", "r+b") as countdown:
            countdown.write(COUNTDOWN.pack(number, *processes))

    def syncs_to_go(self):
        return COUNTDOWN.unpack((self._power / "countdown").read_bytes())[0]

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
        self.stop_before_sync(0)
        # A mount namespace that was made meanwhile keeps the dead filesystem on its loop device,
        # where `mount` would find it again.
        image = f"{self.path}.image"
        if run("losetup", "--associated", image).stdout:
            run("cp", "--sparse=always", image, f"{image}.new")
            os.replace(f"{image}.new", image)
        self._boot()
