"""Where a report departs from what advice assumes, and what that does to the advice."""

from collections import Counter

from wfstream.advice.bidders import leavers
from wfstream.advice.constraints import Rules, earns_without_floor
from wfstream.advice.posterior import telling_lines
from wfstream.advice.results import SlotAdvice
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedSlot
from wfstream.errors import quoted
from wfstream.waterfall import Line

_NOTABLE = 0.05
_NEVER = 10_000  # offers without a fill, after which a line counts as dead


def remark_on(
    name: str, slot: ObservedSlot, advice: SlotAdvice, rules: Rules, per_money: float, remarks: Remarks
) -> None:
    _on_bidders(name, slot, advice, remarks)
    _on_leaving(name, slot, per_money, remarks)
    _on_payment(name, slot, per_money, remarks)
    _on_lines(name, slot, advice, remarks)
    _on_limits(slot, rules, remarks)


def _on_bidders(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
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


def _on_leaving(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    if (share := leavers(slot, per_money).sum() / slot.requests) > _NOTABLE:
        remarks.warn(
            "Some visitors seem to leave before the end of the waterfall. Advice assumes that none do, so "
            "it overstates rewards, and what extra lines would add",
            f"{quoted(name)} {share:.0%}",
        )


def _on_payment(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    paid = [line for line in slot.lines if line.revenue is not None]
    at_floors = sum(line.price * line.shown for line in paid) / per_money
    if at_floors and abs(excess := sum(line.revenue or 0 for line in paid) / at_floors - 1) > _NOTABLE:
        remarks.warn(
            "Observed eCPM differs from the floors. Advice values each line at its floor, so where networks "
            "already pay more, higher floors will gain less than it says",
            f"{quoted(name)} {excess:+.0%}",
        )
    if any(line.shown < line.accepts for line in slot.lines):
        remarks.note("Only shown ads earn, so lines are ranked by price times their network's show rate")


def _on_lines(name: str, slot: ObservedSlot, advice: SlotAdvice, remarks: Remarks) -> None:
    for line in slot.lines:
        case = f"{quoted(line.buyer)} at {line.price:g} in {quoted(name)}"
        if earns_without_floor(line):
            remarks.note("A line that earns without a floor is kept, and valued at 0", case)
        if line.accepts and line not in telling_lines(slot, line.buyer):
            remarks.warn(
                "A network filled a line after refusing a lower price. Advice assumes that it never does, "
                "and leaves those fills out of today's reward, so the lift is overstated",
                case,
            )
        stays = Line(line.buyer, line.price) in advice.recommended.waterfall
        if stays and not line.accepts and line.offers >= _NEVER:
            remarks.note(
                "A line that never fills earns nothing, and dropping it would save its latency", case
            )


def _on_limits(slot: ObservedSlot, rules: Rules, remarks: Remarks) -> None:
    counts = Counter(line.buyer for line in slot.lines).values()
    if rules.max_lines_per_buyer is None and (rules.max_lines or 0) > len(slot.lines):
        remarks.warn("--max-lines alone adds no line. Raise --max-lines-per-buyer too")
    if rules.max_lines is None and (rules.max_lines_per_buyer or 0) > max(counts):
        remarks.note("The number of lines stays at today's, unless --max-lines raises it")
