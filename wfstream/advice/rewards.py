"""The expected reward of waterfalls in any order, for many draws or many waterfalls at once."""

from collections.abc import Sequence

import numpy as np

from wfstream.advice.posterior import Belief, Cell
from wfstream.arrays import Floats, Mask


def reward(belief: Belief, lines: Sequence[Cell], *, power: int = 1) -> Floats:
    """[draw] the mean of the reward per request, or of its square."""
    return subset_rewards(belief, lines, np.ones((1, len(lines)), dtype=bool), power=power)


def subset_rewards(belief: Belief, lines: Sequence[Cell], used: Mask, *, power: int = 1) -> Floats:
    """`reward` for each row of `used`, which picks lines. Either it or the belief has just one row."""
    # The best bid falls into one of the gaps between the lines' prices, and the lines above it are called.
    gaps = np.unique([0, *(level + 1 for _, level in lines)] if belief.has_bidders else [0])
    bids, chances = belief.bids(), -np.diff(belief.outbid, prepend=1.0, append=0.0)
    gap_chances = np.add.reduceat(chances, gaps, axis=1).T
    gap_rewards = np.add.reduceat(chances * (belief.bid_show * bids**power), gaps, axis=1).T
    shape = len(gaps), max(len(used), len(belief.accept))
    sales, reach, refusing = np.zeros(shape), np.ones(shape), np.ones((len(belief.buyers), *shape))
    for (buyer, level), on in zip(lines, used.T, strict=True):
        called = slice(gaps.searchsorted(level, side="right"))
        # A buyer keeps its valuation, so a line fills only with what the buyer's earlier lines left.
        before = refusing[buyer, called]
        after = np.minimum(before, np.maximum(1 - on * belief.accept[:, buyer, level], 1e-100))
        sold = reach[called] * (1 - after / before)
        sales[called] += sold * (belief.show[:, buyer] * belief.prices[level] ** power)
        reach[called] -= sold
        refusing[buyer, called] = after
    return np.asarray((gap_chances * sales + gap_rewards * reach).sum(axis=0) + belief.bid_excess)
