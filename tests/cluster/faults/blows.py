"""Faults that pass by themselves. Each lasts for as long as its `with` block."""
import contextlib
import subprocess

from harness.stores import BLOCK
from harness.tools import flip_bit


@contextlib.contextmanager
def kill(node, _):
    node.kill()
    yield
    node.start(connected=False)


@contextlib.contextmanager
def kill_mount(node, _):
    node.mounter.kill()
    yield
    node.mount()


@contextlib.contextmanager
def kill_replicator(node, _):
    node.replicator.kill()
    yield
    node.serve(connected=False)


@contextlib.contextmanager
def kill_in_commit(node, chance):
    node.disk.kill_in_commit(node.replicator)
    with contextlib.suppress(subprocess.TimeoutExpired):  # it may have nothing to commit
        node.replicator.wait(2)
    with kill_replicator(node, chance):
        node.disk.stop_before_sync(0)
        yield


@contextlib.contextmanager
def restart_replicator(node, _):
    assert node.replicator.terminate() == 0, f"{node}'s replicator did not end well"
    yield
    node.serve(connected=False)


@contextlib.contextmanager
def freeze(victim, _):
    victim.freeze()
    yield
    victim.thaw()


def freeze_mount(node, chance):
    return freeze(node.mounter, chance)


def freeze_replicator(node, chance):
    return freeze(node.replicator, chance)


@contextlib.contextmanager
def cut_off(victim, _):
    victim.cut()
    yield
    victim.heal()


@contextlib.contextmanager
def cut_one_link(node, chance):
    node.cut(chance.choice([other for other in node.cluster if other is not node]))
    yield
    node.heal()


@contextlib.contextmanager
def fill_disk(node, chance):
    node.disk.fill(leave=chance.choice([0, 100 << 10, 1 << 20]))
    yield
    node.disk.free()


@contextlib.contextmanager
def lose_power(node, _):
    node.lose_power()
    yield
    node.start(connected=False)


@contextlib.contextmanager
def flip_bits(node, chance):
    """Damages only what another node has too, since nobody promises to keep a sole copy."""
    with freeze(node, chance):
        for path in sorted(node.state.glob("store/*/*[0-9]")):
            twins = [other.state / path.relative_to(node.state) for other in node.cluster
                     if other is not node]
            data = path.read_bytes()
            if not data or chance.random() < 0.5 or data not in map(_read_if_there, twins):
                continue
            # A map this short has no block in it, only records and the manifest.
            block_map = path.with_suffix(".map")
            if len(data) > BLOCK and 0 < len(_read_if_there(block_map)) < 4096 \
                    and chance.random() < 0.5:
                path = block_map
            flip_bit(path, chance.randrange(path.stat().st_size))
    yield


def _read_if_there(path):
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return b""


@contextlib.contextmanager
def kill_etcd(member, _):
    member.kill()
    yield
    member.start()


OF_NODES = [kill, kill_mount, kill_replicator, kill_in_commit, restart_replicator, freeze,
            freeze_mount, freeze_replicator, cut_off, cut_off, cut_one_link, fill_disk, lose_power,
            lose_power, flip_bits, flip_bits]
OF_ETCD = [kill_etcd, freeze, cut_off]
