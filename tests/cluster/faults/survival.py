"""The rules for what is there at the end: recovery only adds, and adds only what it must.

- A synced write is there, unless a write that is there has knowingly superseded it. So is a write
  that was only closed, unless a loss or a fork explains its absence.
- It is under its own path, or set aside: as NAME.conflict-NODE-N, or in lost+found.
- A file is set aside only if a change of it may have come late, been lost, or lain in a fork.
- Every name was given by a client, and every byte written by one to that file.
"""
import collections
import re

from .content import EMPTY, FIRST_FILES, WORKSPACE, stamp_of
from .history import Refuge, file_of

_CONFLICT = re.compile(r"\.conflict-[a-z]+-\d+")
_LOST_AND_FOUND = re.compile(r"lost\+found(-\d+)?/")
_TEMPORARY = re.compile(r"(?:(?<=doc)|(?<=large))\.\d+$")  # a file that is being saved


def is_conflict(path):
    return bool(_CONFLICT.search(path))


def _is_aside(path):
    return is_conflict(path) or bool(_LOST_AND_FOUND.match(path))


def _origin(path):
    """The path in the workspace that this one stands for, if it says."""
    path = _LOST_AND_FOUND.sub("", _CONFLICT.sub("", path))
    return _TEMPORARY.sub("", path.removeprefix(f"{WORKSPACE}/"))


def violations(history):
    if history.files is None:
        return []
    ending = _Ending(history)
    return [*ending.missing_writes(), *filter(None, map(ending.fault_of, history.files))]


def may_lack_content(history, path):
    """Whether a loss may have taken all that the file ever held, or a fork may have brought its
    name back after its content was rightly freed.

    A file that was replaced must get its successor's content, if any mirror can say which that is.
    With no mirror, a write that comes before the stores have been gone through may rest on the
    backup's version, which is gone.
    """
    origin = _origin(path)
    return _may_all_be_lost(history, path) or any(
        _TEMPORARY.search(path) or (origin, None) in each.wrote
        or (fork.refuge is Refuge.NAMELESS and (_is_document(origin) or each.start > fork.start))
        for each in history.operations if f"/{each.path}".endswith(f"/{origin}")
        for fork in history.forks_of(each))


def _may_all_be_lost(history, path):
    origin = _origin(path)
    changes = [each for each in history.operations if each.path == origin]
    if _TEMPORARY.search(path):
        return any(map(history.may_be_lost, changes))
    if _is_document(origin):  # each save makes a new file
        saves = [each for each in changes if any(value for _, value in each.wrote)]
        for save in sorted(saves, key=lambda each: each.start, reverse=True):
            if history.may_be_lost(save) or not save.error:
                return history.may_be_lost(save)
    return bool(changes) and not re.fullmatch(FIRST_FILES, origin) \
        and all(map(history.may_be_lost, changes))


def _is_document(path):
    return path.endswith("doc")


class _Ending:
    def __init__(self, history):
        self.history = history
        self.writes = collections.defaultdict(list)  # by key: (operation, value), in order
        self.authors = collections.defaultdict(list)  # by stamp: (operation, key)
        self.places = collections.defaultdict(list)  # by stamp: the paths that have it at the end
        for operation in sorted(history.operations, key=lambda each: each.start):
            for key, value in operation.wrote:
                self.writes[key].append((operation, value))
                if value not in (None, EMPTY):
                    self.authors[stamp_of(key, value)].append((operation, key))
        for found in history.files:
            for stamp in found.stamps:
                self.places[stamp].append(found.path)

    def missing_writes(self):
        reported = set()
        for key, writes in self.writes.items():
            missing = [(write, value) for position, (write, value) in enumerate(writes)
                       if self._is_owed(write, value)
                       and not any(self._stands_for(write, later, key, later_value)
                                   for later, later_value in writes[position:])]
            # The last, or the last that was synced; and one key for a write of many pages.
            for write, value in sorted(missing, key=lambda each: each[0].synced)[-1:]:
                if id(write) not in reported:
                    reported.add(id(write))
                    yield f"what {write} wrote to {key} {self._fate(write, key, value)}"

    def _fate(self, write, key, value):
        places, forks = self.places[stamp_of(key, value)], self.history.forks_of(write)
        if places and forks:
            return f"is only in {places[0]}, and not {forks[0].refuge.value}"
        return "is gone, though it was synced" if write.synced else "was not kept as a conflict"

    def _is_owed(self, write, value):
        if value in (None, EMPTY) or write.error:
            return False
        return write.synced or not (self.history.may_be_lost(write) or self.history.forks_of(write))

    def _stands_for(self, write, later, key, value):
        """Whether `later`, which may be the write itself, is there and makes up for it."""
        if not self.history.knew_of(later, write):
            return False
        if value is None:
            return not later.spares
        stamp = stamp_of(key, value)
        return any(self._is_refuge(path, later, stamp) for path in self.places[stamp])

    def _is_refuge(self, path, write, stamp):
        # A link or a move gives the same content another name.
        names = {file_of(key) for _, key in self.authors[stamp]}
        if _LOST_AND_FOUND.match(path) and not self._needs_old_path(write):
            return True
        # A restore undoes a rename as it does a move, if the backup had the temporary name.
        restored = any(fork.refuge is not Refuge.ASIDE for fork in self.history.forks_of(write))
        return _origin(path) in names and (restored or _is_aside(path)
                                           or not _TEMPORARY.search(path))

    def _needs_old_path(self, write):
        refuges = {fork.refuge for fork in self.history.forks_of(write)}
        return refuges == {Refuge.OLD_PATH} and not self.history.may_be_late(write)

    def fault_of(self, found):
        origin, aside = _origin(found.path), _is_aside(found.path)
        nameless = _LOST_AND_FOUND.match(found.path) and "/" not in origin
        if found.rubbish:
            return f"{found.path} holds {found.rubbish}, which nobody had written"
        if not nameless and not self._is_known(origin):
            return f"{found.path} has a name that nobody had given"
        for stamp in found.stamps:
            # A save that failed before its rename has left its stamp in no key.
            names = {file_of(key) for _, key in self.authors[stamp]}
            if names and not nameless and origin not in names:
                return f"{found.path} holds what was written to {min(names)}"
        if aside and not self._is_rightly_aside(found, None if nameless else origin):
            return f"{found.path} was set aside, though no fault explains that"
        return None

    def _is_known(self, path):
        return re.fullmatch(FIRST_FILES, path) or any(path == each.path
                                                      for each in self.history.operations)

    def _is_rightly_aside(self, found, origin):
        authors = [author for stamp in found.stamps for author in self.authors[stamp]]
        paths = {origin, *(file_of(key) for _, key in authors)} - {None}
        # Changes that leave no stamp of their own in it.
        unmarked = [each for each in self.history.operations
                    if each.path and (each.path in paths or not paths)
                    and (each.resizes or each.error or not authors)]
        return any(map(self._is_at_risk, [*(write for write, _ in authors), *unmarked])) \
            or any(self._successor_may_be_lost(*author) for author in authors) \
            or (not origin and any(self._went_during_restore(key) for _, key in authors))

    def _went_during_restore(self, key):
        """A node with no mirror cannot tell a cached copy of a file that is deleted before it has
        gone through its store from the only copy of a later version."""
        return any(fork.refuge is Refuge.NAMELESS and fork.start <= later.end
                   for later, value in self.writes[key] if value is None or _is_document(key)
                   for fork in self.history.forks_of(later))

    def _is_at_risk(self, write):
        return self.history.forks_of(write) or self.history.may_be_late(write)

    def _successor_may_be_lost(self, write, key):
        """A file is rescued if the one that was renamed over it is lost."""
        return _is_document(key) and any(
            later.start > write.start and self.history.may_be_lost(later)
            for later, _ in self.writes[key])
