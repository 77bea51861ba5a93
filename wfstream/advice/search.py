"""The search for the best waterfall within reach of today's, and the choice of how bold to be.

It is a local search, by whole buyers' `replies` and by single steps. Unlike the oracles, it keeps a limit for
each buyer, pinned lines, and a cost and a cap on changes.

A worked example. Two buyers may have one line each, and every ad is shown. Today `b` is called at 8 and then
`a` at 2, which earns 0.1 x 8 + 0.9 x 0.9 x 2 = 2.42.

>>> from wfstream.advice.posterior import SlotPosterior
>>> from wfstream.advice.tables import tabulate
>>> accept = np.array([[[0.9, 0.6, 0.25], [0.8, 0.5, 0.1]]])
>>> prices = np.array([2.0, 4.0, 8.0])
>>> demand = tabulate(SlotPosterior(("a", "b"), prices, accept, np.ones((1, 2)), np.zeros((1, 3))))
>>> today = np.array([[True, False, False], [False, False, True]])

Moving `a` from 2 to 4 gains 0.54. Moving `b` from 8 to 4 then gains 0.24, and `a` on to 8 gains 0.30. No
further step gains, and the result earns 0.25 x 8 + 0.75 x 0.5 x 4 = 3.5.

>>> allowed = SlotConstraints(
...     today, pinned=np.zeros_like(today), max_lines=2, max_per_buyer=np.array([1, 1]), max_changes=2
... )
>>> best = in_calling_order(demand, best_lines(demand, allowed, change_cost=0.001))
>>> [demand.named(line) for line in best]
[Line(buyer='a', price=8.0), Line(buyer='b', price=4.0)]
>>> waterfall_reward(demand, best).tolist()
[3.5]
"""

from typing import NamedTuple

import numpy as np

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.edits import WaterfallDiff, diff_waterfalls, prune_edits
from wfstream.advice.gains import in_calling_order, line_gains, rivals_of
from wfstream.advice.market import Market
from wfstream.advice.replies import Replies
from wfstream.advice.results import Interval
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.tables import DemandTables, GridLine, marked_lines
from wfstream.arrays import Floats, Indices, Mask

_CAUTIONS = (0.1, 0.5, 1.5)  # the standard deviations by which curves are lowered, at each attempt
# A publisher who has come back first gets raised curves. Later rounds would otherwise keep to tried prices.
_OPTIMISM = (-0.12,)
_NOTABLE_LOSS = 0.01  # of today's reward
_MOST_RISK = 0.05  # the chance of such a loss
_LEAST_CHANCE_OF_GAIN = 0.75
_CHANGE_COST = 3e-4  # of today's reward: what a change must earn to be worth the typing
_LEAST_STEP = 1e-3  # of a change's cost: a smaller gain ends the climb
_MOST_SWEEPS = 6  # through the buyers, in one climb
_RESTARTS = 2
_BUYERS_PER_RESTART = 2
_MOST_BUYERS_TO_RESTART = 8  # with more, a restart gains too little for its time
# Where the prior is wrong, it tends to be wrong about every buyer in the same direction.
_INTERVAL_WIDENING = 1.15


class Recommendation(NamedTuple):
    """A `Recommendation` holds the edits to make, the mean reward after them, and the lift's 95% interval."""

    diff: WaterfallDiff
    reward: float
    lift_ci: Interval


class _Step(NamedTuple):
    """One step of the local search, which removes a line, adds one, or both."""

    removed: GridLine | None
    added: GridLine | None


def recommend(market: Market, allowed: SlotConstraints) -> Recommendation | str:
    """Find the boldest edits that are safe to make, or return the reason why there are none.

    Each attempt searches on lower curves than the last, which favours the prices that have been tried. A
    waterfall that is over the limits is cut even at a loss.
    """
    change_cost = _CHANGE_COST * float(market.todays_rewards.mean())
    doubt = market.doubt()
    reason = "No change within the limits would gain enough to be worth making."
    for caution in _OPTIMISM + _CAUTIONS if len(market.periods) > 1 else _CAUTIONS:
        estimate = market.tables.estimate(lowering=caution * doubt)
        chosen = best_lines(estimate, allowed, change_cost)
        diff = diff_waterfalls(estimate, market.today, chosen, allowed.pinned)
        diff = prune_edits(estimate, diff, allowed, change_cost)
        if not diff.edits:
            break
        rewards = waterfall_reward(market.tables, diff.waterfall())
        if _is_safe(market.todays_rewards, rewards) or allowed.excess_lines(allowed.today):
            return Recommendation(diff, float(rewards.mean()), lift_interval(market.todays_rewards, rewards))
        reason = "On this data no change is sure enough to gain. Test some new prices first."
    return reason


def _is_safe(before: Floats, after: Floats) -> bool:
    """Say whether the rewards in each draw make a gain likely, and a notable loss unlikely."""
    lifts = after / before - 1
    is_likely = after.mean() > before.mean() and np.mean(lifts > 0) >= _LEAST_CHANCE_OF_GAIN
    return bool(is_likely and np.mean(lifts < -_NOTABLE_LOSS) <= _MOST_RISK)


def best_lines(estimate: DemandTables, allowed: SlotConstraints, change_cost: float) -> Mask:
    """Choose the lines, [K, M], with the highest reward less the cost of their changes, on an estimate.

    It climbs from today's lines. To escape a local optimum, it climbs again with a few buyers' lines reset.
    """

    def score(chosen: Mask) -> float:
        reward = waterfall_reward(estimate, in_calling_order(estimate, chosen)).item()
        return float(reward - change_cost * allowed.changes_by_buyer(chosen).sum())

    replies = Replies(estimate, allowed, change_cost)
    best = _climb(replies, allowed, change_cost, _trim_to_limits(estimate, allowed, allowed.today))
    best_score = score(best)
    # Clearing a buyer's lines counts as changes, so under a cap the buyer goes back to today's instead.
    reset_lines = allowed.pinned if np.isinf(allowed.max_changes) else allowed.today
    rng = np.random.default_rng(0)
    for _ in range(_RESTARTS if len(estimate.buyers) <= _MOST_BUYERS_TO_RESTART else 0):
        reset_buyers = rng.permutation(len(estimate.buyers))[:_BUYERS_PER_RESTART]
        start = best.copy()
        start[reset_buyers] = reset_lines[reset_buyers]
        start = _trim_to_limits(estimate, allowed, start)
        if allowed.changes_by_buyer(start).sum() > allowed.max_changes:
            continue
        found = _climb(replies, allowed, change_cost, start)
        found_score = score(found)
        if found_score > best_score * (1 + 1e-9):
            best = found
            best_score = found_score
    return best


def _climb(replies: Replies, allowed: SlotConstraints, change_cost: float, start: Mask) -> Mask:
    """Improve the lines until no buyer has a better reply to the others', and no single step gains.

    Replies are quick. Steps weigh one buyer against another, and so share out limited changes or lines.
    """
    if np.isfinite(allowed.max_changes):
        return _take_steps(replies.estimate, allowed, change_cost, start)
    if allowed.max_per_buyer.sum() <= allowed.max_lines:
        return _take_turns(replies, start, allowed.max_per_buyer)
    chosen = _take_turns(replies, start, start.sum(axis=1))
    chosen = _take_steps(replies.estimate, allowed, change_cost, chosen)
    return _take_turns(replies, chosen, chosen.sum(axis=1))


def _take_turns(replies: Replies, start: Mask, most_lines: Indices) -> Mask:
    """Give each buyer in turn its best lines, up to its number in `most_lines`, until none changes."""
    chosen = start.copy()
    unchanged = 0
    for turn in range(_MOST_SWEEPS * len(chosen)):
        buyer = turn % len(chosen)
        lines = replies.best(chosen, buyer, most_lines[buyer])
        unchanged = unchanged + 1 if np.array_equal(lines, chosen[buyer]) else 1
        chosen[buyer] = lines
        if unchanged == len(chosen):
            break
    return chosen


def _take_steps(estimate: DemandTables, allowed: SlotConstraints, change_cost: float, start: Mask) -> Mask:
    """Take the best single step, again and again, until none gains."""
    chosen = start.copy()
    seen = set()  # gains leave out the visitors that a line loses, so steps could go round
    while chosen.tobytes() not in seen and (step := _best_step(estimate, allowed, change_cost, chosen)):
        seen.add(chosen.tobytes())
        if step.removed is not None:
            chosen[step.removed] = False
        if step.added is not None:
            chosen[step.added] = True
    return chosen


def _best_step(
    estimate: DemandTables, allowed: SlotConstraints, change_cost: float, chosen: Mask
) -> _Step | None:
    """Find the drop, move or addition of one line that gains most after its cost, or None if none gains.

    Moves and additions are scored in one table, whose columns are the new line's price. There is a row for
    each line that may go, in which its buyer lacks that line, and then a row for each buyer as it stands.
    """
    may_go = chosen & ~allowed.pinned
    removable = marked_lines(may_go)
    buyers, levels = np.nonzero(may_go)
    moves = np.arange(len(removable))
    additions = len(removable) + np.arange(len(estimate.buyers))
    owners = np.concatenate([buyers, np.arange(len(estimate.buyers))])
    own = chosen[owners]
    own[moves, levels] = False

    # What each new line would earn, and what each removable line earns where it is.
    gains = np.empty(own.shape)
    for buyer in range(len(estimate.buyers)):
        rows = owners == buyer
        gains[rows] = line_gains(estimate, rivals_of(estimate, chosen, buyer), own[rows])[..., 0]
    losses = gains[moves, levels]

    # How many more changes from today there would be after each step. Undoing a change makes fewer.
    changes = allowed.changes_by_buyer(chosen)
    spare_changes = allowed.max_changes - changes.sum()
    today = allowed.today[owners]
    gone = (today & ~own).sum(axis=1, keepdims=True)
    new = (own & ~today).sum(axis=1, keepdims=True)
    changes_after = np.where(today, np.maximum(gone - 1, new), np.maximum(gone, new + 1))
    extra_changes = changes_after - changes[owners, None]
    extra_changes_to_drop = np.maximum(gone, new)[moves].ravel() - changes[buyers]

    # Score the steps. One that is not allowed scores minus infinity.
    drop_scores = -losses - change_cost * extra_changes_to_drop
    drop_scores[extra_changes_to_drop > spare_changes] = -np.inf
    best_drop = int(drop_scores.argmax()) if removable else None
    scores = np.where(own | ~(today | allowed.usable), -np.inf, gains - change_cost * extra_changes)
    scores[moves] -= losses[:, None]
    scores[additions[chosen.sum(axis=1) >= allowed.max_per_buyer]] = -np.inf
    displaced = None
    if chosen.sum() >= allowed.max_lines:  # an added line takes the place of the least useful one
        if best_drop is None:
            return None
        displaced = removable[best_drop]
        scores[additions] += drop_scores[best_drop]
        scores[additions[displaced.buyer]] = -np.inf  # that is a move, and has its own row
        extra_changes[additions] += extra_changes_to_drop[best_drop]
    scores[extra_changes > spare_changes] = -np.inf

    if max(scores.max(), drop_scores.max(initial=0)) <= _LEAST_STEP * change_cost:
        return None
    if best_drop is not None and drop_scores[best_drop] > scores.max():
        return _Step(removed=removable[best_drop], added=None)
    row, level = divmod(int(scores.argmax()), len(estimate.prices))
    removed = removable[row] if row < len(removable) else displaced
    return _Step(removed, added=GridLine(int(owners[row]), level))


def _trim_to_limits(estimate: DemandTables, allowed: SlotConstraints, start: Mask) -> Mask:
    """Remove the least useful line for as long as there are more lines than the limits allow."""
    chosen = start.copy()
    while allowed.excess_lines(chosen):
        may_go = chosen & ~allowed.pinned
        over_own_limit = chosen.sum(axis=1) > allowed.max_per_buyer
        if over_own_limit.any():
            may_go[~over_own_limit] = False
        gains = np.full(chosen.shape, np.inf)
        for buyer in np.flatnonzero(may_go.any(axis=1)).tolist():
            levels = np.flatnonzero(may_go[buyer])
            rivals = rivals_of(estimate, chosen, buyer)
            gains[buyer, levels] = line_gains(estimate, rivals, chosen[[buyer]], levels).ravel()
        chosen.flat[gains.argmin()] = False
    return chosen


def lift_interval(before: Floats, after: Floats) -> Interval:
    """Return the lift's 95% interval, from the rewards in each draw. It always holds the mean lift.

    The draws are conditional on the report, as the choice was, so having chosen does not bias them.
    """
    lift = after.mean() / before.mean() - 1
    low, median, high = np.quantile(after / before - 1, [0.025, 0.5, 0.975])
    low = median + _INTERVAL_WIDENING * (low - median)
    high = median + _INTERVAL_WIDENING * (high - median)
    return float(np.clip(low, -1, lift)), float(max(high, lift))
