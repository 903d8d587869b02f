"""How AspenFS uses its links and stores."""
import functools
import os
import statistics
from concurrent.futures import ThreadPoolExecutor

from figures import GIB, KIB, MIB, cost_in, now
from harness import Spec, in_parallel, random_bytes, wait_for, write_synced
from systems import aspenfs_cluster, settle, site_of
from workloads import source_tree, write_files

_NOISE = random_bytes(MIB + 64 * KIB, seed=5)


def piece(number):
    """The content of a large file's mebibyte: it does not compress, and costs nothing to make."""
    start = number % (64 * KIB)
    return _NOISE[start:start + MIB]


def write_large(path, mebibytes):
    with open(path, "wb") as file:
        for number in range(mebibytes):
            file.write(piece(number))


def check_large(path, mebibytes):
    with open(path, "rb") as file:
        for number in range(mebibytes):
            assert file.read(MIB) == piece(number), number


def delta(trial):
    """change 4 KiB of a 1 GiB file that has a copy at another site"""
    size = trial.scaled(1024)
    with aspenfs_cluster(trial, ["a1", "b1"]) as cluster:
        writer, holder = cluster
        cluster.network.set_rate(0)
        write_large(writer / "file", size)
        settle(cluster)
        cluster.network.set_rate(trial.mbit)
        change, offset = random_bytes(4 * KIB), size * MIB // 3
        with cost_in(cluster) as cost:
            with open(writer / "file", "r+b", buffering=0) as file:
                os.pwrite(file.fileno(), change, offset)
                os.fsync(file.fileno())
            with open(holder / "file", "rb", buffering=0) as file:
                assert os.pread(file.fileno(), len(change), offset) == change
        assert writer.holders("file") == {"a1", "b1"}
        trial.note("change, fsync and read", cost.wan_bytes / KIB, "WAN KiB")
        trial.note("change, fsync and read", 1000 * cost.seconds, "ms")


def cold(trial):
    """read 256 MiB whose only copy is at another site; then on two hosts of one site at once"""
    size = trial.scaled(256)
    with aspenfs_cluster(trial, settings={"copies": 1}) as cluster:
        for hosts in (["c1"], ["b1", "b2"]):
            write_large(cluster["a1"] / hosts[0], size)
            settle(cluster)
            with cost_in(cluster) as cost:
                in_parallel(*(functools.partial(check_large, cluster[host] / hosts[0], size)
                              for host in hosts))
            name = f"read at {' and '.join(hosts)}"
            trial.note_link_share(name, size * MIB, cost.seconds)
            trial.note(name, cost.wan_bytes / MIB / size, "WAN bytes/byte")


def busy(trial):
    """read small files from a site that is sending a large one as fast as it can"""
    count, size = trial.scaled(40), trial.scaled(256)
    # Under lru nothing is predicted, so each read is a fetch.
    with aspenfs_cluster(trial, ["a1", "b1"], settings={"copies": 1, "policy": "lru"}) as cluster:
        source, reader = cluster
        files = {str(i): random_bytes(4 * KIB, seed=i) for i in range(3 * count)}
        write_files(source.path, files)
        for name in ("read", "copied"):
            write_large(source / name, size)
        settle(cluster)
        unread = iter(files)

        def read_small(name, going_on=lambda: True):
            times = []
            while len(times) < count and going_on():
                path, start = reader / next(unread), now()
                assert path.read_bytes() == files[path.name]
                times.append(1000 * (now() - start))
            assert times, "the large file arrived too soon: lower --mbit"
            trial.note(f"{name}, median", statistics.median(times), "ms")
            trial.note(f"{name}, slowest", max(times), "ms")

        def read_small_during(name, bulk):
            before, flow = reader.traffic()[1], ThreadPoolExecutor(1).submit(bulk)
            wait_for(lambda: reader.traffic()[1] - before > size * MIB / 8, "the bulk to flow")
            before, start = reader.traffic()[1], now()
            read_small(name, flow.running)
            trial.note_link_share(f"{name}, the bulk", reader.traffic()[1] - before, now() - start)
            flow.result()

        read_small("on an idle link")
        read_small_during("beside a reader", lambda: check_large(reader / "read", size))
        read_small_during("beside warm", lambda: reader.cli("warm", reader / "copied"))


def repair(trial):
    """lose a node with 256 MiB in large files and 1,000 small ones, and restore their floor"""
    settings = {"policy": "lru", "repair_after": "1s", "lease": "3s"}
    with aspenfs_cluster(trial, ["a1", "b1"], settings=settings, sites=[site_of("c1")]) as cluster:
        survivor, lost = cluster
        cluster.network.set_rate(0)
        small = {name: random_bytes(len(text))
                 for name, text in source_tree(trial.scaled(100)).items()}
        write_files(survivor / "small", small)
        for number in range(trial.scaled(32)):
            write_large(survivor / f"large{number}", 8)
        size = trial.scaled(32) * 8 * MIB + sum(map(len, small.values()))
        write_synced(survivor / "last", b"x")
        settle(cluster)
        cluster.network.set_rate(trial.mbit)
        spare = cluster.add(Spec("c1", site_of("c1"), mount=False))
        before, killed = spare.traffic()[1], now()
        lost.kill()
        wait_for(lambda: spare.traffic()[1] - before > 256 * KIB, "repair to begin")
        with cost_in(cluster) as cost:
            began = now()
            wait_for(lambda: spare.traffic()[1] - before > size, "the copies", 3600)
            survivor.cli("sync", survivor.path, "--timeout", "1h")
        assert survivor.holders("large0") == {"a1", "c1"}
        trial.note("from the loss to the first bytes", began - killed, "s")
        trial.note("from then until every floor is met", cost.seconds, "s")
        trial.note_link_share("file data in that time", size, cost.seconds)
        trial.note("repair", 1000 * cost.cpu / (size / MIB), "CPU ms/MiB")


def stream(trial):
    """read a 20 GiB file through a store of 1 GiB, over a link with no limit"""
    size, capacity = trial.scaled(20 * 1024), max(trial.scaled(GIB), 16 * MIB)
    nodes = [Spec("a1", site_of("a1"), capacity=str(2 * size * MIB + GIB)),
             Spec("b1", site_of("b1"), capacity=str(capacity))]
    with aspenfs_cluster(trial, nodes, settings={"copies": 1}) as cluster:
        source, reader = cluster
        cluster.network.set_rate(0)
        write_large(source / "file", size)
        settle(cluster)
        peaks = {}

        def sample():
            seen = {f"{daemon.log.stem}, most memory": daemon.own_memory()
                    for daemon in cluster.daemons}
            seen["b1, most disk"] = reader.disk_used()
            peaks.update({name: max(value, peaks.get(name, 0)) for name, value in seen.items()})

        with cost_in(cluster) as cost, open(reader / "file", "rb") as file:
            for number in range(size):
                assert file.read(MIB) == piece(number), number
                if number % 128 == 0:
                    sample()
                    os.posix_fadvise(file.fileno(), 0, number * MIB + 1, os.POSIX_FADV_DONTNEED)
        trial.note("read", size / cost.seconds, "MiB/s")
        trial.note("read", 1000 * cost.cpu / size, "CPU ms/MiB")
        trial.note("read", cost.wan_bytes / MIB / size, "WAN bytes/byte")
        for name, value in peaks.items():
            trial.note(name, value / MIB, "MiB")
