"""The advice for one slot, from its counts to its changes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from wfstream.advice.constraints import MOST_LINES, Constraints, constrain_slot, price_grid
from wfstream.advice.edits import describe_changes
from wfstream.advice.posterior import GridLine, SlotPosterior, estimate_posterior, informative_lines
from wfstream.advice.results import DemandCurve, SlotAdvice, Trial, ValuedWaterfall
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.search import Recommendation, recommend
from wfstream.advice.trials import ab_test_requests, buyers_that_cannot_earn, lines_worth_trying
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.wording import counted

_FEWEST_REQUESTS = 1000
_FEWEST_FILLS = 100
_MOST_UNEXPLAINED = 0.1  # the share of revenue that may come from lines that the model says cannot fill
_CURVE_POINTS = 40  # besides the prices of the buyer's own lines
_BAND_QUANTILES = (0.025, 0.975)


def advise_slot(name: str, slot: ObservedSlot, constraints: Constraints, per_money: float) -> SlotAdvice:
    """Estimate a slot's demand and recommend a waterfall for it, or say why nothing should change.

    `per_money` is the price of an impression that earns one unit of money: 1,000 for CPM.
    """
    obstacle = _obstacle_to_advice(slot)
    reported = _paid_at_floors(slot.lines) / slot.requests + _reported_bid_reward(slot, per_money)
    if not _can_estimate(slot):
        current = ValuedWaterfall(slot.waterfall, reported)
        return SlotAdvice(slot.requests, current, current, reason=obstacle)

    posterior = _calibrated_posterior(slot, per_money)
    allowed = constrain_slot(name, slot, posterior, constraints)
    today = posterior.on_grid(slot.waterfall)
    todays_rewards = waterfall_reward(posterior, today)
    current = ValuedWaterfall(slot.waterfall, float(todays_rewards.mean()))
    if not obstacle and (todays_rewards.min() <= 0 or current.expected_reward < reported / 2):
        obstacle = "The counts are not those of one waterfall: lines were offered requests that were sold."

    outcome = obstacle or recommend(posterior, today, todays_rewards, allowed)
    if isinstance(outcome, Recommendation):
        advice = _advice_to_change(slot, posterior, current, outcome)
    else:
        advice = SlotAdvice(slot.requests, current, current, reason=outcome)

    recommended = posterior.on_grid(advice.recommended.waterfall)
    trials = lines_worth_trying(posterior, recommended, allowed, buyers_that_cannot_earn(slot, per_money))
    in_use = today + recommended
    return replace(
        advice,
        try_next=tuple(_describe_trial(posterior, line) for line in trials),
        curves=_buyers_curves(posterior, in_use),
        best_bid=_summarise_curve(posterior.prices, posterior.outbid, in_use)
        if posterior.has_bidders
        else None,
    )


def _has_floor(slot: ObservedSlot) -> bool:
    return any(line.price for line in slot.lines)


def _can_estimate(slot: ObservedSlot) -> bool:
    """Say whether to estimate demand. Some slots that get no changes still get curves and prices to try."""
    return slot.requests >= _FEWEST_REQUESTS and len(slot.lines) <= MOST_LINES and _has_floor(slot)


def _obstacle_to_advice(slot: ObservedSlot) -> str | None:
    """Say why the counts cannot support any change, or return None if they can."""
    if not _has_floor(slot):
        return "No line has a floor above 0, so the report says nothing about prices."
    if len(slot.lines) > MOST_LINES:
        return f"It has {len(slot.lines):,} lines, and the limit is {MOST_LINES}. Are waterfalls mixed in it?"
    fills = sum(_paid_fills(line) for line in slot.lines if line.price)
    if slot.requests < _FEWEST_REQUESTS or fills < _FEWEST_FILLS:
        return (
            f"Too little data: {counted(slot.requests, 'request')} and {counted(fills, 'paid fill')}, where "
            f"advice needs {_FEWEST_REQUESTS:,} and {_FEWEST_FILLS}. Export a longer period."
        )
    buyers = {line.buyer for line in slot.lines}
    explained = _paid_at_floors(line for buyer in buyers for line in informative_lines(slot, buyer))
    if explained < (1 - _MOST_UNEXPLAINED) * _paid_at_floors(slot.lines):
        return "Much of the revenue comes from networks that had just refused a lower price. Check the order."
    return None


def _paid_fills(line: ObservedLine) -> int:
    """Count the accepts that were shown. Further impressions, as of a refreshed banner, are not fills."""
    return min(line.shown, line.accepts)


def _paid_at_floors(lines: Iterable[ObservedLine]) -> float:
    return math.fsum(line.price * _paid_fills(line) for line in lines)


def _reported_bid_reward(slot: ObservedSlot, per_money: float) -> float:
    """Return what the bidders earned per request in the unit of prices, or 0 if that is unknown."""
    return slot.bidder_revenue * per_money / slot.requests


def _calibrated_posterior(slot: ObservedSlot, per_money: float) -> SlotPosterior:
    """Estimate demand, and correct it so that today's waterfall earns from bidders just what was reported.

    The counts place the bids only between floors, so they cannot settle that alone.
    """
    posterior = estimate_posterior(slot, price_grid([line.price for line in slot.lines]), per_money)
    reported = _reported_bid_reward(slot, per_money)
    if not reported:
        return posterior
    mean = posterior.point_estimate()
    only_bids_pay = mean._replace(show_rate=np.zeros_like(mean.show_rate))
    modelled = waterfall_reward(only_bids_pay, posterior.on_grid(slot.waterfall)).item()
    return posterior._replace(bid_correction=reported - modelled)


def _advice_to_change(
    slot: ObservedSlot, posterior: SlotPosterior, current: ValuedWaterfall, recommendation: Recommendation
) -> SlotAdvice:
    mean = posterior.point_estimate()
    lines = recommendation.diff.waterfall()
    lift = recommendation.reward / current.expected_reward - 1
    gain = recommendation.reward - current.expected_reward
    return SlotAdvice(
        requests=slot.requests,
        current=current,
        recommended=ValuedWaterfall(tuple(map(posterior.named, lines)), recommendation.reward),
        lift=lift,
        lift_ci=recommendation.lift_ci,
        changes=describe_changes(slot, mean, recommendation.diff, lift),
        ab_test_requests=ab_test_requests(mean, posterior.on_grid(slot.waterfall), lines, gain),
    )


def _describe_trial(posterior: SlotPosterior, line: GridLine) -> Trial:
    named = posterior.named(line)
    accept = posterior.accept[:, line.buyer, line.level]
    low, high = np.quantile(accept, _BAND_QUANTILES).tolist()
    return Trial(named.buyer, named.price, float(accept.mean()), (low, high))


def _buyers_curves(posterior: SlotPosterior, lines: Sequence[GridLine]) -> dict[str, DemandCurve]:
    curves = {}
    for buyer, name in enumerate(posterior.buyers):
        own = [line for line in lines if line.buyer == buyer]
        curves[name] = _summarise_curve(posterior.prices, posterior.accept[:, buyer], own)
    return curves


def _summarise_curve(prices: Floats, draws: Floats, lines: Sequence[GridLine]) -> DemandCurve:
    """Reduce curves, [draw, price], to their mean and band, at evenly spread prices and those of `lines`."""
    spread = np.linspace(0, len(prices) - 1, _CURVE_POINTS).astype(int)
    levels = np.unique([*spread, *(line.level for line in lines)])
    mean = draws[:, levels].mean(axis=0)
    low, high = np.quantile(draws[:, levels], _BAND_QUANTILES, axis=0)

    def falling(shares: Floats) -> tuple[float, ...]:
        return tuple(np.minimum.accumulate(shares).round(7).tolist())

    return DemandCurve(
        prices=tuple(prices[levels].tolist()),
        accept=falling(mean),
        low=falling(np.minimum(low, mean)),
        high=falling(np.maximum(high, mean)),
    )
