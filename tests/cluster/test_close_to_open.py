"""Close-to-open where a kernel's caches could break it. Each test warms them first."""
import ctypes
import errno
import os
import select
import shutil
import threading

import pytest

from harness import fails_with, in_parallel, random_bytes
from harness.calls import RENAME_EXCHANGE, checked, libc, opened_stat, rename
from harness.needs import REPOSITORY

ROUNDS = range(10)


@pytest.mark.parametrize("size", [10, 200_000])
def test_a_rewrite_with_the_same_size_and_time_is_seen(here, there, size):
    for _ in ROUNDS:
        data = random_bytes(size)
        with open(os.open(here / "file", os.O_CREAT | os.O_WRONLY), "wb") as file:
            file.write(data)
        os.utime(here / "file", (1e9, 1e9))
        assert (there / "file").read_bytes() == data


def test_an_append_is_seen_while_another_descriptor_keeps_the_cache(here, there):
    (here / "file").write_bytes(b"")
    expected = b""
    with open(there / "file", "rb"):
        for round_ in ROUNDS:
            with open(here / "file", "ab") as file:
                file.write(b"line %d\n" % round_)
            expected += b"line %d\n" % round_
            with open(there / "file", "rb", buffering=0) as file:
                assert file.seek(0, os.SEEK_END) == len(expected)
                assert os.pread(file.fileno(), 1000, 0) == expected


def test_a_first_open_sees_what_was_written_since_its_lookup(here, there):
    (here / "file").write_bytes(b"old")
    found = os.open(there / "file", os.O_PATH)
    try:
        (here / "file").write_bytes(b"new and longer")
        with open(f"/proc/self/fd/{found}", "rb") as file:
            assert file.read() == b"new and longer"
    finally:
        os.close(found)


def test_closing_one_of_two_descriptors_publishes(here, there):
    with open(here / "file", "wb", buffering=0) as file:
        for round_ in ROUNDS:
            file.write(b"x")
            os.close(os.dup(file.fileno()))
            assert (there / "file").read_bytes() == b"x" * (round_ + 1)


def test_a_truncation_and_a_mode_are_seen_by_the_next_open(here, there):
    (here / "file").write_bytes(b"x" * 100)
    for round_ in ROUNDS:
        os.truncate(here / "file", 90 - round_)
        (here / "file").chmod(0o600 + round_)
        status = opened_stat(there / "file")
        assert (status.st_size, status.st_mode & 0o777) == (90 - round_, 0o600 + round_)


@pytest.mark.parametrize("level", ["top", "top/middle", "top/middle/bottom"])
def test_a_path_through_a_directory_that_was_renamed_away(here, there, level):
    for round_ in ROUNDS:
        (here / "top/middle/bottom").mkdir(parents=True)
        (here / f"top/middle/bottom/only{round_}").touch()
        (here / "top/middle/bottom/file").write_text(str(round_))
        if round_ % 2:
            assert sorted(os.listdir(there / "top/middle/bottom")) == ["file", f"only{round_}"]
        assert (there / "top/middle/bottom/file").read_text() == str(round_)
        (here / level).rename(here / f"old{round_}")
        if round_ % 3 == 0:
            with fails_with(errno.ENOENT):
                (there / "top/middle/bottom/file").read_text()


def test_a_path_through_exchanged_directories(here, there):
    for name in "ab":
        (here / name / "inner").mkdir(parents=True)
        (here / name / "inner/file").write_text(name)
    for round_ in ROUNDS:
        assert (there / "a/inner/file").read_text() == "ab"[round_ % 2]
        assert (there / "b/inner/file").read_text() == "ba"[round_ % 2]
        rename(here / "a", here / "b", RENAME_EXCHANGE)


def test_a_new_file_lands_in_the_directory_that_has_the_name_now(here, there):
    (here / "logs").mkdir()
    for round_ in ROUNDS:
        (there / f"logs/{round_}").write_text("entry")
        (here / "logs").rename(here / f"logs.{round_}")
        (here / "logs").mkdir()
    for round_ in ROUNDS:
        assert os.listdir(here / f"logs.{round_}") == [str(round_)]


def test_a_directory_that_was_removed_and_made_again(here, there):
    for round_ in ROUNDS:
        (here / "build/objects").mkdir(parents=True)
        (here / "build/objects/file").write_text(str(round_))
        assert (there / "build/objects/file").read_text() == str(round_)
        shutil.rmtree(here / "build")


@pytest.mark.parametrize("link_to", ["directory", "file"])
def test_a_path_through_a_replaced_symbolic_link(here, there, link_to):
    for round_ in ROUNDS:
        (here / f"release{round_}").mkdir()
        (here / f"release{round_}/file").write_text(str(round_))
    for round_ in ROUNDS:
        (here / "next").symlink_to(f"release{round_}" + ("/file" if link_to == "file" else ""))
        (here / "next").rename(here / "current")
        path = there / ("current" if link_to == "file" else "current/file")
        assert path.read_text() == str(round_)


def test_a_directory_that_was_replaced_by_a_link_or_a_file(here, there):
    (here / "elsewhere").mkdir()
    (here / "elsewhere/file").write_text("through the link")
    for round_ in ROUNDS:
        (here / "name").mkdir()
        (here / "name/file").write_text("in the directory")
        assert (there / "name/file").read_text() == "in the directory"
        shutil.rmtree(here / "name")
        if round_ % 2:
            (here / "name").symlink_to("elsewhere")
            assert (there / "name/file").read_text() == "through the link"
        else:
            (here / "name").write_text("a file")
            assert (there / "name").read_text() == "a file"
        (here / "name").unlink()


def test_saving_by_rename_never_shows_an_error_or_a_part(here, there):
    def save(round_):
        (here / "file.tmp").write_bytes(b"%04d" % round_ * 3000)
        (here / "file.tmp").rename(here / "file")

    def keep_saving():
        try:
            for round_ in range(1, 100):
                save(round_)
        finally:
            done.set()

    def keep_reading(top):
        last = b"0000"
        while not done.is_set():
            data = (top / "file").read_bytes()
            assert data == data[:4] * 3000 and data[:4] >= last
            last = data[:4]

    done = threading.Event()
    save(0)
    in_parallel(keep_saving, lambda: keep_reading(there), lambda: keep_reading(here))


def test_inotify_sees_local_changes_and_the_manual_speaks_of_the_others(here, there):
    in_modify = 2
    (here / "file").touch()
    with open(checked(libc.inotify_init()), "rb", buffering=0) as events:
        checked(libc.inotify_add_watch(events.fileno(), bytes(there / "file"),
                                       ctypes.c_uint32(in_modify)))
        (there / "file").write_text("local")
        assert select.select([events], [], [], 60)[0]
    assert "inotify" in (REPOSITORY / "docs/semantics.md").read_text()
