"""Where a report departs from the simulated market, so that `fit` and `advise` say the same of it.

`per_money` is the price of an impression that earns one unit of money: 1,000 for CPM.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.demand import counts
from wfstream.errors import quoted
from wfstream.fit.best_bid import BestBid, estimate_best_bid

NOTABLE_REVENUE_GAP = 0.02  # between the scenario and the report, as a share of the report's

_NOTABLE_ECPM_GAP = 0.005  # between what lines paid and their floors, as a share of the floors
_TELLING_MONEY = 0.05  # less may be rounded to no revenue at all


class _Earnings(NamedTuple):
    """What today's waterfall earns in the scenario over the report's requests, in the unit of prices."""

    lines: float  # as if every accept were shown
    bids: float


def unpaid_lines(slot: ObservedSlot, per_money: float) -> list[ObservedLine]:
    """List the lines whose ads were shown and earned nothing, in a slot where other lines have revenue."""
    if not any(line.revenue for line in slot.lines):
        return []
    return [
        line
        for line in slot.lines
        if line.revenue == 0 and line.price * line.shown >= _TELLING_MONEY * per_money
    ]


def warn_of_impressions(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    """Warn of networks with more impressions than accepts, and of lines that fill and never earn."""
    for buyer in dict.fromkeys(line.buyer for line in slot.lines):
        lines = [line for line in slot.lines if line.buyer == buyer]
        prices = [line.price for line in lines]
        rate = counts.show_rate(prices, [line.accepts for line in lines], [line.shown for line in lines])
        if rate > 1:
            remarks.warn(
                "Impressions beyond the accepts, as from refreshed banners, are not simulated, so revenue is "
                "understated",
                f"{quoted(buyer)} in {quoted(name)} has {rate:.3g} for each accept",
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


def warn_of_bidder_revenue(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    """Warn if the bidders earned more than the requests that skipped lines can account for."""
    bid = estimate_best_bid(slot, per_money)
    if bid and (excess := bidders_excess(slot, bid, per_money)) < -NOTABLE_REVENUE_GAP:
        remarks.warn(
            "The lines' offers leave no room for all that the bidders earned", f"{quoted(name)} {excess:+.0%}"
        )


def warn_of_line_revenue(name: str, slot: ObservedSlot, per_money: float, remarks: Remarks) -> None:
    """Warn if the lines sell more or less in a simulation than in the report.

    Fill rates always come back, but revenue only if each line was offered what those above it left.
    """
    simulated = _expected_earnings(slot, estimate_best_bid(slot, per_money)).lines
    prices = [line.price for line in slot.lines]
    reported = counts.value_at_floors(prices, [line.accepts for line in slot.lines])
    if reported and abs(excess := simulated / reported - 1) > NOTABLE_REVENUE_GAP:
        remarks.warn(
            "Lines were not offered just what those above them refused, as when visitors leave, "
            "so simulated revenue differs from the report's",
            f"{quoted(name)} {excess:+.0%}",
        )


def note_payments(slots: Iterable[ObservedSlot], per_money: float, remarks: Remarks) -> None:
    """Give the lines' revenue at their floors beside the report's, if the two differ."""
    paid = [line for slot in slots for line in slot.lines if line.revenue is not None]
    prices = [line.price for line in paid]
    impressions = [line.shown for line in paid]
    ratio = counts.revenue_over_floors(prices, impressions, [line.revenue for line in paid])
    if ratio is None or abs(excess := ratio * per_money - 1) <= _NOTABLE_ECPM_GAP:
        return
    side = "above" if excess > 0 else "below"
    at_floors = counts.value_at_floors(prices, impressions) / per_money
    revenue = sum(line.revenue or 0 for line in paid)
    remarks.note(
        f"Observed eCPM is {abs(excess):.1%} {side} the floors. A simulated line "
        f"pays its floor, so the lines earn {at_floors:,.2f} where the report has {revenue:,.2f}"
    )


def bidders_excess(slot: ObservedSlot, bid: BestBid, per_money: float) -> float:
    """Return the share by which the best bid earns more than the bidders did, or 0 if that is unknown."""
    if not slot.bidder_revenue:
        return 0.0
    return _expected_earnings(slot, bid).bids / per_money / slot.bidder_revenue - 1


def _expected_earnings(slot: ObservedSlot, bid: BestBid | None) -> _Earnings:
    """Work out what today's waterfall earns if each line fills as reported, and no visitor leaves."""
    prices = np.array([line.price for line in slot.lines])
    filled = counts.product_limit([line.offers for line in slot.lines], [line.accepts for line in slot.lines])
    sales = slot.requests * np.diff(filled, prepend=0)
    if bid is None:
        return _Earnings(lines=counts.value_at_floors(prices, sales), bids=0.0)

    # A bid wins when every dearer line refuses. There is a bid only where lines are in falling price.
    bids = np.array(bid.valuation.values)
    dearer_lines = (prices > bids[:, None]).sum(axis=1)
    winning = 1 - np.append(0, filled)[dearer_lines]
    per_bid = float(np.average(bids * winning, weights=bid.valuation.weights))
    return _Earnings(
        lines=counts.value_at_floors(prices, sales * bid.chance_below(prices)),
        bids=slot.requests * per_bid * bid.bid_rate * bid.show_rate,
    )
