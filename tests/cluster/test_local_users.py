"""A local user without rights can use the mount, and nothing else of the node."""
import os
import shutil

import pytest

from harness import need_root, program, run

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}
SECRET = "merger-with-acme"


@pytest.fixture
def stranger(make_cluster, scratch):
    """A node with a private file, and a function that runs the program as another user."""
    need_root("acting as another user")
    node = make_cluster("a")["a"]
    (node / "private").mkdir(mode=0o700)
    (node / "private" / SECRET).write_text(SECRET)
    node.cli("round")
    copy = shutil.copy(program(), scratch)

    def attempt(*arguments, status=1):
        return run(copy, *arguments, status=status, cwd="/", env=node.environment, **NOBODY)

    return node, attempt


def test_no_verb_serves_another_user(stranger, scratch):
    node, attempt = stranger
    os.chown(scratch, 65534, 65534)
    assert run("ls", node.path, **NOBODY).stdout == "private\n"
    operands = {
        "mount": [scratch / "mnt"], "config": ["set", "copies", "1"], "rule": ["list", node.path],
        "drain": ["a"], "remove": ["a"], "backup": [scratch / "out"], "restore": [scratch / "out"],
        "export": [scratch / "out"], "replicas": ["-r", node.path], "skip": ["1"],
        **dict.fromkeys(["heat", "why", "warm", "evict", "revert"], [node.path]),
    }
    listing = attempt("--help", status=0).stdout.partition("Verbs:\n")[2].partition("\n\n")[0]
    # These three use no existing node.
    for verb in {line.split()[0] for line in listing.splitlines()} - {"init", "join", "sim"}:
        done = attempt(verb, *operands.get(verb, []), "--state", node.state)
        assert "permission denied" in done.stderr, verb
        assert SECRET not in done.stdout + done.stderr
    assert "permission denied" in attempt("heat", node.path).stderr
    assert node.mounted and not (scratch / "out").exists()


def test_the_socket_checks_its_caller_even_if_the_modes_are_loosened(stranger):
    node, attempt = stranger
    node.state.chmod(0o755)
    (node.state / "node").chmod(0o644)
    (node.state / "socket").chmod(0o666)
    for arguments in (["status"], ["heat", "/"], ["round"]):
        done = attempt(*arguments, "--state", node.state)
        assert "only root and the node's owner" in done.stderr
        assert SECRET not in done.stdout
