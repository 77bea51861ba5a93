"""Estimates what the best waterfall for any one request would earn, from the scales of its valuations.

A search for every request would take too long. So requests are put into groups, and one of each is solved.
Any other's optimum is a regression on all those, corrected by the regression's error in its own group.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.oracles.floors import Plan
from wfstream.scenario.model import Scenario
from wfstream.scores.scaled.sample import ScaleSample
from wfstream.scores.scaled.strata import Strata

_TINY = 1e-100
_TAILS = (np.arange(32) + 0.5) / 32
_RIDGE = 1e-4

Solver = Callable[[Floats, Plan], Plan]  # finds the best plan for some scales, starting from another


class Effort(NamedTuple):
    """An `Effort` says how many requests to solve: the number doubles until the error is small enough."""

    first: int
    most: int
    standard_error: float  # as a share of the mean optimum


class Worth:
    """`Worth` gives a rough measure of what requests are worth in one slot and period, and to whom."""

    def __init__(self, scenario: Scenario, slot: int, period: int) -> None:
        networks = [
            scenario.network_in(name, scenario.slot_names[slot], period) for name in scenario.networks
        ]
        self._means = np.array([[each.valuation.value_at(_TAILS).mean()] for each in networks])
        self._shares = np.array([[each.paid_share] for each in networks])
        self._weights = np.array([[np.sqrt(each.bid_rate) * each.payout] for each in networks])
        self._top_price = scenario.grid[-1] or 1.0

    def describe(self, scales: Floats) -> tuple[Floats, Floats]:
        """Return each request's worth, and its point: the log of that, then each network's part of it."""
        means = self._means * scales
        within_grid = means / np.sqrt(1 + (means / self._top_price) ** 2)
        own = self._weights * (self._shares * means + (1 - self._shares) * within_grid)
        # Row by row, since the rounding of NumPy's sum depends on the number of columns.
        worth = np.sqrt(sum(own**2, start=np.full(scales.shape[1], _TINY**2)))
        return worth, np.vstack([np.log(worth), own / worth])

    def strata(self, sample: ScaleSample, name: str) -> Strata:
        """Start to divide a sample, in which a request counts by its worth."""
        worth, points = self.describe(sample.scales)
        return Strata(points, np.maximum(sample.weights * worth, _TINY**2), name)


class OwnOptima:
    """`OwnOptima` holds the estimate for one slot and period."""

    def __init__(
        self, worth: Worth, sample: ScaleSample, name: str, solve: Solver, start: Plan, effort: Effort
    ) -> None:
        self._worth = worth
        self._strata = strata = worth.strata(sample, name)
        worths, points = worth.describe(sample.scales)
        plans: list[Plan] = []
        while True:
            done = len(plans)
            groups = strata.groups_of(points) if done else None
            expected = self.of(sample.scales) / worths if done else None
            strata.grow(max(2 * done, effort.first))
            chosen = strata.representatives
            for point in chosen[done:]:
                plans.append(
                    solve(sample.scales[:, point], start if groups is None else plans[groups[point]])
                )
            ratios = np.array([plan.reward for plan in plans]) / worths[chosen]
            weights = np.array([sample.weights[each] @ worths[each] for each in strata.members])
            self._fit(points[:, chosen], ratios, weights)
            if strata.is_complete or len(plans) >= effort.most:
                break
            if expected is not None:
                # Half of the groups are new, and their errors have twice the variance that now remains.
                errors = (weights * (ratios - expected[chosen]))[done:]
                if np.linalg.norm(errors) <= effort.standard_error * (weights @ ratios):
                    break

    def of(self, scales: Floats) -> Floats:
        """Return the optimum for each column of scales. None depends on the other columns."""
        worth, points = self._worth.describe(scales)
        terms = zip(self._coefficients, self._terms(points), strict=True)
        corrections = self._corrections[self._strata.groups_of(points)]
        ratios = sum((coefficient * term for coefficient, term in terms), start=corrections)
        return np.asarray(worth * np.maximum(ratios, 0.0))

    def _fit(self, points: Floats, ratios: Floats, weights: Floats) -> None:
        """Regress the solved requests' optima, as shares of their worth, on their points."""
        weights = weights / weights.sum()
        counted = points[0, weights > _TINY**0.5]
        self._range = counted.min(), counted.max()
        terms = np.array(self._terms(points))
        centred = terms - (terms @ weights)[:, None]
        covariance = (centred * weights) @ centred.T + _RIDGE * np.eye(len(terms))
        self._coefficients = np.linalg.solve(covariance, (centred * weights) @ ratios)
        self._corrections = ratios - self._coefficients @ terms

    def _terms(self, points: Floats) -> list[Floats]:
        low, high = self._range
        level = (2 * np.clip(points[0], low, high) - low - high) / max(high - low, 1.0)
        return [level, level * level, level * level * level, *points[1:], *points[1:] ** 2]
