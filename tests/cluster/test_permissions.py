"""Owners and modes, for users other than the one who mounted; and a mount without root."""
import errno
import os
import shutil
import stat
import struct
from pathlib import Path

import pytest

from harness import Spec, fails_with, need, need_root, program, run, wait_for
from harness.calls import opened_stat

ALICE, BOB, STAFF = 61001, 61002, 61100


def mode_of(path):
    return stat.S_IMODE(opened_stat(path).st_mode)


def test_modes_bind_other_users_on_every_node(here, there, actor):
    alice, colleague, stranger = actor(ALICE, STAFF), actor(BOB, groups=[STAFF]), actor(BOB)
    here.chmod(0o777)
    alice(Path.write_text, here / "file", "secret")
    alice(os.chmod, here / "file", 0o640)
    assert (opened_stat(there / "file").st_uid, (there / "file").stat().st_gid) == (ALICE, STAFF)

    assert colleague(Path.read_text, there / "file") == "secret"
    assert not stranger(os.access, there / "file", os.R_OK)
    for number, who, function, *arguments in [
        (errno.EACCES, stranger, Path.read_text),
        (errno.EACCES, colleague, Path.write_text, "x"),
        (errno.EACCES, colleague, os.truncate, 0),
        (errno.EACCES, colleague, os.setxattr, "user.a", b""),
        (errno.EPERM, colleague, os.chmod, 0o777),
        (errno.EPERM, colleague, os.utime, (1, 1)),
        (errno.EPERM, alice, os.chown, BOB, -1),
        (errno.EPERM, alice, os.chown, -1, BOB),
        (errno.EPERM, alice, os.setxattr, "trusted.a", b""),
    ]:
        with fails_with(number):
            who(function, there / "file", *arguments)

    alice(os.chmod, here / "file", 0o600)
    with fails_with(errno.EACCES):
        colleague(Path.read_text, there / "file")


def test_a_closed_directory_hides_what_is_in_it(here, there, actor):
    (here / "private").mkdir(0o700)
    (here / "private/file").write_text("secret")
    assert (there / "private/file").read_text() == "secret"
    for function, name in ((os.listdir, "private"), (os.stat, "private/file"), (os.mkdir, "new")):
        with fails_with(errno.EACCES):
            actor(ALICE)(function, there / name)


def test_creating_a_file_that_another_node_just_made_checks_its_mode(here, there, actor):
    alice = actor(ALICE)
    here.chmod(0o777)
    assert not alice(os.path.exists, there / "file")
    (here / "file").write_text("root's")
    with fails_with(errno.EACCES):
        alice(Path.write_text, there / "file", "Alice's")
    assert (here / "file").read_text() == "root's"


def test_trusted_attributes_are_hidden_from_users(here, there, actor):
    alice = actor(ALICE)
    os.setxattr(here, "trusted.secret", b"x")
    assert os.listxattr(there) == ["trusted.secret"]
    assert alice(os.listxattr, there) == []


def test_a_new_file_is_writable_through_its_descriptor_whatever_its_mode(here, there, actor):
    alice = actor(ALICE)
    here.chmod(0o777)
    alice(os.umask, 0o027)
    fd = alice(os.open, here / "object", os.O_CREAT | os.O_WRONLY, 0o444)
    alice(os.write, fd, b"content")
    alice(os.ftruncate, fd, 4)
    alice(os.close, fd)
    assert ((there / "object").read_text(), mode_of(there / "object")) == ("cont", 0o440)


def test_a_sticky_directory_protects_each_users_files(here, there, actor):
    alice, bob = actor(ALICE), actor(BOB)
    here.chmod(0o1777)
    alice(Path.touch, here / "hers")
    bob(Path.touch, there / "his")
    for function, *names in ((os.unlink, "hers"), (os.rename, "hers", "x"),
                             (os.rename, "his", "hers")):
        with fails_with(errno.EPERM):
            bob(function, *(there / name for name in names))
    alice(os.unlink, there / "hers")


def test_a_setgid_directory_passes_its_group_on(here, there, actor):
    alice = actor(ALICE)
    os.chown(here, -1, STAFF)
    here.chmod(0o2777)
    alice(os.mkdir, there / "directory")
    alice(Path.touch, there / "directory/file", 0o2775)
    alice(os.symlink, "file", there / "directory/link")
    assert {path.lstat().st_gid for path in here.rglob("*")} == {STAFF}
    assert (mode_of(here / "directory"), mode_of(here / "directory/file")) == (0o2755, 0o755)


def append(path):
    with open(path, "ab") as file:
        file.write(b"more")


def overwrite(path):
    with open(path, "r+b") as file:
        file.write(b"more")


def cut(path):
    os.truncate(path, 1)


def empty(path):
    open(path, "wb").close()


@pytest.mark.parametrize("change", [append, overwrite, cut, empty])
def test_a_users_write_clears_the_set_id_bits_and_roots_does_not(here, there, actor, change):
    alice = actor(ALICE)
    (here / "file").write_text("program")
    (here / "file").chmod(0o6777)
    change(there / "file")
    assert mode_of(here / "file") == 0o6777
    alice(change, there / "file")
    assert mode_of(here / "file") == mode_of(there / "file") == 0o777


@pytest.mark.parametrize("change", [append, overwrite, cut, empty])
def test_a_new_owner_or_a_write_clears_privileges(here, there, change):
    need_root("chown")
    capability = struct.pack("<5I", 0x02000000, 1 << 10, 0, 0, 0)
    (here / "file").touch()
    (here / "file").chmod(0o6755)
    os.chown(there / "file", ALICE, STAFF)
    assert mode_of(here / "file") == 0o755
    os.setxattr(here / "file", "security.capability", capability)
    change(there / "file")
    assert os.listxattr(here / "file") == []


def test_an_access_control_list_is_enforced_or_refused(here, actor):
    alice = actor(ALICE)
    (here / "file").write_text("not for Alice")
    entries = [(1, 6, -1), (2, 0, ALICE), (4, 4, -1), (16, 4, -1), (32, 4, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(here / "file", "system.posix_acl_access", value)
    except OSError as error:
        assert error.errno == errno.EOPNOTSUPP
        return
    with fails_with(errno.EACCES):
        alice(Path.read_text, here / "file")


def node_of_nobody(make_cluster, scratch, device_mode):
    """A node whose commands run as nobody, and see a /dev/fuse of their own with this mode."""
    need_root("acting as another user")
    need("setpriv", "unshare", "fusermount3")
    run("mount", "-t", "tmpfs", "-o", "mode=755", "devices", scratch)
    os.mknod(scratch / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    (scratch / "fuse").chmod(device_mode)
    cluster = make_cluster(start=False, program=shutil.copy(program(), scratch))
    # The new namespace lets go of other tests' mounts, which could otherwise not end.
    holder = cluster.daemon("namespace")
    holder.start("unshare", "--mount", "sh", "-c",
                 'umount -alc -t fuse,fuse.aspenfs; mount --bind "$0" /dev/fuse && echo ready && '
                 "exec sleep infinity", scratch / "fuse")
    wait_for(lambda: "ready" in holder.output(), "the mount namespace")
    node = cluster.prepare(Spec("a", wrapper=(
        "nsenter", f"--target={holder.pid}", "--mount",
        "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups")))
    for path in (node.home, node.path):
        os.chown(path, 65534, 65534)
    node.cli("init", *node.identity())
    return node


def test_a_user_can_make_a_node_and_mount_it(make_cluster, scratch):
    node = node_of_nobody(make_cluster, scratch, 0o666)
    for script in ('mkdir "$0/d" && echo kept >"$0/d/file" && sync "$0/d/file"', "true"):
        node.cli("mount", node.path)
        run(*node.prefix, "sh", "-c", script, node.path)
        assert run(*node.prefix, "cat", node / "d/file").stdout == "kept\n"
        node.cli("stop")
        assert run(*node.prefix, "ls", node.path).stdout == ""


def test_a_user_is_told_when_the_fuse_device_is_closed(make_cluster, scratch):
    node = node_of_nobody(make_cluster, scratch, 0o600)
    assert "/dev/fuse" in node.cli("mount", node.path, status=1).stderr
