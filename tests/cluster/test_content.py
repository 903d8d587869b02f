"""What is in a file: writes, holes, mappings, times and extended attributes."""
import errno
import fcntl
import mmap
import os
import shutil
import sys
import time

import pytest

from harness import fails_with, in_parallel, random_bytes, run, wait_for, write_synced
from harness.calls import (COLLAPSE_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fallocate,
                           opened_stat, waits_for_a_page)

BLOCK = 65536
MIB = 1 << 20


def test_sizes_around_the_edges_of_blocks(here, there):
    files = {str(size): random_bytes(size) for edge in (1, 4096, BLOCK, 2 * BLOCK, MIB)
             for size in (edge - 1, edge, edge + 1)}
    files["zeroes"] = bytes(3 * BLOCK + 5)
    files["ends in zeroes"] = b"x" + bytes(BLOCK + 100)
    for name, data in files.items():
        (here / name).write_bytes(data)
    for name, data in files.items():
        assert (there / name).read_bytes() == data, name


def test_a_file_that_is_being_written_shows_what_it_has_so_far(here, there):
    expected = b""
    with open(here / "file", "wb", buffering=0) as file:
        for size in (1, 5000, BLOCK, 3 * BLOCK + 7):
            expected += (data := random_bytes(size))
            file.write(data)
            assert (here / "file").stat().st_size == len(expected)
            assert [entry.stat().st_size for entry in os.scandir(here)] == [len(expected)]
            assert (here / "file").read_bytes() == expected
        wait_for(lambda: (there / "file").read_bytes() == expected, "the writes to be committed")


def test_a_write_into_a_file_that_was_never_fetched_keeps_the_rest(here, there):
    data = bytearray(random_bytes(MIB))
    (here / "file").write_bytes(data)
    with open(there / "file", "r+b", buffering=0) as file:
        for offset in (10, BLOCK - 2, 5 * BLOCK, MIB - 2):
            os.pwrite(file.fileno(), b"four", offset)
            data[offset:offset + 4] = b"four"
    assert (here / "file").read_bytes() == data
    assert (there / "file").read_bytes() == data


def test_what_was_cut_off_does_not_come_back(here, there):
    data = random_bytes(3 * BLOCK)
    (here / "file").write_bytes(data)
    for top, size in ((there, BLOCK + 10), (here, 7), (there, 0)):
        os.truncate(top / "file", size)
        os.truncate(top / "file", len(data))
        for reader in (here, there):
            assert (reader / "file").read_bytes() == data[:size].ljust(len(data), b"\0")


def test_holes_take_no_space_and_can_be_found(here, there):
    far = 1 << 36
    with open(here / "file", "wb", buffering=0) as file:
        for offset in (0, far):
            os.pwrite(file.fileno(), b"x" * BLOCK, offset)
        file.truncate(2 * far)
    with open(there / "file", "rb", buffering=0) as file:
        assert os.fstat(file.fileno()).st_blocks * 512 in range(2 * BLOCK, MIB)
        assert file.seek(0, os.SEEK_HOLE) == BLOCK
        assert file.seek(BLOCK, os.SEEK_DATA) == far
        assert os.pread(file.fileno(), 4, far - 2) == b"\0\0xx"
        for offset, whence in ((far + BLOCK, os.SEEK_DATA), (2 * far, os.SEEK_HOLE)):
            with fails_with(errno.ENXIO):
                file.seek(offset, whence)
    (here / "file").unlink()


def test_fallocate_grows_punches_and_zeroes(here, there):
    data = bytearray(random_bytes(5 * BLOCK))
    (here / "file").write_bytes(data)
    with open(there / "file", "r+b", buffering=0) as file:
        fallocate(file.fileno(), 0, BLOCK, 5 * BLOCK)
        data += bytes(BLOCK)
        fallocate(file.fileno(), PUNCH_HOLE | KEEP_SIZE, 100, 3 * BLOCK)
        data[100:100 + 3 * BLOCK] = bytes(3 * BLOCK)
        assert file.seek(0, os.SEEK_HOLE) <= BLOCK
        assert os.pread(file.fileno(), MIB, 0) == data

        for mode, offset, length, result in [
            (KEEP_SIZE, 0, MIB, lambda: data),
            (ZERO_RANGE, 10, 20, lambda: data[:10] + bytes(20) + data[30:]),
            (COLLAPSE_RANGE, 0, BLOCK, lambda: data[BLOCK:]),
        ]:
            try:
                fallocate(file.fileno(), mode, offset, length)
                data = result()
            except OSError as error:
                assert error.errno == errno.EOPNOTSUPP
    assert (here / "file").read_bytes() == data


@pytest.mark.parametrize("source, target", [(0, 0), (BLOCK, 2 * BLOCK), (123, 70001)])
def test_copy_file_range(here, there, source, target):
    data = random_bytes(5 * BLOCK + 11)
    (here / "from").write_bytes(data)
    with open(there / "from", "rb") as reader, open(there / "to", "wb") as writer:
        done = 0
        while count := os.copy_file_range(reader.fileno(), writer.fileno(), MIB, source + done,
                                          target + done):
            done += count
    (here / "from").unlink()
    assert (here / "to").read_bytes() == bytes(target) + data[source:]


def test_mappings_and_descriptors_agree(here, there):
    (here / "file").write_bytes(bytes(3 * BLOCK))
    with open(there / "file", "r+b", buffering=0) as file:
        with mmap.mmap(file.fileno(), 0) as shared, \
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) as private:
            private[:7] = b"private"
            shared[BLOCK - 3:BLOCK + 3] = b"mapped"
            assert os.pread(file.fileno(), 6, BLOCK - 3) == b"mapped"
            os.pwrite(file.fileno(), b"written", 2 * BLOCK)
            assert shared[2 * BLOCK:2 * BLOCK + 7] == b"written"
            shared.flush()
            assert (here / "file").read_bytes() == shared[:]


def test_stores_through_a_mapping_after_close_arrive(here, there):
    (here / "file").write_bytes(bytes(10000))
    run(sys.executable, "-c", """if True:
        import ctypes, os, sys
        libc = ctypes.CDLL(None)
        libc.mmap.restype = ctypes.c_void_p
        fd = os.open(sys.argv[1], os.O_RDWR)
        address = libc.mmap(None, 10000, 3, 1, fd, ctypes.c_long(0))
        os.close(fd)
        ctypes.memmove(address + 9000, b"late", 4)
        libc.munmap(ctypes.c_void_p(address), 10000)
        """, here / "file")
    expected = bytes(9000) + b"late" + bytes(996)
    wait_for(lambda: (there / "file").read_bytes() == expected, "the stores to arrive")


def test_programs_run_from_the_mount(here, there):
    shutil.copy(shutil.which("sh"), here / "sh")
    (here / "script").write_text(f"#!{there}/sh\necho ran\n")
    with fails_with(errno.EACCES):
        run(there / "script")
    (here / "script").chmod(0o755)
    assert run(there / "script").stdout == "ran\n"


@pytest.mark.parametrize("flag", [os.O_SYNC, os.O_DSYNC, os.O_DIRECT], ids=str)
def test_open_flags(here, there, flag):
    with mmap.mmap(-1, 2 * BLOCK) as aligned:
        aligned[:] = random_bytes(len(aligned))
        with open(os.open(here / "file", os.O_CREAT | os.O_WRONLY | flag), "wb", 0) as file:
            assert file.write(aligned) == len(aligned)
            if flag != os.O_DIRECT:
                assert (there / "file").read_bytes() == aligned[:]
        assert (there / "file").read_bytes() == aligned[:]


def test_a_directory_can_be_synced(here, there):
    (here / "file").touch()
    fd = os.open(here, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)
    assert os.listdir(there) == ["file"]


def test_appends_in_turn_from_two_nodes(here, there):
    with open(here / "log", "ab", buffering=0) as one, open(there / "log", "ab", 0) as other:
        for i in range(20):
            (one, other)[i % 2].write(b"%d\n" % i)
    for i in range(20, 30):
        run("sh", "-c", f'echo {i} >>"$0"', (here, there)[i % 2] / "log")
    assert (here / "log").read_text().split() == list(map(str, range(30)))


def test_appending_set_after_the_open(here, there):
    with open(here / "log", "wb", buffering=0) as file:
        fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)
        with open(there / "log", "ab") as other:
            other.write(b"first\n")
        file.write(b"second\n")
    assert (there / "log").read_bytes() == b"first\nsecond\n"


@pytest.mark.parametrize("reopen", [False, True], ids=["kept open", "reopened"])
def test_appends_at_once_from_two_nodes_are_all_whole(here, there, reopen):
    lines = [[b"%d %d %s\n" % (writer, i, b"x" * (i * 331 % 9000)) for i in range(40)]
             for writer in range(4)]

    def append(top, own):
        for batch in [[line] for line in own] if reopen else [own]:
            with open(top / "log", "ab", buffering=0) as file:
                for line in batch:
                    file.write(line)

    in_parallel(*(lambda i=i: append((here, there)[i % 2], lines[i]) for i in range(4)))
    found = (there / "log").read_bytes().splitlines(keepends=True)
    assert sorted(found, key=lambda line: line[:1]) == sum(lines, [])


def test_two_nodes_writing_parts_of_one_block_lose_nothing(here, there):
    def write(top, parity):
        with open(top / "file", "r+b", buffering=0) as file:
            for i in range(parity, 60, 2):
                os.pwrite(file.fileno(), bytes([i + 1]) * 100, i * 100)

    (here / "file").touch()
    in_parallel(lambda: write(here, 0), lambda: write(there, 1))
    for top in (here, there):
        assert (top / "file").read_bytes() == b"".join(bytes([i + 1]) * 100 for i in range(60))


@pytest.mark.parametrize("when", [1_234_567_890_123_456_789, -86_399_999_999_999, 1 << 62])
def test_times_keep_their_nanoseconds(here, there, when):
    (here / "file").touch()
    (here / "link").symlink_to("nowhere")
    (here / "directory").mkdir()
    for name in os.listdir(here):
        os.utime(here / name, ns=(when + 1, when), follow_symlinks=False)
    for name in os.listdir(there):
        status = (there / name).lstat()
        assert (status.st_atime_ns, status.st_mtime_ns) == (when + 1, when)


def test_a_time_set_before_close_is_not_replaced_by_the_flush(here, there):
    with open(here / "file", "wb", buffering=0) as file:
        file.write(b"data")
        os.utime(file.fileno(), (1e9, 1e9))
    assert opened_stat(there / "file").st_mtime == opened_stat(here / "file").st_mtime == 1e9


def test_changes_move_the_right_times(here, there):
    def moved(path, change):
        os.utime(path, (1e9, 1e9))
        before = opened_stat(path).st_ctime
        wait_for(lambda: time.time() > before + 0.02, "the coarse clock to tick")
        change()
        after = opened_stat(there / path.relative_to(here))
        return "m" * (after.st_mtime > 1e9) + "c" * (after.st_ctime > before)

    file = here / "file"
    assert moved(here, file.touch) == "mc"
    assert moved(file, lambda: write_synced(file, b"data")) == "mc"
    assert moved(file, lambda: os.truncate(file, 1)) == "mc"
    assert moved(file, lambda: file.chmod(0o600)) == "c"
    assert moved(file, lambda: os.link(file, here / "link")) == "c"
    assert moved(file, lambda: os.setxattr(file, "user.a", b"")) == "c"
    assert moved(here, lambda: (here / "link").rename(here / "other")) == "mc"
    assert moved(file, (here / "other").unlink) == "c"
    assert moved(file, lambda: open(file, "r+").close()) == ""


@pytest.mark.parametrize("kind", ["file", "directory"])
def test_extended_attributes(here, there, kind):
    (here / "x").touch() if kind == "file" else (here / "x").mkdir()
    values = {"user.empty": b"", "user.bytes": bytes(range(256)), "user.long": b"v" * 3000}
    for name, value in values.items():
        os.setxattr(here / "x", name, value, os.XATTR_CREATE)
    (here / "x").rename(here / "y")
    assert {name: os.getxattr(there / "y", name) for name in os.listxattr(there / "y")} == values

    with fails_with(errno.EEXIST):
        os.setxattr(there / "y", "user.empty", b"", os.XATTR_CREATE)
    os.removexattr(there / "y", "user.empty")
    for call in (lambda: os.setxattr(here / "y", "user.empty", b"", os.XATTR_REPLACE),
                 lambda: os.getxattr(here / "y", "user.empty"),
                 lambda: os.removexattr(here / "y", "user.empty")):
        with fails_with(errno.ENODATA):
            call()
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(here / "y", "nonsense.name", b"")


def test_the_largest_extended_attribute(shared, here, there):
    value = random_bytes(65536)
    os.setxattr(here, "user.large", value)
    assert os.getxattr(there, "user.large") == value


@pytest.mark.parametrize("size", [3000, 300_000])
def test_a_read_that_a_truncation_overtakes_sees_no_zeroes(shared_cluster, folder, actor, size):
    a, b, c = shared_cluster(settings={"copies": 1, "policy": "lru"}, network=True)
    with c.host.behind_firewall():
        write_synced(c / folder, b"x" * size)
        reader = actor()
        reader.begin(os.read, reader(os.open, b / folder, os.O_RDONLY), size)
        wait_for(lambda: waits_for_a_page(reader.pid), "the read to wait")
        os.truncate(c / folder, 100)
        wait_for(lambda: waits_for_a_page(b.mounter.pid), "the mount to drop the file's pages")
    assert reader.result() == b"x" * 100
