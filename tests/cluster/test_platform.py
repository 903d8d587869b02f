"""What AspenFS must not assume of the machine. test_systemd.py has the service manager."""
import contextlib
import ctypes
import errno
import mmap
import os
import re
import signal
import subprocess
import time

import pytest

from harness import Spec, fails_with, need_root, program, run, wait_for, write_synced
from harness.needs import compiled

READER_MUTEX_AT = 8  # in LMDB's lock file


def odd_platform():
    return {"LD_PRELOAD": str(compiled("odd_platform.c", "-shared", "-fPIC"))}


def join(node, inviter):
    token = inviter.cli("invite").stdout.strip()
    return node.cli("join", token, *node.identity(), status=1).stderr


def test_a_node_runs_in_a_small_address_space(make_cluster):
    # A sanitizer takes terabytes for itself, and then leaves the maps less than they want.
    sanitized = re.search("lib[at]san", run("ldd", program()).stdout)
    limit = (20 << 40) + (400 << 30) if sanitized else 4 << 30
    a, b = make_cluster([Spec(name, wrapper=("prlimit", f"--as={limit}")) for name in "ab"])
    write_synced(a / "file", b"content")
    assert (b / "file").read_bytes() == b"content"


@contextlib.contextmanager
def holding_reader_mutex(node):
    """As a process does that is stopped while it begins a transaction."""
    libc = ctypes.CDLL(None)
    with open(node.state / "mirror/lock.mdb", "r+b") as file, mmap.mmap(file.fileno(), 0) as page:
        mutex = ctypes.c_char.from_buffer(page, READER_MUTEX_AT)
        assert libc.pthread_mutex_lock(ctypes.byref(mutex)) == 0
        try:
            yield
        finally:
            libc.pthread_mutex_unlock(ctypes.byref(mutex))
            del mutex


def test_a_process_that_is_stopped_inside_lmdb_holds_up_nobody(make_cluster, spawn):
    a, b = make_cluster("ab")
    with holding_reader_mutex(a):
        newcomer = spawn("mdb_stat", "-r", "-s", "state", a.state / "mirror")
        write_synced(b / "file", b"content")
        assert (a / "file").read_bytes() == b"content"
        assert newcomer.poll() is None


def test_a_silent_name_server_holds_no_call_beyond_its_time(make_cluster):
    [a] = make_cluster([Spec("a", environment=odd_platform())])
    refusal = a.cli("config", "set", "etcd", "http://silent.invalid:2379", status=1).stderr
    assert "etcd at http://silent.invalid:2379 does not answer" in refusal
    a.kill()  # its resolver's thread never ends


def test_the_nss_flavour_of_libcurl_is_named(make_cluster):
    cluster = make_cluster("a")
    node = cluster.prepare(Spec("b", environment={**odd_platform(), "TEST_NSS": "1"}))
    assert "the GnuTLS or OpenSSL flavour of libcurl" in join(node, cluster["a"])


@pytest.mark.parametrize("year", [1970, 2090])
def test_a_wrong_clock_is_named(make_cluster, year):
    cluster = make_cluster("a")
    skew = (year - 1970) * 365 * 86400 - int(time.time()) + 3600
    clock = compiled("skewed_clock.c", "-shared", "-fPIC", f"-DSKEW={skew}L")
    node = cluster.prepare(Spec("b", environment={"LD_PRELOAD": str(clock)}))
    assert "set the clock" in join(node, cluster["a"])


def test_the_options_of_fstab_are_taken(make_cluster):
    need_root("nosymfollow")
    [a] = make_cluster([Spec("a", mount=False)])
    a.mount("-o", "atime,relatime,nodiratime,lazytime,strictatime,nosymfollow,noexec")
    wait_for(lambda: "nosymfollow" in run("findmnt", "-no", "OPTIONS", a.path).stdout)
    (a / "file").touch()
    (a / "link").symlink_to("file")
    with fails_with(errno.ELOOP):
        (a / "link").read_bytes()


def test_the_mount_is_made_in_the_process_group_of_whoever_asks_for_it(make_cluster):
    """Any other process would wait for x-systemd.automount, which waits for it."""
    need_root("calling mount(2)")
    [a] = make_cluster([Spec("a", mount=False, environment=odd_platform())])
    run("setsid", "--wait", "sh", "-c", 'TEST_AUTOFS=$$ exec "$@"', "sh",
        *a.command("mount", "--respawn", a.path), env=a.environment)
    write_synced(a / "file", b"content")
    assert a.holders("file") == {"a"}
    a.stop()


def test_serve_replaces_a_provisional_replicator_that_is_only_starting(make_cluster):
    cluster = make_cluster("a", start=False)
    a, provisional = cluster.prepare("a"), cluster.daemon("provisional")
    a.cli("init", *a.identity())
    for _ in range(5):
        provisional.start(*a.command("serve", "--provisional"))
        while f":{os.stat(a.state / 'replicator.lock').st_ino} " not in open("/proc/locks").read():
            pass
        a.replicator.start(*a.command("serve"))
        assert provisional.wait() == 0
        wait_for(a.connected)
        assert a.replicator.terminate() == 0


def test_a_mount_that_is_to_respawn_comes_back_until_it_is_stopped(make_cluster):
    [a] = make_cluster([Spec("a", mount=False)])
    a.mount("--respawn")
    write_synced(a / "file", b"content")
    os.kill(int(a.cli("mount", a.path, status=1).stderr.split("(pid ")[1].split(")")[0]),
            signal.SIGKILL)
    wait_for(lambda: "started again" in a.mounter.output() and os.path.exists(a / "file"))
    a.stop()
    assert not a.mounted


def test_nothing_is_written_below_a_mount_while_it_is_recovered(make_cluster, spawn):
    need_root("an immutable directory")
    [a] = make_cluster("a")
    writer = spawn("sh", "-c", f"while :; do true >{a.path}/file; done", stderr=subprocess.DEVNULL)
    wait_for((a / "file").exists)
    a.mounter.signal(signal.SIGKILL)
    a.cli("mount", a.path)
    writer.kill()
    writer.wait()
    a.stop()
    assert not os.listdir(a.path)
    (a.path / "the directory is not left immutable").touch()
