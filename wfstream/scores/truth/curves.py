"""Networks' valuations as tables, from which kernels read demand at any price."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import group_nodes
from wfstream.kernels.jit import as_index, inline_kernel
from wfstream.scenario.distributions import Valuation
from wfstream.scenario.model import NetworkTable
from wfstream.scores.truth.correlation import factor_nodes, given_factor

JUST_ABOVE_ZERO = 1e-300  # a network "accepts" a price of 0 even when it does not want the request
_AROUND_CORNER = (1 + 5e-12, 1 + 2e-11)  # on either side of PRICE_TOLERANCE
_SURVIVAL, _AREA = 0, 1


class Curves(NamedTuple):
    """`Curves` holds the demand curves of N networks at Z nodes. Each is linear between its own knots."""

    start: Ints  # [N + 1] network n has the knots from start[n] up to start[n + 1]
    knots: Floats  # [T] valuations, rising from 0 for each network
    # [T, Z, 2] the chance of a valuation above 0 and of at least the knot, and the area under that curve to
    # the right of the knot
    table: Floats


def tabulate_curves(
    networks: Sequence[NetworkTable], correlation: float, knots: int, most_nodes: int
) -> Curves:
    """Tabulate networks at about so many knots each, merging nodes as `merge_nodes` does."""
    own = [_tabulate(each.valuation, each.bid_rate, correlation, knots, most_nodes) for each in networks]
    return Curves(
        start=np.cumsum([0, *(len(values) for values, _ in own)]),
        knots=np.concatenate([np.zeros(0), *(values for values, _ in own)]),
        table=np.concatenate([table for _, table in own] or [np.zeros((0, 1, 2))]),
    )


@functools.lru_cache(64)
def quantiles(valuation: Valuation, count: int, lowest: float, highest: float) -> Floats:
    """Return valuations at evenly spaced normal scores, which lie closest in chance in the tails."""
    from scipy.special import ndtr

    return valuation.value_at(ndtr(-np.linspace(lowest, highest, count)))


@functools.lru_cache(64)
def _tabulate(
    valuation: Valuation, bid_rate: float, correlation: float, knots: int, most_nodes: int
) -> tuple[Floats, Floats]:
    _, weight = factor_nodes(correlation)

    def survival(values: Floats) -> Floats:
        chances = given_factor(
            bid_rate * valuation.survival(np.maximum(values, JUST_ABOVE_ZERO)), correlation
        )
        if len(weight) > most_nodes:
            chances = group_nodes(weight, most_nodes)[1] @ chances
        return chances.T

    corners = np.outer(valuation.corners(), _AROUND_CORNER).ravel()
    values = np.unique(np.concatenate([[0.0], quantiles(valuation, knots, -6.0, 7.5), corners]))
    at_knots = survival(values)
    halfway = survival((values[:-1] + values[1:]) / 2)
    strips = np.diff(values)[:, None] * (at_knots[:-1] + 4 * halfway + at_knots[1:]) / 6  # Simpson's rule
    area = np.pad(np.cumsum(strips[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
    return values, np.ascontiguousarray(np.stack([at_knots, area], axis=2))


@inline_kernel
def last_at_or_below(values: Floats, first: int, stop: int, value: float) -> int:
    """Search a rising stretch of `values`, whose first is no more than `value`."""
    length = stop - first
    while length > 1:
        half = length >> 1
        first += half if values[as_index(first + half)] <= value else 0
        length -= half
    return as_index(first)


@inline_kernel
def locate(curves: Curves, network: int, value: float) -> tuple[int, float]:
    """Return the knot below a valuation and the share of the way to the next, or -1 beyond all knots."""
    last = curves.start[network + 1] - 1
    if not value < curves.knots[last]:  # also if a scale of 0 has made it infinite or NaN
        return -1, 0.0
    knot = last_at_or_below(curves.knots, curves.start[network], last, value)
    return knot, (value - curves.knots[knot]) / (curves.knots[knot + 1] - curves.knots[knot])


@inline_kernel
def read_curve(curves: Curves, place: tuple[int, float], node: int) -> tuple[float, float]:
    """Return the chance of reaching a valuation that `locate` has placed, and the area to its right."""
    if place[0] < 0:
        return 0.0, 0.0
    knot = as_index(place[0])
    way = place[1]
    node = as_index(node)
    following = curves.table[knot + 1, node, _SURVIVAL]
    survival = (1.0 - way) * curves.table[knot, node, _SURVIVAL] + way * following
    width = (1.0 - way) * (curves.knots[knot + 1] - curves.knots[knot])
    return survival, curves.table[knot + 1, node, _AREA] + width * (survival + following) / 2
