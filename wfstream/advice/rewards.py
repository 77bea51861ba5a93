"""The expected reward of waterfalls in any order, for many draws or many waterfalls at once.

This is the model of `demand.reward` without fees, waiting or correlation, and a test holds it to that one.
It is written again in NumPy so that advice compiles nothing.
"""

from collections.abc import Sequence

import numpy as np

from wfstream.advice.posterior import GridLine, SlotPosterior
from wfstream.arrays import Floats, Mask


def waterfall_reward(posterior: SlotPosterior, lines: Sequence[GridLine], *, power: int = 1) -> Floats:
    """Return the expected reward per request in each draw or, with `power=2`, its expected square."""
    every_line = np.ones((1, len(lines)), dtype=bool)
    return subset_rewards(posterior, lines, every_line, power=power)


def subset_rewards(
    posterior: SlotPosterior, lines: Sequence[GridLine], subsets: Mask, *, power: int = 1
) -> Floats:
    """Return `waterfall_reward` for each row of `subsets`, [subset, line], which marks the lines in use.

    There must be just one subset or just one draw. The result has an entry for each of the other.
    """
    # The best bid falls into one of the gaps between the lines' prices, and the lines above it are called.
    # A gap is a run of `bid_values`, and is known by the first of them.
    gaps = np.unique([0, *(line.level + 1 for line in lines)] if posterior.has_bidders else [0])
    bid_chances = -np.diff(posterior.outbid, prepend=1.0, append=0.0)
    bid_rewards = bid_chances * (posterior.bid_show_rate * posterior.bid_values() ** power)
    gap_chances = np.add.reduceat(bid_chances, gaps, axis=1).T
    gap_bid_rewards = np.add.reduceat(bid_rewards, gaps, axis=1).T

    # Walk down the waterfall, for each gap and each draw or subset at once.
    shape = len(gaps), max(len(subsets), len(posterior.accept))
    line_rewards = np.zeros(shape)
    unsold = np.ones(shape)
    refused = np.ones((len(posterior.buyers), *shape))  # the chance that a buyer refuses all its lines so far
    for (buyer, level), in_use in zip(lines, subsets.T, strict=True):
        called = slice(gaps.searchsorted(level, side="right"))  # the gaps below this line
        # A buyer keeps its valuation, so a line fills only with what the buyer's earlier lines left.
        refused_before = refused[buyer, called]
        refuses_this = np.maximum(1 - in_use * posterior.accept[:, buyer, level], 1e-100)
        refused_after = np.minimum(refused_before, refuses_this)
        sold = unsold[called] * (1 - refused_after / refused_before)
        line_rewards[called] += sold * (posterior.show_rate[:, buyer] * posterior.prices[level] ** power)
        unsold[called] -= sold
        refused[buyer, called] = refused_after

    by_gap = gap_chances * line_rewards + gap_bid_rewards * unsold
    return np.asarray(by_gap.sum(axis=0) + posterior.bid_correction)
