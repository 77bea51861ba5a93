"""Each network's demand curve in each slot, and the correlation between networks.

Prices are cut into *bins*, so that each observation says in which run of bins a valuation lay. Without
correlation, the bins' chances are Turnbull's (1976) estimate from such ranges, which for a fixed waterfall is
the product-limit estimate. With it, the networks share a normal factor, as in a scenario. A network that is
called only after others have refused then meets low factors, so each observation is weighed by where its
request's factor may lie, and the two estimates are improved in turn.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from wfstream.arrays import Floats, Ints
from wfstream.fit.logged.calls import SlotNetwork
from wfstream.fit.logged.valuations import Valuations

_QUANTILES = np.concatenate([[0], ndtr(np.arange(-2.5, 3.6, 0.2)), [1]])  # closer in the tails
_MOST_FLOORS = 60  # more are cut at quantiles
_ATOM_SHARE = 0.01  # of exact values, for one value to get a bin of its own
_WIDEST_STEP = 1.25  # the ratio between a curve's prices
_FACTORS = np.linspace(-4.4, 4.4, 33)
_FACTOR_CHANCES = np.exp(-(_FACTORS**2) / 2) / np.exp(-(_FACTORS**2) / 2).sum()
_STRONGEST = 0.95
_CLEAR_GAIN = 6  # in log likelihood, over no correlation
_ROUNDS = 4
_STEPS_IN_ROUND = 3
_SEARCHED_REQUESTS = 30_000  # for the correlation


class BinnedDemand:
    """A `BinnedDemand` estimates one network's valuations in one slot. It must have an observation."""

    def __init__(self, valuations: Valuations) -> None:
        self.request = valuations.request
        self._edges = _bin_edges(valuations)
        first, last = _runs_of_bins(valuations, self._edges)
        bins = len(self._edges) + 1
        runs, self._run_of_request = np.unique(first * bins + last, return_inverse=True)
        first, last = np.divmod(runs, bins)
        self._covers = ((first[:, None] <= np.arange(bins)) & (np.arange(bins) <= last[:, None])).astype(
            float
        )
        self._chances = np.full(bins, 1 / bins)
        self._improve(np.bincount(self._run_of_request)[:, None].astype(float), correlation=0, steps=2000)

    def curve(self) -> tuple[Floats, Floats]:
        """Return rising prices, and the chance of a valuation of at least each.

        Across a wide bin the chance falls as a lognormal's does.
        """
        prices = [self._edges[:1]]
        for low, high in pairwise(self._edges):
            steps = min(int(np.log(high / low) / np.log(_WIDEST_STEP)) + 1, 12)
            prices += [np.geomspace(low, high, steps + 1)[1:-1], np.array([high])]
        points = np.concatenate(prices)
        return points, ndtr(-np.interp(np.log(points), np.log(self._edges), self._thresholds()))

    def likelihoods(self, correlation: float, first_requests: int | None = None) -> Floats:
        """Return the chance of each observation, given each value of the factor."""
        by_run = np.maximum(self._covers @ self._chances_by_factor(correlation), 1e-12)
        return np.asarray(by_run[self._run_of_request[:first_requests]])

    def reweigh(self, factor_chances: Floats, correlation: float) -> None:
        """Improve the estimate, given the chance of each value of the factor for each observation."""
        count = len(self._run_of_request)
        members = sparse.csr_array((np.ones(count), (self._run_of_request, np.arange(count))))
        self._improve(members @ factor_chances, correlation, steps=40)

    def _improve(self, counts: Floats, correlation: float, steps: int) -> None:
        """Scale each bin's chance by its expected over its modelled count. `counts` are [run, factor]."""
        for _ in range(steps):
            given = self._chances_by_factor(correlation) if correlation else self._chances[:, None]
            expected = (given * (self._covers.T @ (counts / np.maximum(self._covers @ given, 1e-300)))).sum(
                axis=1
            )
            chances = self._chances * expected / np.maximum(given @ counts.sum(axis=0), 1e-300)
            chances /= chances.sum()
            change = np.abs(chances - self._chances).max()
            self._chances = chances
            if change < 1e-7:
                return

    def _thresholds(self) -> Floats:
        """Return the normal score of each edge."""
        return np.asarray(ndtri(np.clip(np.cumsum(self._chances)[:-1], 1e-10, 1 - 1e-10)))

    def _chances_by_factor(self, correlation: float) -> Floats:
        below = ndtr(
            (self._thresholds()[:, None] - np.sqrt(correlation) * _FACTORS) / np.sqrt(1 - correlation)
        )
        return np.asarray(np.diff(below, axis=0, prepend=0, append=1))


def fit_correlation(demands: Mapping[SlotNetwork, BinnedDemand], revealing: set[str]) -> float:
    """Estimate the correlation from the `revealing` slots, and correct every demand for it.

    Return 0, and change nothing, unless it is clearly above 0.
    """
    members: dict[str, list[BinnedDemand]] = {}
    for (name, _), demand in demands.items():
        members.setdefault(name, []).append(demand)
    slots = {slot: _Slot(together) for slot, together in members.items()}
    searched = [slots[slot] for slot in sorted(revealing & slots.keys()) if len(members[slot]) > 1]
    if not searched:
        return 0.0
    share = _SEARCHED_REQUESTS / sum(slot.requests for slot in searched)

    def misfit(correlation: float) -> float:
        return -sum(slot.log_likelihood(correlation, share) for slot in searched)

    correlation = 0.0
    for _ in range(_ROUNDS):
        best = minimize_scalar(misfit, bounds=(0, _STRONGEST), method="bounded", options={"xatol": 0.004})
        if not correlation and misfit(0) - best.fun < _CLEAR_GAIN:
            return 0.0
        correlation = max(round(float(best.x), 3), 0.001)
        for slot in list(slots.values()) * _STEPS_IN_ROUND:
            slot.reweigh(correlation)
    return correlation


class _Slot:
    """A `_Slot` joins the networks that valued the same requests."""

    def __init__(self, demands: list[BinnedDemand]) -> None:
        requests = np.unique(np.concatenate([demand.request for demand in demands]))
        self.requests = len(requests)
        self._members = [(demand, np.searchsorted(requests, demand.request)) for demand in demands]

    def log_likelihood(self, correlation: float, share: float) -> float:
        """Return the log likelihood of a share of the requests."""
        joint = self._joint(correlation, min(int(share * self.requests) + 1, self.requests))
        return float(np.log(joint.sum(axis=1) + 1e-300).sum())

    def reweigh(self, correlation: float) -> None:
        """Improve each network's estimate, by what all of them show of each request's factor."""
        factor_chances = self._joint(correlation, self.requests) + 1e-300
        factor_chances /= factor_chances.sum(axis=1, keepdims=True)
        for demand, rows in self._members:
            demand.reweigh(factor_chances[rows], correlation)

    def _joint(self, correlation: float, first_requests: int) -> Floats:
        joint = np.tile(_FACTOR_CHANCES, (first_requests, 1))
        for demand, rows in self._members:
            count = int(np.searchsorted(rows, first_requests))
            joint[rows[:count]] *= demand.likelihoods(correlation, count)
        return joint


def _bin_edges(valuations: Valuations) -> Floats:
    """Cut at the ends of the ranges and at quantiles of the exact values, and around any that is common."""
    exact = valuations.low[valuations.is_exact]
    ends = np.concatenate([valuations.low[~valuations.is_exact], valuations.high[~valuations.is_exact]])
    ends = ends[(ends > 0) & np.isfinite(ends)]
    edges = []
    for numbers, most in ((ends, _MOST_FLOORS), (exact, len(_QUANTILES))):
        distinct, counts = np.unique(numbers, return_counts=True)
        is_common = (counts >= _ATOM_SHARE * len(numbers)) & (counts > 1)
        if len(distinct) > most:
            edges += [np.quantile(numbers, _QUANTILES, method="nearest"), distinct[is_common]]
        else:
            edges.append(distinct)
        if numbers is exact:
            edges.append(distinct[is_common] * (1 + 1e-6))
    # Edges that would be written alike are one.
    return np.unique([float(f"{edge:.12g}") for edge in np.concatenate(edges)])


def _runs_of_bins(valuations: Valuations, edges: Floats) -> tuple[Ints, Ints]:
    """Return the first and the last bin of each observation. Bin 0 lies below the first edge."""
    between = np.sqrt(edges[:-1] * edges[1:])
    first = np.where(valuations.low > 0, np.searchsorted(between, valuations.low) + 1, 0)
    last = np.where(np.isfinite(valuations.high), np.searchsorted(between, valuations.high), len(edges))
    # A range that is narrower than a bin counts as its middle.
    is_point = valuations.is_exact | (last < first)
    middle = np.sqrt(valuations.low[is_point] * valuations.high[is_point])
    first[is_point] = last[is_point] = np.searchsorted(edges, middle * (1 + 1e-11), "right")
    return first, last
