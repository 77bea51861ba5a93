"""What one more line would add to a set of lines, in closed form.

Lines are called in the order of their *rank*. That is what a sale earns, which is the best order for
independent buyers. Beside bidders it is the price, since a bid joins the waterfall at its own price.

Take all of one buyer's lines out, and call the rest its rivals. A band of that buyer's valuations then adds
its reward whenever the rivals ranked above it refuse, less what those ranked below it would have earned.

A worked example. `b` is called at 8, and accepts one request in ten. An accept by `a` at 2 or at 4 comes
after that, so it adds 0.9 of its price. Times the chance of the accept, that is what a line of `a` would add:

>>> from wfstream.advice.posterior import SlotPosterior
>>> from wfstream.advice.tables import tabulate
>>> accept = np.array([[[0.9, 0.6, 0.25], [0.8, 0.5, 0.1]]])
>>> prices = np.array([2.0, 4.0, 8.0])
>>> estimate = tabulate(SlotPosterior(("a", "b"), prices, accept, np.ones((1, 2)), np.zeros((1, 3))))
>>> chosen = np.array([[False, False, False], [False, False, True]])
>>> rivals = rivals_of(estimate, chosen, buyer=0)
>>> line_gains(estimate, rivals, own=np.array([[False, False, False]]))[0, :, 0].round(2).tolist()
[1.62, 2.16, 1.8]

Once `a` has a line at 4, one at 2 sells only the valuations from 2 to 4. One at 8 takes those above 8, which
earned 4 until now:

>>> line_gains(estimate, rivals, own=np.array([[False, True, False]]))[0, :, 0].round(2).tolist()
[0.54, 2.16, 0.9]
"""

from typing import NamedTuple

import numpy as np

from wfstream.advice.tables import DemandTables, GridLine, marked_lines
from wfstream.arrays import Floats, Indices, Mask


class Rivals(NamedTuple):
    """`Rivals` sums up the other buyers' N lines, and the bids, for each of the N + 1 places among them."""

    buyer: int
    ranks: Floats  # [N] rising, so that place 0 is the last to be called
    reach: Floats  # [N + 1, Z] the chance of the node, and of getting to this place
    later: Floats  # [N + 1, Z] what the rivals after this place earn, times the chance of the node


class Bands(NamedTuple):
    """`Bands` holds all that is needed of some bands to value them against any rivals."""

    ranks: Floats  # [band, D]
    factors: Floats  # [band, D, 2 Z] of the rivals' `reach`, and then of their `later`


def ranks_of(estimate: DemandTables, chosen: Mask) -> dict[GridLine, float]:
    """Map each chosen line to its rank. A buyer's dearer line never ranks below its cheaper one."""
    buyers, levels = np.nonzero(chosen)
    chances, rewards = estimate.band(buyers, levels, _ceilings(estimate, buyers, levels))
    ranks = _ranks(estimate, buyers, levels, chances, rewards)[:, 0]
    for at in np.flatnonzero(buyers[:-1] == buyers[1:])[::-1]:
        ranks[at] = min(ranks[at], np.nextafter(ranks[at + 1], -np.inf))
    return dict(zip(marked_lines(chosen), ranks.tolist(), strict=True))


def in_calling_order(estimate: DemandTables, chosen: Mask) -> list[GridLine]:
    """List the chosen lines by falling rank."""
    ranks = ranks_of(estimate, chosen)
    return sorted(ranks, key=lambda line: -ranks[line])


def rivals_of(estimate: DemandTables, chosen: Mask, buyer: int) -> Rivals:
    """Sum up the chosen lines of every buyer but one."""
    buyers, levels = np.nonzero(chosen & (np.arange(len(chosen)) != buyer)[:, None])
    ceilings = _ceilings(estimate, buyers, levels)
    chances, rewards = estimate.band(buyers, levels, ceilings)
    ranks = _ranks(estimate, buyers, levels, chances, rewards)[:, 0]
    stay = estimate.stay[buyers, None]
    refused_before = np.maximum(1 - estimate.accept[buyers, ceilings, 0], 1e-100)
    passing = stay * np.maximum(1 - chances[:, 0] / refused_before, 0)
    earning = stay * rewards[:, 0] / refused_before
    if estimate.bid_chances is not None:  # the best bid is one more buyer, with a line at every price
        bid_chances = estimate.bid_chances[:, 0]
        winning = (bid_chances / np.maximum(bid_chances.cumsum(axis=0), 1e-100))[1:]
        bids = estimate.bid_values()[1:]
        ranks = np.append(ranks, bids)
        passing = np.vstack([passing, 1 - winning])
        earning = np.vstack([earning, winning * estimate.bid_show_rate * bids[:, None]])

    rising = np.argsort(ranks)
    reach = np.vstack([estimate.weights, passing[rising[::-1]]]).cumprod(axis=0)[::-1]
    later = np.cumsum(np.vstack([0 * estimate.weights, reach[1:] * earning[rising]]), axis=0)
    return Rivals(buyer, ranks[rising], reach, later)


def line_gains(tables: DemandTables, rivals: Rivals, own: Mask, levels: Indices | None = None) -> Floats:
    """Return what one more line would add at each level, for each row of a buyer's lines: [row, level, draw].

    The new line sells the valuations up to the buyer's next dearer line, which until now went to its next
    cheaper one. Where the row already has the line, the result is what that line adds.
    """
    count = own.shape[1]
    every_level = np.arange(count)
    levels = every_level if levels is None else levels
    dearer = np.full((len(own), count), count)
    dearer[:, :-1] = np.minimum.accumulate(np.where(own, every_level, count)[:, :0:-1], axis=1)[:, ::-1]
    cheaper = np.full((len(own), count), -1)
    cheaper[:, 1:] = np.maximum.accumulate(np.where(own, every_level, -1)[:, :-1], axis=1)
    dearer = dearer[:, levels]
    cheaper = cheaper[:, levels]
    new = np.broadcast_to(levels, dearer.shape)

    # Rows share most of their bands, so each distinct one is valued once.
    lows = np.maximum([new, cheaper, cheaper], 0)
    bands, copies = np.unique(lows * (count + 1) + [dearer, new, dearer], return_inverse=True)
    distinct = bands_of(tables, rivals.buyer, *np.divmod(bands, count + 1))
    added, left, taken = band_gains(rivals, distinct)[copies]
    return np.asarray(added + (cheaper >= 0)[..., None] * (left - taken))


def bands_of(tables: DemandTables, buyer: int, levels: Indices, ceilings: Indices) -> Bands:
    """Look up some of one buyer's bands."""
    chances, rewards = tables.band(buyer, levels, ceilings)
    ranks = _ranks(tables, buyer, levels, chances, rewards)
    return Bands(ranks, np.concatenate([tables.stay[buyer] * rewards, -chances], axis=-1))


def band_gains(rivals: Rivals, bands: Bands) -> Floats:
    """Return what each band adds to the rivals, in the place that its rank gives it: [band, draw]."""
    by_place = np.hstack([rivals.reach, rivals.later]).take(rivals.ranks.searchsorted(bands.ranks), axis=0)
    return np.asarray(np.einsum("...z,...z", bands.factors, by_place))


def _ceilings(tables: DemandTables, buyers: Indices, levels: Indices) -> Indices:
    """Return each line's ceiling, for lines that are listed by buyer and then by rising price."""
    ceilings = np.full_like(levels, len(tables.prices))
    has_dearer = np.flatnonzero(buyers[:-1] == buyers[1:])
    ceilings[has_dearer] = levels[has_dearer + 1]
    return ceilings


def _ranks(
    tables: DemandTables, buyers: Indices | int, levels: Indices, chances: Floats, rewards: Floats
) -> Floats:
    """Return the ranks of some bands: [band, draw]."""
    prices = tables.prices[levels, None]
    if tables.bid_chances is not None:
        return np.broadcast_to(prices, chances.shape[:-1]).copy()
    if_never_sold = 1e-12 * prices * tables.payout[buyers]
    return np.asarray((rewards @ tables.weights + if_never_sold) / (chances @ tables.weights + 1e-12))
