"""The advice for one slot, from its counts to its changes."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from wfstream.advice.constraints import MOST_LINES, Constraints, constrain_slot, price_grid
from wfstream.advice.edits import describe_changes
from wfstream.advice.last_change import review_last_change
from wfstream.advice.market import Market, estimate_market
from wfstream.advice.posterior import Payments, SlotPosterior
from wfstream.advice.results import (
    Candidate,
    DemandCurve,
    PaymentRule,
    RuleName,
    SlotAdvice,
    Trial,
    ValuedWaterfall,
)
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.search import Recommendation, lift_interval, recommend
from wfstream.advice.tables import DemandTables, GridLine, tabulate
from wfstream.advice.trials import ab_test_requests, buyers_that_cannot_earn, lines_worth_trying
from wfstream.arrays import Floats, Indices
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.fit.payments import informative_lines, reported_reward
from wfstream.fit.report_model import ReportModel, model_report
from wfstream.waterfall import Waterfall
from wfstream.wording import counted

_FEWEST_REQUESTS = 1000
_FEWEST_FILLS = 100
_MOST_UNEXPLAINED = 0.1  # the share of revenue that may come from lines that the model says cannot fill
_CURVE_POINTS = 40  # besides the prices of the buyer's own lines
_BAND_QUANTILES = (0.025, 0.975)
_SURPLUS_IF_PAYING_MORE = 0.5


class AdvisedSlot(NamedTuple):
    """An `AdvisedSlot` holds a slot's advice, and what its caveats and its scenario are made from."""

    advice: SlotAdvice
    model: ReportModel  # of today's period
    mean: SlotPosterior | None = None  # the curves as a single draw, if any were estimated


def advise_slot(
    name: str,
    slot: ObservedSlot,
    constraints: Constraints,
    per_money: float,
    candidate: Waterfall | None = None,
    *,
    quick: bool = False,
) -> AdvisedSlot:
    """Estimate a slot's demand and recommend a waterfall for it, or say why nothing should change.

    `per_money` is the price of an impression that earns one unit of money: 1,000 for CPM. `quick` advice
    weighs fewer curves and prices.
    """
    obstacle = _obstacle_to_advice(slot)
    reported = reported_reward(slot, per_money)
    model = model_report(slot, per_money)
    if not _can_estimate(slot):
        current = ValuedWaterfall(slot.waterfall, reported)
        return AdvisedSlot(
            SlotAdvice(slot.requests, current, current, reason=obstacle, reported_reward=reported), model
        )

    earlier = [model_report(period, per_money) for period in usable_periods(slot)]
    market = estimate_market([*earlier, model], price_grid(slot, quick=quick), quick=quick)
    estimate = market.tables.estimate()
    allowed = constrain_slot(name, slot, estimate, constraints)
    current = ValuedWaterfall(slot.waterfall, float(market.todays_rewards.mean()))
    if not obstacle and (market.todays_rewards.min() <= 0 or current.expected_reward < reported / 2):
        obstacle = "The counts are not those of one waterfall: lines were offered requests that were sold."

    outcome = obstacle or recommend(market, allowed)
    if isinstance(outcome, Recommendation):
        advice = _advice_to_change(market, estimate, current, outcome)
    else:
        advice = SlotAdvice(slot.requests, current, current, reason=outcome)
    if not obstacle:
        is_comparable = bool(earlier) and earlier[-1].slot.has_revenue == slot.has_revenue
        advice = replace(
            advice,
            candidate=None if candidate is None else _value_candidate(market, candidate),
            last_change=review_last_change(market, quick=quick) if is_comparable else None,
        )

    recommended = estimate.on_grid(advice.recommended.waterfall)
    barred = buyers_that_cannot_earn(slot, per_money)
    trials = lines_worth_trying(market, estimate, recommended, allowed, barred)
    typical = market.posterior.draws(market.typical_draws())
    shown = np.flatnonzero(allowed.usable)
    in_use = market.today + recommended
    has_bidders = estimate.bid_chances is not None
    advice = replace(
        advice,
        try_next=tuple(_describe_trial(estimate, typical, line) for line in trials),
        curves=_buyers_curves(typical, shown, in_use + trials),
        best_bid=_summarise_curve(typical.prices, typical.outbid, shown, in_use) if has_bidders else None,
        reported_reward=reported,
        payments=_payment_rules(market),
        correlation=float(np.mean(typical.correlation).round(6)),
    )
    mean = SlotPosterior(
        typical.buyers,
        typical.prices,
        accept=typical.accept.mean(axis=0, keepdims=True),
        payout=typical.payout.mean(axis=0, keepdims=True),
        outbid=typical.outbid.mean(axis=0, keepdims=True),
        bid_show_rate=typical.bid_show_rate,
        leave=typical.leave,
    )
    return AdvisedSlot(advice, model, mean)


def usable_periods(slot: ObservedSlot) -> list[ObservedSlot]:
    """List those of a slot's earlier periods that would have been given advice on their own."""
    return [period for period in slot.earlier if not _obstacle_to_advice(period)]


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


def _advice_to_change(
    market: Market, estimate: DemandTables, current: ValuedWaterfall, recommendation: Recommendation
) -> SlotAdvice:
    slot = market.periods[-1].slot
    lines = recommendation.diff.waterfall()
    lift = recommendation.reward / current.expected_reward - 1
    gain = recommendation.reward - current.expected_reward
    pays_floors = not any(np.any(table) for table in market.posterior.payments)
    return SlotAdvice(
        requests=slot.requests,
        current=current,
        recommended=ValuedWaterfall(tuple(map(estimate.named, lines)), recommendation.reward),
        lift=lift,
        lift_ci=recommendation.lift_ci,
        changes=describe_changes(slot, estimate, recommendation.diff, lift),
        ab_test_requests=ab_test_requests(estimate, market.today, lines, gain),
        lift_if_paying_more=_lift_if_paying_more(market, lines) if pays_floors else None,
    )


def _lift_if_paying_more(market: Market, lines: Sequence[GridLine]) -> float:
    """Return the lift of some lines if every buyer paid a part of its surplus, from a third of the draws."""
    posterior = market.posterior.draws(np.arange(0, len(market.todays_rewards), 3))
    tables = tabulate(posterior._replace(payments=Payments(surplus_share=_SURPLUS_IF_PAYING_MORE)))
    return float(np.mean(waterfall_reward(tables, lines) / waterfall_reward(tables, market.today)) - 1)


def _value_candidate(market: Market, waterfall: Waterfall) -> Candidate:
    rewards = market.rewards(waterfall)
    lift = float(rewards.mean() / market.todays_rewards.mean() - 1)
    return Candidate(waterfall, float(rewards.mean()), lift, lift_interval(market.todays_rewards, rewards))


def _payment_rules(market: Market) -> dict[str, PaymentRule]:
    """Give the likeliest rule of each buyer that has revenue, and pays above its floors in most draws."""
    posterior = market.posterior
    paying = {line.buyer for period in market.periods for line in period.slot.lines if line.revenue}
    mark_up, surplus_share, bid_share = map(np.asarray, posterior.payments)
    shares: dict[RuleName, Floats] = {"bid_share": bid_share, "surplus": surplus_share, "mark_up": mark_up}
    rules = {}
    for buyer, name in enumerate(posterior.buyers):
        by_rule = [
            PaymentRule(rule, len(own) / len(table), float(own.mean()), _middle(own))
            for rule, table in shares.items()
            if len(own := table[table[:, buyer] > 0, buyer])
        ]
        if name in paying and sum(each.chance for each in by_rule) > 0.5:
            rules[name] = max(by_rule, key=lambda each: each.chance)
    return rules


def _middle(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, _BAND_QUANTILES).tolist()
    return low, high


def _describe_trial(estimate: DemandTables, posterior: SlotPosterior, line: GridLine) -> Trial:
    named = estimate.named(line)
    accept = posterior.accept[:, line.buyer, line.level]
    return Trial(named.buyer, named.price, float(accept.mean()), _middle(accept))


def _buyers_curves(
    posterior: SlotPosterior, shown: Indices, lines: Sequence[GridLine]
) -> dict[str, DemandCurve]:
    curves = {}
    for buyer, name in enumerate(posterior.buyers):
        own = [line for line in lines if line.buyer == buyer]
        curves[name] = _summarise_curve(posterior.prices, posterior.accept[:, buyer], shown, own)
    return curves


def _summarise_curve(prices: Floats, draws: Floats, shown: Indices, lines: Sequence[GridLine]) -> DemandCurve:
    """Reduce curves, [draw, price], to their mean and band, at some levels of `shown`, and at `lines`."""
    spread = shown[np.linspace(0, len(shown) - 1, _CURVE_POINTS).astype(int)]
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
