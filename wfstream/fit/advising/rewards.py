"""The expected reward of waterfalls in any order, for many draws or many waterfalls at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wfstream.fit.advising.belief import Belief, Cell
from wfstream.scenario.distributions import Floats

Mask = NDArray[np.bool_]


def reward(belief: Belief, lines: Sequence[Cell], *, power: int = 1) -> Floats:
    """[draw] the mean of the reward per request, or of its square."""
    return subset_rewards(belief, lines, np.ones((1, len(lines)), dtype=bool), power=power)


def subset_rewards(belief: Belief, lines: Sequence[Cell], used: Mask, *, power: int = 1) -> Floats:
    """`reward` for each row of `used`, which picks lines. Either it or the belief has just one row."""
    buyers, levels = np.array(lines, dtype=np.intp).reshape(-1, 2).T
    # The best bid falls into one of the gaps between the lines' prices, and the lines above it are called.
    gaps = np.unique([0, *(levels + 1)]) if belief.outbid.any() else np.zeros(1, dtype=np.intp)
    bids, chances = belief.bids()
    gap_chances = np.add.reduceat(chances, gaps, axis=1)
    gap_rewards = np.add.reduceat(chances * belief.bid_show * bids**power, gaps, axis=1)
    accept = belief.accept[:, None, buyers, levels] * (used[:, None] & (levels >= gaps[:, None]))
    refused = np.zeros_like(accept)  # a buyer keeps its valuation, so its earlier lines have taken this much
    for buyer in np.unique(buyers):
        own = np.flatnonzero(buyers == buyer)
        refused[..., own[1:]] = np.maximum.accumulate(accept[..., own[:-1]], axis=-1)
    fill = np.maximum(accept - refused, 0) / np.maximum(1 - refused, 1e-300)
    reach = np.cumprod(np.concatenate([np.ones((*fill.shape[:2], 1)), 1 - fill], axis=-1), axis=-1)
    sales = (reach[..., :-1] * fill * (belief.show[:, None, buyers] * belief.prices[levels] ** power)).sum(-1)
    total = (gap_chances * sales + gap_rewards * reach[..., -1]).sum(axis=-1)
    return np.asarray(total + belief.bid_excess * (power == 1))
