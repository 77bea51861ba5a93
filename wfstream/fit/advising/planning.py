"""Choosing the edits to recommend: the boldest whose lift is above 0 beyond doubt."""

from collections.abc import Sequence

import numpy as np

from wfstream.fit.advising.belief import Belief, Cell
from wfstream.fit.advising.bounds import Bounds
from wfstream.fit.advising.edits import Edits, edits_between, worth_making
from wfstream.fit.advising.rewards import reward
from wfstream.fit.advising.search import best_lines

_CAUTIONS = (0.12, 0.5, 1.5)
_CHANGE_COST = 3e-4  # of today's reward: what a change must earn to be worth the typing
# Draws take buyers as independent, but where the prior is wrong it tends to be wrong about all of them.
_WIDENING = 1.3


def choose(belief: Belief, today: Sequence[Cell], bounds: Bounds) -> tuple[Edits | None, str | None]:
    """The edits, or why there are none. A waterfall that is over the limits is cut even at a loss."""
    cost = _CHANGE_COST * float(reward(belief, today).mean())
    reason = "No change within the limits would gain enough to be worth making."
    for caution in _CAUTIONS:
        lowered = belief.cautious(caution)
        chosen = best_lines(lowered, bounds, cost)
        plan = worth_making(lowered, edits_between(lowered, today, chosen, bounds.pinned), bounds, cost)
        if not plan.edits:
            break
        if bounds.excess(bounds.today) or lift_interval(belief, today, plan.waterfall())[0] > 0:
            return plan, None
        reason = "On this data no change is sure enough to gain. Test some new prices first."
    return None, reason


def lift_interval(belief: Belief, today: Sequence[Cell], proposed: Sequence[Cell]) -> tuple[float, float]:
    """At 95%. Draws are conditional on the report, as the choice was, so having chosen does not bias them."""
    before, after = reward(belief, today), reward(belief, proposed)
    lift = after.mean() / before.mean() - 1
    low, median, high = np.quantile(after / before - 1, [0.025, 0.5, 0.975])
    ends = median + _WIDENING * (low - median), median + _WIDENING * (high - median)
    return float(np.clip(ends[0], -1, lift)), float(max(ends[1], lift))
