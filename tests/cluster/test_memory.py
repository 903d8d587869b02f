"""What a mount must not keep for ever. The benchmark `soak` measures the whole."""
import ctypes
import errno
import itertools
import os
import re

from harness import Unavailable, need_root, wait_for
from harness.calls import libc

AT_FDCWD = -100


def handle_of(path):
    handle = ctypes.create_string_buffer(8 + 128)
    ctypes.c_uint.from_buffer(handle).value = 128
    assert libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, ctypes.byref(ctypes.c_int()),
                                  0) == 0
    return handle


def kernel_knows(node, handle):
    """The mount answers for no handles, so one works only while the kernel has its inode."""
    root = os.open(node.path, os.O_RDONLY)
    found = libc.open_by_handle_at(root, handle, os.O_PATH)
    assert found >= 0 or ctypes.get_errno() == errno.ESTALE
    os.close(root)
    if found >= 0:
        os.close(found)
    return found >= 0


def test_the_kernel_forgets_what_another_node_deleted(make_cluster):
    need_root("file handles")
    if tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < (6, 18):
        raise Unavailable("a kernel before 6.18 cannot be asked to forget")
    a, b = make_cluster("ab")
    (a / "folder").mkdir()
    (a / "folder/file").touch()
    handles = [handle_of(b / name) for name in ("folder", "folder/file")]
    assert kernel_knows(b, handles[0]) or kernel_knows(b, handles[1])
    (a / "folder/file").unlink()
    (a / "folder").rmdir()
    names = itertools.count()

    def work_goes_on_and_both_are_forgotten():
        for name in itertools.islice(names, 20):
            (b / str(name)).touch()
        return not any(kernel_knows(b, handle) for handle in handles)

    wait_for(work_goes_on_and_both_are_forgotten, "the kernel to forget")
