"""Where a report departs from what advice assumes, and what that does to the advice."""

from collections import Counter

from wfstream.advice.constraints import Constraints, earns_without_floor, limit_option
from wfstream.advice.networks import remark_on_networks
from wfstream.advice.results import LastChange, SlotAdvice
from wfstream.advice.slot import AdvisedSlot, usable_periods
from wfstream.advice.trials import OFFERS_TO_PROVE_NO_FILL
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedSlot
from wfstream.errors import quoted
from wfstream.fit.departures import NOTABLE_REVENUE_GAP, remark_on_model, warn_of_impressions
from wfstream.waterfall import Line

_NOTABLE_LEAVING = 0.25  # as a share of requests
_NOTABLE_DEMAND_CHANGE = 0.05


def add_caveats(name: str, advised: AdvisedSlot, constraints: Constraints, remarks: Remarks) -> None:
    """Add to `remarks` the notes and warnings that a reader of one slot's advice needs."""
    advice, model, _ = advised
    slot = model.slot
    warn_of_impressions(name, slot, model.per_money, remarks)
    if not advice.curves:  # nothing was estimated, and so nothing more was assumed
        return
    remark_on_model(name, model, remarks)
    _remark_on_match(name, advised, remarks)
    _remark_on_payment(name, slot, advice, remarks)
    _remark_on_bidders(name, slot, advice, remarks)
    _remark_on_periods(name, slot, advice.last_change, remarks)
    remark_on_networks(name, advice, remarks)
    _remark_on_lines(name, slot, advice, remarks)
    _remark_on_limits(slot, constraints, remarks)


def _remark_on_bidders(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
    if advice.best_bid:
        remarks.note(
            "Rewards and lifts include the bidders. The best bid is estimated from the requests that skip "
            "lines, and is taken to stay the same under new floors"
        )
    elif slot.bidder_wins:
        remarks.warn(
            "The counts cannot place the bidders' wins among the lines. What new floors would take from "
            "the bidders is not deducted, so the lift may be overstated",
            quoted(name),
        )


def _remark_on_match(name: str, advised: AdvisedSlot, remarks: Remarks) -> None:
    advice, model, _ = advised
    if model.leavers() > _NOTABLE_LEAVING:
        remarks.warn(
            "Many visitors seem to leave before the end of the waterfall. If the report lacks some lines or "
            "bidders instead, the advice is wrong",
            f"{quoted(name)} {model.leavers():.0%}",
        )
    gap = advice.current.expected_reward / advice.reported_reward - 1 if advice.reported_reward else 0
    if abs(gap) > NOTABLE_REVENUE_GAP:
        remarks.warn(
            "Today's revenue as estimated differs from the report's, since the counts are few, or are not "
            "quite those of one waterfall",
            f"{quoted(name)} {gap:+.1%}",
        )


def _remark_on_payment(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
    if advice.lift_if_paying_more is not None:
        cause = "The report has no revenue for its lines"
        if slot.has_revenue:
            cause = "Revenue is no more than floors times impressions, as when it is the publisher's own rate"
        remarks.note(
            f"{cause}, so advice assumes that lines pay their floor. If they paid more, by half of what "
            "their valuation exceeds it by, the lift would be different",
            f"{quoted(name)} {advice.lift_if_paying_more:+.1%} and not {advice.lift:+.1%}",
        )
    if advice.payments:
        remarks.note("What each network pays above its floors is estimated from its lines' eCPM")
        paid = {line.buyer for line in slot.lines if line.revenue is not None}
        for buyer in sorted({line.buyer for line in slot.lines if line.shown} - paid):
            remarks.note("A network without revenue in the report is assumed to pay its floor", quoted(buyer))


def _remark_on_periods(name: str, slot: ObservedSlot, change: LastChange | None, remarks: Remarks) -> None:
    usable = usable_periods(slot)
    for period in slot.earlier:
        if period not in usable:
            remarks.note(
                "An earlier period is not used, since it has too little data or fits no one waterfall",
                f"{period.period} in {quoted(name)}",
            )
    if usable and usable[-1].has_revenue != slot.has_revenue:
        remarks.warn(
            "Only one of the last two periods has revenue, so what the last change earned is unknown, and "
            "the advice is less sure. Export both with revenue",
            quoted(name),
        )
    if change is None:
        return
    for buyer in change.reacted:
        remarks.warn(
            "A network seems to have reacted to the last change: its demand moved unlike the others'. Its "
            "earlier periods are not used, and it may react again",
            f"{quoted(buyer)} in {quoted(name)}",
        )
    if change.predicted_lift_ci is None:
        return
    least = change.predicted_lift_ci[0]
    case = f"{quoted(name)} {change.reported_lift:+.1%} for {change.predicted_lift:+.1%}"
    if change.lift_ci[1] < least and abs(change.demand_change) < _NOTABLE_DEMAND_CHANGE:
        remarks.warn(
            "The last change earned less than predicted, though demand was steady. Networks may have reacted "
            "to it",
            case,
        )
    elif change.reported_lift < least and change.demand_change < -_NOTABLE_DEMAND_CHANGE:
        if slot.is_test_group:
            remarks.warn("Demand is lower in one A/B group, so networks seem to have reacted to it", case)
        else:
            remarks.warn(
                "The last change earned less than predicted because demand fell at all networks. That may "
                "be the season, or they may have reacted to the new floors. Only an A/B test can tell",
                case,
            )


def _remark_on_lines(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
    if any(line.shown < line.accepts for line in slot.lines):
        remarks.note("Only shown ads earn, so each network's payments count at its show rate")
    for line in slot.lines:
        case = f"{quoted(line.buyer)} at {line.price:g} in {quoted(name)}"
        if earns_without_floor(line):
            remarks.note("A line that earns without a floor is kept, and valued at its eCPM", case)
        never_fills = not line.accepts and line.offers >= OFFERS_TO_PROVE_NO_FILL
        if never_fills and Line(line.buyer, line.price) in advice.recommended.waterfall:
            remarks.note(
                "A line that never fills earns nothing, and dropping it would save its latency", case
            )


def _remark_on_limits(slot: ObservedSlot, constraints: Constraints, remarks: Remarks) -> None:
    """Point out a raised limit that the other one, left at today's count, holds back."""
    total_option = limit_option("max_lines")
    per_buyer_option = limit_option("max_lines_per_buyer")
    most_per_buyer = max(Counter(line.buyer for line in slot.lines).values())
    if constraints.max_lines_per_buyer is None and (constraints.max_lines or 0) > len(slot.lines):
        remarks.warn(f"{total_option} alone adds no line. Raise {per_buyer_option} too")
    if constraints.max_lines is None and (constraints.max_lines_per_buyer or 0) > most_per_buyer:
        remarks.note(f"The number of lines stays at today's, unless {total_option} raises it")
