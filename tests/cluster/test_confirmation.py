"""What promote and restore say and ask on a terminal."""
import json
import os
import pty
import re
import select
import shutil
import subprocess
from types import SimpleNamespace

from harness import Spec, wait_for

QUESTION = "[y/N]"


def on_terminal(node, *arguments, answer="n\n"):
    """Runs a verb with its input and errors on a terminal, and answers if it is asked."""
    ours, theirs = pty.openpty()
    screen, asked = "", False
    with open(ours, "r+b", buffering=0) as terminal, open(theirs, "rb") as line, subprocess.Popen(
            list(map(str, node.command(*arguments))), stdin=line, stderr=line,
            stdout=subprocess.PIPE, text=True, env=node.environment) as process:
        while True:
            ended = process.poll() is not None
            if select.select([terminal], [], [], 0.1)[0]:
                screen += terminal.read(65536).decode()
            elif ended:
                return SimpleNamespace(status=process.returncode, screen=screen, asked=asked,
                                       stdout=process.stdout.read())
            if QUESTION in screen and not asked:
                asked = True
                terminal.write(answer.encode())


def unmounted(names):
    return [Spec(name, mount=False) for name in names]


def head_and_term(node):
    status = node.status()
    return status["head"], status["term"]


def files_of(node):
    """All of the state directory but for what any reader or lock touches."""
    return {path: path.read_bytes() for folder in ("mirror", "journal", "outbox")
            for path in (node.state / folder).rglob("*") if path.name != "lock.mdb"}


def test_promote_asks_nothing_while_every_node_answers(make_cluster):
    a, b, _ = make_cluster(unmounted("abc"))
    done = on_terminal(b, "promote", "--json")
    assert (done.status, done.asked) == (0, False), done.screen
    assert re.search(r"a, the head, answers: its journal is at position [1-9]", done.screen)
    assert "c answers" in done.screen
    assert json.loads(done.stdout)["head"] == "b"

    a.stop()
    again = on_terminal(b, "promote")
    assert (again.status, again.asked) == (0, False), "it is the head already"


def test_promote_asks_if_a_node_is_away_or_the_head_may_be_cut_off(make_cluster):
    a, b, c = make_cluster(unmounted("abc"))
    before = head_and_term(a)
    c.stop()
    for answer in ("n\n", "\n", "yesterday\n", "\x04"):
        done = on_terminal(b, "promote", answer=answer)
        assert (done.status, done.asked, done.stdout) == (1, True, ""), done.screen
    assert "c is not running" in done.screen and "as conflict files" in done.screen
    assert "cut off" not in done.screen and "nothing was changed" in done.screen
    assert head_and_term(a) == head_and_term(b) == before

    c.serve()
    a.replicator.freeze()
    done = on_terminal(b, "promote", answer="Yes\n")
    assert (done.status, done.asked) == (0, True), done.screen
    assert "a, the head, does not answer" in done.screen and "only cut off" in done.screen
    wait_for(lambda: c.status()["head"] == "b", "c to follow")


def test_promote_asks_on_a_stale_node_and_does_not_start_it_if_declined(make_cluster):
    a, b = make_cluster(unmounted("ab"))
    b.stop()
    a.configure(copies="1")
    a.stop()
    before = files_of(b)
    done = on_terminal(b, "promote")
    assert (done.status, done.asked) == (1, True), done.screen
    assert "may be stale" in done.screen and "cut off" not in done.screen
    assert files_of(b) == before and not (b.state / "socket").exists()

    b.serve(connected=False)
    done = on_terminal(b, "promote", "--yes")
    assert (done.status, done.asked) == (0, False), done.screen
    assert "may be stale" in done.screen and done.stdout.startswith("b is the head")


def test_restore_asks_while_a_good_mirror_may_be_left(make_cluster, scratch):
    a, b = make_cluster(unmounted("ab"))
    backup = scratch / "backup"
    a.cli("backup", backup)
    os.utime(backup, (0, backup.stat().st_mtime - 2 * 86400))
    a.configure(copies="1")
    a.stop()
    before = files_of(a)
    done = on_terminal(a, "restore", backup)
    assert (done.status, done.asked, done.stdout) == (1, True, ""), done.screen
    assert re.search(r"written 2d.* ago", done.screen) and "lost+found" in done.screen
    assert re.search(r"good mirror, at position \d+, term \d+: [1-9]\d* records past", done.screen)
    assert files_of(a) == before

    shutil.rmtree(a.state / "mirror")
    done = on_terminal(a, "restore", backup)
    assert (done.status, done.asked) == (1, True), done.screen
    assert "no readable mirror" in done.screen and "'aspenfs promote' on b" in done.screen

    b.stop()
    done = on_terminal(a, "restore", backup)
    assert (done.status, done.asked) == (1, True), done.screen
    assert "out of reach may have a good mirror" in done.screen

    shutil.rmtree(b.state / "mirror")
    b.serve(connected=False)
    done = on_terminal(a, "restore", backup, "--json")
    assert (done.status, done.asked) == (0, False), done.screen
    assert "b answers, but has no metadata" in done.screen
    assert json.loads(done.stdout)["inodes"] == 1

    assert on_terminal(a, "restore", backup, answer="y\n").status == 0
    done = on_terminal(a, "restore", backup, "--yes")
    assert (done.status, done.asked) == (0, False), done.screen
    assert a.cli("restore", backup).stderr == "", "off a terminal it says no more than ever"
