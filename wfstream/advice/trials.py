"""What to test: the untried prices that could teach the most, and the size of an A/B test."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import ndtri

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.gains import line_gains, rivals_of
from wfstream.advice.market import Market
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.tables import DemandTables, GridLine
from wfstream.arrays import Floats, Indices, Mask
from wfstream.data.reports.observed import ObservedSlot
from wfstream.fit.departures import unpaid_lines

OFFERS_TO_PROVE_NO_FILL = 10_000

_MOST_TRIALS = 3
_LEAST_IMPROVEMENT = 1e-5  # of the reward: no test could show less
_PRICES_WEIGHED = 24  # for one buyer, both as trials and as places to which its lines might then move
_TRIAL_SHARE = 0.1  # of the report's requests, which a trial is taken to meet
_TRIAL_DRIFT = 0.02  # of acceptance: how far it moves between periods anyway
_OUTCOMES = ndtri((np.arange(10) + 0.5) / 10)  # of a trial, equally likely, in standard deviations
_NEAR_TRIED = 1.1  # a price within this ratio of one that is in use teaches little more
_Z_SIGNIFICANCE = 1.959964  # for a two-sided test at 5%
_Z_POWER = 0.841621  # for a power of 80%
_FEWEST_TEST_REQUESTS = 1000  # so that the means are near normal


def buyers_that_cannot_earn(slot: ObservedSlot, per_money: float) -> set[str]:
    """Name the buyers whose fills are never shown or never paid, or that never fill even the lowest floor."""
    unpaid = unpaid_lines(slot, per_money)
    lowest_floor = min(line.price for line in slot.lines)
    earning = set()
    failing = set()
    for line in slot.lines:
        never_fills = not line.accepts and line.offers >= OFFERS_TO_PROVE_NO_FILL
        if line.is_never_shown or line in unpaid or (never_fills and line.price == lowest_floor):
            failing.add(line.buyer)
        elif line.shown:
            earning.add(line.buyer)
    return failing - earning


def lines_worth_trying(
    market: Market,
    estimate: DemandTables,
    waterfall: Sequence[GridLine],
    allowed: SlotConstraints,
    barred: Collection[str],
) -> list[GridLine]:
    """Choose the untried prices whose test would teach the most, one for a buyer at most.

    A test is worth what the best move of one of the buyer's lines should gain once its result is known, which
    is called the knowledge gradient. It gets no credit for what running `waterfall` will show anyway. The
    buyers that are `barred` get none.
    """
    chosen = estimate.marking(waterfall)
    so_far = estimate.on_grid(line for period in market.periods for line in period.slot.waterfall)
    tried = estimate.marking([*waterfall, *so_far])
    least_worth = _LEAST_IMPROVEMENT * market.todays_rewards.mean()
    offers = _TRIAL_SHARE * market.periods[-1].slot.requests
    prices = estimate.prices

    scored = []
    for buyer, name in enumerate(estimate.buyers):
        accept = market.posterior.accept[:, buyer]
        movable = np.flatnonzero(chosen[buyer] & ~allowed.pinned[buyer])
        in_use = prices[tried[buyer], None]
        is_far = (prices > in_use * _NEAR_TRIED) | (prices < in_use / _NEAR_TRIED)
        usable = np.flatnonzero(allowed.usable & (accept.mean(axis=0) * offers > 1))
        levels = np.union1d(usable[:: max(len(usable) // _PRICES_WEIGHED, 1)], movable)
        trials = levels[is_far[:, levels].all(axis=0)]
        if name in barred or not len(movable) or not len(trials):
            continue
        gains = _gains_of_moves(market, estimate, chosen, buyer, movable, levels)
        worth = _knowledge_gradient(gains, accept[:, trials], accept[:, chosen[buyer]], offers)
        if worth.max() > least_worth:
            scored.append((worth.max(), GridLine(buyer, int(trials[worth.argmax()]))))
    return [line for _, line in sorted(scored, reverse=True)[:_MOST_TRIALS]]


def ab_test_requests(
    estimate: DemandTables, today: Sequence[GridLine], recommended: Sequence[GridLine], gain: float
) -> int | None:
    """Count the requests that confirm a gain per request, in two equal groups together.

    The count is rounded up to two digits. It is None if there is no gain to confirm.
    """
    if gain <= 0:
        return None
    variance = _reward_variance(estimate, today) + _reward_variance(estimate, recommended)
    requests = max(2 * (_Z_SIGNIFICANCE + _Z_POWER) ** 2 * variance / gain**2, _FEWEST_TEST_REQUESTS)
    step: int = 10 ** (int(math.log10(requests)) - 1)
    return math.ceil(requests / step) * step


def _gains_of_moves(
    market: Market, estimate: DemandTables, chosen: Mask, buyer: int, movable: Indices, levels: Indices
) -> Floats:
    """Return what moving each of a buyer's movable lines to each of some levels gains: [draw, move]."""
    rows = np.arange(len(movable))
    others = np.tile(chosen[buyer], (len(movable), 1))
    others[rows, movable] = False
    gains = line_gains(market.tables, rivals_of(estimate, chosen, buyer), others, levels)
    gains -= gains[rows, levels.searchsorted(movable)][:, None]
    return np.asarray(gains[~others[:, levels]].T)


def _knowledge_gradient(gains: Floats, trials: Floats, known: Floats, offers: float) -> Floats:
    """Return how much more the best move gains on average, once each trial's acceptance has been measured.

    All arguments have a row for each draw. Gains are regressed on what acceptance at the `known` prices
    leaves open of acceptance at a trial's.
    """

    def noise(accept: Floats) -> Floats:
        mean = accept.mean(axis=0)
        return np.asarray((mean + 1 / offers) / offers + (_TRIAL_DRIFT * mean) ** 2)

    def covariance(first: Floats, second: Floats) -> Floats:
        return np.asarray((first - first.mean(axis=0)).T @ second / len(first))

    slopes = np.linalg.solve(covariance(known, known) + np.diag(noise(known)), covariance(known, trials))
    news = trials - known @ slopes
    spreads = np.sqrt(news.var(axis=0) + noise(trials) + noise(known) @ slopes**2)
    effects = covariance(news, gains) / spreads[:, None]  # [trial, move]
    means = gains.mean(axis=0)
    return np.asarray((means + np.multiply.outer(_OUTCOMES, effects)).max(axis=2).mean(axis=0) - means.max())


def _reward_variance(estimate: DemandTables, lines: Sequence[GridLine]) -> float:
    mean = waterfall_reward(estimate, lines) - estimate.bid_correction  # a correction has no square
    return float((waterfall_reward(estimate, lines, squared=True) - mean**2).item())
