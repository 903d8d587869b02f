"""Disks that refuse a write once it is in the page cache, as a thin volume does when its pool is
full. The kernel says so once, and goes on showing the data."""
import contextlib
import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import fails_with, need, random_bytes, run, wait_for, write_synced
from harness.disks import MemoryDisk, writes_of_one_page
from harness.needs import need_device
from harness.stores import BLOCK


class ThinVolume:
    """Puts a folder of a node's state on ext4, in an image whose unused blocks take no room."""

    def __init__(self, node, folder):
        need("mkfs.ext4", "losetup", "fstrim")
        need_device("/dev/loop-control")
        self.node, self.path, self.pool = node, node.state / folder, MemoryDisk("100M")
        self.pool.attach(node.home / "pool")
        self.image = self.pool.path / "image"
        node.stop()
        run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-d", self.path, "-E",
            "lazy_itable_init=0,lazy_journal_init=0", self.image, "96M")
        self._mount()
        run("fallocate", "-l", "96M", self.image)

    def _mount(self):
        run("mount", "-o", "loop", self.image, self.path)
        self.node.start()

    @contextlib.contextmanager
    def refusing_new_blocks(self):
        run("sync", "-f", self.path)
        run("fstrim", self.path)
        with writes_of_one_page(self.path):
            self.pool.fill()
            yield
            self.pool.free()

    def await_refusal(self):
        wait_for(lambda: "cannot make copies durable" in self.node.replicator.output())

    def forget_cache(self):
        self.node.kill()
        self.node.detach()
        wait_for(lambda: run("umount", self.path, status=None).returncode == 0, "an idle disk")
        # A mount namespace that was made meanwhile would keep the filesystem, and its cache.
        copy = self.node.home / "image"
        run("cp", "--sparse=always", self.image, copy)
        self.image = copy
        self._mount()


def make_files(directory, count):
    files = {f"f{index}": random_bytes((3 * BLOCK, 5000)[index % 2]) for index in range(count)}
    # More than the store's ballast, whose blocks the pool still has and a restart frees.
    files["f0"] = random_bytes(7 << 20)
    for name, data in files.items():
        (directory / name).write_bytes(data)
    return files


def test_fsync_counts_no_disk_that_refused_the_write(make_cluster):
    a, b = make_cluster("ab", settings={"io_timeout": "4s", "sync_strict": "true", "lease": "2s"})
    store = ThinVolume(b, "store")
    write_synced(a / "first", random_bytes(100_000))
    data = random_bytes(1_000_000)
    with store.refusing_new_blocks():
        with fails_with(errno.EIO, errno.ENOSPC):
            write_synced(a / "file", data)
        store.await_refusal()
        assert "b" not in a.holders("file")

    a.sync()
    assert "b" in a.holders("file")
    store.forget_cache()
    a.kill()
    assert (b / "file").read_bytes() == data


# Many files are synced with one call for the whole filesystem.
@pytest.mark.parametrize("count", [2, 40])
def test_the_only_copy_is_written_again_from_memory(make_cluster, count):
    [a] = make_cluster("a")
    store = ThinVolume(a, "store")
    write_synced(a / "first", random_bytes(100_000))
    with store.refusing_new_blocks():
        files = make_files(a.path, count)
        store.await_refusal()
        a.replicator.kill()
        a.serve()
        assert not a.holders("f0")

    a.sync()
    for name in files:
        with open(a / name, "rb") as file:
            os.fsync(file.fileno())
    store.forget_cache()
    assert {name: (a / name).read_bytes() for name in files} == files


def punch_free_pages(node, value):
    """Leaves holes inside the mirror's file, as a sparse copy would, for commits to write into."""
    for index in range(10):
        os.setxattr(node.path, f"user.{index}", bytes(len(value)))
    for index in range(10):
        os.removexattr(node.path, f"user.{index}")
    node.stop()
    run("fallocate", "--dig-holes", node.state / "mirror/data.mdb")
    node.start()


@pytest.mark.parametrize("pages", ["new", "free"])
def test_a_commit_that_the_disk_refused_is_whole_when_it_is_repeated(make_cluster, pages):
    [a] = make_cluster("a")
    mirror = ThinVolume(a, "mirror")
    value = random_bytes(60_000)
    if pages == "free":
        punch_free_pages(a, value)

    def change():
        for index in range(20):
            try:
                (a / f"f{index}").touch()
                os.setxattr(a / f"f{index}", "user.large", value)
            except OSError:
                return

    with ThreadPoolExecutor(1) as pool, mirror.refusing_new_blocks():
        pool.submit(change)
        wait_for(lambda: "is full" in a.replicator.output()
                 or "cannot write the metadata" in a.replicator.output())
    wait_for(lambda: a.cli("sync", status=None).returncode == 0)

    def attributes():
        return {path.name: [os.getxattr(path, name) for name in os.listxattr(path)]
                for path in a.path.iterdir()}
    committed = attributes()
    assert [value] in committed.values()
    mirror.forget_cache()
    assert attributes() == committed
    a.cli("fsck", "--deep")
