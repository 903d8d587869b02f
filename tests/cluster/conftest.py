"""Fixtures for tests of real clusters.

    here, there     one new directory, as two nodes that are not the head see it
    shared          the cluster that they lie in: the head a, then b and c, at three sites
    shared_cluster  a function: a cluster with other arguments, shared within one test file
    make_cluster    a function: a cluster of the test's own, to break as it likes
    scratch         a local directory that other users can reach
    spawn           a function like subprocess.Popen, whose processes end with the test
    actor           a function: a process, or with a uid another user, to make calls in

A test fails if a daemon crashed or a sanitizer reported. One that runs beyond its `deadline` mark
loses its mounts and processes, and fails with the daemons' stacks.
"""
import contextlib
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import Cluster, Unavailable, need_root
from harness import scratch as scratch_space
from harness.actor import Actor
from harness.watchdog import Watchdog

DEFAULT_DEADLINE = 180


class Clusters:
    """The clusters of one worker. A shared one that a test broke is replaced for the next."""

    def __init__(self):
        self.shared, self.in_use = {}, []

    def make(self, *arguments, **options):
        self.in_use.append(Cluster(*arguments, **options))
        return self.in_use[-1]

    def share(self, *arguments, **options):
        key = repr((arguments, options)) if arguments or options else None
        if key in self.shared and not self.shared[key].intact():
            self.shared.pop(key).close()
        if key not in self.shared:
            self.shared[key] = Cluster(*arguments, **options)
        if self.shared[key] not in self.in_use:
            self.in_use.append(self.shared[key])
        return self.shared[key]

    def release(self, test, following):
        """Closes the clusters that the following test cannot use, and returns their faults."""
        same_file = following is not None and following.path == test.path
        keep = {key: cluster for key, cluster in self.shared.items()
                if (same_file or key is None and following is not None)
                and not (cluster in self.in_use and (test.stash.get(FAILED, False)
                                                     or not cluster.intact()))}
        done = {*self.in_use, *self.shared.values()} - {*keep.values()}
        self.shared, self.in_use = keep, []
        return [fault for cluster in done for fault in cluster.close()]


WATCHDOG = pytest.StashKey[Watchdog]()
CLUSTERS = pytest.StashKey[Clusters]()
FAILED = pytest.StashKey[bool]()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--local-disk", action="store_true",
                     help="check the tests themselves: `here` and `there` are one local directory")


def pytest_configure(config):
    # A shell has its background jobs ignore this signal, which every child would inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "slow: runs only with --slow")
    config.addinivalue_line("markers", "deadline(seconds): when the watchdog ends the test")
    os.umask(0o022)
    resources = contextlib.ExitStack()
    config.add_cleanup(resources.close)
    config.stash[WATCHDOG] = resources.enter_context(Watchdog())
    config.stash[CLUSTERS] = Clusters()


def pytest_collection_modifyitems(config, items):
    def wanted(test):
        if config.getoption("local_disk"):
            names = set(test.fixturenames)
            if not {"here", "there"} & names or {"shared", "make_cluster"} & names:
                return False
        return config.getoption("slow") or not test.get_closest_marker("slow")

    config.hook.pytest_deselected(items=[test for test in items if not wanted(test)])
    items[:] = filter(wanted, items)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_protocol(item):
    mark = item.get_closest_marker("deadline")
    with item.config.stash[WATCHDOG].limit(mark.args[0] if mark else DEFAULT_DEADLINE):
        yield


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    faults = item.config.stash[CLUSTERS].release(item, nextitem)
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if call.excinfo and call.excinfo.errisinstance(Unavailable) and not os.environ.get("CI"):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1] + 1, str(call.excinfo.value))
    if report.failed:
        item.stash[FAILED] = True
        for cluster in item.config.stash[CLUSTERS].in_use:
            report.sections.append(("logs of the cluster", cluster.logs()))


@pytest.fixture
def make_cluster(request):
    return request.config.stash[CLUSTERS].make


@pytest.fixture
def shared_cluster(request):
    return request.config.stash[CLUSTERS].share


@pytest.fixture
def shared(shared_cluster):
    return shared_cluster()


def temporary_directory(request):
    path = Path(tempfile.mkdtemp(prefix="s", dir=request.config.stash[WATCHDOG].root))
    path.chmod(0o755)
    request.addfinalizer(lambda: scratch_space.remove(path))
    return path


@pytest.fixture
def scratch(request):
    return temporary_directory(request)


@pytest.fixture
def folder(request):
    """A name for a directory that no other test uses."""
    return re.sub(r"\W", "_", request.node.name)[5:45] + "_" + os.urandom(3).hex()


@pytest.fixture
def here(request, folder):
    local = request.config.getoption("local_disk")
    path = (temporary_directory(request) if local
            else request.getfixturevalue("shared")["b"]) / folder
    path.mkdir()
    return path


@pytest.fixture
def there(request, here):
    local = request.config.getoption("local_disk")
    return here if local else request.getfixturevalue("shared")["c"] / here.name


@pytest.fixture
def spawn():
    started = []

    def start(*command, **options):
        started.append(subprocess.Popen(list(map(str, command)), **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
    for process in started:
        with process:
            pass


@pytest.fixture
def actor():
    started = []

    def start(uid=None, gid=None, groups=()):
        if uid is not None:
            need_root("acting as another user")
        started.append(Actor(uid, gid, groups))
        return started[-1]

    yield start
    for each in started:
        each.kill()
