"""The expected reward of waterfalls in any order, for many draws or many waterfalls at once.

This is the model of `demand.reward` with more payment rules, and a test holds it to that one. It is written
again in NumPy so that advice compiles nothing.
"""

from collections.abc import Sequence

import numpy as np

from wfstream.advice.tables import DemandTables, GridLine
from wfstream.arrays import Floats, Indices, Mask


def waterfall_reward(tables: DemandTables, lines: Sequence[GridLine], *, squared: bool = False) -> Floats:
    """Return the expected reward per request in each draw, or its expected square."""
    return subset_rewards(tables, lines, np.ones((1, len(lines)), dtype=bool), squared=squared)


def subset_rewards(
    tables: DemandTables, lines: Sequence[GridLine], subsets: Mask, *, squared: bool = False
) -> Floats:
    """Return `waterfall_reward` for each row of `subsets`, [subset, line], which marks the lines in use.

    There must be just one subset or just one draw. The result has an entry for each of the other.
    """
    buyers, levels = np.array(lines, dtype=int).reshape(-1, 2).T
    ceilings, shadows = _earlier_levels(buyers, levels, subsets, len(tables.prices))
    chances, rewards = tables.band(buyers[:, None], np.tile(levels, (len(subsets), 1)).T, ceilings)
    if squared:
        rewards = _squares(tables, buyers, levels, chances, rewards)

    # These are [line, subset or draw, node], and hold for a line that is called.
    refused_before = np.maximum(1 - tables.accept[buyers[:, None], ceilings], 1e-100)
    shape = len(lines), max(len(subsets), tables.accept.shape[2]), len(tables.weights)
    in_use = subsets.T[..., None]
    stay = np.where(in_use, tables.stay[buyers, None, None], 1)
    earning = stay * in_use * (rewards / refused_before).reshape(shape)
    passing = stay * (1 - in_use * np.minimum(chances / refused_before, 1).reshape(shape))

    # The best bid falls into one of the gaps between the lines' prices, and the lines above it are called.
    # A gap is a run of `bid_values`, and is known by the first of them.
    gaps, gap_chances, onward = _bids_by_gap(tables, levels, squared=squared)
    correction = 0 if squared else tables.bid_correction
    # A line is called if the bid is in one of so many gaps.
    gaps_below = np.asarray(gaps.searchsorted(levels, side="right"))
    if (np.diff(gaps_below) <= 0).all() and not (subsets.T & (shadows >= 0)).any():
        # As is usual, a bid only cuts the waterfall short, and so all gaps share one pass down the lines.
        reach = np.concatenate([np.ones((1, *shape[1:])), passing]).cumprod(axis=0)
        from_lines = reach[:-1] * earning * gap_chances.cumsum(axis=0)[gaps_below - 1]
        from_bids = reach[(gaps_below > np.arange(len(gaps))[:, None]).sum(axis=1)] * onward
        return np.asarray((from_lines.sum(axis=0) + from_bids.sum(axis=0)) @ tables.weights + correction)

    # Otherwise, work up from the last line in each gap.
    onward = np.broadcast_to(onward, (len(gaps), *shape[1:])).copy()
    for at in reversed(range(len(lines))):
        called = slice(gaps_below[at])
        # A line cannot fill where its buyer's cheaper line was called first.
        may_fill = (gaps[called, None] > shadows[at])[..., None]
        onward[called] *= np.where(may_fill, passing[at], stay[at])
        onward[called] += may_fill * gap_chances[called] * earning[at]
    return np.asarray(onward.sum(axis=0) @ tables.weights + correction)


def bids_reward(tables: DemandTables, lines: Sequence[GridLine]) -> Floats:
    """Return the part of `waterfall_reward` that comes from the bidders."""
    return waterfall_reward(tables._replace(terms=()), lines)


def reward_per_sale(tables: DemandTables, lines: Sequence[GridLine]) -> Floats:
    """Return what each line of a waterfall earns for a request that it sells: [line, draw]."""
    buyers, levels = np.array(lines).T
    ceilings, shadows = _earlier_levels(buyers, levels, np.ones((1, len(lines)), bool), len(tables.prices))
    chances, rewards = tables.band(buyers, levels, ceilings[:, 0])
    refused_before = np.maximum(1 - tables.accept[buyers, ceilings[:, 0]], 1e-100)
    passing = np.where(shadows[..., None] < 0, 1 - np.minimum(chances / refused_before, 1), 1)
    reach = np.cumprod(np.concatenate([np.ones_like(passing[:1]), passing[:-1]]), axis=0) / refused_before
    if tables.bid_chances is not None:
        reach *= tables.bid_chances.cumsum(axis=0)[levels]
    at_price = tables.prices[levels, None] * tables.payout[buyers]
    sales = (reach * chances) @ tables.weights
    return np.asarray(((reach * rewards) @ tables.weights + 1e-30 * at_price) / (sales + 1e-30))


def _earlier_levels(
    buyers: Indices, levels: Indices, subsets: Mask, no_ceiling: int
) -> tuple[Indices, Indices]:
    """Find, among the same buyer's earlier lines, the next dearer level and the next no dearer, or else -1.

    Both results are [line, subset].
    """
    ceilings = np.empty((len(levels), len(subsets)), dtype=int)
    shadows = np.empty_like(ceilings)
    for buyer in np.unique(buyers):
        own = np.flatnonzero(buyers == buyer)
        other = levels[own, None]
        is_earlier = own[:, None] < own  # [other line, line]
        as_ceiling = np.where(is_earlier & (other > levels[own]), other, no_ceiling)
        as_shadow = np.where(is_earlier & (other <= levels[own]), other, -1)
        # A line that is not in use is pushed out of range. The first axis is the quickest to reduce.
        unused = (no_ceiling + 1) * ~subsets.T[own, None]
        ceilings[own] = (as_ceiling[..., None] + unused).min(axis=0, initial=no_ceiling)
        shadows[own] = (as_shadow[..., None] - unused).max(axis=0, initial=-1)
    return ceilings, shadows


def _bids_by_gap(tables: DemandTables, levels: Indices, *, squared: bool) -> tuple[Indices, Floats, Floats]:
    """Return the gaps, and the chance and the reward of a best bid in each: [gap, draw, node]."""
    if tables.bid_chances is None:
        return np.zeros(1, dtype=int), np.ones((1, 1, 1)), np.zeros((1, 1, 1))
    gaps = np.union1d([0], levels + 1)
    values = tables.bid_show_rate * tables.bid_values() ** (2 if squared else 1)
    rewards = tables.bid_chances * values[:, None, None]
    return gaps, np.add.reduceat(tables.bid_chances, gaps), np.add.reduceat(rewards, gaps)


def _squares(
    tables: DemandTables, buyers: Indices, levels: Indices, chances: Floats, rewards: Floats
) -> Floats:
    """Turn bands' rewards into their squares, taking what is paid above the price to be exponential."""
    payout = np.maximum(tables.payout[buyers], 1e-100)[:, None, :, None]
    payments = rewards / (payout * np.maximum(chances, 1e-100))
    excess = payments - tables.prices[levels, None, None, None]
    return np.asarray(chances * payout * (payments**2 + excess**2))
