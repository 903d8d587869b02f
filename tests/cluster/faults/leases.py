"""When each node had no lease. A busy machine takes leases too, so this is watched, not assumed."""
import contextlib
import struct
import threading
import time

from .history import Trouble


def seconds_left(node):
    """From the first field of struct shared_page: `status` is too slow, and needs a live daemon."""
    with contextlib.suppress(OSError, struct.error), open(node.state / "vitals", "rb") as page:
        until = struct.unpack("q", page.read(8))[0] / 1e9
        return max(until - time.clock_gettime(time.CLOCK_BOOTTIME), 0)
    return 0


@contextlib.contextmanager
def watching(nodes, clock, troubles):
    """Adds a trouble for each lapse."""
    done = threading.Event()
    watchers = [threading.Thread(target=_watch, args=(node, clock, troubles, done))
                for node in nodes]
    for watcher in watchers:
        watcher.start()
    try:
        yield
    finally:
        done.set()
        for watcher in watchers:
            watcher.join()


def _watch(node, clock, troubles, done):
    def lease_end():
        return clock.now() + seconds_left(node)

    lapse, known, last = None, lease_end(), False
    while not last:
        before = clock.now()
        last = done.wait(0.15)
        latest = lease_end()
        now = clock.now()
        if min(known, latest) > now:
            lapse = None
        elif lapse:
            lapse.end = now
        else:
            lapse = Trouble(node.name, "no lease", min(known, latest, before), now)
            troubles.append(lapse)
        known = latest
