"""Demand curves: the answers at each price, and what is believed there.

There are two sets. *Plain* curves lie on the price grid, one for each segment and agent. *Scaled* curves lie
on even steps in log price, and count each answer at its price divided by the request's scale. An *agent* is a
buyer or a bidder, and a *knot* is one of a curve's prices.
"""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import as_index, inline_kernel

OFFER, PAYMENT = range(2)  # the kinds of count: of valuations that reached a price, and of payments that did
YES, NO = range(2)
SHIFT_TESTS = 4
_FINEST_STEP = 0.075  # in log price, between the knots of a scaled curve
_MOST_KNOTS = 112
_MARGIN = 3.0  # the factor by which those reach past each end of the grid
_WIDEST_GRID = 1000.0

# One knot of one curve, as of the last review.
BELIEF = np.dtype(
    [
        ("mean", float),  # of the posterior chance of an accept
        ("optimistic", float),
        ("calls_left", float),  # calls here that would make the posterior out of date
        ("early_rejects", float),  # in requests that are still open, and so not yet counted
        ("context", float),  # the mean of how far earlier answers in a request moved the chance here
        ("context_weight", float),
    ]
)
# One agent in one segment.
CURVE = np.dtype(
    [
        ("review", np.int64),  # the segment's request at which the posterior is next computed
        ("reviewed", np.int64),  # and at which it last was
        ("share", float),  # of its valuation that the agent pays at least
        ("correlation", float),  # that was assumed when the answers were counted
    ]
)
SEGMENT = np.dtype(
    [
        ("clock", np.int64),  # requests so far
        ("expiry", np.int64),  # the request at which its waterfall is next planned
        ("lead", float),  # the log-likelihood by which it has predicted better than more general curves
    ]
)
# Where one question of the request being learnt from falls on these curves.
PLACE = np.dtype(
    [
        ("knot", np.int64),  # at which it is counted
        ("ceiling_knot", np.int64),
        ("position", float),  # of the valuation that it asks about, between the knots
        ("ceiling_position", float),
    ]
)


class Curves(NamedTuple):
    """A set of curves over S segments, A agents and N knots. The first segments are slots."""

    knots: Floats  # [N] as shares of the highest price
    log_step: float  # between the knots of scaled curves, and 0 for plain ones
    counts: Floats  # [S, A, N, kind, answer]
    beliefs: Records  # [S, A, N]
    curves: Records  # [S, A]
    segments: Records  # [S]
    shift_ratios: Floats  # [S, A, SHIFT_TESTS]
    places: Records  # working space


def empty_curves(knots: Floats, log_step: float, segments: int, agents: int, questions: int) -> Curves:
    """Make curves without answers, and with room to place so many questions."""
    return Curves(
        knots=knots,
        log_step=log_step,
        counts=np.zeros((segments, agents, len(knots), 2, 2)),
        beliefs=np.zeros((segments, agents, len(knots)), BELIEF),
        curves=np.zeros((segments, agents), CURVE),
        segments=np.zeros(segments, SEGMENT),
        shift_ratios=np.zeros((segments, agents, SHIFT_TESTS)),
        places=np.zeros(questions, PLACE),
    )


def scaled_knots(prices: Floats) -> tuple[Floats, float]:
    """Return the knots of scaled curves for a grid, and the step between their logarithms."""
    lowest = max(prices[prices > 0].min(initial=1.0), 1 / _WIDEST_GRID) / _MARGIN
    width = math.log(_MARGIN / lowest)
    step = max(_FINEST_STEP, width / (_MOST_KNOTS - 1))
    return np.array([lowest * math.exp(step * at) for at in range(round(width / step) + 1)]), step


@inline_kernel
def position_of(knots: Floats, log_step: float, price: float) -> float:
    """Return where a price lies among the positive knots, as an index with a fraction."""
    last = len(knots) - 1
    low = 1 if knots[0] == 0.0 else 0
    if price >= knots[last] or low > last:
        return float(last)
    if price <= knots[low]:
        return float(low)
    if log_step > 0.0:
        return min(math.log(price / knots[0]) / log_step, float(last))
    high = last
    while high - low > 1:
        middle = (low + high) // 2
        if knots[as_index(middle)] <= price:
            low = middle
        else:
            high = middle
    return low + float((price - knots[low]) / (knots[high] - knots[low]))


@inline_kernel
def mean_at(beliefs: Records, position: float) -> float:
    """Interpolate one curve's posterior means."""
    knot = as_index(int(position))
    mean: float = beliefs[knot]["mean"]
    if position > knot:
        mean += (position - knot) * (beliefs[knot + 1]["mean"] - mean)
    return mean
