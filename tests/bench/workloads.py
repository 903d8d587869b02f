"""What any shared filesystem can be asked to do. Every byte that is read is compared."""
import functools
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

from figures import KIB, MIB, now
from harness import run, write_synced

# Longer than the caches last that only serve a burst of calls.
PAUSE = 10


def source_tree(folders):
    """Ten text files in each folder, by path. Sizes are log-normal with a median of 4 KiB."""
    chance = random.Random(1)
    words = [chance.randbytes(chance.randint(1, 5)).hex().encode() for _ in range(2000)]
    files = {}
    for top, below in (divmod(i, 10) for i in range(folders)):
        for i in range(10):
            size = min(int(chance.lognormvariate(0, 1.2) * 4 * KIB) + 1, 256 * KIB)
            path = f"d{top}/s{below}/f{i}.c" if below else f"d{top}/f{i}.c"
            files[path] = b" ".join(chance.choices(words, k=size // 3 + 1))[:size]
    return files


def write_files(top, files):
    """With many threads, so that a distant system ends soon."""
    for folder in sorted({(top / name).parent for name in files}):
        folder.mkdir(parents=True, exist_ok=True)
    names = random.Random(1).sample(list(files), len(files))
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda name: (top / name).write_bytes(files[name]), names))


def run_capped(trial, *command, **options):
    """Returns the lines that the command printed, and whether it was cut short."""
    done = run("timeout", trial.cap, "stdbuf", "-oL", *command, status=None, **options)
    assert done.returncode in (0, 124), f"{command} failed: {done.stderr}"
    return done.stdout.splitlines(), done.returncode == 124


def note_files(trial, name, done, total, cost):
    trial.note(name, done / cost.seconds, "files/s", done < total)
    trial.note(name, 1e6 * cost.cpu / max(done, 1), "CPU µs/file", done < total)


def tree(trial, system):
    """unpack 1,000 small files at one site; walk and read them at another, twice"""
    files = source_tree(trial.scaled(100))
    local, archive = system.cluster.root / "tree", system.cluster.root / "tree.tar"
    write_files(local, files)
    run("tar", "-cf", archive, "--sort=name", "-C", local, *sorted(os.listdir(local)))
    for host in ("a1", "b1"):
        top = system[host] / host
        top.mkdir()
        with system.cost() as cost:
            lines, _ = run_capped(trial, "tar", "-xvf", archive, "--no-same-owner", "-C", top)
            system.settle()
        unpacked = [line for line in lines if line in files]
        note_files(trial, f"untar at {host} and settle", len(unpacked), len(files), cost)
    if len(unpacked) < len(files):
        write_files(top, {name: files[name] for name in files.keys() - unpacked[:-1]})
    top = system["c1"] / "b1"

    def walk():
        sizes, capped = run_capped(trial, "find", top, "-type", "f", "-printf", r"%s\n")
        assert capped or sorted(map(int, sizes)) == sorted(map(len, files.values()))
        return len(sizes)

    def read():
        for done, name in enumerate(trial.until_cap(files), 1):
            assert (top / name).read_bytes() == files[name], name
        return done

    for name, work in (("stat walk", walk), ("small reads", read)):
        for which, pause in (("first", 0), ("again", PAUSE * min(trial.scale, 1))):
            time.sleep(pause)
            with system.cost() as cost:
                done = work()
            note_files(trial, f"{name}, {which}", done, len(files), cost)


@functools.cache
def mebibytes(count):
    chance = random.Random(count)
    return [chance.randbytes(MIB) for _ in range(count)]


def note_stream(trial, name, done, total, cost):
    trial.note(name, done / cost.seconds, "MiB/s", done < total)
    trial.note(name, 1000 * cost.cpu / done, "CPU ms/MiB", done < total)
    trial.note(name, cost.wan_bytes / MIB / done, "WAN bytes/byte", done < total)


def write_big(trial, system, host):
    """Returns the mebibytes that it wrote."""
    pieces = mebibytes(trial.scaled(256))
    with system.cost() as cost, open(system[host] / "big", "wb") as file:
        for done, piece in enumerate(trial.until_cap(pieces), 1):
            file.write(piece)
        os.fsync(file.fileno())
    note_stream(trial, f"write and fsync at {host}", done, len(pieces), cost)
    trial.note_link_share(f"write and fsync at {host}", done * MIB, cost.seconds)
    system.settle()
    system.drop_caches()
    return pieces[:done]


def read_big(trial, system, host, pieces, name):
    with system.cost() as cost, open(system[host] / "big", "rb") as file:
        for done, piece in enumerate(trial.until_cap(pieces), 1):
            assert file.read(MIB) == piece
    note_stream(trial, name, done, len(pieces), cost)


def big(trial, system):
    """write 256 MiB and fsync; read it at another site, twice, and then 4 KiB at random"""
    pieces = write_big(trial, system, "b1")
    path = system["c1"] / "big"
    for which in ("first", "again"):
        read_big(trial, system, "c1", pieces, f"read at c1, {which}")
        system.drop_caches([path])
    places = range(0, len(pieces) * MIB, 4 * KIB)
    offsets = random.Random(2).sample(places, min(2000, len(places)))
    with system.cost() as cost, open(path, "rb", buffering=0) as file:
        for done, offset in enumerate(trial.until_cap(offsets), 1):
            piece, within = divmod(offset, MIB)
            assert os.pread(file.fileno(), 4096, offset) == pieces[piece][within:within + 4096]
    trial.note("random reads at c1", done / cost.seconds, "reads/s", done < len(offsets))


def share(trial, system):
    """write 256 MiB at one site; read it on two hosts of another, in turn"""
    pieces = write_big(trial, system, "a1")
    for host in ("b1", "b2"):
        read_big(trial, system, host, pieces, f"read at {host}")


def c2o(trial, system):
    """close-to-open: rewrite a small file at one site and read it at another, 50 times"""
    chance, stale, rounds = random.Random(3), 0, trial.scaled(50)
    write_synced(system["b1"] / "file", b"first")
    system.settle()
    with system.cost() as cost:
        for done in trial.until_cap(range(1, rounds + 1)):
            content = chance.randbytes(chance.randint(1, 16 * KIB))
            (system["b1"] / "file").write_bytes(content)
            try:
                stale += (system["c1"] / "file").read_bytes() != content
            except OSError:
                stale += 1
    trial.note("a round", 1000 * cost.seconds / done, "ms", done < rounds)
    trial.note("stale or failed reads", stale, "count", done < rounds)


def zipf(trial, system):
    """1,000 reads, Zipf(0.9), of 200 files of 1 MiB, at each of two other sites"""
    chance, pieces = random.Random(4), mebibytes(trial.scaled(200))
    write_files(system["a1"] / "zipf", {str(i): piece for i, piece in enumerate(pieces)})
    system.settle()
    weights = [(rank + 1) ** -0.9 for rank in range(len(pieces))]
    for host in ("b1", "c1"):
        picks = chance.choices(range(len(pieces)), weights, k=trial.scaled(1000))
        seconds, done, touched = 0, 0, set()
        with system.cost() as cost:
            while done < len(picks) and seconds < trial.cap:
                if done % 100 == 0:
                    system.drop_caches(touched)
                    touched.clear()
                path, start = system[host] / "zipf" / str(picks[done]), now()
                content = path.read_bytes()
                seconds += now() - start
                assert content == pieces[picks[done]], path
                touched.add(path)
                done += 1
        trial.note(f"mean read at {host}", 1000 * seconds / done, "ms", done < len(picks))
        trial.note(f"reads at {host}", cost.wan_bytes / MIB, "WAN MiB", done < len(picks))
