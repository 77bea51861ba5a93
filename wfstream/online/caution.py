"""Values waterfalls against the logged ones, and finds the boldest that is almost sure to do no harm."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.kernels.lines import named_lines
from wfstream.learners.base import Setting
from wfstream.online.counts import Counts
from wfstream.online.estimate import DemandDraws
from wfstream.oracles.base import solve_once
from wfstream.oracles.local_search import search
from wfstream.waterfall import Waterfall, find_fault

_FEWEST_ANSWERS = 100
_FEWEST_ACCEPTS = 20
_MOST_UNEXPLAINED = 0.1  # the share of accepts that may follow the same buyer's refusal of no more
_ATTEMPTS = 14
_WORST_SHARE = 0.1  # of the draws, on which the next attempt puts more weight
_WEIGHT_SHIFT = 0.25
_INTERVAL_WIDENING = 1.15  # where the prior is wrong, it tends to be wrong about every buyer alike
_LEAST_LOW = -0.01  # of the interval of a lift that is safe
_LEAST_LIFT = 0.002  # that is worth a change


class Lift(NamedTuple):
    """A `Lift` is a gain as a share of the logged waterfall's reward, with its 95% interval."""

    mean: float
    low: float
    high: float


def obstacle_to_estimate(counts: Counts) -> str | None:
    """Say why these counts cannot support an estimate of demand, or return None if they can."""
    answers = sum(each.answers for (_, price, _), each in counts.calls.items() if price)
    accepts = sum(each.accepts for each in counts.calls.values())
    if answers < _FEWEST_ANSWERS or accepts < _FEWEST_ACCEPTS:
        return (
            f"There is too little to go on. An estimate needs {_FEWEST_ANSWERS} answers at prices above 0, "
            f"and {_FEWEST_ACCEPTS} accepts."
        )
    unexplained = sum(each.accepts for (_, price, ceiling), each in counts.calls.items() if price >= ceiling)
    if unexplained > _MOST_UNEXPLAINED * accepts:
        return "Buyers often accept a price after refusing one that is no higher, so their demand is unclear."
    return None


class Appraisal:
    """An `Appraisal` compares waterfalls with those that some requests met, on draws of their demand.

    Args:
        counts: Those of the requests. They must have no `obstacle_to_estimate`.
        logged: The waterfalls in use, with their shares of the requests.
        setting: Gives the buyers, the price grid and the limits.
        proposal: A waterfall to be valued later, whose prices may be off the grid.

    Attributes:
        logged_reward: What the waterfalls in use should earn from a request.
    """

    def __init__(
        self, counts: Counts, logged: dict[Waterfall, float], setting: Setting, proposal: Waterfall
    ) -> None:
        self._setting = setting
        self._logged = logged
        self._draws = DemandDraws(
            counts, setting, {line.price for each in (*logged, proposal) for line in each}
        )
        self._rewards: dict[Waterfall, Floats] = {}
        rewards = np.array([self._rewards_of(waterfall) for waterfall in logged])
        self._before = np.maximum(np.array(list(logged.values())) @ rewards, 1e-100)
        self.logged_reward = float(self._before.mean())

    def lift(self, waterfall: Waterfall) -> Lift:
        """Estimate a waterfall's lift. Having chosen it on the same draws does not bias a posterior."""
        if [waterfall] == list(self._logged):
            return Lift(0.0, 0.0, 0.0)
        after = self._rewards_of(waterfall)
        mean = float(after.mean() / self.logged_reward - 1)
        low, median, high = np.quantile(after / self._before - 1, [0.025, 0.5, 0.975]).tolist()
        low = median - _INTERVAL_WIDENING * (median - low)
        high = median + _INTERVAL_WIDENING * (high - median)
        return Lift(mean, min(max(low, -1), mean), max(high, mean))

    def safe_choice(self) -> Waterfall | None:
        """Return the waterfall with the highest lift among those found to be safe, or None if none was.

        The first attempt solves for the mean demand. Each later one gives more weight to the draws in which
        the last did worst. If what is logged breaks the limits, the least risky is returned, safe or not.
        """
        allowed = [each for each in self._logged if not find_fault(each, self._setting)]
        lifts = {waterfall: self.lift(waterfall) for waterfall in allowed}
        weights = np.full(len(self._draws), 1 / len(self._draws))
        for _ in range(_ATTEMPTS):
            lines = solve_once(search, self._draws.mean(weights, self._setting.prices))
            waterfall = named_lines(lines, self._setting.buyers, self._setting.prices)
            lifts[waterfall] = self.lift(waterfall)
            if _is_safe(lifts[waterfall]):
                break
            ranking = np.argsort(self._rewards_of(waterfall) / self._before)
            worst = ranking[: round(_WORST_SHARE * len(ranking))]
            weights *= 1 - _WEIGHT_SHIFT
            weights[worst] += _WEIGHT_SHIFT / len(worst)
        if safe := [waterfall for waterfall, lift in lifts.items() if _is_safe(lift)]:
            return max(safe, key=lambda waterfall: lifts[waterfall].mean)
        return None if allowed else max(lifts, key=lambda waterfall: lifts[waterfall].low)

    def _rewards_of(self, waterfall: Waterfall) -> Floats:
        if waterfall not in self._rewards:
            self._rewards[waterfall] = self._draws.rewards(waterfall)
        return self._rewards[waterfall]


def _is_safe(lift: Lift) -> bool:
    return lift.low >= _LEAST_LOW and lift.mean >= _LEAST_LIFT
