"""Choosing the edits to recommend: the boldest whose lift is above 0 beyond doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.constraints import Bounds
from wfstream.advice.edits import Edits, edits_between, worth_making
from wfstream.advice.posterior import Belief, Cell
from wfstream.advice.rewards import reward
from wfstream.advice.search import best_lines
from wfstream.arrays import Floats

_CAUTIONS = (0.12, 0.5, 1.5)
_CHANGE_COST = 3e-4  # of today's reward: what a change must earn to be worth the typing
# Where the prior is wrong, it tends to be wrong about every buyer in the same direction.
_WIDENING = 1.15


class Plan(NamedTuple):
    """Edits, with the mean reward and the lift's 95% interval once they are made."""

    edits: Edits
    reward: float
    lift_ci: tuple[float, float]


def choose(belief: Belief, today: Sequence[Cell], before: Floats, bounds: Bounds) -> Plan | str:
    """A plan, or why there is none. `before` is today's reward in each draw.

    A waterfall that is over the limits is cut even at a loss.
    """
    cost = _CHANGE_COST * float(before.mean())
    reason = "No change within the limits would gain enough to be worth making."
    for caution in _CAUTIONS:
        lowered = belief.cautious(caution)
        chosen = best_lines(lowered, bounds, cost)
        edits = worth_making(lowered, edits_between(lowered, today, chosen, bounds.pinned), bounds, cost)
        if not edits.edits:
            break
        after = reward(belief, edits.waterfall())
        plan = Plan(edits, float(after.mean()), _lift_interval(before, after))
        if plan.lift_ci[0] > 0 or bounds.excess(bounds.today):
            return plan
        reason = "On this data no change is sure enough to gain. Test some new prices first."
    return reason


def _lift_interval(before: Floats, after: Floats) -> tuple[float, float]:
    """Draws are conditional on the report, as the choice was, so having chosen does not bias them."""
    lift = after.mean() / before.mean() - 1
    low, median, high = np.quantile(after / before - 1, [0.025, 0.5, 0.975])
    low, high = (median + _WIDENING * (end - median) for end in (low, high))
    return float(np.clip(low, -1, lift)), float(max(high, lift))
