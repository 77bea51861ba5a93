"""The tables that tell an oracle about the demand in one slot."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.waterfall import Limits

_TABLES_BY_NODE = {"accept", "called", "displaced", "bids", "excess", "area"}


class Members(NamedTuple):
    """`Members` describes the N networks under all buyers, where some aggregator's pay more than the price.

    An aggregator pays what the first of its willing members does. The tables are those of `Demand` and
    `Payments`, by network.
    """

    first: Ints  # [K + 1] buyer k has the networks from first[k] up to first[k + 1]
    # [N, T, most networks of a buyer] the chance that each network of the same buyer answers before this
    # one, in each of T equally likely ranges of this one's latency
    ahead: Floats
    share: Floats  # [N]
    accept: Floats  # [Z, N, M]
    excess: Floats  # [Z, N, M]
    area: Floats  # [Z, N, M]


class Payments(NamedTuple):
    """`Payments` describes buyers that pay `max(p, share v)`, when they accept a price p at a valuation v.

    Both tables come from A(x), the area under the acceptance curve to the right of x, which is also the mean
    of `max(v - x, 0)`. They are in the unit of the prices, before fees and show rates. A buyer that pays just
    the price has zeros throughout.
    """

    share: Floats  # [K] from 0 to 1
    excess: Floats  # [Z, K, M] share A(p / share): what a buyer's only line is expected to pay above p
    area: Floats  # [Z, K, M] share A(p). It matters only to a buyer with several lines
    members: Members | None = None  # An aggregator's own `share` is then 0, and its `area` is unused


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
    merged: Demand = _combine_tables([demand], lambda tables: np.tensordot(shares, tables[0], 1))
    return merged._replace(weight=weight, accept=np.minimum(merged.accept, 1.0))


def pool_demands(demands: Sequence[Demand], shares: Sequence[float] | Floats) -> Demand:
    """Join the demands of several kinds of request. Each keeps its nodes, and the rest is averaged."""
    if len(demands) == 1:
        return demands[0]

    def mean(values: list[Floats]) -> Floats:
        return np.asarray(np.average(values, axis=0, weights=shares))

    pooled: Demand = _combine_tables(demands, np.concatenate)
    payments = pooled.payments
    if payments is not None:
        payments = payments._replace(share=mean([each.payments.share for each in demands if each.payments]))
    return pooled._replace(
        weight=np.concatenate([share * each.weight for share, each in zip(shares, demands, strict=True)]),
        payout=mean([each.payout for each in demands]),
        won=mean([each.won for each in demands]),
        missed=mean([each.missed for each in demands]),
        refused=mean([each.refused for each in demands]),
        payments=payments,
    )


def _combine_tables(parts: Sequence[Any], combine: Callable[[list[Floats]], Floats]) -> Any:
    """Copy the first of some like tuples, but combine each table that has nodes from all of them."""
    changed = {}
    for name, value in parts[0]._asdict().items():
        if name in _TABLES_BY_NODE:
            changed[name] = combine([getattr(part, name) for part in parts])
        elif isinstance(value, Payments | Members):
            changed[name] = _combine_tables([getattr(part, name) for part in parts], combine)
    return parts[0]._replace(**changed)


def group_nodes(weight: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the weight of each group of `merge_nodes`, and each node's share of it as [groups, Z]."""
    middle = np.cumsum(weight) - weight / 2
    group = np.minimum(middle * most, most - 1).astype(int)
    in_group = np.unique(group[weight > 0])[:, None] == group
    shares = np.where(in_group, weight, 0.0)
    totals = shares.sum(axis=1)
    return totals, shares / totals[:, None]
