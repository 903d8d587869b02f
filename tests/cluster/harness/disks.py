"""Filesystems for one node's state: one that fills, one that loses power, one that refuses."""
import contextlib
import errno
import fcntl
import itertools
import os
import shutil
import signal
import struct
import uuid
from pathlib import Path

from .needs import compiled, need, need_device, need_root
from .tools import run, wait_for

EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
COUNTDOWN = struct.Struct("4i")  # as in power.c


@contextlib.contextmanager
def writes_of_one_page(path):
    """For the loop device under `path`. One whose image runs out of room in mid-write reports
    success, as no real volume would. A write of one page is whole, or fails."""
    device = os.stat(path).st_dev
    limit = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/queue/max_sectors_kb")
    usual = limit.read_text()
    limit.write_text("4")
    try:
        yield
    finally:
        limit.write_text(usual)


@contextlib.contextmanager
def hanging(path):
    """Every write to the filesystem at `path` waits until the block ends."""
    need("fsfreeze")
    run("fsfreeze", "--freeze", path)
    try:
        yield
    finally:
        run("fsfreeze", "--unfreeze", path)


def turn_read_only(path):
    """As ext4 does when it meets an error, with files still open for writing."""
    run("sync", "-f", path)
    run("mount", "-o", "remount,errors=remount-ro", path)
    device = Path(run("findmnt", "-no", "SOURCE", path).stdout.strip()).name
    Path(f"/sys/fs/ext4/{device}/trigger_fs_error").write_text("a test")


@contextlib.contextmanager
def without_inodes(path):
    hog = path / "hog"
    hog.mkdir()
    with contextlib.suppress(OSError):
        for number in itertools.count():
            os.mknod(hog / str(number))
    yield
    shutil.rmtree(hog)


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

    def reboot(self):
        """Makes all that is on the disk durable, and lets the node believe that it was rebooted."""


class LoopDisk(MemoryDisk):
    """A filesystem in an image file, made by a command such as "mkfs.xfs -q"."""

    def __init__(self, size, mkfs):
        super().__init__(size)
        self._mkfs = mkfs.split()
        need(self._mkfs[0], "losetup")
        need_device("/dev/loop-control")

    def attach(self, path):
        self.path, image = path, path.with_suffix(".image")
        path.mkdir()
        run("truncate", "-s", self.size, image)
        run(*self._mkfs, image)
        run("mount", "-o", "loop", image, path)

    def put_store_of(self, node):
        """Moves the node's store here, and nothing else of its state."""
        node.stop()
        self.attach(node.home / "store-disk")
        run("mv", node.state / "store", self.path)
        (node.state / "store").symlink_to(self.path / "store")
        node.start()


class Ext4Disk(MemoryDisk):
    """ext4 in an image file. Its journal commits only when somebody syncs."""

    def __init__(self, size):
        super().__init__(size)
        need("mkfs.ext4", "losetup")
        need_device("/dev/loop-control")

    def attach(self, path):
        self.path = path
        path.mkdir()
        self._image = self._place_for_image()
        run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", self._image, self.size)
        self._power = path.with_name("power")
        self._power.mkdir()
        (self._power / "countdown").write_bytes(bytes(COUNTDOWN.size))
        self.environment = {"LD_PRELOAD": str(compiled("power.c", "-shared", "-fPIC")),
                            "TEST_POWER": str(self._power)}
        self._boot()

    def _place_for_image(self):
        return self.path.with_suffix(".image")

    def _boot(self):
        run("mount", "-o", "loop,commit=600", self._image, self.path)
        self.reboot()

    def reboot(self):
        run("sync", "-f", self.path)
        (self._power / "boot_id").write_text(f"{uuid.uuid4()}\n")

    def stop_before_sync(self, number, processes=(0, 0)):
        """Has the node's two processes stop just before their Nth sync from now; 0 for never."""
        with open(self._power / "countdown", "r+b") as countdown:
            countdown.write(COUNTDOWN.pack(number, *processes, 0))

    def kill_in_commit(self, daemon):
        """Has it die when its next commit is on the disk, before LMDB has told its readers."""
        daemon.expect(signal.SIGKILL)
        with open(self._power / "countdown", "r+b") as countdown:
            countdown.write(COUNTDOWN.pack(0, 0, 0, daemon.pid))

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
        if run("losetup", "--associated", self._image).stdout:
            run("cp", "--sparse=always", self._image, f"{self._image}.new")
            os.replace(f"{self._image}.new", self._image)
        self._boot()


class ThinDisk(Ext4Disk):
    """The same on a thin volume, whose pool can run out although the filesystem has room."""

    def _place_for_image(self):
        self._pool = MemoryDisk("1G")
        self._pool.attach(self.path.with_name("pool"))
        return self._pool.path / "image"

    @contextlib.contextmanager
    def refusing_writes(self):
        """Writes to new blocks are taken into the page cache, and their sync fails."""
        # The filesystem's own journal and tables stay writable.
        run("fallocate", "-l", self._image.stat().st_size, self._image)
        run("sync", "-f", self.path)
        run("fstrim", self.path)
        with writes_of_one_page(self.path):
            wait_for(self._shrink_pool, "the pool to shrink")
            try:
                yield
            finally:
                run("mount", "-o", f"remount,size={self._pool.size}", self._pool.path)

    def _shrink_pool(self):
        used = shutil.disk_usage(self._pool.path).used
        return run("mount", "-o", f"remount,size={used}", self._pool.path,
                   status=None).returncode == 0
