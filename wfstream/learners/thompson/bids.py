"""The best bid, as a histogram whose edges are the net prices of all possible lines."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Record
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.learners.thompson.records import LARGEST_RATIO, show_rate

_HALF_LIFE = 4096  # requests. Every request shows its best bid, so old ones can be spared


class Bids(NamedTuple):
    """A histogram of the best bid in each slot."""

    edges: Floats  # [E] rising. There are none without bidders
    edge_of: Ints  # [K, M]
    counts: Floats  # [slots, E + 1] of bids that reach just so many edges
    sums: Floats  # [slots, E + 1] of those bids, as shares of the highest price
    below: Floats  # [E + 1, 2] working space: running totals of both


def empty_bids(net_prices: Floats, slots: int, bidders: bool) -> Bids:
    """Make a histogram with no bids in it. Without bidders it has no edges either."""
    edges = np.unique(net_prices) if bidders else np.zeros(0)
    counts, sums = np.zeros((2, slots, len(edges) + 1))
    return Bids(edges, np.searchsorted(edges, net_prices), counts, sums, np.zeros((len(edges) + 1, 2)))


@inline_kernel
def count_bid(bids: Bids, slot: int, bid: float, share: float) -> None:
    """Count a request's best bid, net of its fee, or 0 for none. `share` is that over the highest price."""
    low = 0
    high = len(bids.edges) if bid > 0.0 else 0
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if bids.edges[middle] <= bid else (low, middle)
    bids.counts[slot, low] += 1.0
    bids.sums[slot, low] += min(share, LARGEST_RATIO)


@kernel
def fill_bids(demand: Demand, bids: Bids, slot: int, record: Record) -> None:
    """Write into `demand` what the bids skip and earn in one slot, and let old bids fade."""
    # One request without a bid is assumed, so that no line seems out of reach for good.
    count = 1.0
    total = 0.0
    for edge in range(len(bids.below)):
        count = count + bids.counts[slot, edge]
        total = total + bids.sums[slot, edge]
        bids.below[edge, 0] = count
        bids.below[edge, 1] = total
    shown = show_rate(record)
    demand.bids[0] = shown * total / count
    for buyer in range(len(demand.keep)):
        for level in range(len(demand.prices)):
            edge = bids.edge_of[buyer, level]
            demand.called[0, buyer, level] = bids.below[edge, 0] / count
            demand.displaced[0, buyer, level] = shown * bids.below[edge, 1] / count
    if count > 2 * _HALF_LIFE:
        for edge in range(len(bids.below)):
            bids.counts[slot, edge] *= _HALF_LIFE / count
            bids.sums[slot, edge] *= _HALF_LIFE / count
