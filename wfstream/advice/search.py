"""The best set of lines within reach of today's, when they are called in order of worth.

A line's worth is its price times its buyer's show rate. In that order a waterfall earns the highest worth
among the lines that would accept, so what any one line adds has a closed form. Unlike the oracles, this
search keeps a limit for each buyer, pinned lines, and a cost and a cap on changes.
"""

import numpy as np

from wfstream.advice.constraints import Bounds
from wfstream.advice.posterior import Belief, Cell
from wfstream.advice.rewards import reward
from wfstream.arrays import Floats, Indices, Mask

_RESTARTS = 4


def best_lines(belief: Belief, bounds: Bounds, change_cost: float) -> Mask:
    """A local search from today's lines, restarted with some changes undone. The belief has one draw."""

    def score(chosen: Mask) -> float:
        cost = change_cost * _changes(chosen, bounds.today).sum()
        return float(reward(belief, by_worth(belief, chosen))[0] - cost)

    best = _climb(belief, bounds, change_cost, _trimmed(belief, bounds, bounds.today))
    record, rng = score(best), np.random.default_rng(0)
    for _ in range(_RESTARTS):
        start, again = best.copy(), rng.permutation(len(best))[:2]
        start[again] = (bounds.pinned if np.isinf(bounds.max_changes) else bounds.today)[again]
        start = _trimmed(belief, bounds, start)
        if _changes(start, bounds.today).sum() <= bounds.max_changes:
            found = _climb(belief, bounds, change_cost, start)
            if (value := score(found)) > record * (1 + 1e-9):
                best, record = found, value
    return best


def by_worth(belief: Belief, chosen: Mask) -> list[Cell]:
    cells = [(buyer, level) for buyer, level in np.argwhere(chosen).tolist()]
    return sorted(cells, key=lambda cell: -belief.show[0, cell[0]] * belief.prices[cell[1]])


def sale_values(belief: Belief, chosen: Mask) -> Floats:
    """[K, M] what a request gains when a buyer would accept a price, over what it earns without that buyer.

    That is the integral, up to the line's worth, of the chance that nobody else offers as much.
    """
    worth = belief.show[0, :, None] * belief.prices
    buyers, levels = np.nonzero(chosen)
    worths, accept = worth[buyers, levels], belief.accept[0, buyers, levels]
    if belief.has_bidders:
        buyers = np.append(buyers, np.full(len(belief.prices), len(chosen)))
        worths = np.append(worths, belief.bid_show * belief.bids()[1:])
        accept = np.append(accept, belief.outbid[0])
    order = np.argsort(worths)
    offered = np.zeros((len(chosen) + 1, len(order) + 1))
    offered[buyers[order], np.arange(len(order))] = accept[order]
    short = np.log(np.maximum(1 - np.maximum.accumulate(offered[:, ::-1], axis=1)[:, ::-1], 1e-15))
    alone = np.exp(short.sum(axis=0) - short[:-1])
    edges = np.concatenate([[0], worths[order], [2 * belief.prices[-1]]])
    areas = alone * (edges[1:] - edges[:-1])
    integrals = np.cumsum(areas, axis=1) - areas
    at = np.searchsorted(edges, worth, side="right") - 1
    rows = np.arange(len(chosen))[:, None]
    return np.asarray(integrals[rows, at] + alone[rows, at] * (worth - edges[at]))


def line_gains(accept: Floats, values: Floats, own: Mask) -> Floats:
    """What one more line adds at each price (the last axis) for a buyer that has the lines `own`.

    It catches the valuations up to the next dearer line, which went to the next cheaper one.
    """
    dearer = np.maximum.accumulate((accept * own)[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray((accept - dearer) * (values - np.maximum.accumulate(values * own, axis=-1)))


def _climb(belief: Belief, bounds: Bounds, change_cost: float, start: Mask) -> Mask:
    """Take the best single step until none gains: remove a line or none, and add a line or none."""
    chosen, everyone = start.copy(), np.arange(len(start))
    while True:
        # A row for each line that may go, and then one for each buyer with all its lines.
        buyers, levels = np.nonzero(chosen & ~bounds.pinned)
        lines, owners = np.arange(len(buyers)), np.concatenate([buyers, everyone])
        own, today = chosen[owners], bounds.today[owners]
        own[lines, levels] = False
        gains = line_gains(belief.accept[0, owners], sale_values(belief, chosen)[owners], own)
        changes = _changes(chosen, bounds.today)
        spare = bounds.max_changes - changes.sum()
        gone, new = (today & ~own).sum(axis=1)[:, None], (own & ~today).sum(axis=1)[:, None]
        more = np.maximum(gone - today, new + ~today) - changes[owners, None]
        dropping = (np.maximum(gone, new)[:, 0] - changes[owners])[lines]
        losses = gains[lines, levels]
        steps = np.where(own, -np.inf, gains - change_cost * more)
        steps[lines] -= losses[:, None]
        steps[len(lines) :][chosen.sum(axis=1) >= bounds.max_per_buyer] = -np.inf
        freed = None
        drops = np.where(dropping <= spare, -losses - change_cost * dropping, -np.inf)
        if chosen.sum() >= bounds.max_lines:  # an added line takes the place of the least useful one
            freed = int(np.argmax(drops)) if len(lines) else None
            steps[len(lines) :] += -np.inf if freed is None else drops[freed]
            if freed is not None:
                steps[len(lines) + buyers[freed]] = -np.inf
                more[len(lines) :] += dropping[freed]
        steps[more > spare] = -np.inf
        row, level = np.unravel_index(np.argmax(steps), steps.shape)
        if max(steps[row, level], drops.max(initial=0)) <= 1e-3 * change_cost:
            return chosen
        if drops.max(initial=0) > steps[row, level]:
            chosen[buyers[drops.argmax()], levels[drops.argmax()]] = False
            continue
        if (leaving := int(row) if row < len(lines) else freed) is not None:
            chosen[buyers[leaving], levels[leaving]] = False
        chosen[owners[row], level] = True


def _trimmed(belief: Belief, bounds: Bounds, start: Mask) -> Mask:
    """Without the least useful lines, for as long as there are more than the limits allow."""
    chosen = start.copy()
    while (over := chosen.sum(axis=1) > bounds.max_per_buyer).any() or chosen.sum() > bounds.max_lines:
        buyers, levels = np.nonzero(chosen & ~bounds.pinned & (over[:, None] | ~over.any()))
        own = chosen[buyers] & (np.arange(chosen.shape[1]) != levels[:, None])
        gains = line_gains(belief.accept[0, buyers], sale_values(belief, chosen)[buyers], own)
        least = np.argmin(gains[np.arange(len(buyers)), levels])
        chosen[buyers[least], levels[least]] = False
    return chosen


def _changes(chosen: Mask, today: Mask) -> Indices:
    """[K] a line that goes and one that comes are one change, a new price, if they have one buyer."""
    return np.asarray(np.maximum((today & ~chosen).sum(axis=1), (chosen & ~today).sum(axis=1)))
