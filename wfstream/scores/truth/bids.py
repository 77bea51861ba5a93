"""The best bid: fills `Demand.called`, `displaced` and `bids` from bidders' curves and floors.

Net prices are cut into cells at edges. The chance and the mean of each bidder's bid in a cell are exact. Only
the contest between bids in one cell is approximated, so few cells are enough. An amount that is bid with a
chance of its own, such as a floor, gets a narrow cell to itself, in which the first bidder listed wins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.scenario.model import NetworkTable
from wfstream.scores.truth.curves import (
    JUST_ABOVE_ZERO,
    Curves,
    last_at_or_below,
    locate,
    quantiles,
    read_curve,
)

_JUST_ABOVE = 1 + 1e-10
_NARROW = 1 + 1e-9
_ABOVE_ALL = 1e300
_FEW_EDGES = 100


class Bidders(NamedTuple):
    """`Bidders` holds B bidders, and the C cases of `latency.bidding_cases`."""

    curves: Curves
    number: Ints  # [B] among the scenario's networks
    keep: Floats  # [B] 1 - fee
    share: Floats  # [B]
    show_rate: Floats  # [B]
    marks: Floats  # valuations whose bids are to be edges
    mark_owners: Ints  # the bidder of each
    case_weights: Floats  # [C]
    in_time: Floats  # [C, B]


class BidSpace(NamedTuple):
    """`BidSpace` is the working space of `fill_bids`, for up to E edges and Z nodes."""

    edges: Floats  # [E] net prices
    reaches: Floats  # [E, Z] the chance that one bidder's net bid is at least the edge
    mean: Floats  # [E, Z] its expected net bid, counted only then
    below: Floats  # [C, E, Z] the chance that the best bid is below the edge
    reward: Floats  # [C, E, Z] its expected reward, counted only in the cell from the edge up


def choose_marks(bidders: Sequence[NetworkTable], edges: int) -> tuple[Floats, Ints]:
    """Choose `Bidders.marks`, about so many in all, and return them with their owners."""
    count = max(edges // len(bidders), 4)
    marks = []
    for bidder in bidders:
        corners = np.array(bidder.valuation.corners())
        if edges < _FEW_EDGES:
            values = quantiles(bidder.valuation, count, -1.0, 2.2)
            corners = np.intersect1d(corners, values)
        else:
            values = quantiles(bidder.valuation, count, -3.5, 5.0)
        marks.append(np.unique(np.concatenate([values, corners, corners * _JUST_ABOVE])))
    return np.concatenate(marks), np.repeat(np.arange(len(bidders)), list(map(len, marks)))


def bid_space(bidders: Bidders, lines: int, nodes: int) -> BidSpace:
    """Allocate the working space for so many lines and nodes."""
    edges = 2 + lines + len(bidders.marks) + 2 * len(bidders.keep)
    by_case = len(bidders.case_weights), edges, nodes
    return BidSpace(
        edges=np.empty(edges),
        reaches=np.empty((edges, nodes)),
        mean=np.empty((edges, nodes)),
        below=np.empty(by_case),
        reward=np.empty(by_case),
    )


@kernel
def fill_bids(
    bidders: Bidders,
    floors: Floats,
    scales: Floats,
    nodes: Ints,
    lines: Ints,
    demand: Demand,
    space: BidSpace,
) -> int:
    """Fill the entries of `demand` for some lines, as `fill_lines` does. A floor of 0 is none.

    Returns the number of edges. At each, `space.reaches` is left with `called`, and `mean` with `displaced`.
    """
    count = _choose_edges(bidders, floors, scales, lines, demand, space.edges)
    below = space.below
    reward = space.reward
    for case in range(len(below)):
        for edge in range(count):
            for row in range(len(nodes)):
                below[case, edge, row] = 1.0
                reward[case, edge, row] = 0.0
    for bidder in range(len(floors)):
        _tabulate_bidder(bidders, bidder, floors[bidder], scales[bidders.number[bidder]], nodes, count, space)
        for case in range(len(below)):
            _add_bidder(space, case, count, bidders.in_time[case, bidder], bidders.show_rate[bidder])

    # One bidder's tables are free again, and take the sums over the cases and over the cells below each edge.
    called = space.reaches
    displaced = space.mean
    for row in range(len(nodes)):
        so_far = 0.0
        for edge in range(count):
            displaced[edge, row] = so_far
            called[edge, row] = 0.0
            for case in range(len(below)):
                called[edge, row] += bidders.case_weights[case] * below[case, edge, row]
                so_far += bidders.case_weights[case] * reward[case, edge, row]
        demand.bids[row] = so_far
    for at in range(len(lines)):
        buyer = lines[at, BUYER]
        level = lines[at, LEVEL]
        edge = last_at_or_below(space.edges, 0, count, demand.prices[level] * demand.keep[buyer])
        for row in range(len(nodes)):
            demand.called[row, buyer, level] = called[edge, row]
            demand.displaced[row, buyer, level] = displaced[edge, row]
    return count


@inline_kernel
def _choose_edges(
    bidders: Bidders, floors: Floats, scales: Floats, lines: Ints, demand: Demand, edges: Floats
) -> int:
    """Write the edges, distinct and rising, and return their number."""
    edges[0] = JUST_ABOVE_ZERO
    count = 1
    for at in range(len(bidders.marks)):
        bidder = bidders.mark_owners[at]
        paid = scales[bidders.number[bidder]] * bidders.share[bidder] * bidders.keep[bidder]
        if bidders.marks[at] * paid > floors[bidder] * bidders.keep[bidder]:  # it bids nothing lower
            edges[count] = bidders.marks[at] * paid
            count += 1
    for bidder in range(len(floors)):
        edges[count] = floors[bidder] * bidders.keep[bidder]
        edges[count + 1] = edges[count] * _JUST_ABOVE
        count += 2
    for at in range(len(lines) - 1, -1, -1):
        edges[count] = demand.prices[lines[at, LEVEL]] * demand.keep[lines[at, BUYER]]
        count += 1
    _sort(edges, count)
    distinct = 0
    for at in range(count):
        if edges[at] >= JUST_ABOVE_ZERO and (distinct == 0 or edges[at] > edges[distinct - 1]):
            edges[distinct] = edges[at]
            distinct += 1
    edges[distinct] = _ABOVE_ALL
    return distinct + 1


@inline_kernel
def _sort(values: Floats, count: int) -> None:
    """Sort the first values by Shell's method, since NumPy's sort allocates."""
    gap = 1
    while gap < count // 32:
        gap = 3 * gap + 1
    while gap > 0:
        for at in range(gap, count):
            value = values[as_index(at)]
            while at >= gap and values[as_index(at - gap)] > value:
                values[as_index(at)] = values[as_index(at - gap)]
                at -= gap
            values[as_index(at)] = value
        gap //= 3


@inline_kernel
def _tabulate_bidder(
    bidders: Bidders, bidder: int, floor: float, scale: float, nodes: Ints, count: int, space: BidSpace
) -> None:
    """Fill `reaches` and `mean`. Above its floor, a bidder bids just as it would without one."""
    curves = bidders.curves
    net_floor = floor * bidders.keep[bidder]
    paid = scale * bidders.share[bidder] * bidders.keep[bidder]  # the net bid for each unit of valuation
    for edge in range(count - 1, -1, -1):
        price = space.edges[edge]
        if price < net_floor:
            for row in range(len(nodes)):
                space.reaches[edge, row] = space.reaches[edge + 1, row]
                space.mean[edge, row] = space.mean[edge + 1, row]
            continue
        place = locate(curves, bidder, price / paid)
        willing = locate(curves, bidder, floor / scale) if price == net_floor else place
        for row in range(len(nodes)):
            reaches, area = read_curve(curves, place, nodes[row])
            if price == net_floor:
                reaches, _ = read_curve(curves, willing, nodes[row])
            space.reaches[edge, row] = reaches
            space.mean[edge, row] = price * reaches + paid * area


@inline_kernel
def _add_bidder(space: BidSpace, case: int, count: int, in_time: float, show_rate: float) -> None:
    """Let the bidder that was last tabulated compete with the best bid so far."""
    below = space.below
    for edge in range(count - 1):
        low = space.edges[edge]
        high = space.edges[edge + 1]
        wins = 0.5 if high > low * _NARROW else 0.0  # its chance against a bid in the same cell
        for row in range(below.shape[2]):
            own_below = 1.0 - in_time * space.reaches[edge, row]
            own_chance = in_time * (space.reaches[edge, row] - space.reaches[edge + 1, row])
            own_mean = in_time * (space.mean[edge, row] - space.mean[edge + 1, row])
            rival_below = below[case, edge, row]
            rival_chance = below[case, edge + 1, row] - rival_below
            # The higher of two bids that are spread evenly lies a sixth of the spread above their mean.
            bonus = max(min(own_mean - own_chance * low, own_chance * high - own_mean), 0.0) * (1 / 3)
            kept = space.reward[case, edge, row] * (own_below + (1.0 - wins) * own_chance)
            taken = own_mean * (rival_below + wins * rival_chance) + bonus * rival_chance
            space.reward[case, edge, row] = kept + show_rate * taken
            below[case, edge, row] = rival_below * own_below
