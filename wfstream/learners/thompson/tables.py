"""Writes what is believed of one request's demand into the tables that the local search takes."""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Record, Records
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.learners.thompson.correlation import normal_cdf, probit
from wfstream.learners.thompson.curves import Curves, mean_at, position_of

_ABOVE_THE_GRID = 1.5 ** np.arange(1, 9)  # where payments are followed past the highest price
_USUAL_OVERSHOOT = 0.3


class Outlook(NamedTuple):
    """What is believed of the request being planned for, as though agents were independent."""

    accept: Floats  # [A, M] the optimistic chance of a valuation of at least each price
    shares: Floats  # [A] of its valuation that each pays at least, or 0
    axis: Floats  # [X] rising from 0: every net price of a bidder's floor or a line, and some above
    payments: Floats  # [A, X] the mean chance that the share, after the fee, reaches each of those


def empty_outlook(prices: Floats, keep: Floats) -> Outlook:
    """Make the space for agents that keep so much of each price."""
    axis = np.unique([0.0, *np.outer(np.unique(keep.round(2)), prices).ravel(), *_ABOVE_THE_GRID])
    return Outlook(
        np.ones((len(keep), len(prices))), np.zeros(len(keep)), axis, np.zeros((len(keep), len(axis)))
    )


@kernel
def fill_payments(
    outlook: Outlook, curves: Curves, segment: int, agent: int, account: Record, net_scale: float
) -> None:
    """Fill an agent's `payments`. Above its curve, valuations are taken to thin out exponentially."""
    beliefs: Records = curves.beliefs[segment, agent]
    top = max(curves.knots[-1], 1e-9)
    overshoot = (account["overshoot"] + _USUAL_OVERSHOOT) / (account["overshoots"] + 1.0)
    for at in range(len(outlook.axis)):
        valuation = outlook.axis[at] / (outlook.shares[agent] * net_scale)
        chance = mean_at(beliefs, position_of(curves.knots, curves.log_step, valuation))
        if valuation > top:
            chance *= math.exp((1.0 - valuation / top) / overshoot)
        outlook.payments[agent, at] = chance


@kernel
def given_factor(chances: Floats, correlation: float, nodes: Floats, given: Floats) -> None:
    """Write each chance as it is at each value of the common factor, into `given[nodes, chances]`."""
    spread = math.sqrt(1.0 - correlation)
    loading = math.sqrt(correlation)
    for at in range(len(chances)):
        chance = chances[at]
        if correlation > 0.0 and 1e-5 < chance < 1.0:
            threshold = probit(chance)
            for node in range(len(nodes)):
                given[node, at] = normal_cdf((threshold + loading * nodes[node]) / spread)
        else:
            for node in range(len(nodes)):
                given[node, at] = chance


@kernel
def fill_nodes(demand: Demand, outlook: Outlook, correlation: float, nodes: Floats, space: Floats) -> None:
    """Fill the buyers' tables of a demand with several nodes and `payments`. `space` is [nodes + 1, X]."""
    payments = demand.payments
    assert payments is not None
    axis = outlook.axis
    areas = space[-1]
    for buyer in range(len(demand.keep)):
        given_factor(outlook.accept[buyer], correlation, nodes, space)
        for node in range(len(nodes)):
            for level in range(len(demand.prices)):
                demand.accept[node, buyer, level] = space[node, level]
                payments.excess[node, buyer, level] = 0.0
                payments.area[node, buyer, level] = 0.0
        share = payments.share[buyer] = outlook.shares[buyer]
        if share == 0.0:
            continue
        keep = demand.keep[buyer]
        given_factor(outlook.payments[buyer], correlation, nodes, space)
        for node in range(len(nodes)):
            chances = space[node]
            areas[len(axis) - 1] = 0.0
            for at in range(len(axis) - 2, -1, -1):
                areas[at] = areas[at + 1] + (axis[at + 1] - axis[at]) * (chances[at] + chances[at + 1]) / 2
            low = 0
            high = 0
            for level in range(len(demand.prices)):
                price = demand.prices[level] * keep
                high, excess = _area_above(axis, chances, areas, high, price)
                low, area = _area_above(axis, chances, areas, low, price * share)
                payments.excess[node, buyer, level] = excess / keep
                payments.area[node, buyer, level] = area / keep


@inline_kernel
def _area_above(axis: Floats, chances: Floats, areas: Floats, at: int, amount: float) -> tuple[int, float]:
    """Return the last point of the axis up to an amount, sought from `at` on, and the area to its right."""
    while axis[at + 1] <= amount:
        at += 1
    width = amount - axis[at]
    fall = (chances[at] - chances[at + 1]) * width / (axis[at + 1] - axis[at])
    return at, areas[at] - width * (chances[at] - fall / 2)
