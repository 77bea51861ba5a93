"""The advice for one slot, from its counts to its changes."""

import math
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np

from wfstream.advice.changes import listed_changes
from wfstream.advice.constraints import MOST_LINES, Rules, bounds_for
from wfstream.advice.planning import choose
from wfstream.advice.posterior import Belief, Cell, estimate, telling_lines
from wfstream.advice.prices import price_grid
from wfstream.advice.results import DemandCurve, SlotAdvice, Trial, Valued
from wfstream.advice.rewards import reward
from wfstream.advice.trials import ab_test_requests, worth_trying
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.wording import counted

_FEWEST_REQUESTS, _FEWEST_FILLS = 1000, 100
_MOST_UNEXPLAINED = 0.1  # of revenue
_CURVE_POINTS = 40  # beside the prices of the buyer's own lines
_BAND = (0.025, 0.975)


def advise_slot(name: str, slot: ObservedSlot, rules: Rules, per_money: float) -> SlotAdvice:
    """`per_money` is the price of an impression that earns one unit of money: 1,000 for CPM."""
    obstacle = _obstacle(slot)
    reported = _at_floors(slot.lines) / slot.requests + (_bid_reward(slot, per_money) or 0)
    if slot.requests < _FEWEST_REQUESTS or len(slot.lines) > MOST_LINES or not _has_floor(slot):
        current = Valued(slot.waterfall, reported)
        return SlotAdvice(slot.requests, current, current, reason=obstacle)
    belief = _belief(slot, per_money)
    today, bounds = belief.cells(slot.waterfall), bounds_for(name, slot, belief, rules)
    before = reward(belief, today)
    current = Valued(slot.waterfall, float(before.mean()))
    if not obstacle and (before.min() <= 0 or before.mean() < reported / 2):
        obstacle = "The counts are not those of one waterfall: lines were offered requests that were sold."
    plan = obstacle or choose(belief, today, before, bounds)
    if isinstance(plan, str):
        proposed, advice = today, SlotAdvice(slot.requests, current, current, reason=plan)
    else:
        proposed, lift = plan.edits.waterfall(), plan.reward / current.expected_reward - 1
        mean = belief.cautious(0)
        advice = SlotAdvice(
            slot.requests,
            current,
            Valued(tuple(map(belief.line, proposed)), plan.reward),
            lift,
            plan.lift_ci,
            tuple(listed_changes(slot, mean, plan.edits, lift)),
            ab_test_requests=ab_test_requests(mean, today, proposed, plan.reward - current.expected_reward),
        )
    return msgspec.structs.replace(
        advice,
        try_next=tuple(_trial(belief, cell) for cell in worth_trying(belief, proposed, bounds)),
        curves={
            buyer: _curve(belief.prices, belief.accept[:, at], [c for c in today + proposed if c[0] == at])
            for at, buyer in enumerate(belief.buyers)
        },
        best_bid=_curve(belief.prices, belief.outbid, today + proposed) if belief.has_bidders else None,
    )


def _belief(slot: ObservedSlot, per_money: float) -> Belief:
    """Counts place the bids only between floors, so the bidders' revenue settles what they earn today."""
    belief = estimate(slot, price_grid([line.price for line in slot.lines]), per_money)
    if (reported := _bid_reward(slot, per_money)) is None:
        return belief
    mean = belief.cautious(0)
    modelled = reward(mean._replace(show=0 * mean.show), belief.cells(slot.waterfall))[0]
    return belief._replace(bid_excess=reported - float(modelled))


def _obstacle(slot: ObservedSlot) -> str | None:
    fills = sum(min(line.shown, line.accepts) for line in slot.lines if line.price)
    if not _has_floor(slot):
        return "No line has a floor above 0, so the report says nothing about prices."
    if len(slot.lines) > MOST_LINES:
        return f"It has {len(slot.lines):,} lines, and the limit is {MOST_LINES}. Are waterfalls mixed in it?"
    if slot.requests < _FEWEST_REQUESTS or fills < _FEWEST_FILLS:
        return (
            f"Too little data: {counted(slot.requests, 'request')} and {counted(fills, 'paid fill')}, where "
            f"advice needs {_FEWEST_REQUESTS:,} and {_FEWEST_FILLS}. Export a longer period."
        )
    telling = (line for buyer in {line.buyer for line in slot.lines} for line in telling_lines(slot, buyer))
    if _at_floors(telling) < (1 - _MOST_UNEXPLAINED) * _at_floors(slot.lines):
        return "Much of the revenue comes from networks that had just refused a lower price. Check the order."
    return None


def _at_floors(lines: Iterable[ObservedLine]) -> float:
    return math.fsum(line.price * min(line.shown, line.accepts) for line in lines)


def _has_floor(slot: ObservedSlot) -> bool:
    return any(line.price for line in slot.lines)


def _bid_reward(slot: ObservedSlot, per_money: float) -> float | None:
    return slot.bidder_revenue * per_money / slot.requests or None


def _trial(belief: Belief, cell: Cell) -> Trial:
    line, accept = belief.line(cell), belief.accept[:, *cell]
    low, high = np.quantile(accept, _BAND).tolist()
    return Trial(line.buyer, line.price, float(accept.mean()), (low, high))


def _curve(prices: Floats, draws: Floats, lines: Sequence[Cell]) -> DemandCurve:
    spread = np.linspace(0, len(prices) - 1, _CURVE_POINTS).astype(int)
    levels = np.unique([*spread, *(level for _, level in lines)])
    mean, (low, high) = draws[:, levels].mean(axis=0), np.quantile(draws[:, levels], _BAND, axis=0)
    rows = np.minimum.accumulate([mean, np.minimum(low, mean), np.maximum(high, mean)], axis=1).round(7)
    return DemandCurve(tuple(prices[levels].tolist()), *map(tuple, rows.tolist()))
