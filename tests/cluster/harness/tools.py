"""Small helpers that know nothing of clusters."""
import contextlib
import errno
import os
import random
import shlex
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor


def wait_for(condition, what=None, timeout=60):
    """Calls `condition` until it returns something true, and returns that."""
    deadline, pause = time.monotonic() + timeout, 0.005
    while True:
        began = time.monotonic()
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what or condition.__name__}")
        # A condition that runs a program must leave the processor to what it is waiting for.
        pause = min(max(pause * 1.5, time.monotonic() - began), 0.25)
        time.sleep(pause)


def stays(condition, seconds):
    """Asserts that `condition` holds all the while, for what must not happen and gives no sign when
    it has not. A busy machine can make this prove less, but never fail."""
    end = time.monotonic() + seconds
    while True:
        last = time.monotonic() > end
        assert condition(), f"it did not hold for {seconds} s"
        if last:
            return
        time.sleep(0.1)


def run(*command, status=0, timeout=None, **options):
    """Runs a command and returns it with its output as text. `status=None` accepts any status."""
    words = [os.fsdecode(w) if isinstance(w, bytes) else str(w) for w in command]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="surrogateescape",
                          timeout=timeout, **options)
    if status is not None and done.returncode != status:
        raise AssertionError(f"{shlex.join(words)} ended with {done.returncode}, not {status}\n"
                             f"{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done


def in_parallel(*functions):
    """Calls each function in a thread of its own, and returns their results in order."""
    with ThreadPoolExecutor(max(len(functions), 1)) as pool:
        return [future.result() for future in [pool.submit(f) for f in functions]]


@contextlib.contextmanager
def fails_with(*numbers):
    """Asserts that the block raises OSError with one of these errno values."""
    expected = " or ".join(errno.errorcode[number] for number in numbers)
    try:
        yield
    except OSError as error:
        assert error.errno in numbers, f"expected {expected}, got {error!r}"
    else:
        raise AssertionError(f"expected {expected}, but it succeeded")


def random_bytes(size, seed=None):
    return random.Random(seed).randbytes(size)


def write_synced(path, data):
    with open(path, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def sync_directory(path):
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def extents(path):
    """Yields (offset, bytes) for each part of a file that is not a hole."""
    with open(path, "rb", buffering=0) as file:
        end = 0
        while True:
            try:
                start = file.seek(end, os.SEEK_DATA)
                end = file.seek(start, os.SEEK_HOLE)
            except OSError as error:
                if error.errno == errno.ENXIO:
                    return
                raise
            yield start, os.pread(file.fileno(), end - start, start)


def flip_bit(path, offset, bit=4):
    with open(path, "r+b", buffering=0) as file:
        byte = os.pread(file.fileno(), 1, offset)
        if byte:
            os.pwrite(file.fileno(), bytes([byte[0] ^ 1 << bit]), offset)
