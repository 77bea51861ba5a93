"""Where a report departs from what advice assumes, and what that does to the advice."""

from collections import Counter

from wfstream.advice.constraints import Constraints, earns_without_floor, limit_option
from wfstream.advice.networks import remark_on_networks
from wfstream.advice.posterior import informative_lines
from wfstream.advice.results import SlotAdvice
from wfstream.advice.trials import OFFERS_TO_PROVE_NO_FILL
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedSlot
from wfstream.demand.counts import revenue_over_floors
from wfstream.errors import quoted
from wfstream.fit.best_bid import count_leavers
from wfstream.fit.departures import warn_of_bidder_revenue, warn_of_impressions, warn_of_line_revenue
from wfstream.waterfall import Line

_NOTABLE_LEAVING = 0.05  # as a share of requests
_NOTABLE_ECPM_GAP = 0.05  # between what lines paid and their floors, as a share of the floors


def add_caveats(
    name: str,
    slot: ObservedSlot,
    advice: SlotAdvice,
    constraints: Constraints,
    per_money: float,
    remarks: Remarks,
) -> None:
    """Add to `remarks` the notes and warnings that a reader of one slot's advice needs."""
    warn_of_impressions(name, slot, per_money, remarks)
    _remark_on_payment(name, slot, per_money, remarks)
    if not advice.curves:  # nothing was estimated, and so nothing more was assumed
        return
    _remark_on_bidders(name, slot, advice, remarks)
    warn_of_bidder_revenue(name, slot, per_money, remarks)
    _remark_on_leavers(name, slot, per_money, remarks)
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


def _remark_on_leavers(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    share = count_leavers(slot, per_money).sum() / slot.requests
    if share > _NOTABLE_LEAVING:
        remarks.warn(
            "Some visitors seem to leave before the end of the waterfall. Advice assumes that none do, so "
            "it overstates rewards, and what extra lines would add",
            f"{quoted(name)} {share:.0%}",
        )
    else:
        warn_of_line_revenue(name, slot, per_money, remarks)


def _remark_on_payment(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    ratio = revenue_over_floors(
        prices=[line.price for line in slot.lines],
        impressions=[line.shown for line in slot.lines],
        revenues=[line.revenue for line in slot.lines],
    )
    if ratio is not None and abs(excess := ratio * per_money - 1) > _NOTABLE_ECPM_GAP:
        remarks.warn(
            "Observed eCPM differs from the floors. Advice values each line at its floor, so where networks "
            "already pay more, higher floors will gain less than it says",
            f"{quoted(name)} {excess:+.0%}",
        )


def _remark_on_lines(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
    if any(line.shown < line.accepts for line in slot.lines):
        remarks.note("Only shown ads earn, so lines are ranked by price times their network's show rate")
    for line in slot.lines:
        case = f"{quoted(line.buyer)} at {line.price:g} in {quoted(name)}"
        if earns_without_floor(line):
            remarks.note("A line that earns without a floor is kept, and valued at 0", case)
        if line.accepts and line not in informative_lines(slot, line.buyer):
            remarks.warn(
                "A network filled a line after refusing a lower price. Advice assumes that it never does, "
                "and leaves those fills out of today's reward, so the lift is overstated",
                case,
            )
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
