"""Seeded random operations, checked against a local directory.

ASPENFS_SEEDS=FIRST-LAST runs other seeds than the usual few.
"""
import os
import random

import pytest

from harness import in_parallel
from harness.calls import describe_tree
from model import Model

FIRST, LAST = map(int, os.environ.get("ASPENFS_SEEDS", "1-3").split("-"))
COMMONS = ("x", "y", "y/z")

seeds = pytest.mark.parametrize("seed", range(FIRST, LAST + 1))


@seeds
def test_two_nodes_in_turn_act_like_one_disk(here, there, scratch, seed):
    model, turns = Model(seed, scratch), random.Random(seed)
    try:
        for top in (here, there) * 20:
            for _ in range(turns.choice([1, 1, 2, 5, 50])):
                model.step(top)
            model.close_files()
    finally:
        model.close_files()
    assert model.outcomes["succeeded"] > model.outcomes["failed"] > 0
    assert describe_tree(here) == describe_tree(there) == describe_tree(scratch)


def race(seed, tops, scratch, between_bursts=lambda top, burst: None):
    """Each top is changed by a model of its own, in directories that all share.

    Returns what the tree should hold in the end.
    """
    def act(index, top):
        reference = scratch / str(index)
        for name in COMMONS:
            (reference / name).mkdir(parents=True)
        model = Model(f"{seed}/{index}", reference, f"n{index}", COMMONS)
        for burst in range(6):
            try:
                for _ in range(40):
                    model.step(top)
            finally:
                model.close_files()
            between_bursts(top, burst)
        return describe_tree(reference)

    for name in COMMONS:
        (tops[0] / name).mkdir()
    trees = in_parallel(*(lambda pair=pair: act(*pair) for pair in enumerate(tops)))
    return {name: facts for tree in trees for name, facts in tree.items()}


@seeds
def test_two_nodes_at_once_in_the_same_directories(here, there, scratch, seed):
    expected = race(seed, [here, there], scratch)
    assert describe_tree(here) == describe_tree(there) == expected


@seeds
def test_killing_the_holder_of_claims_loses_nothing_that_it_accepted(make_cluster, scratch, seed):
    a, b, c = cluster = make_cluster(settings={"lease": "2s"})
    chance = random.Random(seed)

    def kill_b(top, burst):
        if top != b.path or burst % 2:
            return
        chance.choice([b, b.mounter, b.replicator]).kill()
        if burst == 2:
            b.kill()
            (a / "x/while b is away").mkdir()
            (a / "x/while b is away").rmdir()
        b.start()
        b.sync()

    expected = race(seed, [b.path, c.path], scratch, kill_b)
    cluster.sync()
    for node in cluster:
        assert describe_tree(node.path) == expected
    a.cli("fsck", "--deep")
