"""Directories, links, renames and special files."""
import ctypes
import errno
import os
import socket
import stat
import threading

import pytest

from harness import fails_with, in_parallel, need_root, run, wait_for
from harness.calls import (RENAME_EXCHANGE, RENAME_NOREPLACE, RENAME_WHITEOUT, libc, opened_stat,
                           rename)

ODD_NAMES = [b"\xff\xfe", b"new\nline", b"%2F", b"what?", b"\"'`$(x)\\", b"<script>", b"-rf",
             b" ", b"...", b"\x01\x1b[31m", "caf\u00e9".encode(), "cafe\u0301".encode(), b"CASE",
             b"case", b"n" * 255, b"\xf0" * 255]


def test_any_bytes_are_a_name_a_target_and_an_attribute(here, there):
    ours, theirs = bytes(here), bytes(there)
    os.mkdir(ours + b"/links")
    for name in ODD_NAMES:
        with open(ours + b"/" + name, "wb") as file:
            file.write(name)
        os.symlink(name, ours + b"/links/" + name)
        os.setxattr(ours + b"/" + name, (b"user." + name)[:255], name + b"\0")
    assert sorted(os.listdir(theirs)) == sorted([b"links", *ODD_NAMES])
    for name in ODD_NAMES:
        with open(theirs + b"/" + name, "rb") as file:
            assert file.read() == name
        assert os.readlink(theirs + b"/links/" + name) == name
        assert os.getxattr(theirs + b"/" + name, (b"user." + name)[:255]) == name + b"\0"


def test_any_bytes_are_a_name_to_the_verbs(shared, here):
    node = shared["b"]
    paths = [here / os.fsdecode(name) for name in ODD_NAMES]
    for size, path in enumerate(paths, 1):
        path.write_bytes(b"x" * size)
    node.sync(here)
    reports = node.json("replicas", *paths)
    assert [report["size"] for report in reports] == list(range(1, len(paths) + 1))
    assert len({report["path"] for report in reports}) == len(paths)
    for verb in ("replicas", "warm", "evict"):
        assert "\x1b[31m" not in node.cli(verb, *paths).stdout
    for verb in ("heat", "why"):
        for path in paths[:2] + paths[-1:]:
            assert node.json(verb, path)


def test_a_name_of_256_bytes_is_too_long(here):
    (here / "file").touch()
    long = here / ("n" * 256)
    for call in (long.touch, long.mkdir, long.stat, long.unlink, lambda: long.symlink_to("x"),
                 lambda: os.link(here / "file", long), lambda: (here / "file").rename(long)):
        with fails_with(errno.ENAMETOOLONG):
            call()
    assert os.statvfs(here).f_namemax == 255


def test_the_longest_target_and_a_path_deeper_than_path_max(here, there):
    (here / "link").symlink_to("t" * 4000)
    assert os.readlink(there / "link") == "t" * 4000

    def descend(top, make):
        fd = os.open(top, os.O_RDONLY)
        for _ in range(25):
            if make:
                os.mkdir("d" * 200, dir_fd=fd)
            fd, parent = os.open("d" * 200, os.O_RDONLY, dir_fd=fd), fd
            os.close(parent)
        number = os.fstat(fd).st_ino
        os.close(fd)
        return number

    assert descend(here, True) == descend(there, False)


def test_hard_links_are_one_file(here, there):
    (here / "d").mkdir()
    (here / "one").write_text("first")
    os.link(there / "one", there / "d/two")
    (here / "d/two").write_text("second")
    assert (there / "one").read_text() == "second"
    assert opened_stat(there / "one").st_nlink == 2
    assert opened_stat(there / "one").st_ino == opened_stat(here / "d/two").st_ino

    (here / "one").rename(here / "d/two")
    assert (there / "one").exists(), "renaming a file onto itself does nothing"
    (here / "one").unlink()
    assert (there / "d/two").read_text() == "second"
    assert opened_stat(there / "d/two").st_nlink == 1
    with fails_with(errno.EPERM):
        os.link(here / "d", here / "e")


def test_a_directory_counts_its_subdirectories(here, there):
    for name in ("x/a", "x/b", "y"):
        (here / name).mkdir(parents=True)
    (here / "x/b").rename(here / "y/b")
    (here / "x/a").rmdir()
    assert [opened_stat(there / name).st_nlink for name in ("x", "y", ".")] == [2, 3, 4]


def test_changes_of_names_fail_as_on_a_disk(here, there):
    (there / "full/inner").mkdir(parents=True)
    (there / "empty").mkdir()
    (there / "file").touch()
    (there / "loop").symlink_to("loop")
    for number, function, *names in [
        (errno.EEXIST, os.mkdir, "file"),
        (errno.EEXIST, os.link, "file", "loop"),
        (errno.ENOTEMPTY, os.rmdir, "full"),
        (errno.ENOTDIR, os.rmdir, "file"),
        (errno.EISDIR, os.unlink, "empty"),
        (errno.ENOENT, os.unlink, "missing"),
        (errno.ENOENT, os.rename, "missing", "file"),
        (errno.ENOTEMPTY, os.rename, "empty", "full"),
        (errno.EISDIR, os.rename, "file", "empty"),
        (errno.ENOTDIR, os.rename, "empty", "file"),
        (errno.EINVAL, os.rename, "full", "full/inner/below"),
        (errno.ELOOP, os.stat, "loop"),
    ]:
        with fails_with(number):
            function(*(here / name for name in names))
    (here / "full").rename(here / "empty")
    assert os.listdir(there / "empty") == ["inner"]


def test_rename_without_replacing(here, there):
    (here / "a").write_text("a")
    (there / "b").write_text("b")
    with fails_with(errno.EEXIST):
        rename(here / "a", here / "b", RENAME_NOREPLACE)
    rename(here / "a", here / "c", RENAME_NOREPLACE)
    assert {p.name: p.read_text() for p in there.iterdir()} == {"b": "b", "c": "a"}


def test_exchange_swaps_a_file_and_a_directory(here, there):
    (here / "x/directory").mkdir(parents=True)
    (here / "x/directory/inner").write_text("inner")
    (here / "file").write_text("file")
    rename(here / "file", here / "x/directory", RENAME_EXCHANGE)
    assert (there / "file/inner").read_text() == "inner"
    assert (there / "x/directory").read_text() == "file"
    assert [opened_stat(there / name).st_nlink for name in ("x", ".")] == [2, 4]
    with fails_with(errno.ENOENT):
        rename(here / "file", here / "missing", RENAME_EXCHANGE)


def test_what_is_not_supported_does_not_pretend(here):
    (here / "a").touch()
    try:
        rename(here / "a", here / "b", RENAME_WHITEOUT)
        assert stat.S_ISCHR(os.lstat(here / "a").st_mode)
    except OSError as error:
        assert error.errno in (errno.EINVAL, errno.EPERM) and os.listdir(here) == ["a"]
    try:
        with open(os.open(here, os.O_TMPFILE | os.O_RDWR), "r+b", buffering=0) as file:
            file.write(b"nameless")
            assert os.pread(file.fileno(), 99, 0) == b"nameless"
    except OSError as error:
        assert error.errno == errno.EOPNOTSUPP


def test_fifos_and_sockets_work_and_are_seen_elsewhere(here, there):
    os.mkfifo(here / "fifo")
    assert in_parallel((here / "fifo").read_text, lambda: (here / "fifo").write_text("x"))[0] == "x"
    directory = os.open(here, os.O_RDONLY)
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(f"/proc/self/fd/{directory}/socket")
        server.listen()
        client.connect(f"/proc/self/fd/{directory}/socket")
    os.close(directory)
    assert (there / "fifo").is_fifo() and (there / "socket").is_socket()


def test_device_nodes_keep_their_numbers(here, there):
    need_root("mknod")
    for name, kind in (("character", stat.S_IFCHR), ("block", stat.S_IFBLK)):
        os.mknod(here / name, kind | 0o600, os.makedev(4000, 70000))
        status = (there / name).stat()
        assert (status.st_mode, status.st_rdev) == (kind | 0o600, os.makedev(4000, 70000))
    assert sorted(run("find", there, "-mindepth", "1", "-printf", "%y").stdout) == ["b", "c"]


class Directory:
    """opendir(3) and its kin."""

    NAME_OFFSET = 19
    libc.opendir.restype = libc.readdir64.restype = ctypes.c_void_p
    libc.telldir.restype = ctypes.c_long

    def __init__(self, path):
        self.handle = ctypes.c_void_p(libc.opendir(bytes(path)))
        assert self.handle

    def __enter__(self):
        return self

    def __exit__(self, *_):
        libc.closedir(self.handle)

    def read(self, count=1 << 30):
        names = []
        while len(names) < count and (entry := libc.readdir64(self.handle)):
            names.append(ctypes.string_at(entry + self.NAME_OFFSET).decode())
        return names

    def tell(self):
        return libc.telldir(self.handle)

    def seek(self, place):
        libc.seekdir(self.handle, ctypes.c_long(place))


@pytest.mark.parametrize("changer", ["same node", "other node"])
def test_seeking_in_a_changing_directory_loses_and_repeats_nothing(here, there, changer):
    staying = [f"{i:04}-stays" for i in range(600)]
    for i, name in enumerate(staying):
        os.mknod(here / name)
        if i % 20 == 0:
            os.mknod(here / f"{i:04}-goes")
    reader = here if changer == "same node" else there

    seen, marks = [], []
    with Directory(reader) as directory:
        for i in range(0, 600, 20):
            marks.append((directory.tell(), len(seen)))
            seen += directory.read(15)
            place = directory.tell()
            (here / f"{580 - i:04}-goes").unlink()
            os.mknod(here / f"{i * 7 % 600:04}-comes{i}")
            directory.seek(place)
        seen += directory.read()
        assert sorted(name for name in seen if name.endswith("stays")) == staying
        assert len(seen) == len(set(seen)) and {".", ".."} <= set(seen)

        for place, index in marks[:0:-7]:
            directory.seek(place)
            assert ([name for name in directory.read() if name.endswith("stays")]
                    == [name for name in seen[index:] if name.endswith("stays")])

        os.mknod(here / "latest")
        libc.rewinddir(directory.handle)
        assert "latest" in directory.read()


def test_removing_entries_while_listing_them_misses_none(here):
    for i in range(700):
        os.mknod(here / f"entry-with-quite-a-long-name-{i}")
    for entry in os.scandir(here):
        os.unlink(entry)
    here.rmdir()


def test_of_two_directories_moved_into_each_other_one_wins(here, there):
    def attempt(source, target):
        start.wait()
        try:
            source.rename(target)
            return True
        except OSError as error:
            assert error.errno in (errno.ENOENT, errno.EINVAL)
            return False

    start = threading.Barrier(2)
    for round_ in range(15):
        x, y = f"x{round_}", f"y{round_}"
        (here / x).mkdir()
        (there / y).mkdir()
        won = in_parallel(lambda: attempt(here / x, here / y / x),
                          lambda: attempt(there / y, there / x / y))
        assert sum(won) == 1
        outer, inner = (y, x) if won[0] else (x, y)
        for top in (here, there):
            assert os.listdir(top / outer) == [inner] and inner not in os.listdir(top)


@pytest.mark.parametrize("make", [
    lambda path: os.close(os.open(path, os.O_CREAT | os.O_EXCL)),
    os.mkdir,
    lambda path: os.symlink("target", path),
    lambda path: os.link(path.with_name("source"), path),
], ids=["O_EXCL", "mkdir", "symlink", "link"])
def test_of_two_nodes_making_one_name_one_wins(here, there, make):
    def race(top):
        won = []
        for round_ in range(20):
            start.wait(60)
            try:
                make(top / str(round_))
                won.append(round_)
            except FileExistsError:
                pass
        return won

    start = threading.Barrier(2)
    (here / "source").touch()
    ours, theirs = in_parallel(lambda: race(here), lambda: race(there))
    assert sorted(ours + theirs) == list(range(20))


def test_two_nodes_creating_one_name_open_the_same_file(here, there):
    def race(top):
        numbers = []
        for round_ in range(20):
            start.wait(60)
            with open(top / str(round_), "a") as file:
                numbers.append(os.fstat(file.fileno()).st_ino)
        return numbers

    start = threading.Barrier(2)
    ours, theirs = in_parallel(lambda: race(here), lambda: race(there))
    assert ours == theirs


@pytest.mark.parametrize("onwards", ["first", "third"])
def test_a_directory_that_was_moved_elsewhere_can_be_moved_on(here, there, onwards):
    for name in ("first/job", "second", "third"):
        (here / name).mkdir(parents=True)
    assert (here / "first/job").is_dir()
    (there / "first/job").rename(there / "second/job")
    (here / "second/job").rename(here / onwards / "done")
    assert os.listdir(there / onwards) == ["done"]


def test_a_directory_is_not_removed_from_under_a_new_file(here, there):
    def succeeds(function, expected):
        start.wait()
        try:
            function()
            return True
        except OSError as error:
            assert error.errno == expected
            return False

    start = threading.Barrier(2)
    for round_ in map(str, range(15)):
        (here / round_).mkdir()
        assert sum(in_parallel(lambda: succeeds((here / round_).rmdir, errno.ENOTEMPTY),
                               lambda: succeeds((there / round_ / "f").touch, errno.ENOENT))) == 1


def test_a_working_directory_survives_changes_elsewhere(here, there, actor):
    (here / "outer/inner").mkdir(parents=True)
    sitter = actor()
    sitter(os.chdir, there / "outer/inner")
    for round_, mode in enumerate([0o700, 0o750, 0o755]):
        (here / f"outer/inner/{round_}").touch()
        (here / f"outer/{round_}").touch()
        for name in ("outer", "outer/inner"):
            (here / name).chmod(mode)
            wait_for(lambda: (there / name).stat().st_mode & 0o777 == mode, "the new mode")
        assert len(sitter(os.listdir, ".")) == round_ + 1
        assert sitter(os.getcwd) == str(there / "outer/inner")

    (here / "outer").rename(here / "moved")
    sitter(os.mkdir, "made")
    assert (here / "moved/inner/made").is_dir()
    run("rm", "-r", here / "moved")
    with fails_with(errno.ENOENT):
        sitter(os.mkdir, "too late")
