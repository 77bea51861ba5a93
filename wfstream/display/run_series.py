"""Computes the series that a run's plots draw, from its history and from the scenario's true demand."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.scenario.model import Scenario
from wfstream.scores.history import WAIT_EDGES, History, RunningTotals
from wfstream.scores.real_traffic import RealHistory
from wfstream.scores.regret import formulas_of, hindsight_of, scorer_of
from wfstream.scores.scaled.sample import spread_evenly
from wfstream.scores.scorer import Scorer
from wfstream.scores.truth.correlation import STRONGEST_EXACT

_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations
_MIN_REQUESTS_FOR_INTERVAL = 30
_MAX_PRICES_PLOTTED = 41
_OPTIMA_SAMPLED = 512


class RewardSeries(NamedTuple):
    """A `RewardSeries` holds a run's cumulative figures, after each number of `requests`.

    `regret` and `optimum` are None in a market that has no formula for expected reward.
    """

    requests: Floats
    reward: Floats
    half_width: Floats  # of a 95% interval around `reward`; NaN after too few requests
    regret: Floats | None
    optimum: Floats | None  # what the best waterfalls would expect to earn


class DemandEstimate(NamedTuple):
    """A `DemandEstimate` holds the share of its first offers that a buyer accepted at each price.

    `low` and `high` are the ends of Wilson's 95% interval for that share.
    """

    prices: Floats
    accepted: Floats
    low: Floats
    high: Floats
    answers: int  # at all prices together


def reward_series(scenario: Scenario | None, totals: RunningTotals) -> RewardSeries:
    """Add a confidence interval and the optimum to a run's running totals. A real log has no scenario."""
    requests, reward, squared_reward, regret = totals.points.T
    squared_deviations = np.maximum(squared_reward - reward**2 / requests, 0.0)
    half_width = _Z * np.sqrt(squared_deviations)
    half_width[requests < _MIN_REQUESTS_FOR_INTERVAL] = np.nan
    if scenario is None or scorer_of(scenario).inexact:
        return RewardSeries(requests, reward, half_width, regret=None, optimum=None)
    if scenario.trace is not None:  # its regret is what the best waterfalls earned beyond this run
        return RewardSeries(requests, reward, half_width, regret, reward + regret)
    return RewardSeries(requests, reward, half_width, regret, _cumulative_optimum(scenario, requests))


def _cumulative_optimum(scenario: Scenario, requests: Floats) -> Floats:
    """Sum the optimal expected reward up to each number of requests. It is linear within a period."""
    scorer = scorer_of(scenario)
    if scenario.scales_demand:
        return _sum_own_optima(scorer, requests)
    starts = [start for start in scenario.period_starts if start < requests[-1]]
    optimum_by_period = [
        sum(
            share * scorer.optimum(slot, period).expected_reward
            for slot, share in enumerate(scenario.slot_shares)
        )
        for period in range(len(starts))
    ]
    boundaries = np.array([*starts, requests[-1]])
    total_by_period = np.diff(boundaries) * optimum_by_period
    total_at_boundaries = np.append(0.0, np.cumsum(total_by_period))
    return np.asarray(np.interp(requests, boundaries, total_at_boundaries))


def _sum_own_optima(scorer: Scorer, requests: Floats) -> Floats:
    """Sum optima that follow a cycle, from a sample of the requests between each two numbers."""
    lengths = np.diff(requests, prepend=0.0)
    # Golden-ratio steps, since even ones could keep time with the cycle.
    places = spread_evenly(np.arange(_OPTIMA_SAMPLED))
    sample = ((requests - lengths)[:, None] + lengths[:, None] * places).astype(np.int64).ravel()
    optima = scorer.optima(sample, np.zeros_like(sample))
    assert optima is not None
    return np.cumsum(optima.reshape(len(requests), -1).mean(axis=1) * lengths)


def estimate_demand(history: History, slot: str, period: int) -> dict[str, DemandEstimate]:
    """Estimate the demand of each buyer that answered in this slot and period, in the scenario's order."""
    counts = defaultdict(list)
    for answer, offers in history.answers:
        if answer.period == period and answer.slot == slot:
            accepts = offers if answer.accepted else 0
            counts[answer.buyer].append((answer.price, accepts, offers))
    return {
        buyer: _estimate_from_counts(*np.array(counts[buyer]).T)
        for buyer in history.scenario.buyers
        if buyer in counts
    }


def _estimate_from_counts(prices: Floats, accepts: Floats, offers: Floats) -> DemandEstimate:
    """Pool the counts at equal prices, or at nearby ones if there are many, and estimate each pool."""
    distinct, pool = np.unique(prices, return_inverse=True)
    if len(distinct) > _MAX_PRICES_PLOTTED:  # too many to read, and each may have had a single offer
        edges = np.linspace(distinct[0], distinct[-1], _MAX_PRICES_PLOTTED // 2, endpoint=False)
        _, pool = np.unique(np.digitize(prices, edges), return_inverse=True)
    pooled_offers = np.bincount(pool, offers).astype(float)
    share = np.bincount(pool, accepts) / pooled_offers
    low, high = _wilson_interval(share, pooled_offers)
    return DemandEstimate(
        prices=np.bincount(pool, prices * offers) / pooled_offers,
        accepted=share,
        low=low,
        high=high,
        answers=int(pooled_offers.sum()),
    )


def _wilson_interval(share: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Return the ends of Wilson's 95% score interval for a binomial proportion."""
    denominator = 1 + _Z**2 / trials
    centre = (share + _Z**2 / (2 * trials)) / denominator
    half_width = _Z * np.sqrt(share * (1 - share) / trials + (_Z / (2 * trials)) ** 2) / denominator
    return centre - half_width, centre + half_width


def true_demand(scenario: Scenario, slot: str, period: int, prices: Floats) -> dict[str, Floats]:
    """Compute each buyer's chance to accept each price, leaving latency and timeouts aside.

    A buyer whose demand has no formula is left out, such as one with a budget.
    """
    slot_index = scenario.slot_names.index(slot)
    if scenario.trace is not None:
        chances = hindsight_of(scenario).acceptance(slot_index, prices)
    else:
        chances = formulas_of(scenario).acceptance(slot_index, period, prices.tolist())
    return {
        buyer: row
        for buyer, row in zip(scenario.buyers, chances, strict=True)
        if _has_formula(scenario, buyer)
    }


def _has_formula(scenario: Scenario, buyer: str) -> bool:
    if buyer in scenario.aggregators and scenario.traffic.correlation > STRONGEST_EXACT:
        return False
    networks = [scenario.networks.get(agent) for agent in scenario.agents_under(buyer)]
    return not any(network.has_memory for network in networks if network)


def filled_within(history: History | RealHistory) -> tuple[Floats, Floats]:
    """Return rising times in seconds, and the number of sales that took no longer than each."""
    used_bins = np.flatnonzero(history.waits)
    upper_edges = np.append(WAIT_EDGES[1:], WAIT_EDGES[-1])
    seconds = np.where(used_bins > 0, upper_edges[used_bins], 0.0)  # the first bin holds instant sales
    sales = np.cumsum(np.take(history.waits, used_bins), dtype=float)
    return seconds, sales
