"""A run's history, set against the truth that its learner never saw."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.scenario.model import Scenario
from wfstream.scores.history import WAIT_EDGES, History, RunningTotals
from wfstream.scores.regret import scorer_of
from wfstream.scores.truth.correlation import STRONGEST_EXACT

_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations
_ENOUGH_FOR_A_BAND = 30
_MOST_POINTS = 41


class Totals(NamedTuple):
    """Sums of reward after each number of requests."""

    requests: Floats
    reward: Floats
    luck: Floats  # half the width of a 95% interval around `reward`; NaN after too few requests
    regret: Floats | None
    optimum: Floats | None


class DemandEstimate(NamedTuple):
    """The share of its first offers that a buyer accepted at each price, with Wilson's 95% interval."""

    prices: Floats
    accepted: Floats
    low: Floats
    high: Floats
    answers: int


def totals_of(scenario: Scenario, curve: RunningTotals) -> Totals:
    requests, reward, squares, regret = curve.points.T
    luck = _Z * np.sqrt(np.maximum(squares - reward**2 / requests, 0.0))
    luck[requests < _ENOUGH_FOR_A_BAND] = np.nan
    scorer = scorer_of(scenario)
    if scorer.inexact:
        return Totals(requests, reward, luck, None, None)
    starts = [start for start in scenario.period_starts if start < requests[-1]]
    optima = [
        sum(
            share * scorer.optimum(slot, period).expected_reward
            for slot, share in enumerate(scenario.slot_shares)
        )
        for period in range(len(starts))
    ]
    knots = np.array([*starts, requests[-1]])
    optimum = np.interp(requests, knots, np.append(0.0, np.cumsum(np.diff(knots) * optima)))
    return Totals(requests, reward, luck, regret, optimum)


def estimate_demand(history: History, slot: str, period: int) -> dict[str, DemandEstimate]:
    """An estimate for each buyer that answered."""
    rows = defaultdict(list)
    for answer, count in history.answers.items():
        if (answer.period, answer.slot) == (period, slot):
            rows[answer.buyer].append((answer.price, count * answer.accepted, count))
    return {buyer: _estimate(*np.array(rows[buyer]).T) for buyer in history.scenario.buyers if buyer in rows}


def true_demand(scenario: Scenario, slot: str, period: int, prices: Floats) -> dict[str, Floats]:
    """Each buyer's chance to accept each price. Time plays no part, so little can make this unknown."""
    demand = scorer_of(scenario).demand(scenario.slot_names.index(slot), period, tuple(prices.tolist()))
    unknown = scenario.aggregators if scenario.traffic.correlation > STRONGEST_EXACT else {}
    chances = np.tensordot(demand.weight, demand.accept, 1)
    return {buyer: chances[at] for at, buyer in enumerate(scenario.buyers) if buyer not in unknown}


def filled_within(history: History) -> tuple[Floats, Floats]:
    """Rising times in seconds, and the number of sales that took no longer than each."""
    taken = np.flatnonzero(history.waits)
    ends = np.append(WAIT_EDGES[1:], WAIT_EDGES[-1])
    return np.where(taken > 0, ends[taken], 0.0), np.cumsum(history.waits[taken], dtype=float)


def _estimate(prices: Floats, accepts: Floats, offers: Floats) -> DemandEstimate:
    levels, group = np.unique(prices, return_inverse=True)
    if len(levels) > _MOST_POINTS:  # too many to read, and each may have had a single offer
        bins = np.digitize(prices, np.linspace(levels[0], levels[-1], _MOST_POINTS // 2, endpoint=False))
        group = np.unique(bins, return_inverse=True)[1]
    n = np.bincount(group, offers).astype(float)
    share = np.bincount(group, accepts) / n
    centre = (share + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half = _Z * np.sqrt(share * (1 - share) / n + (_Z / (2 * n)) ** 2) / (1 + _Z**2 / n)
    return DemandEstimate(
        np.bincount(group, prices * offers) / n, share, centre - half, centre + half, int(n.sum())
    )
