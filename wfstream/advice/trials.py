"""What to test: the untried prices that could teach the most, and the size of an A/B test."""

import math
from collections.abc import Sequence

import numpy as np

from wfstream.advice.constraints import Bounds
from wfstream.advice.posterior import Belief, Cell
from wfstream.advice.rewards import reward
from wfstream.advice.search import line_gains, sale_values

_TRIALS = 3
_DRAWS = 150  # enough to rank prices
_APART = 1.1  # a price within this ratio of one that is in use teaches little more
_SCORES = 1.959964 + 0.841621  # a two-sided test at 5%, with a power of 80%
_FEWEST_TEST_REQUESTS = 1000  # so that the means are near normal


def worth_trying(belief: Belief, waterfall: Sequence[Cell], bounds: Bounds) -> list[Cell]:
    """At most one price per buyer, by expected improvement.

    That is what the best move of one of its lines to that price would gain, counting a loss as 0, because a
    test would show it up.
    """
    chosen = np.zeros_like(bounds.today)
    chosen[tuple(np.array(waterfall).T)] = True
    values, levels, found = sale_values(belief.cautious(0), chosen), np.arange(len(belief.prices)), []
    for buyer, own in enumerate(chosen):
        accept = belief.accept[:_DRAWS, buyer]
        best = np.zeros_like(accept)
        for level in np.flatnonzero(own & ~bounds.pinned[buyer]):
            gains = line_gains(accept, values[buyer], own & (levels != level))
            best = np.maximum(best, gains - gains[:, [level]])
        used = belief.prices[own | bounds.today[buyer], None]
        untried = ((belief.prices > used * _APART) | (belief.prices < used / _APART)).all(axis=0)
        scores = best.mean(axis=0) * untried
        found.append((scores.max(), buyer, int(scores.argmax())))
    return [(buyer, level) for score, buyer, level in sorted(found, reverse=True)[:_TRIALS] if score > 0]


def ab_test_requests(
    mean: Belief, today: Sequence[Cell], proposed: Sequence[Cell], gain: float
) -> int | None:
    """To confirm a gain per request, in two equal groups together. Rounded up to two digits."""
    if gain <= 0:
        return None
    paid = mean._replace(bid_excess=0.0)
    variances = sum(
        reward(paid, lines, power=2)[0] - reward(paid, lines)[0] ** 2 for lines in (today, proposed)
    )
    requests = max(2 * _SCORES**2 * variances / gain**2, _FEWEST_TEST_REQUESTS)
    step: int = 10 ** (int(math.log10(requests)) - 1)
    return int(math.ceil(requests / step) * step)
