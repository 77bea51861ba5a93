"""The search for the best waterfall within reach of today's, and the choice of how bold to be.

Lines are called in order of effective price, which is price times show rate. A request then earns the highest
effective price among the lines that would accept it, so what any one line adds has a closed form. Unlike the
oracles, this search keeps a limit for each buyer, pinned lines, and a cost and a cap on changes.

A worked example. Two buyers may have one line each, and every ad is shown. Today `b` is called at 8 and then
`a` at 2, which earns 0.1 x 8 + 0.9 x 0.9 x 2 = 2.42.

>>> demand = SlotPosterior(
...     buyers=("a", "b"),
...     prices=np.array([2.0, 4.0, 8.0]),
...     accept=np.array([[[0.9, 0.6, 0.25], [0.8, 0.5, 0.1]]]),
...     show_rate=np.ones((1, 2)),
...     outbid=np.zeros((1, 3)),
... )
>>> today = np.array([[True, False, False], [False, False, True]])

First, what would an accept by each buyer at each price add to the other's line? One by `a` counts only when
`b` refuses, so it adds 0.9 of its price. One by `b` adds its price, less the 1.8 that `a` would have paid.

>>> values = sale_values(demand, today)
>>> values.round(2).tolist()
[[1.8, 3.6, 7.2], [0.2, 2.2, 6.2]]

Times the chance of that accept, this is what the buyer's one line would add at each price:

>>> line_gains(demand.accept[0], values, own=np.zeros_like(today)).round(2).tolist()
[[1.62, 2.16, 1.8], [0.16, 1.1, 0.62]]

So moving `a` from 2 to 4 gains 0.54, and moving `b` from 8 to 4 gains 0.48. The search takes the better step,
and works the tables out again. It then moves `b` to 4 for 0.24, and `a` on to 8 for 0.30. No further step
gains, and the result earns 0.25 x 8 + 0.75 x 0.5 x 4 = 3.5.

>>> allowed = SlotConstraints(
...     today, pinned=np.zeros_like(today), max_lines=2, max_per_buyer=np.array([1, 1]), max_changes=2
... )
>>> best = in_calling_order(demand, best_lines(demand, allowed, change_cost=0.001))
>>> [demand.named(line) for line in best]
[Line(buyer='a', price=8.0), Line(buyer='b', price=4.0)]
>>> waterfall_reward(demand, best).tolist()
[3.5]
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.edits import WaterfallDiff, diff_waterfalls, prune_edits
from wfstream.advice.posterior import GridLine, SlotPosterior, highest_from_here_on, marked_lines
from wfstream.advice.results import Interval
from wfstream.advice.rewards import waterfall_reward
from wfstream.arrays import Floats, Mask

_CAUTIONS = (0.12, 0.5, 1.5)  # the standard deviations by which curves are lowered, at each attempt
_CHANGE_COST = 3e-4  # of today's reward: what a change must earn to be worth the typing
_LEAST_STEP = 1e-3  # of a change's cost: a smaller gain ends the climb
_RESTARTS = 4
_BUYERS_PER_RESTART = 2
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


def recommend(
    posterior: SlotPosterior, today: Sequence[GridLine], todays_rewards: Floats, allowed: SlotConstraints
) -> Recommendation | str:
    """Find the boldest edits whose lift is above 0 beyond doubt, or return the reason why there are none.

    Each attempt searches on lower curves than the last, which favours the prices that have been tried. A
    waterfall that is over the limits is cut even at a loss. `todays_rewards` has an entry for each draw.
    """
    change_cost = _CHANGE_COST * float(todays_rewards.mean())
    reason = "No change within the limits would gain enough to be worth making."
    for caution in _CAUTIONS:
        estimate = posterior.point_estimate(caution)
        chosen = best_lines(estimate, allowed, change_cost)
        diff = diff_waterfalls(estimate, today, chosen, allowed.pinned)
        diff = prune_edits(estimate, diff, allowed, change_cost)
        if not diff.edits:
            break
        rewards = waterfall_reward(posterior, diff.waterfall())
        low, high = _lift_interval(todays_rewards, rewards)
        if low > 0 or allowed.excess_lines(allowed.today):
            return Recommendation(diff, float(rewards.mean()), (low, high))
        reason = "On this data no change is sure enough to gain. Test some new prices first."
    return reason


def best_lines(estimate: SlotPosterior, allowed: SlotConstraints, change_cost: float) -> Mask:
    """Choose the lines, [K, M], with the highest reward less the cost of their changes, on a point estimate.

    It climbs from today's lines. To escape a local optimum, it climbs again with a few buyers' lines reset.
    """

    def score(chosen: Mask) -> float:
        reward = waterfall_reward(estimate, in_calling_order(estimate, chosen)).item()
        return float(reward - change_cost * allowed.changes_by_buyer(chosen).sum())

    best = _climb(estimate, allowed, change_cost, _trim_to_limits(estimate, allowed, allowed.today))
    best_score = score(best)
    # Clearing a buyer's lines counts as changes, so under a cap the buyer goes back to today's instead.
    reset_lines = allowed.pinned if np.isinf(allowed.max_changes) else allowed.today
    rng = np.random.default_rng(0)
    for _ in range(_RESTARTS):
        reset_buyers = rng.permutation(len(estimate.buyers))[:_BUYERS_PER_RESTART]
        start = best.copy()
        start[reset_buyers] = reset_lines[reset_buyers]
        start = _trim_to_limits(estimate, allowed, start)
        if allowed.changes_by_buyer(start).sum() > allowed.max_changes:
            continue
        found = _climb(estimate, allowed, change_cost, start)
        found_score = score(found)
        if found_score > best_score * (1 + 1e-9):
            best = found
            best_score = found_score
    return best


def in_calling_order(estimate: SlotPosterior, chosen: Mask) -> list[GridLine]:
    """List the chosen lines by falling effective price."""
    return sorted(marked_lines(chosen), key=estimate.effective_price, reverse=True)


def sale_values(estimate: SlotPosterior, chosen: Mask) -> Floats:
    """Return what a request gains when a buyer would accept a price, over what it earns without that buyer.

    The result is [K, M]. Each entry is the integral, from 0 to that line's effective price, of the chance
    that neither another buyer's chosen lines nor the best bid offer as much.
    """
    effective_prices = estimate.show_rate[0, :, None] * estimate.prices
    buyer_count = len(estimate.buyers)

    # List what may be offered: by whom, at what effective price, and with what chance of at least that.
    owners, levels = np.nonzero(chosen)
    amounts = effective_prices[owners, levels]
    chances = estimate.accept[0, owners, levels]
    if estimate.has_bidders:  # the best bid is one more buyer, with a line at every price
        owners = np.append(owners, np.full(len(estimate.prices), buyer_count))
        amounts = np.append(amounts, estimate.bid_show_rate * estimate.bid_values()[1:])
        chances = np.append(chances, estimate.outbid[0])

    # The amounts cut the scale into segments, within each of which the integrand is constant.
    rising = np.argsort(amounts)
    edges = np.concatenate([[0], amounts[rising], [2 * estimate.prices[-1]]])
    offered = np.zeros((buyer_count + 1, len(rising) + 1))  # [buyer, segment], at the segment's upper edge
    offered[owners[rising], np.arange(len(rising))] = chances[rising]
    log_falls_short = np.log(np.maximum(1 - highest_from_here_on(offered), 1e-15))
    others_fall_short = np.exp(log_falls_short.sum(axis=0) - log_falls_short[:buyer_count])

    # Integrate over the whole segments below each effective price, and then over the part of its own.
    areas = others_fall_short * np.diff(edges)
    areas_below = np.cumsum(areas, axis=1) - areas
    segment = np.searchsorted(edges, effective_prices, side="right") - 1
    buyer = np.arange(buyer_count)[:, None]
    partial_areas = others_fall_short[buyer, segment] * (effective_prices - edges[segment])
    return np.asarray(areas_below[buyer, segment] + partial_areas)


def line_gains(accept: Floats, values: Floats, own: Mask) -> Floats:
    """Return what one more line would add at each price, for a buyer that already has the lines `own`.

    Prices are the last axis, and `values` are the buyer's `sale_values`. The new line catches the valuations
    up to the buyer's next dearer line, which until now went to its next cheaper one.
    """
    accept_of_next_dearer = highest_from_here_on(accept * own)
    value_of_next_cheaper = np.maximum.accumulate(values * own, axis=-1)
    return np.asarray((accept - accept_of_next_dearer) * (values - value_of_next_cheaper))


def _climb(estimate: SlotPosterior, allowed: SlotConstraints, change_cost: float, start: Mask) -> Mask:
    """Take the best single step, again and again, until none gains."""
    chosen = start.copy()
    while step := _best_step(estimate, allowed, change_cost, chosen):
        if step.removed is not None:
            chosen[step.removed] = False
        if step.added is not None:
            chosen[step.added] = True
    return chosen


def _best_step(
    estimate: SlotPosterior, allowed: SlotConstraints, change_cost: float, chosen: Mask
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
    gains = line_gains(estimate.accept[0, owners], sale_values(estimate, chosen)[owners], own)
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
    scores = np.where(own, -np.inf, gains - change_cost * extra_changes)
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


def _trim_to_limits(estimate: SlotPosterior, allowed: SlotConstraints, start: Mask) -> Mask:
    """Remove the least useful line for as long as there are more lines than the limits allow."""
    chosen = start.copy()
    while allowed.excess_lines(chosen):
        may_go = chosen & ~allowed.pinned
        over_own_limit = chosen.sum(axis=1) > allowed.max_per_buyer
        if over_own_limit.any():
            may_go[~over_own_limit] = False
        buyers, levels = np.nonzero(may_go)
        rows = np.arange(len(buyers))
        own = chosen[buyers]
        own[rows, levels] = False
        gains = line_gains(estimate.accept[0, buyers], sale_values(estimate, chosen)[buyers], own)
        least_useful = gains[rows, levels].argmin()
        chosen[buyers[least_useful], levels[least_useful]] = False
    return chosen


def _lift_interval(before: Floats, after: Floats) -> Interval:
    """Return the lift's 95% interval, from the rewards in each draw. It always holds the mean lift.

    The draws are conditional on the report, as the choice was, so having chosen does not bias them.
    """
    lift = after.mean() / before.mean() - 1
    low, median, high = np.quantile(after / before - 1, [0.025, 0.5, 0.975])
    low = median + _INTERVAL_WIDENING * (low - median)
    high = median + _INTERVAL_WIDENING * (high - median)
    return float(np.clip(low, -1, lift)), float(max(high, lift))
