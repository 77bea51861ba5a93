"""Where a report departs from the simulated market, so that `fit` and `advise` say the same of it.

`per_money` is the price of an impression that earns one unit of money: 1,000 for CPM.
"""

from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.demand import counts
from wfstream.errors import quoted
from wfstream.fit.payments import earned, informative_lines, reported_reward
from wfstream.fit.report_model import ReportModel

NOTABLE_REVENUE_GAP = 0.01  # between the scenario and the report, as a share of the report's

_TELLING_MONEY = 0.05  # less may be rounded to no revenue at all


def unpaid_lines(slot: ObservedSlot, per_money: float) -> list[ObservedLine]:
    """List the lines whose ads were shown and earned nothing, in a slot where other lines have revenue."""
    if not slot.has_revenue:
        return []
    return [
        line
        for line in slot.lines
        if line.revenue == 0 and line.price * line.shown >= _TELLING_MONEY * per_money
    ]


def warn_of_impressions(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    """Warn of networks with more impressions than accepts, and of lines that fill and never earn."""
    earnings = dict(zip(slot.lines, earned(slot, per_money), strict=True))
    total = reported_reward(slot, per_money) * slot.requests or 1
    for buyer in dict.fromkeys(line.buyer for line in slot.lines):
        lines = [line for line in slot.lines if line.buyer == buyer]
        prices = [line.price for line in lines]
        rate = counts.show_rate(prices, [line.accepts for line in lines], [line.shown for line in lines])
        if rate > 1:
            gap = sum(earnings[line] for line in lines) * (1 / rate - 1) / total
            remarks.warn(
                "Impressions beyond the accepts, as from refreshed banners, are not simulated, so a scenario "
                "understates revenue",
                f"{quoted(buyer)} in {quoted(name)} has {rate:.3g} for each accept, {gap:+.1%}",
            )
    unpaid = unpaid_lines(slot, per_money)
    for line in slot.lines:
        case = f"{quoted(line.buyer)} at {line.price:g} in {quoted(name)}"
        if line.is_never_shown:
            remarks.warn(
                "A line fills requests, but its ads are never shown, so it earns nothing. Check it", case
            )
        elif line in unpaid:
            remarks.warn(
                "A line's ads are shown, but it has no revenue. Check that it pays, and reports", case
            )


def remark_on_model(name: str, model: ReportModel, remarks: Remarks) -> None:
    """Say how many visitors leave, and by how much and why the model earns other than the report does."""
    slot, per_money, *_ = model
    reported = reported_reward(slot, per_money)

    def warn_of_gap(gap: float, cause: str) -> None:
        if abs(gap) > NOTABLE_REVENUE_GAP * reported:
            remarks.warn(cause, f"{quoted(name)} {gap / reported:+.1%}")

    if model.leaving_rate:
        remarks.note(
            "Requests that vanish between lines, and that no bid explains, are taken for visitors who leave "
            "during a call",
            f"{quoted(name)} {model.leavers():.1%}",
        )
    earnings = earned(slot, per_money)
    warn_of_gap(
        model.lines_reward() - sum(earnings) / slot.requests,
        "Lines were not offered just what those above them left, as when they are called side by side or "
        "waterfalls are mixed, so simulated revenue differs from the report's",
    )
    for line, earning in zip(slot.lines, earnings, strict=True):
        if line.accepts and line not in informative_lines(slot, line.buyer):
            remarks.warn(
                "A network filled a line after refusing a lower price. That never happens in the model, "
                "which leaves out the line's revenue, and so may overstate any lift",
                f"{quoted(line.buyer)} at {line.price:g} in {quoted(name)} "
                f"{-earning / slot.requests / (reported or 1):+.1%}",
            )
    if slot.bidder_revenue:
        cause = "The lines' offers leave no room for all that the bidders earned"
        if model.bid is None:
            cause = "The counts cannot place the bidders' wins among the lines"
        gap = model.bids_reward() - slot.bidder_revenue * per_money / slot.requests
        warn_of_gap(gap, f"{cause}, so a scenario understates revenue")
