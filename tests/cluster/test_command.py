"""The command as a new user meets it: its help, its errors, and starting and stopping."""
import contextlib
import os
import pty
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import Spec, need, need_fuse, need_root, program, run, wait_for, write_synced
from harness.needs import REPOSITORY
from harness.scratch import processes


def aspenfs(*arguments, **options):
    return run(program(), *arguments, **options)


def under(heading, text):
    """The lines under a heading of the help."""
    return text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0].splitlines()


def verbs():
    return [line.split()[0] for line in under("Verbs", aspenfs("--help").stdout)]


def contents(top):
    return {path: path.read_bytes() for path in top.rglob("*") if path.is_file()}


@pytest.fixture
def blank(make_cluster):
    """A node on which no verb has run."""
    return make_cluster(start=False).prepare("a")


@pytest.fixture
def made(blank):
    blank.cli("init", *blank.identity())
    return blank


def test_the_manual_has_every_verb_option_and_setting():
    manual = (REPOSITORY / "docs" / "cli.md").read_text()
    assert {"init", "config", "dashboard"} <= set(verbs())
    advice = "; `make -C build manual` updates docs/cli.md"
    for verb in verbs():
        text = aspenfs(verb, "--help").stdout
        assert any(f"aspenfs {verb}" in line for line in under("Example", text))
        section = re.search(rf"^### `{verb}\b.*?(?=^#)", manual, re.MULTILINE | re.DOTALL)
        assert section, f"no section for {verb}{advice}"
        options = {re.search(r"--[\w-]+", line)[0] for line in under("Options", text)}
        documented = set(re.findall(r"^\| `(?:-\w`, `)?(--[\w-]+)", section[0], re.MULTILINE))
        assert documented == options - {"--state", "--help"}, f"the options of {verb}{advice}"

    settings = under("Settings", aspenfs("config", "--help").stdout)[1:]
    assert settings
    for name, default, _ in (re.split(r"  +", line) for line in settings):
        row = f"| `{name}` | {'' if default == '-' else f'`{default}` '}|"
        assert row in manual, f"the setting {name}{advice}"


@pytest.mark.parametrize("arguments, message", [
    ("stauts", "did you mean 'status'"),
    ("umount", "did you mean 'stop'"),
    ("status --jsno", "did you mean '--json'"),
    ("status --state", "--state needs a value"),
    ("mount", "mount needs DIR"),
    ("serve now", "unexpected argument 'now'"),
    ("init --set copys=3", "did you mean 'copies'"),
    ("init --set copies", "not KEY=VALUE"),
    ("init --set copies=0", "from 1 to"),
    ("init --set policy=best", "btbest"),
    ("init --set lease=soon", "like 500ms"),
    ("init --capacity 12parsecs", "like 500M"),
    ("init --capacity 10", "not even one block"),
    ("init --location paris", "REGION/SITE"),
    ("init --listen 7400", "HOST:PORT"),
    ("init --name a/b", "letters, digits"),
])
def test_wrong_usage_is_explained_and_changes_nothing(scratch, arguments, message):
    done = aspenfs(*arguments.split(), status=2, env={**os.environ, "ASPENFS_STATE": scratch / "s"})
    assert message in done.stderr
    assert not done.stdout and not list(scratch.iterdir())


def test_init_leaves_a_node_and_other_peoples_files_alone(made, scratch):
    before = contents(made.state)
    assert made.state.stat().st_mode & 0o077 == 0
    assert "already holds a node" in made.cli("init", *made.identity(), status=1).stderr
    assert contents(made.state) == before

    (scratch / "store").write_text("mine")
    assert "not empty" in aspenfs("init", *made.identity(), "--state", scratch, status=1).stderr
    assert contents(scratch) == {scratch / "store": b"mine"}
    assert "aspenfs init" in aspenfs("status", "--state", scratch, status=1).stderr


def test_a_port_in_use_is_named(made, scratch):
    host, _, port = made.address.rpartition(":")
    with socket.create_server((host, int(port))):
        for done in (aspenfs("init", *made.identity(), "--state", scratch / "s", status=1),
                     made.cli("serve", status=1), made.cli("mount", made.path, status=1)):
            assert made.address in done.stderr and "in use" in done.stderr
    assert not (scratch / "s").exists() and not made.mounted


@pytest.mark.parametrize("old, new, message", [
    ("format=2", "format=3", "newer release"),
    ("capacity=", "capacity=lots", "capacity: 'lots"),
    ("capacity=", "capcity=", "did you mean 'capacity'"),
    ("capacity=", "copies=3\ncapacity=", "aspenfs config set"),
    ("name=", "\0name=", "not text"),
])
def test_a_node_file_that_cannot_be_read_stops_every_verb(made, old, new, message):
    path = made.state / "node"
    path.write_text(path.read_text().replace(old, new))
    before = contents(made.state)
    for verb in (["serve"], ["mount", made.path], ["invite"], ["config", "get"]):
        assert message in made.cli(*verb, status=1).stderr
    assert contents(made.state) == before


@pytest.mark.parametrize("encoding, line_end", [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_node_file_reads_as_people_save_it(made, encoding, line_end):
    path = made.state / "node"
    text = re.sub("capacity=.*", "capacity = '2 GiB'  # déjà vu", path.read_text())
    path.write_text(text, encoding=encoding, newline=line_end)
    made.serve()
    wait_for(lambda: made.status()["nodes"][0]["capacity"] == 2 << 30)


def test_a_path_outside_the_mount_stops_no_node(shared):
    a, b, _ = shared
    for verb in ("stop", "status"):
        assert "not in an AspenFS mount" in a.cli(verb, a.home, status=1).stderr
        assert "another node" in a.cli(verb, b.path, status=1).stderr
    assert shared.intact()


def test_the_logs_are_bounded(made):
    log = made.state / "logs" / "mount.log"
    log.write_bytes(bytes(9 << 20) + b"the last line\n")
    made.serve()
    older = log.with_suffix(".log.old")
    wait_for(older.exists)
    assert log.stat().st_size == 0 and older.stat().st_size == 4 << 20
    assert older.read_bytes().endswith(b"the last line\n")


def test_a_missing_fuse_device_is_named_and_nothing_starts(made):
    need_root("a mount namespace")
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev && exec "$@"', "-"]
    done = run(*hidden, *made.command("mount", made.home / "new"), status=1, env=made.environment)
    assert "/dev/fuse" in done.stderr
    assert not processes(made.cluster.root) and not (made.home / "new").exists()


def test_a_mount_that_fails_leaves_nothing_running(made):
    need_fuse()
    assert "nonsense" in made.cli("mount", made.path, "-o", "nonsense", status=1).stderr
    assert "lie in one another" in made.cli("mount", made.home, status=1).stderr
    wait_for(lambda: not processes(made.cluster.root))


def test_mount_recovers_from_a_kill_and_stop_ends_everything(blank):
    need_fuse()
    blank.state = blank.home / ("a long, odd name " * 9) / "state"
    blank.cli("init", *blank.identity())
    (blank / "below").touch()
    assert "hidden until" in blank.cli("mount", blank.path).stderr
    write_synced(blank / "file", b"kept")
    assert "already mounted" in blank.cli("mount", blank.home / "second", status=1).stderr

    for pid in processes(blank.cluster.root):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not processes(blank.cluster.root))
    assert "not running" in blank.cli("status", status=1).stderr
    blank.cli("mount", blank.path)
    assert (blank / "file").read_bytes() == b"kept"

    # The path alone finds the node, and a file that is still open is committed.
    with contextlib.suppress(OSError), open(blank / "open", "wb", buffering=0) as file:
        file.write(b"unclosed")
        aspenfs("stop", blank / "file")
    assert not blank.mounted
    wait_for(lambda: not processes(blank.cluster.root))
    assert "not running" in blank.cli("stop").stderr
    blank.cli("mount", blank.path)
    assert (blank / "open").read_bytes() == b"unclosed"
    blank.cli("stop")


def test_a_path_is_found_with_or_without_a_mount(make_cluster):
    a, b = make_cluster(["a", Spec("b", mount=False)])
    (a / "directory").mkdir()
    (a / "directory" / "file").write_bytes(b"12345")
    by_mount = run(program(), "replicas", "--json", "file", cwd=a / "directory").stdout
    assert '"size": 5' in by_mount
    assert b.json("replicas", "/directory/file")[0]["size"] == 5
    assert "another node" in b.cli("replicas", a / "directory", status=1).stderr
    assert "no such file" in a.cli("replicas", a / "missing", status=1).stderr
    assert "not in an AspenFS mount" in a.cli("replicas", ".", status=1, cwd=a.home).stderr


def test_settings_change_live_and_on_a_stopped_node(made):
    made.cli("config", "set", "copies", "3")
    wait_for(lambda: not processes(made.cluster.root))
    assert made.cli("config", "get", "copies").stdout == "3\n"

    made.serve()
    b = made.cluster.add(Spec("b", mount=False))
    b.configure(policy="efs")
    assert made.json("config", "get", "policy") == {"policy": "efs"}
    assert "did you mean 'policy'" in b.cli("config", "get", "polciy", status=2).stderr
    b.cli("config", "set", "copies", "many", status=2)
    assert b.json("config", "get")["copies"] == "3"
    b.cli("config", "reset", "copies")
    assert made.cli("config", "get", "copies").stdout == "2\n"


def test_status_fails_while_a_node_is_down(make_cluster):
    a, b = make_cluster([Spec(name, mount=False) for name in "ab"], settings={"lease": "1s"})
    assert "Healthy" in a.cli("status").stdout
    b.kill()
    wait_for(lambda: a.status()["nodes"][1]["state"] == "down")
    assert "node b is down" in a.cli("status", status=1).stdout
    assert b.json("status", status=1)["connected"] is False
    b.serve()
    wait_for(lambda: a.cli("status", status=None).returncode == 0)


def on_terminal(command, **environment):
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen:
        subprocess.run(command, stdout=theirs, env={**os.environ, "TERM": "xterm", **environment})
        os.close(theirs)
        return screen.read(65536)


def test_colour_is_for_terminals_that_want_it(shared):
    command = shared["a"].command("status")
    assert b"\033[32m" in on_terminal(command, NO_COLOR="")
    assert b"\033" not in on_terminal(command, NO_COLOR="1")
    assert "\033" not in run(*command, status=None).stdout


def test_no_verb_lets_a_file_name_steer_the_terminal(shared, here):
    path = here / os.fsdecode(b"\033]0;title\007\n\xff")
    path.write_bytes(b"content")
    for verb in ("replicas", "heat", "why", "warm", "evict", "sync"):
        for target in (path, f"{path}-missing"):
            done = shared["b"].cli(verb, target, status=None)
            assert not re.search("[\033\007\udcff]", done.stdout + done.stderr), verb
    assert r"\x1b]0;title\x07\x0a\xff" in shared["b"].cli("replicas", path).stdout


def test_systemd_hears_when_each_process_is_ready(made, scratch):
    need_fuse()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(scratch / "notify"))
        made.environment["NOTIFY_SOCKET"] = str(scratch / "notify")
        made.replicator.start(*made.command("serve"))
        assert manager.recv(100) == b"READY=1"
        assert made.status()["name"] == "a"
        made.mounter.start(*made.command("mount", "-f", made.path))
        assert manager.recv(100) == b"READY=1"
        assert made.mounted
    assert made.mounter.terminate() == 0 and made.replicator.terminate() == 0


def test_the_mount_helper_takes_an_fstab_line(made):
    need_fuse()
    environment = {**made.environment, "PATH": f"{program().parent}:{os.environ['PATH']}"}
    helper = [REPOSITORY / "packaging" / "mount.aspenfs", made.state, made.path]
    for _ in range(2):
        run(*helper, "-n", "-o", "rw,noexec,_netdev,nofail,x-systemd.requires=a", env=environment)
        assert os.statvfs(made.path).f_flag & os.ST_NOEXEC
    made.cli("stop")
    run(*helper, "-o", "nonsense", env=environment, status=32)


@pytest.mark.parametrize("words, offered", [
    ("sta", ["status"]),
    ("join --nev", ["--never-head"]),
    ("mount --fore", ["--foreground"]),
    ("config set sync_", ["sync_copies", "sync_strict"]),
])
def test_completion_offers_verbs_options_and_settings(words, offered):
    script = ('. "$1"; shift; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _aspenfs "$1"; '
              'echo "${COMPREPLY[@]}"')
    source = REPOSITORY / "packaging" / "completion" / "aspenfs"
    done = run("bash", "-c", script, "-", source, program(), *words.split())
    assert done.stdout.split() == offered


def test_the_man_page_has_every_verb_and_no_fault():
    need("groff")
    page = Path(program().parent, "aspenfs.1")
    done = run("groff", "-man", "-ww", "-Tascii", "-P-cbou", page)
    assert not done.stderr
    for verb in verbs():
        assert re.search(rf"^   {verb}\b", done.stdout, re.MULTILINE)
    assert "--never-head" in done.stdout and "sync_strict = false" in done.stdout
