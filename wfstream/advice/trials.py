"""What to test: the untried prices that could teach the most, and the size of an A/B test."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.posterior import GridLine, SlotPosterior
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.search import line_gains, sale_values
from wfstream.arrays import Floats, Mask
from wfstream.data.reports.observed import ObservedSlot
from wfstream.fit.departures import unpaid_lines

OFFERS_TO_PROVE_NO_FILL = 10_000

_MOST_TRIALS = 3
_LEAST_IMPROVEMENT = 1e-5  # of the reward: no test could show less
_RANKING_DRAWS = 150  # enough to rank prices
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
    posterior: SlotPosterior, waterfall: Sequence[GridLine], allowed: SlotConstraints, barred: Collection[str]
) -> list[GridLine]:
    """Choose the untried prices with the highest expected improvement on a waterfall, one a buyer at most.

    The buyers that are `barred` get none.
    """
    chosen = np.zeros_like(allowed.today)
    for line in waterfall:
        chosen[line] = True
    estimate = posterior.point_estimate()
    values = sale_values(estimate, chosen)
    least_improvement = _LEAST_IMPROVEMENT * waterfall_reward(estimate, waterfall).item()
    prices = posterior.prices

    scored = []
    for buyer, own in enumerate(chosen):
        accept = posterior.accept[:_RANKING_DRAWS, buyer]
        improvement = _expected_improvement(accept, values[buyer], own, movable=own & ~allowed.pinned[buyer])
        in_use = prices[own | allowed.today[buyer], None]
        untried = ((prices > in_use * _NEAR_TRIED) | (prices < in_use / _NEAR_TRIED)).all(axis=0)
        scores = np.where(untried, improvement, 0)
        if scores.max() > least_improvement and posterior.buyers[buyer] not in barred:
            scored.append((scores.max(), GridLine(buyer, int(scores.argmax()))))
    return [line for _, line in sorted(scored, reverse=True)[:_MOST_TRIALS]]


def ab_test_requests(
    estimate: SlotPosterior, today: Sequence[GridLine], recommended: Sequence[GridLine], gain: float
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


def _expected_improvement(accept: Floats, values: Floats, own: Mask, movable: Mask) -> Floats:
    """Return what the best move of one of a buyer's lines to each price would gain, on average over draws.

    A loss counts as 0, because a test would show it up.
    """
    best = np.zeros_like(accept)
    for level in np.flatnonzero(movable):
        others = own.copy()
        others[level] = False
        gains = line_gains(accept, values, others)
        best = np.maximum(best, gains - gains[:, [level]])
    return np.asarray(best.mean(axis=0))


def _reward_variance(estimate: SlotPosterior, lines: Sequence[GridLine]) -> float:
    uncorrected = estimate._replace(bid_correction=0.0)  # a correction to the mean is none to the square
    mean = waterfall_reward(uncorrected, lines).item()
    return waterfall_reward(uncorrected, lines, power=2).item() - mean**2
