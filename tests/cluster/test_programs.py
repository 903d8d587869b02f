"""Real programs in the mount."""
import os
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from harness import Unavailable, in_parallel, need, random_bytes, run
from harness.calls import describe_tree
from harness.needs import REPOSITORY

GIT = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "safe.directory=*",
       "-c", "gc.autoDetach=false"]


@pytest.fixture
def tree(scratch):
    """A local tree with one of everything that archivers care about."""
    top = scratch / "tree"
    (top / "deep/er").mkdir(parents=True)
    (top / "empty").mkdir(0o700)
    for i in range(30):
        (top / ("deep/er" if i % 2 else ".") / f"file{i}").write_bytes(random_bytes(i ** 3 * 5))
    (top / "file2").chmod(0o444)
    os.setxattr(top / "file4", "user.colour", b"green")
    os.link(top / "file6", top / "deep/hard")
    (top / "deep/soft").symlink_to("../file8")
    with open(top / "sparse", "wb") as file:
        os.pwrite(file.fileno(), b"end", 2 << 20)
    for i, path in enumerate(top.rglob("*")):
        os.utime(path, (1e9 + i, 1e9 + i), follow_symlinks=False)
    return top


@pytest.mark.parametrize("copy", [
    'rsync -aHXS "$0/" "$1"',
    'rsync -aHX --inplace "$0/" "$1"',
    'cp -a "$0" "$1"',
    'mkdir "$1" && tar -C "$0" --xattrs --format=posix -c . | tar -C "$1" --xattrs -xp',
], ids=["rsync", "rsync in place", "cp", "tar"])
def test_a_copied_tree_leaves_rsync_nothing_to_do(shared, here, there, tree, copy):
    need("rsync")
    run("sh", "-c", copy, tree, here / "tree")
    shared["b"].sync(here)
    for top in (there, here):
        assert run("rsync", "-aHXin", "--delete", f"{tree}/", top / "tree").stdout == ""
    assert describe_tree(there / "tree") == describe_tree(tree)


def test_tar_sees_no_change_while_copies_come_and_go(shared, here, there, tree, scratch):
    def shuffle_copies():
        try:
            for verb in ("warm", "evict") * 3:
                shared["c"].cli(verb, *sorted(there.glob("tree/file*")))
        finally:
            done.set()

    def archive():
        while not done.is_set():
            assert run("tar", "-C", there, "-cf", scratch / "archive.tar", "tree").stderr == ""

    done = threading.Event()
    run("cp", "-a", tree, here)
    in_parallel(archive, shuffle_copies)
    run("tar", "-C", scratch, "--compare", "-f", scratch / "archive.tar")


def test_editing_in_place_and_moving_between_filesystems(here, there, tree, scratch):
    expected = describe_tree(tree)
    run("mv", tree, here)
    run("mv", there / "tree", scratch / "back")
    assert describe_tree(scratch / "back") == expected and os.listdir(here) == []
    (here / "text").write_text("one\n")
    run("sed", "-i.old", "s/one/two/", there / "text")
    assert {p.name: p.read_text() for p in here.iterdir()} == {"text": "two\n", "text.old": "one\n"}


def insert_rows(path, mode, count):
    with closing(sqlite3.connect(path, timeout=120, isolation_level=None)) as database:
        database.execute(f"pragma journal_mode={mode}")
        for _ in range(count):
            database.executescript("""begin immediate;
                                      insert into rows select total, randomblob(3000) from counter;
                                      update counter set total = total + 1;
                                      commit;""")


@pytest.mark.parametrize("mode, nodes", [("wal", 1), ("delete", 2), ("truncate", 2)])
def test_sqlite_counts_exactly(here, there, actor, mode, nodes):
    with closing(sqlite3.connect(here / "db", isolation_level=None)) as database:
        assert database.execute(f"pragma journal_mode={mode}").fetchone() == (mode,)
        database.executescript("""create table rows (number unique, padding);
                                  create table counter as select 0 as total;""")
    writers = [actor(), actor()]
    for writer, top in zip(writers, (here, there if nodes == 2 else here)):
        writer.begin(insert_rows, top / "db", mode, 15)
    for writer in writers:
        writer.result()
    with closing(sqlite3.connect(there / "db")) as database:
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        assert database.execute("select count(*), total from rows, counter").fetchone() == (30, 30)


def test_one_git_repository_from_two_nodes(here, there, tree):
    need("git")
    shutil.copytree(tree, here, symlinks=True, dirs_exist_ok=True)
    run(*GIT, "init", "-q", cwd=here)
    for round_, top in enumerate([here, there, here, there]):
        (top / "file0").write_text(f"round {round_}")
        run(*GIT, "add", "-A", cwd=top)
        run(*GIT, "commit", "-qm", f"Round {round_}", cwd=top)
    run(*GIT, "gc", "-q", "--prune=now", cwd=here)
    run(*GIT, "checkout", "-q", "HEAD~3", cwd=there)
    run(*GIT, "fsck", "--strict", cwd=here)
    assert run(*GIT, "status", "--porcelain", cwd=here).stdout == ""
    assert (here / "file0").read_text() == "round 0"


def test_make_rebuilds_what_another_node_changed_and_no_more(here, there):
    need("make", "cc")
    (here / "Makefile").write_text("program: main.o answer.o\n\tcc -o $@ $^\n")
    (here / "main.c").write_text("int answer(void); int main(void) { return answer(); }")
    for answer in (3, 4):
        (here / "answer.c").write_text(f"int answer(void) {{ return {answer}; }}")
        assert ("main.c" in run("make", "-j2", cwd=there).stdout) == (answer == 3)
        run(here / "program", status=answer)
        run("make", "--question", cwd=here)


@pytest.mark.parametrize("options", [
    "--rw=randwrite --bsrange=512-128k --numjobs=2",
    "--rw=randwrite --bs=4k --ioengine=mmap",
    "--rw=write --bs=1m --direct=1",
], ids=["random", "mapped", "direct"])
def test_fio_verifies_here_and_there(here, there, scratch, options):
    need("fio")
    job = ["fio", "--name=job", "--size=4m", "--verify=crc32c", *options.split()]
    run(*job, f"--directory={here}", "--end_fsync=1", cwd=scratch)
    run(*job, f"--directory={there}", "--verify_only", cwd=scratch)


@pytest.mark.slow
@pytest.mark.deadline(3600)
def test_this_project_builds_and_passes_its_unit_tests_in_the_mount(here, there):
    need("git", "autoreconf", "make")
    if not (REPOSITORY / ".git").exists():
        raise Unavailable("this is not a git checkout")
    run(*GIT, "clone", "-q", "--no-hardlinks", REPOSITORY, here)
    run("autoreconf", "-i", cwd=here)
    (here / "build").mkdir()
    run("../configure", cwd=here / "build")
    assert "# FAIL:  0" in run("make", f"-j{os.cpu_count()}", "check", cwd=here / "build").stdout
    run(*GIT, "fsck", "--strict", cwd=there)
    assert run(*GIT, "status", "--porcelain", cwd=there).stdout == ""
