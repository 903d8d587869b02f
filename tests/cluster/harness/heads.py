"""For tests that change the head, or the history that it leads."""
import os

from .tools import wait_for


def follows(node, head):
    status = node.status()
    return status["connected"] and status["head"] == head.name


def wait_until_led_by(head, *nodes):
    for node in head, *nodes:
        wait_for(lambda: follows(node, head), f"{node} to follow {head}")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes()
            for path in folder.rglob("*") if path.is_file()}


def reunite(head, *others):
    """Waits until all follow `head`, and each has brought back what it had to."""
    wait_until_led_by(head, *others)
    for _ in range(2):
        for node in head, *others:
            node.sync()


def outrun_journal(node):
    """Makes more records than the journal keeps, so that a node which is away needs a snapshot."""
    (node / "filler").touch()
    for _ in range(170):
        os.setxattr(node / "filler", "user.x", os.urandom(60_000))
    (node / "filler").unlink()
    node.sync()
