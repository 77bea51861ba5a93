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
    result = Uncorrelated(*np.empty((3, len(correlations), len(calls))))
    buyers = 1 + max(call.buyer for call in calls)
    accept = np.zeros((buyers, len(correlations)))  # of each buyer's cheapest line so far
    conditional = np.zeros((*accept.shape, len(NODES.values)))
    for at, (buyer, offers, accepts) in enumerate(calls):
        log_refusals = np.log1p(-np.minimum(conditional, 1 - _EDGE))
        log_weights = log_refusals.sum(axis=0) - log_refusals[buyer]
        weights = NODES.weights * np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)  # of the nodes, once the other buyers have refused

        fill_rate = (accepts + 0.25) / (offers + 0.5)
        met_before = np.minimum((weights * conditional[buyer]).sum(axis=1), 1 - _EDGE)
        met = met_before + fill_rate * (1 - met_before)
        scores, slopes = _solve(met, weights, correlations)
        before = accept[buyer].copy()
        accept[buyer] = np.clip(ndtr(scores), before, 1 - _EDGE)
        conditional[buyer] = at_nodes(scores, correlations, NODES)

        own_fill_rate = np.maximum((accept[buyer] - before) / (1 - before), fill_rate)
        halfway = at_nodes(ndtri((before + accept[buyer]) / 2), correlations, NODES)
        upper_half = ((weights * halfway).sum(axis=1) - met_before) / np.maximum(met - met_before, 1e-300)
        result.offers[:, at] = np.maximum(offers * fill_rate / own_fill_rate, accepts)
        result.tilts[:, at] = -np.log2(np.clip(upper_half, 0.5**_MOST_TILT, 0.5))
        result.log_slopes[:, at] = np.log((1 - met_before) / slopes)
    return result


def normal_density(scores: Floats) -> Floats:
    """Return the density of the standard normal distribution."""
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))


def _solve(met: Floats, weights: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """Find the scores at which acceptance over the weighted nodes is `met`, and its slope there."""
    target = ndtri(np.clip(met, _EDGE, 1 - _EDGE))
    spread = np.sqrt(1 - correlations)
    shifts = np.outer(np.sqrt(correlations), NODES.values)
    scores = target - (weights * shifts).sum(axis=1)
    for _ in range(_NEWTON_STEPS if correlations.any() else 1):
        conditional = (scores[:, None] + shifts) / spread[:, None]
        reached = ndtri(np.clip((weights * ndtr(conditional)).sum(axis=1), _EDGE / 2, 1 - _EDGE / 2))
        slopes = np.maximum((weights * normal_density(conditional)).sum(axis=1) / spread, 1e-300)
        scores += (target - reached) / np.clip(slopes / normal_density(reached), 0.5, 4)
    return scores, slopes
