"""The harness notices what it promises to notice."""
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import Spec, need, program, release, run, wait_for, write_synced
from harness.cluster import sanitizer_report
from harness import scratch as scratch_space


def test_a_crash_is_a_fault_but_our_own_kill_is_not(make_cluster):
    cluster = make_cluster(start=False, program="unused")
    daemon = cluster.daemon("sleeper")
    daemon.start("sleep", "600")
    daemon.kill()
    assert cluster.faults() == []
    daemon.start("sleep", "600")
    os.kill(daemon.pid, signal.SIGALRM)
    daemon.wait()
    assert cluster.close() == ["sleeper died of SIGALRM"]


def test_only_the_leak_of_libfuse_itself_is_excused():
    start = "==1==ERROR: LeakSanitizer: detected memory leaks\n\n"
    leak = "Direct leak of 128 byte(s) in 1 object(s) allocated from:\n    #0 0x1 in calloc\n"
    theirs = leak + "    #1 0x2  (/lib/libfuse3.so.3+0x19ee5)\n\n"
    ours = leak + "    #1 0x3 in handle_new\n    #2 0x2  (/lib/libfuse3.so.3+0x19ee5)\n\n"
    assert not sanitizer_report(start + theirs)
    assert "handle_new" in sanitizer_report(start + theirs + ours)


def test_a_sanitizer_report_is_a_fault(make_cluster, scratch):
    need("cc")
    run("cc", "-fsanitize=address,undefined", "-xc", "-", "-o", scratch / "overflow",
        input="int main(int count, char **words) { return 0x7fffffff + count; }")
    cluster = make_cluster(start=False, program="unused")
    daemon = cluster.daemon("overflow")
    daemon.start(scratch / "overflow")
    daemon.wait()
    assert "signed integer overflow" in "".join(cluster.close())


def test_the_watchdog_ends_a_hang_and_leaves_nothing():
    done = run(sys.executable, "-c", """if True:
        import subprocess
        from harness.watchdog import Watchdog
        with Watchdog() as watchdog, watchdog.limit(0.2):
            print(watchdog.root)
            subprocess.run(["setsid", "--wait", "sleep", "600"])
            subprocess.run(["sleep", "600"])
        """, cwd=Path(__file__).parent, status=1)
    root = Path(done.stdout.strip())
    assert "Hang: no end after" in done.stderr
    assert not root.exists() and not scratch_space.processes(root)


def test_a_cut_drops_packets_and_healing_lets_them_through(make_cluster, spawn):
    cluster = make_cluster("ab", rtt_ms=2, mbit=100, start=False, program="unused")
    a, b = cluster.prepare("a"), cluster.prepare("b")
    udp = "import socket; s = socket.socket(type=socket.SOCK_DGRAM); "
    address = (b.host.address, 7400)
    listener = spawn(*b.prefix, sys.executable, "-uc",
                     udp + f"s.bind({address}); print(); print(s.recv(99).decode())",
                     stdout=subprocess.PIPE, text=True)
    listener.stdout.readline()
    a.cut()
    run(*a.prefix, sys.executable, "-c", udp + f"s.sendto(b'lost', {address})")
    a.heal()
    run(*a.prefix, sys.executable, "-c", udp + f"s.sendto(b'kept', {address})")
    assert listener.stdout.readline() == "kept\n"
    wait_for(cluster.network.wan_bytes)


def test_an_image_takes_a_node_back(make_cluster):
    node = make_cluster("a")["a"]
    write_synced(node / "before", b"in the image")
    image = node.image()
    write_synced(node / "after", b"not in it")
    node.roll_back(image)
    node.start()
    assert (node / "before").read_bytes() == b"in the image"
    assert not (node / "after").exists()


@pytest.mark.deadline(600)
def test_a_node_runs_the_program_that_is_chosen_for_it(make_cluster):
    node = make_cluster([Spec("a", program=release("0.1.0"))])["a"]

    def running():
        return {Path(f"/proc/{each.pid}/exe").resolve() for each in (node.replicator, node.mounter)}

    assert running() == {release("0.1.0").resolve()}
    assert "0.1.0" in run(node.program, "--version").stdout
    node.switch_to(program())
    assert running() == {program().resolve()}
