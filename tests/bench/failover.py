"""With etcd, a member at each of three sites: what a lost head costs, and what etcd itself does."""
import statistics

from figures import now
from harness import run, wait_for
from harness.etcd import Etcd
from harness.load import writing
from systems import SERVERS, aspenfs_cluster, settle
from workloads import source_tree, write_files

REPEATS = 3


def longest_pause(nodes, fault):
    with writing(*nodes) as load:
        fault()
    return max(writer.longest_round.value for writer in load)


def failover(trial):
    """the pause of writers at two sites when the head, or etcd's leader, is lost"""
    with aspenfs_cluster(trial, SERVERS) as cluster:
        etcd = Etcd(cluster)
        cluster.nodes[0].configure(**etcd.settings)
        for fault, cure in ("kill", "start"), ("freeze", "thaw"), ("cut", "heal"):
            head = cluster[cluster.nodes[0].status()["head"]]
            others = [node for node in cluster if node is not head]
            trial.note(f"{fault} the head", longest_pause(others, getattr(head, fault)), "s")
            getattr(head, cure)()
            wait_for(lambda: head.connected() and head.status()["head"] != head.name)
        trial.note("kill etcd's leader", longest_pause(cluster.nodes[:2], etcd.leader().kill), "s")


def elective(trial):
    """unpack 3,000 small files at a site that is not the head's, without etcd and with it"""
    files = source_tree(trial.scaled(300))
    with aspenfs_cluster(trial, SERVERS) as cluster:
        etcd, writer, archive = Etcd(cluster), cluster["b1"], cluster.root / "tree.tar"
        write_files(cluster.root / "tree", files)
        run("tar", "-cf", archive, "--sort=name", "-C", cluster.root, "tree")
        unpacked, settled = {False: [], True: []}, {False: [], True: []}
        for turn, on in enumerate([False, True] * REPEATS):
            writer.configure(etcd=etcd.settings["etcd"] if on else "")
            (writer / str(turn)).mkdir()
            settle(cluster)
            start = now()
            run("tar", "-xf", archive, "--no-same-owner", "-C", writer / str(turn))
            unpacked[on].append(now() - start)
            settle(cluster)
            settled[on].append(now() - start)
    for name, seconds in ("untar", unpacked), ("untar and settle", settled):
        without, with_etcd = (statistics.median(seconds[on]) for on in (False, True))
        trial.note(f"{name} without etcd", len(files) / without, "files/s")
        trial.note(f"{name} with etcd", 100 * without / with_etcd, "% of that")
