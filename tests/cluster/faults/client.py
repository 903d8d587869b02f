"""What the clients do. Each runs in a process of its own, and records every operation.

    shared/pages, NODE/pages    overwritten in place; in the first, each node has its own pages.
                                The second is also truncated, and written through a mapping
    NODE/sparse                 pages on either side of 16 MiB, where a manifest gains a level
    shared/log, NODE/log        appended to
    shared/NODE.doc, NODE/doc   saved by rename
    NODE/names/                 files and links that come and go
    NODE/large                  17 MiB, written once, in some runs
    NODE/new/N/item             its directory is moved to NODE/old/N
    shared/NODE.note            one page, which the other nodes read the moment that it is closed
    shared/rival                a log that a drill has both sides of a fork append to
    shared/counter              raised under a lock

What is in shared/ is fought over, and so goes by tokens; the rest mostly goes under claims.
"""
import contextlib
import errno
import fcntl
import itertools
import mmap
import os
import random
import time

from .content import (COUNTER_SIZE, EMPTY, LINE, PAGE, WORKSPACE, lines_of, pages_of, stamp, survey,
                      value_of)
from .history import PRESENT, Found, Operation
from .survival import is_conflict

PAGES_EACH = 24  # a block and a half
SPARSE_PAGES = (0, 4095, 4096, 4500)
SIZES = (100, 5000, 70000, 140000)
LARGE = 17 << 20
NAMES_KEPT, BOXES = 3, 3
PAUSE = 0.05  # seconds, on average, for each action
DAWDLE = 0.8
RETRY = 0.3  # after a failure, which would mostly just repeat

# No file is in two of these: the kernel does not keep a read from a write on the same node.
ROLES = [
    {"overwrite": 6, "read_pages": 5, "append": 6, "read_log": 3, "count": 3, "truncate": 1,
     "write_mapped": 1, "write_sparse": 1, "read_sparse": 1, "announce": 3},
    {"save": 6, "read_file": 4, "create": 6, "remove": 6, "list_names": 3, "link": 2,
     "move_box": 1},
]
ON_CALL = len(ROLES)  # the role of a client that acts only when it is told to


class Client:
    """`mounts` has the mount point of each node, by name."""

    def __init__(self, node, role, mounts, clock, seed):
        self.node, self.role, self.mounts, self.nodes = node, role, mounts, list(mounts)
        self.clock, self.random = clock, random.Random(f"{node} {role} {seed}")
        self.lock = [fcntl.flock, fcntl.lockf][seed % 2]  # the two do not exclude each other
        self.operations, self.final = [], False
        self._serial = self.nodes.index(node) * (ON_CALL + 1) + role
        self._names, self._boxes = {}, 0  # the serial in each of its files in names/
        self._large_to_write = seed % 5 == 0 and (node, role) == (self.nodes[seed % 3], 1)
        self._top_fd = None

    def work(self):
        """Acts until the clock stops, in bursts, which let claims last. Returns itself."""
        self.operations, actions = [], ROLES[self.role]
        while not self.clock.stopped():
            burst = self.random.choice([1, 1, 2, 4])
            for action in self.random.choices(list(actions), list(actions.values()), k=burst):
                if not self.clock.stopped():
                    getattr(self, action)()
            if self.operations and self.operations[-1].error:
                time.sleep(RETRY)
            time.sleep(self.random.uniform(0, 2 * PAUSE * burst))
        return self

    def contend(self):
        """Tries a few times to make a synced change to shared/rival. Returns itself."""
        self.operations = []
        for _ in range(3):
            self._append("shared/rival", synced=True)
            if self.operations[-1].durable:
                break
            time.sleep(RETRY)
        return self

    def read_everything(self, boxes):
        """Returns the operations. `boxes` are the paths that any item has had."""
        self.final = True
        for folder in ["shared", *self.nodes]:
            self.read_pages(f"{folder}/pages")
            self.read_log(f"{folder}/log")
        self.read_log("shared/rival")
        for node in self.nodes:
            self.read_pages(f"shared/{node}.note")
            self.read_sparse(node)
            self.list_names(node)
            for path in [*_documents(node), f"{node}/large"]:
                self.read_file(path)
        for path in boxes:
            self.read_file(path)
        self.count()
        return self.operations

    def take_census(self):
        """Returns every file in the mount, and the reads that failed."""
        self.final, top, files = True, self.mounts[self.node], []
        for folder, _, names in os.walk(top):
            for path in (os.path.join(folder, name) for name in names):
                with self._record(f"read of {os.path.relpath(path, top)}"):
                    files.append(Found(os.path.relpath(path, top), *survey(self._read(path))))
        return files, [operation for operation in self.operations if operation.error]

    # Calls

    @contextlib.contextmanager
    def _record(self, what, **fields):
        operation = Operation(self.node, what, self.clock.now(), final=self.final, **fields)
        self.operations.append(operation)
        try:
            yield operation
        except OSError as error:
            operation.error = errno.errorcode[error.errno]
        if self._top_fd is not None:
            os.close(self._top_fd)
        self._top_fd, operation.end = None, self.clock.now()
        if not operation.error:
            self.clock.count_operation(self.node)

    def _change(self, what, path, **fields):
        return self._record(f"{what} {path}", path=path, **{"synced": self._coin(), **fields})

    @property
    def _top(self):
        """Paths start from a descriptor, so that an empty mount point is not taken for a loss."""
        try:
            self._top_fd = self._top_fd or os.open(self.mounts[self.node] / WORKSPACE, os.O_PATH)
        except FileNotFoundError:
            raise OSError(errno.ENOTCONN, "not mounted") from None
        return self._top_fd

    def _open(self, path, flags=os.O_RDONLY):
        return _closing(os.open(path, flags, 0o644, dir_fd=self._top))

    def _read(self, path):
        with self._open(path) as fd:
            return b"".join(iter(lambda: os.read(fd, 1 << 20), b""))

    def _write(self, path, flags, data, synced, offset=0):
        with self._open(path, os.O_WRONLY | flags) as fd:
            while data:
                done = os.pwrite(fd, data, offset)
                data, offset = data[done:], offset + done
            self._dawdle()
            if synced:
                os.fsync(fd)

    def _rename(self, old, new):
        os.rename(old, new, src_dir_fd=self._top, dst_dir_fd=self._top)

    def _sync_directory_of(self, path):
        with self._open(os.path.dirname(path)) as fd:
            os.fsync(fd)

    # Choices

    def _dawdle(self):
        """Now and then, so that faults find files open, with locks held and writes uncommitted."""
        if self.random.random() < 0.15:
            time.sleep(self.random.uniform(0, DAWDLE))

    def _coin(self):
        return self.random.random() < 0.5

    def _next_serial(self):
        self._serial += len(self.nodes) * (ON_CALL + 1)
        return self._serial

    def _folder_to_write(self):
        return self.random.choice(["shared", self.node])

    def _folder_to_read(self):
        return self.random.choice(["shared", self.random.choice(self.nodes)])

    def _look_from_afar(self, read, path, odds=0.4):
        """Now and then, reads through another node the moment that a change has returned."""
        if self.operations[-1].error or self.random.random() >= odds:
            return
        home = self.node
        self.node = self.random.choice([node for node in self.nodes if node != home])
        read(path)
        self.node = home

    # Files of pages

    def _choose_pages(self, folder):
        """The first page, the (key, serial) of each, and their bytes."""
        first, last = sorted(self.random.choices(range(PAGES_EACH), k=2))
        if self.random.random() < 0.2:
            first, last = 0, PAGES_EACH - 1
        base = PAGES_EACH * (self.nodes.index(self.node) if folder == "shared"
                             else self.random.randrange(3))
        serial = self._next_serial()
        wrote = [(f"{folder}/pages:{base + index}", serial) for index in range(first, last + 1)]
        return base + first, wrote, b"".join(stamp(*each, PAGE) for each in wrote)

    def overwrite(self):
        folder = self._folder_to_write()
        first, wrote, data = self._choose_pages(folder)
        with self._change("overwrite of", f"{folder}/pages", wrote=wrote) as operation:
            self._write(operation.path, 0, data, operation.synced, first * PAGE)

    def write_mapped(self):
        first, wrote, data = self._choose_pages(self.node)
        with self._change("mapped write to", f"{self.node}/pages", wrote=wrote, synced=True,
                          resizes=True) as operation:
            with self._open(operation.path, os.O_RDWR) as fd:
                if os.fstat(fd).st_size < first * PAGE + len(data):
                    os.ftruncate(fd, first * PAGE + len(data))
                _store_through_mapping(fd, first * PAGE, data)

    def truncate(self):
        path, pages = f"{self.node}/pages", self.random.randrange(3 * PAGES_EACH)
        wrote = [(f"{path}:{index}", None) for index in range(pages, 3 * PAGES_EACH)]
        with self._change("truncation of", path, wrote=wrote, resizes=True) as operation:
            with self._open(path, os.O_WRONLY) as fd:
                os.ftruncate(fd, pages * PAGE)
                if operation.synced:
                    os.fsync(fd)

    def announce(self):
        path = f"shared/{self.node}.note"
        wrote = f"{path}:0", self._next_serial()
        with self._change("overwrite of", path, wrote=[wrote], synced=False):
            self._write(path, 0, stamp(*wrote, PAGE), synced=False)
        self._look_from_afar(self.read_pages, path, odds=1)

    def read_pages(self, path=None):
        path = path or f"{self._folder_to_read()}/pages"
        with self._record(f"read of {path}", scope=f"{path}:") as operation:
            operation.saw = pages_of(path, self._read(path))

    def write_sparse(self):
        path, index = f"{self.node}/sparse", self.random.choice(SPARSE_PAGES)
        wrote = f"{path}:{index}", self._next_serial()
        with self._change("overwrite of", path, wrote=[wrote]) as operation:
            self._write(path, 0, stamp(*wrote, PAGE), operation.synced, index * PAGE)

    def read_sparse(self, owner=None):
        path = f"{owner or self.random.choice(self.nodes)}/sparse"
        with self._record(f"read of {path}", scope=f"{path}:") as operation:
            with self._open(path) as fd:
                for index in SPARSE_PAGES:
                    operation.saw |= pages_of(path, os.pread(fd, PAGE, index * PAGE), index)

    # Logs

    def append(self):
        # Now and then another's, to meet its claim.
        folder = self._folder_to_write() if self.random.random() < 0.7 else self._folder_to_read()
        self._append(f"{folder}/log", self._coin())

    def _append(self, path, synced):
        serial = self._next_serial()
        key = f"{path}:{self.node}{serial}"
        with self._change("append to", path, wrote=[(key, serial)], synced=synced):
            self._write(path, os.O_APPEND, stamp(key, serial, LINE), synced)

    def read_log(self, path=None):
        path = path or f"{self._folder_to_read()}/log"
        with self._record(f"read of {path}", scope=f"{path}:") as operation:
            operation.saw = lines_of(path, self._read(path))

    # Whole files

    def save(self):
        path, serial = self.random.choice(_documents(self.node)), self._next_serial()
        with self._change("save of", path) as operation:
            self._write(f"{path}.{serial}", os.O_CREAT | os.O_EXCL,
                        stamp(path, serial, self.random.choice(SIZES)), operation.synced)
            operation.wrote = [(path, serial)]
            self._rename(f"{path}.{serial}", path)
            if operation.synced:
                self._sync_directory_of(path)
        self._look_from_afar(self.read_file, path)

    def read_file(self, path=None):
        path = path or self.random.choice(_documents(self.random.choice(self.nodes)))
        with self._record(f"read of {path}", scope=path) as operation:
            with contextlib.suppress(FileNotFoundError):
                operation.saw = {path: value_of(path, self._read(path))}

    def create(self):
        serial = self._next_serial()
        path = f"{self.node}/names/{serial}"
        if self._large_to_write and self._coin():
            self._create_large(serial)
            return
        with self._change("creation of", path, wrote=[(path, EMPTY), (path, serial)]) as operation:
            self._write(path, os.O_CREAT | os.O_EXCL,
                        stamp(path, serial, self.random.choice(SIZES)), operation.synced)
            self._names[path] = serial

    def _create_large(self, serial):
        """Under a temporary name, since it takes many versions to write."""
        path, self._large_to_write = f"{self.node}/large", False
        with self._change("save of", path, synced=True) as operation:
            self._write(f"{path}.{serial}", os.O_CREAT, stamp(path, serial, LARGE), synced=True)
            operation.wrote = [(path, serial)]
            self._rename(f"{path}.{serial}", path)
            self._sync_directory_of(path)

    def link(self):
        if not self._names:
            return
        old, serial = self.random.choice(list(self._names.items()))
        new = f"{self.node}/names/{self._next_serial()}"
        with self._change(f"link of {old} as", new) as operation:
            # A loss may have taken it or its content, which must then not pass for the link's.
            with contextlib.suppress(FileNotFoundError), self._open(old) as fd:
                os.fsync(fd)
                if value_of(old, os.read(fd, max(SIZES))) == serial:
                    operation.wrote = [(new, serial)]
            if not operation.wrote:
                operation.synced = False
                return
            os.link(old, new, src_dir_fd=self._top, dst_dir_fd=self._top)
            self._names[new] = serial
            if operation.synced:
                self._sync_directory_of(new)

    def remove(self):
        if len(self._names) <= NAMES_KEPT:
            return
        path = self.random.choice(list(self._names))
        del self._names[path]
        with self._change("removal of", path, wrote=[(path, None)]) as operation:
            try:
                os.unlink(path, dir_fd=self._top)
            except FileNotFoundError:  # a loss or a fork has taken it
                operation.wrote, operation.synced = [], False
            if operation.synced:
                self._sync_directory_of(path)
        self._look_from_afar(self.read_file, path)

    def move_box(self):
        """Makes a directory with a file in it, and moves it to another parent."""
        if self._boxes == BOXES:
            return
        serial, self._boxes = self._next_serial(), self._boxes + 1
        old, new = (f"{self.node}/{parent}/{serial}/item" for parent in ("new", "old"))
        with self._change("creation of", old, wrote=[(old, EMPTY), (old, serial)],
                          synced=True) as operation:
            os.mkdir(os.path.dirname(old), dir_fd=self._top)
            self._write(old, os.O_CREAT | os.O_EXCL, stamp(old, serial, SIZES[1]), synced=True)
        if operation.error:
            return
        with self._change("move to", new, wrote=[(old, None), (new, serial)],
                          spares=True) as operation:
            self._rename(os.path.dirname(old), os.path.dirname(new))
            if operation.synced:
                self._sync_directory_of(os.path.dirname(new))
        self._look_from_afar(self.read_file, self.random.choice([old, new]))

    def list_names(self, owner=None):
        folder = f"{owner or self.random.choice(self.nodes)}/names/"
        with self._record(f"listing of {folder}", scope=folder) as operation:
            with self._open(folder) as fd:
                operation.saw = {folder + name: PRESENT for name in os.listdir(fd)
                                 if not is_conflict(name)}
        paths = sorted(operation.saw)
        for path in paths if self.final else self.random.sample(paths, min(len(paths), 1)):
            self.read_file(path)

    # The lock

    def count(self):
        with self._change("count in", "shared/counter",
                          synced=self.final or self._coin()) as operation:
            with self._open(operation.path, os.O_RDWR) as fd:
                self.lock(fd, fcntl.LOCK_EX)
                operation.count = int.from_bytes(os.pread(fd, COUNTER_SIZE, 0), "little") + 1
                self._dawdle()
                os.pwrite(fd, operation.count.to_bytes(COUNTER_SIZE, "little"), 0)
                if operation.synced:
                    os.fsync(fd)


def _documents(node):
    return [f"shared/{node}.doc", f"{node}/doc"]


@contextlib.contextmanager
def _closing(fd):
    try:
        yield fd
    finally:
        os.close(fd)


def _store_through_mapping(fd, offset, data):
    """The kernel does the storing, so that a failed page is an error and not SIGBUS."""
    with _closing(os.memfd_create("data")) as source:
        os.write(source, data)
        try:
            with mmap.mmap(fd, len(data), offset=offset) as mapping:
                if os.preadv(source, [mapping], 0) == len(data):
                    mapping.flush()
                    return
        except OSError as error:
            if error.errno != errno.EFAULT:
                raise
        except ValueError:  # the file has gone back to a shorter version
            pass
    raise OSError(errno.EIO, "a page could not be had")


def prepare(mount, nodes):
    """Returns whether it has made the workspace: with so short a timeout, it may take two tries."""
    top = mount / WORKSPACE
    with contextlib.suppress(OSError):
        for node, folder in itertools.product(nodes, ["names", "new", "old"]):
            (top / node / folder).mkdir(parents=True, exist_ok=True)
        for node, name in itertools.product(nodes, ["pages", "sparse", "log"]):
            (top / node / name).touch()
        (top / "shared").mkdir(exist_ok=True)
        for name in "pages", "log", "rival", "counter", *(f"{node}.note" for node in nodes):
            (top / "shared" / name).touch()
        with _closing(os.open(top, os.O_RDONLY)) as fd:
            os.fsync(fd)
        return True
    return False
