"""A few short runs of the fault checker. `python3 -m faults` makes more."""
import pytest

from faults.trial import Trial


# Between them, these bring every fault that a node can have, and a change of head.
@pytest.mark.parametrize("seed, etcd", [(32, False), (55, False), (20, True)])
@pytest.mark.deadline(400)
def test_nothing_is_lost_and_nothing_is_stale(seed, etcd):
    trial = Trial(seed, etcd=etcd)
    found = trial.run()
    assert not found, "\n".join([*found[:10], trial.timeline()])
