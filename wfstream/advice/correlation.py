"""Correlated valuations: a Gaussian copula with one common factor, as in a scenario.

If networks want the same requests, a low line meets only those that all value little. Its fill rate then
understates its network's demand. `uncorrelate` works out by how much, for each possible correlation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from wfstream.arrays import Floats

_NEWTON_STEPS = 5
_MOST_TILT = 4
_ROOT_TWO_PI = np.sqrt(2 * np.pi)
_EDGE = 1e-10  # chances are kept this far from 0 and 1


class Nodes(NamedTuple):
    """`Nodes` are values of the common factor, at each of which buyers are independent, and their chances."""

    values: Floats
    weights: Floats


def even_nodes(count: int, reach: float) -> Nodes:
    """Space nodes evenly up to `reach` standard deviations, which suits steep curves better than Gauss's."""
    values = np.linspace(-reach, reach, count)
    weights = np.exp(-(values**2) / 2)
    weights /= weights.sum()
    return Nodes(values / np.sqrt(weights @ values**2), weights)


NODES = even_nodes(7, 2.7)
ONE_NODE = Nodes(np.zeros(1), np.ones(1))  # enough without correlation


class Call(NamedTuple):
    """A `Call` holds the counts of a line, which is cheaper than its buyer's earlier ones."""

    buyer: int
    offers: float
    accepts: float


class Uncorrelated(NamedTuple):
    """`Uncorrelated` says what each call would have shown without the other buyers: [correlation, call]."""

    offers: Floats  # from which it would have got as many accepts
    tilts: Floats  # for `payments.share_of_band_above`
    log_slopes: Floats  # of its acceptance's normal score against its fill rate, for changes of variable


def at_nodes(scores: Floats, correlations: Floats, nodes: Nodes) -> Floats:
    """Turn normal scores of acceptance, [..., correlation], into acceptance at each node, on a new axis."""
    spread = np.sqrt(1 - correlations)
    shifts = np.outer(np.sqrt(correlations) / spread, nodes.values)
    conditional = (scores / spread)[..., None] + shifts
    return np.asarray(ndtr(conditional, out=conditional))


def uncorrelate(calls: Sequence[Call], correlations: Floats) -> Uncorrelated:
    """Go down a waterfall, and solve for the acceptance at which each call fills as it did."""
    buyers, offers, accepts = (np.array(column) for column in zip(*calls, strict=True))
    fill_rates = (accepts + 0.25) / (offers + 0.5)
    spread = np.sqrt(1 - correlations)[:, None]
    shifts = np.outer(np.sqrt(correlations), NODES.values)

    # These are of each buyer's cheapest line so far.
    accept = np.zeros((buyers.max() + 1, len(correlations)))
    conditional = np.zeros((*accept.shape, len(NODES.values)))
    log_refusals = np.zeros_like(conditional)
    # These are [call, correlation]. To "meet" is to accept, among the requests that the others refused.
    before, after, met_before, met, slopes = np.empty((5, len(calls), len(correlations)))
    weights = np.empty((*met.shape, len(NODES.values)))  # of the nodes, among those requests
    for at, buyer in enumerate(buyers):
        log_weights = log_refusals.sum(axis=0) - log_refusals[buyer]
        unscaled = NODES.weights * np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights[at] = unscaled / unscaled.sum(axis=1, keepdims=True)
        met_before[at] = np.minimum(np.vecdot(weights[at], conditional[buyer]), 1 - _EDGE)
        met[at] = met_before[at] + fill_rates[at] * (1 - met_before[at])
        scores, slopes[at] = _solve(met[at], weights[at], shifts, spread)
        before[at] = accept[buyer]
        after[at] = accept[buyer] = _within(ndtr(scores), before[at], 1 - _EDGE)
        conditional[buyer] = ndtr((scores[:, None] + shifts) / spread)
        log_refusals[buyer] = np.log1p(-np.minimum(conditional[buyer], 1 - _EDGE))

    own_fill_rates = np.maximum(((after - before) / (1 - before)).T, fill_rates)
    halfway = at_nodes(ndtri((before + after) / 2), correlations, NODES)
    upper_half = (np.vecdot(weights, halfway) - met_before) / np.maximum(met - met_before, 1e-300)
    return Uncorrelated(
        offers=np.maximum(offers * fill_rates / own_fill_rates, accepts),
        tilts=-np.log2(np.clip(upper_half, 0.5**_MOST_TILT, 0.5)).T,
        log_slopes=np.log((1 - met_before) / slopes).T,
    )


def normal_density(scores: Floats) -> Floats:
    """Return the density of the standard normal distribution."""
    return np.asarray(np.exp(-0.5 * scores * scores) / _ROOT_TWO_PI)


def _solve(met: Floats, weights: Floats, shifts: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Find the scores at which acceptance over the weighted nodes is `met`, and its slope there."""
    target = ndtri(_within(met, _EDGE, 1 - _EDGE))
    scores = target - np.vecdot(weights, shifts)
    slope_weights = weights / spread
    for _ in range(_NEWTON_STEPS if shifts.any() else 1):
        conditional = (scores[:, None] + shifts) / spread
        reached = ndtri(_within(np.vecdot(weights, ndtr(conditional)), _EDGE / 2, 1 - _EDGE / 2))
        slopes = np.maximum(np.vecdot(slope_weights, normal_density(conditional)), 1e-300)
        scores += (target - reached) / _within(slopes / normal_density(reached), 0.5, 4)
    return scores, slopes


def _within(values: Floats, low: Floats | float, high: float) -> Floats:
    """Do as `np.clip` does, which takes several times as long on a few values."""
    return np.minimum(np.maximum(values, low), high)
