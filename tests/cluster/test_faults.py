"""A few short runs of the fault checker. `python3 -m faults` makes more."""
import pytest

from faults import schedule
from faults.trial import Trial

RUNS = {
    "blows": (32, False, [*schedule.BLOWS]),
    "forks": (1, False, ["split", "roll_back_head"]),
    "disks": (2, False, ["rot_mirror", "fail_syncs"]),
    "restore": (3, False, ["roll_back", "restore"]),
    "sickness": (4, False, ["cut_pair"]),
    "etcd": (20, True, [*schedule.BLOWS]),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.deadline(600)
def test_nothing_is_lost_and_nothing_is_stale(name):
    seed, etcd, kinds = RUNS[name]
    trial = Trial(seed, etcd=etcd, kinds=kinds)
    found = trial.run()
    assert not found, "\n".join([*found[:10], trial.timeline()])
