"""Random operations that must give the same results in a mount as in a local directory."""
import collections
import errno
import hashlib
import os
import random
import stat

from harness import calls

SIZES = [0, 1, 100, 4095, 4096, 5000, 65535, 65536, 65537, 150_000]
LONG_AGO = 1_000_000_000


def write(path, flags, offset, data):
    fd = os.open(path, os.O_WRONLY | flags, 0o644)
    try:
        return os.pwrite(fd, data, offset)
    finally:
        os.close(fd)


def read(path):
    with open(path, "rb") as file:
        return digest(file.read())


def digest(data):
    return len(data), hashlib.sha1(data).hexdigest()[:12]


def punch(path, offset, length):
    with open(path, "r+b") as file:
        calls.fallocate(file.fileno(), calls.PUNCH_HOLE | calls.KEEP_SIZE, offset, length + 1)


def summary(status):
    if stat.S_ISDIR(status.st_mode):
        return status.st_mode, status.st_nlink
    return status.st_mode, status.st_nlink, status.st_size


def attributes(path):
    return summary(calls.opened_stat(path))


def set_time(path, when):
    os.utime(path, ns=(when, when))
    return calls.opened_stat(path).st_mtime_ns


def symlink(path, target):
    os.symlink(target, path)


def xattrs(path):
    return {name: os.getxattr(path, name) for name in os.listxattr(path) if name[:5] == "user."}


class Model:
    """Makes up operations on names that start with `prefix`, in `reference` and below.

    Models with different prefixes can share the `commons`, directories that none of them removes.
    """

    def __init__(self, seed, reference, prefix="", commons=("",)):
        self.chance, self.reference = random.Random(seed), reference
        self.prefix, self.commons = prefix, commons
        self.names = [prefix + letter for letter in "abcde"]
        self.open_files = []  # pairs of descriptors: the reference's, the mount's
        self.log = collections.deque(maxlen=40)
        self.outcomes = collections.Counter()

    def step(self, top):
        if self.open_files and self.chance.random() < 0.3:
            function, arguments = self._descriptor_operation()
            sides = [[fd] for fd in self.chance.choice(self.open_files)]
            names = ["descriptor"]
        else:
            function, names, arguments = self._path_operation()
            sides = [[side / name for name in names] for side in (self.reference, top)]
        expected, found = (self._outcome(function, *side, *arguments) for side in sides)
        if function is os.open and not isinstance(expected, str) and not isinstance(found, str):
            self.open_files.append((expected, found))
            expected = found = "opened"
        shown = [digest(each) if isinstance(each, bytes) else each for each in arguments]
        self.log.append(f"{top}: {function.__name__} {names} {shown} -> {expected}")
        assert found == expected, f"got {found} at the end of:\n" + "\n".join(self.log)

    def close_files(self):
        """Another node need not see what is written through a descriptor until it is closed."""
        while self.open_files:
            for fd in self.open_files.pop():
                os.close(fd)

    def _outcome(self, function, *arguments):
        try:
            result = function(*arguments)
        except OSError as error:
            self.outcomes["failed"] += 1
            return errno.errorcode[error.errno]
        self.outcomes["succeeded"] += 1
        return result

    def _existing(self, directories_only=False):
        found = []
        for folder, directories, files in os.walk(self.reference):
            names = directories if directories_only else directories + files
            found += [os.path.relpath(os.path.join(folder, n), self.reference) for n in names]
        return sorted(set(found) - set(self.commons))

    def _new(self):
        parents = [*self.commons] * 2 + [d for d in self._existing(True) if d.count("/") < 3]
        return os.path.join(self.chance.choice(parents), self.chance.choice(self.names))

    def _old(self):
        existing = self._existing() if self.chance.random() < 0.9 else []
        return self.chance.choice(existing) if existing else self._new()

    def _size(self):
        return self.chance.choice(SIZES)

    def _data(self):
        return self.chance.randbytes(self._size())

    def listing(self, path):
        return sorted(name for name in os.listdir(path) if name.startswith(self.prefix))

    def _path_operation(self):
        pick, old, new, size = self.chance.choice, self._old, self._new, self._size
        flags = [0, 0, 0, calls.RENAME_NOREPLACE, calls.RENAME_EXCHANGE]
        table = [
            (5, write, [new], lambda: [os.O_CREAT | pick([0, os.O_EXCL, os.O_TRUNC]), 0,
                                       self._data()]),
            (4, write, [old], lambda: [pick([0, os.O_APPEND, os.O_TRUNC]), size(), self._data()]),
            (6, read, [old], list),
            (3, attributes, [old], list),
            (2, self.listing, [old], list),
            (2, self.listing, [lambda: pick(self.commons)], list),
            (3, os.mkdir, [new], list),
            (2, os.rmdir, [old], list),
            (3, os.unlink, [old], list),
            (3, calls.rename, [old, new], lambda: [pick(flags)]),
            (2, calls.rename, [old, old], lambda: [pick(flags)]),
            (1, os.link, [old, new], list),
            (1, symlink, [new], lambda: [pick(self.names)]),
            (1, os.readlink, [old], list),
            (2, os.truncate, [old], lambda: [size()]),
            (1, punch, [old], lambda: [size(), size()]),
            (1, os.chmod, [old], lambda: [0o700 | self.chance.randrange(0o100)]),
            (1, set_time, [old], lambda: [self.chance.randrange(LONG_AGO * 10 ** 9)]),
            (1, os.setxattr, [old], lambda: ["user." + pick("xy"), self.chance.randbytes(20),
                                             pick([0, os.XATTR_CREATE, os.XATTR_REPLACE])]),
            (1, os.removexattr, [old], lambda: ["user." + pick("xy")]),
            (1, xattrs, [old], list),
            (2, os.open, [old], lambda: [os.O_RDWR | pick([0, 0, os.O_APPEND])]),
        ]
        _, function, paths, arguments = self.chance.choices(table, [row[0] for row in table])[0]
        return function, [path() for path in paths], arguments()

    def _descriptor_operation(self):
        def pread(fd, count, offset):
            return digest(os.pread(fd, count, offset))

        def fstat(fd):
            return summary(os.fstat(fd))

        return self.chance.choice([
            (os.pwrite, [self._data(), self._size()]),
            (os.pwrite, [self._data(), self._size()]),
            (pread, [self._size(), self._size()]),
            (os.ftruncate, [self._size()]),
            (fstat, []),
            (os.fsync, []),
        ])
