"""The advice for one slot, from its counts to its changes."""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from wfstream.fit.advising.belief import Belief, Cell, estimate
from wfstream.fit.advising.bounds import MOST_LINES, Rules, bounds_for
from wfstream.fit.advising.edits import Edits, ranked
from wfstream.fit.advising.planning import choose, lift_interval
from wfstream.fit.advising.prices import price_grid
from wfstream.fit.advising.results import Change, DemandCurve, SlotAdvice, Trial, Valued
from wfstream.fit.advising.rewards import reward
from wfstream.fit.advising.trials import ab_test_requests, worth_trying
from wfstream.fit.observed import ObservedSlot
from wfstream.fit.reading import counted
from wfstream.scenario.distributions import Floats

_FEWEST_REQUESTS, _FEWEST_FILLS = 1000, 100
_CURVE_POINTS = 40  # beside the prices of the buyer's own lines
_BAND = (0.025, 0.975)


def advise_slot(name: str, slot: ObservedSlot, rules: Rules, per_money: float) -> SlotAdvice:
    """`per_money` is the price of an impression that earns one unit of money: 1,000 for CPM."""
    obstacle = _obstacle(slot)
    if slot.requests < _FEWEST_REQUESTS or len(slot.lines) > MOST_LINES or not _has_floor(slot):
        at_floors = sum(line.price * min(line.shown, line.accepts) for line in slot.lines) / slot.requests
        current = Valued(slot.waterfall, at_floors + (_bid_reward(slot, per_money) or 0))
        return SlotAdvice(slot.requests, current, current, reason=obstacle)
    belief = estimate(slot, price_grid([line.price for line in slot.lines]), per_money)
    today = belief.cells(slot.waterfall)
    if (reported := _bid_reward(slot, per_money)) is not None:
        modelled = reward(belief._replace(show=0 * belief.show), today).mean()
        belief = belief._replace(bid_excess=reported - float(modelled))
    bounds = bounds_for(name, slot, belief, rules)
    plan, reason = (None, obstacle) if obstacle else choose(belief, today, bounds)
    proposed = plan.waterfall() if plan else today
    advice = SlotAdvice(
        slot.requests,
        _valued(belief, today),
        _valued(belief, proposed),
        reason=reason,
        try_next=tuple(_trial(belief, cell) for cell in worth_trying(belief, proposed, bounds)),
        curves={
            buyer: _curve(belief.prices, belief.accept[:, at], [c for c in today + proposed if c[0] == at])
            for at, buyer in enumerate(belief.buyers)
        },
        best_bid=_curve(belief.prices, belief.outbid, today + proposed) if belief.outbid.any() else None,
    )
    if not plan:
        return advice
    lift = advice.recommended.expected_reward / advice.current.expected_reward - 1
    return msgspec.structs.replace(
        advice,
        lift=lift,
        lift_ci=lift_interval(belief, today, proposed),
        changes=tuple(_changes(slot, belief, plan, lift)),
        ab_test_requests=ab_test_requests(belief, today, proposed),
    )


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
    return None


def _has_floor(slot: ObservedSlot) -> bool:
    return any(line.price for line in slot.lines)


def _bid_reward(slot: ObservedSlot, per_money: float) -> float | None:
    revenue = sum(bidder.revenue or 0 for bidder in slot.bidders)
    return revenue * per_money / slot.requests if revenue else None


def _valued(belief: Belief, lines: Sequence[Cell]) -> Valued:
    return Valued(tuple(map(belief.line, lines)), float(reward(belief, lines).mean()))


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


def _changes(slot: ObservedSlot, belief: Belief, plan: Edits, lift: float) -> Iterator[Change]:
    old_positions, positions = np.cumsum(plan.today).tolist(), np.cumsum(plan.used()).tolist()
    mean = belief.cautious(0)
    gains, today = ranked(mean, plan), float(reward(mean, belief.cells(slot.waterfall))[0])
    # Buyers' likeness makes the mean curves earn not quite the mean reward, so the parts are made to add up.
    total = sum(gain for _, gain in gains) / today
    scale = lift / total if lift * total > 0 else 1
    for (old, new), gain in gains:
        before = None if old is None else slot.lines[old_positions[old] - 1]
        after = None if new is None else belief.line(plan.lines[new])
        either = before or after
        assert either is not None
        yield Change(
            "add"
            if not before
            else "drop"
            if not after
            else "move"
            if before.price == after.price
            else "reprice",
            either.buyer,
            before.name if before else None,
            before.price if before else None,
            after.price if after else None,
            None if old is None else old_positions[old],
            None if new is None else positions[new],
            scale * gain / today,
        )
