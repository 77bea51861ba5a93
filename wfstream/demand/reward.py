"""The expected reward of a waterfall. Every faster or simpler formula is tested against this one."""

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL


def expected_reward(demand: Demand, lines: Ints) -> float:
    """The paper's f(A, u), extended to all that `Demand` holds, for lines in any order."""
    return evaluate(demand, lines, len(lines), evaluation_space(demand, len(lines)))


def evaluation_space(demand: Demand, capacity: int) -> Floats:
    return np.zeros((6, max(capacity, len(demand.keep))))


_BAND, _LOW, _ALIVE, _SIBLING, _LAST, _UPPER = range(6)  # the rows of that space


@kernel
def evaluate(demand: Demand, lines: Ints, count: int, space: Floats) -> float:
    """`expected_reward` of the first `count` lines.

    The best bid falls into one of the gaps between the lines' net prices, and the lines above it are called.
    """
    for at in range(count):
        space[_LAST, lines[at, BUYER]] = -1
    for at in range(count):  # chain each buyer's lines, from its last to its first
        space[_SIBLING, at], space[_LAST, lines[at, BUYER]] = space[_LAST, lines[at, BUYER]], at
    total = 0.0
    for node in range(len(demand.weight)):
        most_called = 0.0
        for at in range(count):
            buyer, level = lines[at, BUYER], lines[at, LEVEL]
            most_called = max(most_called, demand.called[node, buyer, level])
            upper, other = 0.0, int(space[_LAST, buyer])
            while other >= 0:
                if lines[other, LEVEL] > level:
                    upper = max(upper, demand.accept[node, buyer, lines[other, LEVEL]])
                other = int(space[_SIBLING, other])
            space[_UPPER, at] = upper
        reward = demand.bids[node]
        floor, called, displaced = -1.0, 0.0, 0.0
        while called < most_called:
            lowest, next_floor = -1, np.inf
            for at in range(count):
                net = demand.prices[lines[at, LEVEL]] * demand.keep[lines[at, BUYER]]
                if floor < net < next_floor:
                    lowest, next_floor = at, net
            if lowest < 0:
                break
            floor, buyer, level = next_floor, lines[lowest, BUYER], lines[lowest, LEVEL]
            if demand.called[node, buyer, level] > called:
                sales, through = _walk(demand, node, lines, count, floor, space)
                reward += (demand.called[node, buyer, level] - called) * sales
                reward -= (demand.displaced[node, buyer, level] - displaced) * (1.0 - through)
                called, displaced = demand.called[node, buyer, level], demand.displaced[node, buyer, level]
        total += demand.weight[node] * reward
    return total


@inline_kernel
def _walk(
    demand: Demand, node: int, lines: Ints, count: int, floor: float, space: Floats
) -> tuple[float, float]:
    """The expected reward of the lines at or above a net price, and the chance of passing them all.

    A buyer keeps its valuation during a request, so its lines cut the valuation into bands. A line's band is
    the chance that the valuation lies between it and the buyer's next dearer line, and that the buyer's calls
    so far let the waterfall go on. `_LOW` is the same below its cheapest line, and `_ALIVE` their sum.
    """
    for at in range(count):
        space[_LOW, lines[at, BUYER]] = space[_ALIVE, lines[at, BUYER]] = 1.0
    for at in range(count):
        buyer = lines[at, BUYER]
        accept = demand.accept[node, buyer, lines[at, LEVEL]]
        space[_BAND, at] = max(accept - space[_UPPER, at], 0.0)
        space[_LOW, buyer] = min(space[_LOW, buyer], 1.0 - accept)
    sales, through = 0.0, 1.0
    for at in range(count):
        buyer, level = lines[at, BUYER], lines[at, LEVEL]
        if demand.prices[level] * demand.keep[buyer] < floor:
            continue
        space[_LOW, buyer] *= demand.refused[buyer]
        willing, after, other = 0.0, space[_LOW, buyer], int(space[_LAST, buyer])
        while other >= 0:
            if lines[other, LEVEL] >= level:
                willing += space[_BAND, other]
                space[_BAND, other] *= demand.missed[buyer]
            else:
                space[_BAND, other] *= demand.refused[buyer]
            after += space[_BAND, other]
            other = int(space[_SIBLING, other])
        others = through / space[_ALIVE, buyer]
        sales += others * willing * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
        through, space[_ALIVE, buyer] = others * after, after
        if through <= 0.0:
            break
    return sales, through
