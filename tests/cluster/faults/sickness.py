"""Drills in which one node is sick, and the others must carry on and say so."""
import contextlib
import os
import re
import time

from harness import wait_for
from harness.disks import hanging, turn_read_only, without_inodes

from .history import Loss, Sickness
from .runbook import insist

LEASE = 3  # seconds: enough for a busy machine not to pass for a sick one
DIAGNOSIS = 15  # seconds
WORK = 40


@contextlib.contextmanager
def _patient_settings(run):
    def configure(settings):
        for name in "lease", "io_timeout":
            insist(run.head(), "config", "set", name, settings[name])
    configure({"lease": f"{LEASE}s", "io_timeout": f"{3 * LEASE}s"})
    time.sleep(1)  # for the mounts to read them
    yield
    configure(run.cluster.settings)


def _sicken(run, what, victims, fault):
    """`fault` is a context manager. The victims are those whose own calls may fail."""
    with _patient_settings(run):
        run.settle()
        well = run.others(*victims)
        with run.trouble(Sickness, victims or well[:1], what, bound=2 * LEASE + 1,
                         harmless=not victims), fault as name:
            run.workload.resume()
            _await_diagnosis(well[0], what, name)
            run.workload.try_to_work(WORK, well)
        run.settle()


def _await_diagnosis(witness, what, name):
    wait_for(lambda: re.search(rf"node {name} (is down|hangs|has|cannot reach|at )",
                               witness.problems()),
             f"`status` on {witness.name} to tell of {name}'s {what}", DIAGNOSIS)


def _follower(run, node):
    head = run.settle()
    return run.others(head)[0] if node is head else node


def _drill(name, make_fault):
    @contextlib.contextmanager
    def fault(run, node):
        with make_fault(run, node):
            yield node.name

    def drill(run, node):
        node = _follower(run, node)
        _sicken(run, name.replace("_", " "), [node], fault(run, node))
    drill.__name__ = name
    return drill


@contextlib.contextmanager
def _thin_link(run, node):
    """With more records than it can take in before the end."""
    with node.host.throttled(kbit=200):
        run.workload.call(_write_records, run.others(node)[0].path)
        yield


def _write_records(top):
    for _ in range(20):
        os.setxattr(top, "user.filler", os.urandom(60_000))
    os.removexattr(top, "user.filler")


@contextlib.contextmanager
def _read_only_disk(run, node):
    """It is cured as a machine is, by a reboot."""
    with run.trouble(Loss, [node], "read-only disk"):
        turn_read_only(node.disk.path)
        yield
        node.kill()
        node.disk.power_on()
        node.start(connected=False)


def cut_pair(run, _):
    """Two nodes reach the head, and not each other. No call may fail on any."""
    one, other = run.others(run.settle())

    @contextlib.contextmanager
    def fault():
        one.cut(other)
        yield one.name
        one.heal()
    _sicken(run, "cut link", [], fault())


ALL = [_drill("thin_link", _thin_link), _drill("read_only_disk", _read_only_disk), cut_pair,
       _drill("firewall", lambda _, node: node.host.behind_firewall()),
       _drill("new_address", lambda _, node: node.host.at_another_address()),
       _drill("hung_disk", lambda _, node: hanging(node.disk.path)),
       _drill("no_inodes", lambda _, node: without_inodes(node.disk.path))]
