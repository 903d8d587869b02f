"""What a sick node costs the others."""
import concurrent.futures
import itertools
import os
import threading
import time

from figures import now
from harness import write_synced
from systems import SERVERS, aspenfs_cluster

CALM, FLAPPING = 30, 300  # seconds
SPELLS = [15, 15, 8, 25, 30, 10]  # seconds slow, then well, and so on


def write_rounds(directory, stop):
    """Returns how long each round took. Their records are more than the slow link can carry."""
    directory.mkdir()
    seconds = []
    while not stop.is_set():
        start, file = now(), directory / str(len(seconds) % 100)
        write_synced(file, os.urandom(4096))
        for _ in range(2):
            os.setxattr(file, "user.filler", os.urandom(30_000))
        seconds.append(now() - start)
    return seconds


def rounds_during(nodes, name, wait):
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        writers = [pool.submit(write_rounds, node / f"{name}-{node.name}", stop) for node in nodes]
        try:
            wait()
        finally:
            stop.set()
        return [writer.result() for writer in writers]


def flap_link(node, seconds):
    end, spells = now() + seconds, itertools.cycle(SPELLS)
    while now() < end:
        with node.host.throttled(kbit=1000):
            time.sleep(min(next(spells), end - now()))
        time.sleep(max(min(next(spells), end - now()), 0))


def flap(trial):
    """writers at two sites, while the link to a third flaps between 1 Mbit/s and well"""
    seconds = trial.scaled(FLAPPING)
    with aspenfs_cluster(trial, SERVERS) as cluster:
        *well, sick = cluster.nodes
        calm = rounds_during(well, "calm", lambda: time.sleep(trial.scaled(CALM)))
        flapping = rounds_during(well, "flapping", lambda: flap_link(sick, seconds))
    lost = max(sum(max(each - max(before), 0) for each in during)
               for before, during in zip(calm, flapping))
    trial.note("time beyond the slowest calm round", 100 * lost / seconds, "% of all")
    trial.note("longest round", max(map(max, flapping)), "s")
    trial.note("rounds a second", 100 * sum(map(len, flapping)) / seconds
               / (sum(map(len, calm)) / trial.scaled(CALM)), "% of calm")
