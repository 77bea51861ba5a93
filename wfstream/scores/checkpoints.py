"""A run's reward and regret so far, at round numbers of requests. A comparison's curves come from these."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import kernel
from wfstream.scores.outcomes import Outcomes

_ROUND_NUMBERS = np.r_[100:200:5, 200:500:10, 500:1000:20]  # the checkpoints from 100 up to 1,000


def checkpoints(requests: int) -> Ints:
    """List round numbers about 5% apart, ending with `requests`. A longer run has the same round ones."""
    powers_of_ten = 10 ** np.arange(len(str(requests)))
    round_numbers = np.outer(powers_of_ten, _ROUND_NUMBERS) // 100
    return np.append(np.unique(round_numbers[round_numbers < requests]), requests)


class CheckpointTotals(NamedTuple):
    """`CheckpointTotals` holds sums over a learner's requests, with the checkpoints on the last axis."""

    served: Floats  # how many requests; in a split test, fewer than the checkpoint
    reward: Floats
    squared_reward: Floats
    regret: Floats  # NaN where it is unknown
    largest_reward: Floats  # of one request

    @classmethod
    def stack(cls, several: Sequence["CheckpointTotals"]) -> "CheckpointTotals":
        """Join the totals of several runs along a new first axis."""
        return cls._make(np.array(field) for field in zip(*several, strict=True))

    def select(self, index: Any) -> "CheckpointTotals":
        """Apply one NumPy index to every field."""
        return CheckpointTotals._make(field[index] for field in self)


class CheckpointWatcher:
    """A `CheckpointWatcher` adds up outcomes by request number, which the arms of a split test share."""

    def __init__(self, requests: int) -> None:
        self._checkpoints = checkpoints(requests)
        # Each entry covers only the requests since the checkpoint before it.
        self._sums = CheckpointTotals._make(
            np.zeros(len(self._checkpoints)) for _ in CheckpointTotals._fields
        )

    def add(self, outcomes: Outcomes) -> None:
        """Count a batch of finished requests, which may come in any order."""
        batch = _Batch(requests=outcomes.requests, rewards=outcomes.rewards, regrets=outcomes.regrets)
        _add_batch(batch, self._checkpoints, self._sums)

    def totals(self) -> CheckpointTotals:
        """Return the totals from the first request up to each checkpoint."""
        return CheckpointTotals(
            served=np.cumsum(self._sums.served),
            reward=np.cumsum(self._sums.reward),
            squared_reward=np.cumsum(self._sums.squared_reward),
            regret=np.cumsum(self._sums.regret),
            largest_reward=np.maximum.accumulate(self._sums.largest_reward),
        )


class _Batch(NamedTuple):
    """The fields of `Outcomes` that the kernel needs. Numba cannot take the whole, which holds a function."""

    requests: Ints
    rewards: Floats
    regrets: Floats


@kernel
def _add_batch(batch: _Batch, ends: Ints, sums: CheckpointTotals) -> None:
    """Add each request to the sums of the first checkpoint after it.

    Adding one at a time keeps the rounding the same, however an engine batches its requests.
    """
    at = 0
    for row in range(len(batch.requests)):
        request = batch.requests[row]
        while request >= ends[at]:
            at += 1
        while at > 0 and request < ends[at - 1]:
            at -= 1
        reward = batch.rewards[row]
        sums.served[at] += 1
        sums.reward[at] += reward
        sums.squared_reward[at] += reward * reward
        sums.regret[at] += batch.regrets[row]
        if reward > sums.largest_reward[at]:
            sums.largest_reward[at] = reward
