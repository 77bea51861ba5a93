"""What the best bid does to a waterfall, and which floors get the most out of the bidders.

Bids are net of fees. On the axis of `Outlook` they lie at a floor, or evenly between two points.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import excess_above
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, NO_FLOOR
from wfstream.learners.thompson.tables import Outlook, given_factor

_BELOW, _UP_TO = range(2)
_SALES, _THROUGH = range(2)
_AT_POINT, _FROM_POINT = range(2)


class Bids(NamedTuple):
    """Working space for B bidders, at up to Z nodes."""

    point_of: Ints  # [A, M] the point of the axis that is nearest to each net price
    willing: Floats  # [B, Z, M] the chance of a bid under each floor
    unprompted: Floats  # [B, Z, X] the chance that a bid without a floor reaches each point
    best: Floats  # [2, X] the chances that the best bid is below each point, and at most there
    earned: Floats  # [X] the mean of the best bid, counted only below each point
    terms: Floats  # [lines, 2] each line's sale once it is reached, and its chance of passing the request on
    after: Floats  # [Z, 2, X] what the lines earn after a bid at each point, and their chance of failing
    rewards: Floats  # [2, X] if one bidder bids at each point, and summed over its bids from there on
    values: Floats  # [M] the reward under each floor


def empty_bids(outlook: Outlook, net_prices: Floats, bidders: int, nodes: int, lines: int) -> Bids:
    """Make the space for agents with these net prices."""
    axis = outlook.axis
    levels = net_prices.shape[1]
    return Bids(
        point_of=np.searchsorted((axis[:-1] + axis[1:]) / 2, net_prices),
        willing=np.zeros((bidders, nodes, levels)),
        unprompted=np.zeros((bidders, nodes, len(axis))),
        best=np.zeros((2, len(axis))),
        earned=np.zeros(len(axis)),
        terms=np.zeros((lines, 2)),
        after=np.zeros((nodes, 2, len(axis))),
        rewards=np.zeros((2, len(axis))),
        values=np.zeros(levels),
    )


@kernel
def fill_bids(
    demand: Demand,
    bids: Bids,
    outlook: Outlook,
    floors: Ints,
    correlation: float,
    nodes: Floats,
    shown: float,
) -> None:
    """Write into `demand` which lines the bids skip and what they earn, under these floors."""
    buyers = len(demand.keep)
    axis = outlook.axis
    for bidder in range(len(floors)):
        given_factor(outlook.accept[buyers + bidder], correlation, nodes, bids.willing[bidder])
        given_factor(outlook.payments[buyers + bidder], correlation, nodes, bids.unprompted[bidder])
    for node in range(len(nodes)):
        _find_best_bid(bids, floors, node, len(floors))
        total = 0.0
        for at in range(len(axis)):
            bids.earned[at] = total
            total += (bids.best[_UP_TO, at] - bids.best[_BELOW, at]) * axis[at]
            if at + 1 < len(axis):
                total += (bids.best[_BELOW, at + 1] - bids.best[_UP_TO, at]) * (axis[at] + axis[at + 1]) / 2
        demand.bids[node] = shown * (total + (1.0 - bids.best[_UP_TO, -1]) * axis[-1])
        for buyer in range(buyers):
            for level in range(len(demand.prices)):
                at = bids.point_of[buyer, level]
                # A line is thought to be called now and then, so that none seems out of reach for good.
                demand.called[node, buyer, level] = max(bids.best[_BELOW if at else _UP_TO, at], 1e-6)
                demand.displaced[node, buyer, level] = shown * bids.earned[at]


@kernel
def _find_best_bid(bids: Bids, floors: Ints, node: int, left_out: int) -> None:
    """Fill `best` for all bidders but one."""
    best = bids.best
    for at in range(best.shape[1]):
        best[_BELOW, at] = 1.0 if at else 0.0
        best[_UP_TO, at] = 1.0
    for bidder in range(len(floors)):
        if bidder != left_out:
            unprompted = bids.unprompted[bidder, node]
            floor = 0
            willing = 0.0
            if floors[bidder] != NO_FLOOR:
                floor = bids.point_of[bidder - len(floors), floors[bidder]]
                willing = max(bids.willing[bidder, node, floors[bidder]], unprompted[floor])
            for at in range(best.shape[1]):
                best[_BELOW, at] *= 1.0 - (willing if at <= floor else unprompted[at])
                best[_UP_TO, at] *= 1.0 - (willing if at < floor else unprompted[at])


@kernel
def choose_floors(demand: Demand, bids: Bids, axis: Floats, lines: Ints, floors: Ints, shown: float) -> None:
    """Give each bidder in turn its best floor, given the lines and other floors. `fill_bids` comes first."""
    nodes = len(demand.weight)
    for node in range(nodes):
        _play_lines(demand, bids, lines, node)
    values = bids.values
    for bidder in range(len(floors)):
        without_floor = 0.0
        for level in range(len(values)):
            values[level] = 0.0
        for node in range(nodes):
            _find_best_bid(bids, floors, node, bidder)
            unprompted = bids.unprompted[bidder, node]
            _value_bids(bids, axis, bids.after[node], unprompted, shown)
            silent = bids.rewards[_AT_POINT, 0]
            without_floor += demand.weight[node] * (
                (1.0 - unprompted[0]) * silent + bids.rewards[_FROM_POINT, 0]
            )
            for level in range(len(values)):
                at = bids.point_of[bidder - len(floors), level]
                willing = max(bids.willing[bidder, node, level], unprompted[at])
                at_floor = (willing - unprompted[at]) * bids.rewards[_AT_POINT, at]
                values[level] += demand.weight[node] * (
                    (1.0 - willing) * silent + at_floor + bids.rewards[_FROM_POINT, at]
                )
        floors[bidder] = NO_FLOOR
        best_value = without_floor * (1.0 + 1e-9)
        for level in range(len(values)):
            if demand.prices[level] > 0.0 and values[level] > best_value:
                best_value = values[level]
                floors[bidder] = level


@inline_kernel
def _play_lines(demand: Demand, bids: Bids, lines: Ints, node: int) -> None:
    """Fill `after` at one node. A buyer's earlier lines are taken to have been answered in time."""
    terms = bids.terms
    for at in range(len(lines)):
        buyer = lines[at, BUYER]
        level = lines[at, LEVEL]
        ceiling = -1
        for earlier in range(at):
            if lines[earlier, BUYER] == buyer:
                ceiling = lines[earlier, LEVEL]
        above = demand.accept[node, buyer, ceiling] if ceiling >= 0 else 0.0
        left = max(1.0 - above, 1e-9)
        chance = max(demand.accept[node, buyer, level] - above, 0.0) / left
        excess = _excess(demand, node, buyer, level, ceiling) / left
        terms[at, _SALES] = (
            demand.won[buyer] * demand.payout[buyer] * (chance * demand.prices[level] + excess)
        )
        terms[at, _THROUGH] = chance * demand.missed[buyer] + (1.0 - chance) * demand.refused[buyer]
    for point in range(bids.after.shape[2]):
        sales = 0.0
        through = 1.0
        for at in range(len(lines)):
            if bids.point_of[lines[at, BUYER], lines[at, LEVEL]] > point:
                sales += through * terms[at, _SALES]
                through *= terms[at, _THROUGH]
        bids.after[node, _SALES, point] = sales
        bids.after[node, _THROUGH, point] = through


@inline_kernel
def _excess(demand: Demand, node: int, buyer: int, level: int, ceiling: int) -> float:
    """Return what a line is expected to be paid above its price, from valuations below the ceiling."""
    payments = demand.payments
    assert payments is not None
    excess: float = payments.excess[node, buyer, level]
    if ceiling >= 0:
        excess -= excess_above(payments, demand, node, buyer, level, ceiling)
    return max(excess, 0.0)


@inline_kernel
def _value_bids(bids: Bids, axis: Floats, after: Floats, unprompted: Floats, shown: float) -> None:
    """Fill `rewards` for one bidder, against the best bid of the others."""
    best = bids.best
    last = len(axis) - 1
    higher = 0.0  # the reward from the others' bids above the stretch of the axis that is at hand
    own = 0.0
    for at in range(last, -1, -1):
        middle = axis[at] if at == last else (axis[at] + axis[at + 1]) / 2
        at_point = after[_SALES, at] + after[_THROUGH, at] * shown * axis[at]
        in_stretch = after[_SALES, at] + after[_THROUGH, at] * shown * middle
        within = (1.0 if at == last else best[_BELOW, at + 1]) - best[_UP_TO, at]
        higher += within * in_stretch
        own_within = unprompted[at] - (0.0 if at == last else unprompted[at + 1])
        own += own_within * (best[_UP_TO, at] * in_stretch + higher)
        bids.rewards[_AT_POINT, at] = best[_UP_TO, at] * at_point + higher
        bids.rewards[_FROM_POINT, at] = own
        higher += (best[_UP_TO, at] - best[_BELOW, at]) * at_point
