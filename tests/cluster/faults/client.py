"""What the clients do. Each runs in a process of its own, and records every operation.

    shared/pages, NODE/pages    overwritten in place; in the first, each node has its own pages
    shared/log, NODE/log        appended to
    shared/NODE.doc, NODE/doc   saved by rename
    NODE/names/                 files that come and go
    shared/counter              raised under a lock

What is in shared/ is fought over, and so goes by tokens; the rest mostly goes under claims.
"""
import contextlib
import errno
import fcntl
import itertools
import os
import random
import time

from .content import EMPTY, LINE, PAGE, all_stamps, lines_of, pages_of, stamp, value_of
from .judge import PRESENT, Operation

WORKSPACE = "work"
PAGES_EACH = 24  # a block and a half
SIZES = (100, 5000, 70000, 140000)
NAMES_KEPT = 3
PAUSE = 0.05  # seconds, on average, for each action
DAWDLE = 0.8


class Client:
    def __init__(self, node, mount, nodes, clock, seed, role):
        self.node, self.workspace, self.nodes, self.clock = node, mount / WORKSPACE, nodes, clock
        self.random = random.Random(f"{node} {role} {seed}")
        self.lock = [fcntl.flock, fcntl.lockf][seed % 2]  # the two do not exclude each other
        self.serials = itertools.count(1)
        self.operations, self.names, self.final = [], [], False
        self._top_fd = None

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
            self.clock.count_operation()

    @property
    def _top(self):
        """Paths start from a descriptor, so that an empty mount point is not taken for a loss."""
        try:
            self._top_fd = self._top_fd or os.open(self.workspace, os.O_PATH)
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

    def _dawdle(self):
        """Now and then, so that faults find files open, with locks held and writes uncommitted."""
        if self.random.random() < 0.15:
            time.sleep(self.random.uniform(0, DAWDLE))

    def _sync_directory_of(self, path):
        with self._open(os.path.dirname(path)) as fd:
            os.fsync(fd)

    def _coin(self):
        return self.random.random() < 0.5

    def _folder_to_write(self):
        return self.random.choice(["shared", self.node])

    def _folder_to_read(self):
        return self.random.choice(["shared", self.random.choice(self.nodes)])

    def overwrite(self):
        folder, serial = self._folder_to_write(), next(self.serials)
        first, last = sorted(self.random.choices(range(PAGES_EACH), k=2))
        if self.random.random() < 0.2:
            first, last = 0, PAGES_EACH - 1
        base = PAGES_EACH * (self.nodes.index(self.node) if folder == "shared"
                             else self.random.randrange(3))
        keys = [f"{folder}/pages:{base + index}" for index in range(first, last + 1)]
        with self._record(f"overwrite of {folder}/pages", synced=self._coin(),
                          wrote=[(key, serial) for key in keys]) as operation:
            self._write(f"{folder}/pages", 0, b"".join(stamp(key, serial, PAGE) for key in keys),
                        operation.synced, (base + first) * PAGE)

    def read_pages(self, folder=None):
        path = f"{folder or self._folder_to_read()}/pages"
        with self._record(f"read of {path}", scope=f"{path}:") as operation:
            operation.saw = pages_of(path, self._read(path))

    def append(self):
        # Now and then another's, to meet its claim.
        folder = self._folder_to_write() if self.random.random() < 0.7 else self._folder_to_read()
        path, serial = f"{folder}/log", next(self.serials)
        key = f"{path}:{self.node}{serial}"
        with self._record(f"append to {path}", synced=self._coin(),
                          wrote=[(key, serial)]) as operation:
            self._write(path, os.O_APPEND, stamp(key, serial, LINE), operation.synced)

    def read_log(self, folder=None):
        path = f"{folder or self._folder_to_read()}/log"
        with self._record(f"read of {path}", scope=f"{path}:") as operation:
            operation.saw = lines_of(path, self._read(path))

    def save(self):
        path, serial = self.random.choice(_documents(self.node)), next(self.serials)
        with self._record(f"save of {path}", synced=self._coin()) as operation:
            self._write(f"{path}.{serial}", os.O_CREAT | os.O_EXCL,
                        stamp(path, serial, self.random.choice(SIZES)), operation.synced)
            operation.wrote = [(path, serial)]
            os.rename(f"{path}.{serial}", path, src_dir_fd=self._top, dst_dir_fd=self._top)
            if operation.synced:
                self._sync_directory_of(path)

    def read_file(self, path=None):
        path = path or self.random.choice(_documents(self.random.choice(self.nodes)))
        with self._record(f"read of {path}", scope=path) as operation:
            with contextlib.suppress(FileNotFoundError):
                operation.saw = {path: value_of(path, self._read(path))}

    def create(self):
        serial = next(self.serials)
        path = f"{self.node}/names/{serial}"
        with self._record(f"creation of {path}", synced=self._coin(),
                          wrote=[(path, EMPTY), (path, serial)]) as operation:
            self._write(path, os.O_CREAT | os.O_EXCL,
                        stamp(path, serial, self.random.choice(SIZES)), operation.synced)
            self.names.append(path)

    def remove(self):
        if len(self.names) <= NAMES_KEPT:
            return
        path = self.names.pop(self.random.randrange(len(self.names)))
        with self._record(f"removal of {path}", wrote=[(path, None)]) as operation:
            # A loss of power may have taken it, or it may not have been sent yet.
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path, dir_fd=self._top)
                if self._coin():
                    self._sync_directory_of(path)
                    operation.synced = True
                return
            operation.wrote = []

    def list_names(self, owner=None):
        folder = f"{owner or self.random.choice(self.nodes)}/names/"
        with self._record(f"listing of {folder}", scope=folder) as operation:
            with self._open(folder) as fd:
                operation.saw = {folder + name: PRESENT for name in os.listdir(fd)
                                 if name.isdigit()}
        paths = sorted(operation.saw)
        for path in paths if self.final else self.random.sample(paths, min(len(paths), 1)):
            self.read_file(path)

    def count(self):
        with self._record("count", synced=self.final or self._coin()) as operation:
            with self._open("shared/counter", os.O_RDWR) as fd:
                self.lock(fd, fcntl.LOCK_EX)
                operation.count = int.from_bytes(os.pread(fd, 8, 0), "little") + 1
                self._dawdle()
                os.pwrite(fd, operation.count.to_bytes(8, "little"), 0)
                if operation.synced:
                    os.fsync(fd)

    def read_conflicts(self):
        """Every (key, serial) in the files that were kept under another name."""
        found = set()
        for path in self.workspace.parent.rglob("*.conflict-*"):
            with self._record(f"read of {path.relative_to(self.workspace.parent)}"):
                found |= all_stamps(self._read(path))
        return found


# No file is in two of these: the kernel does not keep a read from a write on the same node.
ROLES = [
    ["overwrite", "overwrite", "read_pages", "read_pages", "append", "append", "read_log",
     "count"],
    ["save", "save", "read_file", "read_file", "create", "create", "remove", "remove",
     "list_names"],
]


def _documents(node):
    return [f"shared/{node}.doc", f"{node}/doc"]


@contextlib.contextmanager
def _closing(fd):
    try:
        yield fd
    finally:
        os.close(fd)


def prepare(mount, nodes):
    """Returns whether it has made the workspace: with so short a timeout, it may take two tries."""
    top = mount / WORKSPACE
    with contextlib.suppress(OSError):
        for folder in ["shared", *nodes]:
            (top / folder / "names").mkdir(parents=True, exist_ok=True)
            (top / folder / "pages").touch()
            (top / folder / "log").touch()
        (top / "shared/counter").touch()
        with _closing(os.open(top, os.O_RDONLY)) as fd:
            os.fsync(fd)
        return True
    return False


def work(identity, role):
    """Acts until the clock stops, in bursts, which let claims last."""
    client = Client(*identity, role)
    while not client.clock.stopped():
        burst = client.random.choice([1, 1, 2, 4])
        for action in client.random.choices(ROLES[role], k=burst):
            getattr(client, action)()
        time.sleep(client.random.uniform(0, 2 * PAUSE * burst))
    return client.operations


def read_everything(identity):
    """Returns the operations, and what the conflict files hold."""
    client = Client(*identity, "final")
    client.final = True
    for folder in ["shared", *client.nodes]:
        client.read_pages(folder)
        client.read_log(folder)
    for node in client.nodes:
        client.list_names(node)
        for path in _documents(node):
            client.read_file(path)
    client.count()
    kept = client.read_conflicts()
    return client.operations, kept
