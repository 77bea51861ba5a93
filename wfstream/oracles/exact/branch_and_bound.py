"""The exact optimum for one line per independent buyer behind bidders, where prices do not decide the order.

Whatever the bid, lines are best called by falling `sale / (1 - onward)`. Here that is not the order of their
net prices, so a bid can skip an early line and not a later one, which defeats the plain subset recursion. A
relaxed recursion, in which later lines may adapt to which were skipped, bounds a depth-first search instead.

An item is a line that could be in the waterfall. There are N of them, and a waterfall has at most n. Bids
fall into C classes, rising, by the items that they skip. A set of buyers is held as a bit mask.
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

_MOST_CELLS = 12_000_000  # of 8 bytes, for all the tables of bounds


class _Items(NamedTuple):
    """`_Items` holds all lines that can pay, in calling order."""

    lines: Ints  # [N, 2]
    sale: Floats  # [N] the line's expected reward, once it is called
    onward: Floats  # [N] the chance of going on after it
    cut: Ints  # [N] the line is called when the bid's class is below this
    called: Floats  # [C + 1] the chance of a class below each cut
    displaced: Floats  # [C + 1] the reward of those bids


class _Bounds(NamedTuple):
    """`_Bounds` caps what the items from some point on can add to the bids.

    To save memory, tables are kept only every so often. An item in between uses the looser one before it.
    """

    tables: Floats  # [table, set of used buyers, cut] for the bids from that class up
    spacing: int  # items between tables


class _Stack(NamedTuple):
    """A `_Stack` holds the waterfall that is being built, by depth, and the best so far.

    The chance of passing the first d lines is a step function that rises with the bid. It starts at
    `rises[d, 0]`, and goes up by `rises[d, i]` at the cut of the i-th line.
    """

    path: Ints  # [n + 1] the item at each depth
    gains: Floats  # [n + 1] what the first d lines add to the bids
    rises: Floats  # [n + 1, n + 1]
    best_path: Ints  # [n + 1]


def bounds_fit(demand: Demand, steps: int) -> bool:
    """Say whether the bounds fit in memory, and can be worked out in so many steps."""
    items = _list_items(demand)
    cells = len(items.called) << len(demand.keep)
    return cells <= _MOST_CELLS and cells * len(items.sale) // 4 <= steps


def branch_and_bound(demand: Demand, start: Ints, steps: int) -> tuple[Ints, bool]:
    """Return the best waterfall found in so many steps, or else `start`, and whether it is proven optimal."""
    items = _list_items(demand)
    bounds = _relaxed_bounds(items, demand)
    depths = demand.max_lines + 1
    stack = _Stack(
        path=np.zeros(depths, dtype=np.int64),
        gains=np.zeros(depths),
        rises=np.zeros((depths, depths)),
        best_path=np.zeros(depths, dtype=np.int64),
    )
    to_beat = expected_reward(demand, start) * (1.0 + NEGLIGIBLE) - float(demand.bids[0])
    count, finished = _search_depth_first(items, bounds, earlier_twins(demand), stack, to_beat, steps)
    if count < 0:
        return start, finished
    return items.lines[stack.best_path[:count]], finished


def _list_items(demand: Demand) -> _Items:
    accept = demand.accept[0]
    sale = accept * np.outer(demand.won * demand.payout, demand.prices)
    if demand.payments is not None:
        sale += demand.payments.excess[0] * (demand.won * demand.payout)[:, None]
    ended = accept * (1.0 - demand.missed[:, None]) + (1.0 - accept) * (1.0 - demand.refused[:, None])
    buyers, levels = np.nonzero((sale > 0) & (demand.called[0] > 0))
    order = np.lexsort((buyers, -levels, -sale[buyers, levels] / ended[buyers, levels]))
    lines = (buyers[order], levels[order])
    called, first, rank = np.unique(demand.called[0][lines], return_index=True, return_inverse=True)
    displaced = demand.displaced[0][lines][first]
    return _Items(
        lines=np.column_stack(lines),
        sale=sale[lines],
        onward=1.0 - ended[lines],
        cut=rank + 1,
        called=np.append(0.0, called),
        displaced=np.append(0.0, displaced),
    )


def _relaxed_bounds(items: _Items, demand: Demand) -> _Bounds:
    """Run the relaxed recursion from the last item to the first, and keep as many tables as fit."""
    size = len(items.sale)
    sets = 1 << len(demand.keep)
    cuts = len(items.called)
    spacing = size // (_MOST_CELLS // (sets * cuts)) + 1
    tables = np.zeros((size // spacing + 1, sets, cuts))
    for at in reversed(range(len(tables))):
        if at + 1 < len(tables):
            tables[at] = tables[at + 1]
        first = at * spacing
        _admit_items(items, tables[at], first, min(first + spacing, size), demand.max_lines)
    return _Bounds(tables, spacing)


@inline_kernel
def _gain(items: _Items, item: int, cut: int) -> float:
    """Return what a line that is reached adds to the bids from class `cut` up."""
    own_cut = items.cut[item]
    lost = (1.0 - items.onward[item]) * (items.displaced[own_cut] - items.displaced[cut])
    gain: float = items.sale[item] * (items.called[own_cut] - items.called[cut]) - lost
    return gain


@kernel
def _admit_items(items: _Items, table: Floats, first: int, stop: int, max_lines: int) -> None:
    """Raise a table of bounds for the items from `stop` on, so that it holds for those from `first` on."""
    for item in range(stop - 1, first - 1, -1):
        buyer_bit = 1 << items.lines[item, BUYER]
        own_cut = items.cut[item]
        onward = items.onward[item]
        for used in range(len(table)):
            size = 0
            uncounted = used
            while uncounted:
                uncounted &= uncounted - 1  # clears the lowest bit
                size += 1
            if not used & buyer_bit and size < max_lines:
                here = table[used]
                after = table[used | buyer_bit]
                skipped = (1.0 - onward) * after[own_cut]
                for cut in range(own_cut):
                    here[cut] = max(here[cut], _gain(items, item, cut) + onward * after[cut] + skipped)


@kernel
def _search_depth_first(
    items: _Items, bounds: _Bounds, twins: Ints, stack: _Stack, to_beat: float, steps: int
) -> tuple[int, bool]:
    """Seek the lines that add most to the bids, and write them to `stack.best_path` if that tops `to_beat`.

    Returns their number, or else -1, and whether the search ended within its steps.
    """
    path = stack.path
    rises = stack.rises
    rises[0, 0] = 1.0
    best_count = -1
    if to_beat < 0.0:  # the empty waterfall does better
        best_count = 0
        to_beat = 0.0
    depth = 0
    used = 0
    item = 0
    while steps > 0:
        if item == len(items.sale) or depth == len(path) - 1:
            if depth == 0:
                return best_count, True
            depth -= 1
            used ^= 1 << items.lines[path[depth], BUYER]
            item = path[depth] + 1
            continue

        buyer = items.lines[item, BUYER]
        steps -= 3
        # Identical buyers are used in their own order only, since any other earns the same.
        if not (used >> buyer) & 1 and (twins[buyer] < 0 or (used >> twins[buyer]) & 1):
            own_cut = items.cut[item]
            onward = items.onward[item]
            bound = bounds.tables[(item + 1) // bounds.spacing, used | (1 << buyer)]
            gain = stack.gains[depth]
            most_added = 0.0  # by later lines
            ended = 0.0
            for at in range(depth + 1):
                cut = items.cut[path[at - 1]] if at > 0 else 0
                rise = rises[depth, at]
                if cut < own_cut:
                    gain += rise * _gain(items, item, cut)
                    ended += rise * (1.0 - onward)
                    rise *= onward
                rises[depth + 1, at] = rise
                most_added += rise * bound[cut]
            steps -= 20 + 6 * depth
            if gain + most_added + ended * bound[own_cut] > to_beat:
                path[depth] = item
                depth += 1
                used |= 1 << buyer
                rises[depth, depth] = ended  # a bid that skips this line gets past it
                stack.gains[depth] = gain
                if gain > to_beat:
                    to_beat = gain * (1.0 + NEGLIGIBLE)
                    best_count = depth
                    for at in range(depth):
                        stack.best_path[at] = path[at]
        item += 1
    return best_count, False
