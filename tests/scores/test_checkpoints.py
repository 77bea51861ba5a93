from types import SimpleNamespace

import numpy as np
import pytest

from wfstream.scores.checkpoints import CheckpointWatcher, checkpoints


def test_a_longer_run_has_the_round_checkpoints_of_a_shorter_one():
    *round_numbers, last = checkpoints(1234).tolist()
    assert last == 1234
    assert round_numbers[-5:] == [1000, 1050, 1100, 1150, 1200]
    assert checkpoints(10**6).tolist()[: len(round_numbers)] == round_numbers


def test_totals_are_sums_over_earlier_requests_in_whatever_order_they_end():
    rng = np.random.default_rng(0)
    requests = rng.permutation(700)[:300]  # as in one arm of a split test
    rewards = rng.random(300)
    regrets = rng.random(300)
    watcher = CheckpointWatcher(700)
    for rows in np.array_split(np.arange(300), 4):
        watcher.add(SimpleNamespace(requests=requests[rows], rewards=rewards[rows], regrets=regrets[rows]))
    totals = watcher.totals()
    earlier = requests < checkpoints(700)[:, None]
    assert totals.served == pytest.approx(earlier.sum(axis=1))
    assert totals.reward == pytest.approx(earlier @ rewards)
    assert totals.squared_reward == pytest.approx(earlier @ rewards**2)
    assert totals.regret == pytest.approx(earlier @ regrets)
    assert totals.largest_reward == pytest.approx((earlier * rewards).max(axis=1))
