"""docs/tutorial.md, typed into one shell as it is written, on a machine with a loopback of its own.

Each command must print what the page shows. A last line `...` stands for any further lines.
"""
import re
import shutil
import subprocess

import pytest

from harness import need_fuse, need_root, program, wait_for
from harness.needs import REPOSITORY
from harness.network import Namespace

PAGE = REPOSITORY / "docs" / "tutorial.md"
HOME_ON_PAGE = "/home/you"

# A slow copy is committed in several versions, and a slow reader's open is no longer "just now".
VARYING = re.compile(r"(?<=version )\d+|just now|\d+ ?\w+ ago")

# The page says that this report lags, and to look again.
LAGGING = "aspenfs status"


def steps(text):
    """(command, output) for each line of a console block that starts with a prompt."""
    for block in re.findall(r"^```console\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        yield from re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE)


def agrees(printed, shown):
    printed, shown = VARYING.sub("*", printed), VARYING.sub("*", shown)
    if shown.endswith("\n...\n"):
        return printed.startswith(shown.removesuffix("...\n"))
    return printed == shown


@pytest.fixture
def shell(make_cluster, spawn):
    """A function that types a command, and returns its output and exit status."""
    need_root("a network namespace")
    need_fuse()
    cluster = make_cluster(start=False)
    home = cluster.root / "home"
    (home / "bin").mkdir(parents=True)
    shutil.copy(program(), home / "bin")
    machine = Namespace(cluster.environment)
    machine.ip("link set lo up")
    bash = spawn(*machine.enter, "bash", "-o", "pipefail", cwd=home, text=True, bufsize=1,
                 stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                 env={**cluster.environment, "HOME": home, "LC_ALL": "C.UTF-8",
                      "PATH": f"{home}/bin:/usr/sbin:/usr/bin:/sbin:/bin"})

    def type_in(command):
        bash.stdin.write(f"{{ {command}\n}} </dev/null; echo \"exit=$?\"\n")
        output = ""
        while not (line := bash.stdout.readline()).startswith("exit="):
            assert line, f"the shell ended in: {command}\n{output}"
            output += line
        return output.replace(str(home), HOME_ON_PAGE), int(line.removeprefix("exit="))

    yield type_in
    machine.close()


def test_every_command_prints_what_the_page_shows(shell):
    text = PAGE.read_text()
    typed = list(steps(text))
    assert len(typed) == text.count("\n$ ") > 20
    for command, shown in typed:
        printed, status = shell(command)

        def agrees_by_now():
            nonlocal printed, status
            printed, status = shell(command)
            return agrees(printed, shown)

        try:
            if command.startswith(LAGGING):
                wait_for(agrees_by_now)
        finally:
            assert agrees(printed, shown), f"$ {command}\n{printed}\nBut {PAGE.name} has:\n{shown}"
        assert status == ("Problem:" in shown), f"$ {command}\n{printed}"
