"""The exact optimum for one line per independent buyer behind bidders, with patience or show rates.

Whatever the bid, lines are best called by falling `sale / (1 - onward)`. Here that is not the order of their
net prices, so a bid can skip an early line and not a later one, which defeats the plain subset recursion. A
relaxed recursion, in which later lines may adapt to which were skipped, bounds a depth-first search instead.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER
from wfstream.oracles.base import NEGLIGIBLE
from wfstream.oracles.exact.structure import earlier_twins

_CELLS = 12_000_000  # of 8 bytes, for all the tables of bounds


class _Items(NamedTuple):
    """All lines that can pay, in calling order. Bids fall into C classes, by the lines that they skip."""

    lines: Ints  # [N, 2]
    sale: Floats  # [N]
    onward: Floats  # [N]
    cut: Ints  # [N] the line is called when the bid's class is below this
    called: Floats  # [C + 1] the chance of a class below each cut
    displaced: Floats  # [C + 1] the reward of those bids


def fits(demand: Demand, steps: int) -> bool:
    """Whether the bounds fit in memory, and can be worked out in so many steps."""
    items = _items(demand)
    cells = len(items.called) << len(demand.keep)
    return cells <= _CELLS and cells * len(items.sale) // 4 <= steps


def branch_and_bound(demand: Demand, start: Ints, steps: int) -> tuple[Ints, bool]:
    """The best waterfall found in so many steps, or else `start`, and whether it is proven optimal."""
    items = _items(demand)
    size, sets, cuts = len(items.sale), 1 << len(demand.keep), len(items.called)
    # Tables are kept for every so many items. An item in between uses the looser one from before it.
    every = size // (_CELLS // (sets * cuts)) + 1
    bounds = np.zeros((size // every + 1, sets, cuts))
    for table in range(len(bounds) - 1, -1, -1):
        bounds[table] = bounds[min(table + 1, len(bounds) - 1)]
        _relax(items, bounds[table], table * every, min(table * every + every, size), demand.max_lines)
    depths = demand.max_lines + 1
    path, found = np.zeros((2, depths), dtype=np.int64)
    to_beat = expected_reward(demand, start) * (1.0 + NEGLIGIBLE) - float(demand.bids[0])
    rises, gains = np.zeros((depths, depths)), np.zeros(depths)
    count, finished = _descend(
        items, bounds, every, earlier_twins(demand), to_beat, steps, path, found, rises, gains
    )
    return (start if count < 0 else items.lines[found[:count]]), finished


def _items(demand: Demand) -> _Items:
    accept = demand.accept[0]
    sale = accept * np.outer(demand.won * demand.payout, demand.prices)
    ended = accept * (1.0 - demand.missed[:, None]) + (1.0 - accept) * (1.0 - demand.refused[:, None])
    buyer, level = np.nonzero((sale > 0) & (demand.called[0] > 0))
    order = np.lexsort((buyer, -level, -sale[buyer, level] / ended[buyer, level]))
    line = buyer[order], level[order]
    called, first, rank = np.unique(demand.called[0][line], return_index=True, return_inverse=True)
    displaced = demand.displaced[0][line][first]
    return _Items(
        np.column_stack(line),
        sale[line],
        1.0 - ended[line],
        rank + 1,
        np.append(0.0, called),
        np.append(0.0, displaced),
    )


@inline_kernel
def _gain(items: _Items, item: int, cut: int) -> float:
    """What a line that is reached adds to the bids from class `cut` up."""
    called, displaced = items.called, items.displaced
    own = items.cut[item]
    lost = (1.0 - items.onward[item]) * (displaced[own] - displaced[cut])
    gain: float = items.sale[item] * (called[own] - called[cut]) - lost
    return gain


@kernel
def _relax(items: _Items, bound: Floats, first: int, last: int, max_lines: int) -> None:
    """Admit these items. `bound[used, cut]` caps what the other buyers can add to bids from that class up."""
    for item in range(last - 1, first - 1, -1):
        bit, own, onward = 1 << items.lines[item, BUYER], items.cut[item], items.onward[item]
        for used in range(len(bound)):
            size, rest = 0, used
            while rest:
                size, rest = size + 1, rest & (rest - 1)
            if not used & bit and size < max_lines:
                here, after = bound[used], bound[used | bit]
                skipped = (1.0 - onward) * after[own]
                for cut in range(own):
                    here[cut] = max(here[cut], _gain(items, item, cut) + onward * after[cut] + skipped)


@kernel
def _descend(
    items: _Items,
    bounds: Floats,
    every: int,
    twins: Ints,
    best: float,
    steps: int,
    path: Ints,
    found: Ints,
    rises: Floats,
    gains: Floats,
) -> tuple[int, bool]:
    """Seek lines that add more than `best` to the bids. Returns their number or -1, and if it finished.

    The chance of passing the first d lines rises with the bid: it starts at `rises[d, 0]`, and steps up by
    `rises[d, i]` at the cut of the i-th line.
    """
    count, depth, used, item = -1, 0, 0, 0
    rises[0, 0] = 1.0
    if best < 0.0:
        count, best = 0, 0.0
    while steps > 0:
        if item == len(items.sale) or depth == len(path) - 1:
            if depth == 0:
                return count, True
            depth -= 1
            used, item = used ^ 1 << items.lines[path[depth], BUYER], path[depth] + 1
            continue
        buyer, own, onward = items.lines[item, BUYER], items.cut[item], items.onward[item]
        steps -= 3
        if not used >> buyer & 1 and (twins[buyer] < 0 or used >> twins[buyer] & 1):
            bound = bounds[(item + 1) // every, used | 1 << buyer]
            gain, hope, ended = gains[depth], 0.0, 0.0
            for at in range(depth + 1):
                cut, rise = items.cut[path[at - 1]] if at > 0 else 0, rises[depth, at]
                if cut < own:
                    gain += rise * _gain(items, item, cut)
                    ended, rise = ended + rise * (1.0 - onward), rise * onward
                rises[depth + 1, at] = rise
                hope += rise * bound[cut]
            steps -= 20 + 6 * depth
            if gain + hope + ended * bound[own] > best:
                path[depth], rises[depth + 1, depth + 1], gains[depth + 1] = item, ended, gain
                depth, used = depth + 1, used | 1 << buyer
                if gain > best:
                    count, best = depth, gain * (1.0 + NEGLIGIBLE)
                    for at in range(depth):
                        found[at] = path[at]
        item += 1
    return count, False
