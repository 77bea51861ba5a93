"""The tables that tell an oracle about the demand in one slot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.waterfall import Limits


class Payments(NamedTuple):
    """`Payments` describes buyers that pay `max(p, share v)`, when they accept a price p at a valuation v.

    Both tables come from A(x), the area under the acceptance curve to the right of x, which is also the mean
    of `max(v - x, 0)`. They are in the unit of the prices, before fees and show rates. A buyer that pays just
    the price has zeros throughout.
    """

    share: Floats  # [K] from 0 to 1
    excess: Floats  # [Z, K, M] share A(p / share): what a buyer's only line is expected to pay above p
    area: Floats  # [Z, K, M] share A(p). It matters only to a buyer with several lines


class Demand(NamedTuple):
    """`Demand` describes one slot in tables over Z nodes, K buyers and M price levels.

    Buyers are independent at each node. Several nodes, the quadrature of a common factor, express
    correlation. `won`, `missed`, `refused` and the three bid tables include the chance that the visitor
    outlasts the wait, which is exact for exponential patience.
    """

    prices: Floats  # [M] rising
    weight: Floats  # [Z] summing to 1
    accept: Floats  # [Z, K, M] the paper's u(a, p): the chance of a valuation of at least the price
    keep: Floats  # [K] 1 - fee. Lines and bids are compared by price x keep, their net price
    payout: Floats  # [K] reward per unit of price: keep x show rate
    won: Floats  # [K] the chance that a willing buyer's answer arrives in time
    missed: Floats  # [K] the chance that a willing buyer times out and the waterfall goes on
    refused: Floats  # [K] the chance that the waterfall goes on after a call to an unwilling buyer
    called: Floats  # [Z, K, M] the chance that the best bid is below this line's net price
    displaced: Floats  # [Z, K, M] the expected reward of the best bid, counted only when it is below that
    bids: Floats  # [Z] the expected reward of the best bid: what an empty waterfall earns
    max_lines: int
    max_per_buyer: int
    # None if every buyer pays just the price. Kernels are compiled for each case, so that one costs nothing.
    payments: Payments | None = None


def plain_demand(prices: Sequence[float] | Floats, accept: Floats, limits: Limits) -> Demand:
    """Build the paper's market from `accept[K, M]`: independent buyers, and no fees, bidders or waiting."""
    buyers, levels = accept.shape
    return Demand(
        prices=np.array(prices, dtype=float),
        weight=np.ones(1),
        accept=np.array(accept[None], dtype=float, order="C"),
        keep=np.ones(buyers),
        payout=np.ones(buyers),
        won=np.ones(buyers),
        missed=np.zeros(buyers),
        refused=np.ones(buyers),
        called=np.ones((1, buyers, levels)),
        displaced=np.zeros((1, buyers, levels)),
        bids=np.zeros(1),
        max_lines=limits.capacity(buyers, levels),
        max_per_buyer=min(limits.max_lines_per_buyer, levels),
    )


def merge_nodes(demand: Demand, most: int) -> Demand:
    """Average neighbouring nodes into at most `most` groups of about equal weight.

    One group gives the marginal tables, in which the buyers are independent.
    """
    if len(demand.weight) <= most:
        return demand
    weight, shares = group_nodes(demand.weight, most)
    payments = demand.payments
    if payments is not None:
        payments = payments._replace(
            excess=np.tensordot(shares, payments.excess, 1), area=np.tensordot(shares, payments.area, 1)
        )
    return demand._replace(
        weight=weight,
        accept=np.minimum(np.tensordot(shares, demand.accept, 1), 1.0),
        called=np.tensordot(shares, demand.called, 1),
        displaced=np.tensordot(shares, demand.displaced, 1),
        bids=shares @ demand.bids,
        payments=payments,
    )


def group_nodes(weight: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the weight of each group of `merge_nodes`, and each node's share of it as [groups, Z]."""
    middle = np.cumsum(weight) - weight / 2
    group = np.minimum(middle * most, most - 1).astype(int)
    in_group = np.unique(group[weight > 0])[:, None] == group
    shares = np.where(in_group, weight, 0.0)
    totals = shares.sum(axis=1)
    return totals, shares / totals[:, None]
