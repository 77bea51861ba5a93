"""From the tallies of one slot to its waterfall, in the order in which lines are called."""

import math
from collections.abc import Sequence
from itertools import pairwise

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.floors import Floors
from wfstream.data.reports.observed import ObservedBidder, ObservedLine, ObservedSlot
from wfstream.data.reports.rows import LineKey, Lines, Tally
from wfstream.data.reports.slots import SlotLines
from wfstream.errors import quoted

_SAME_PERIOD = "Export a period in which the waterfall stayed the same"


def observe_slot(name: str, slot: SlotLines, floors: Floors, remarks: Remarks) -> ObservedSlot | None:
    """None if the slot has no fixed-price line."""
    bidders: dict[str, Tally] = {}
    priced: Lines = {}
    lines = []
    stated = {key[:3] for key in slot.lines if key.price is not None}
    for key, tally in slot.lines.items():
        if key.marked_bidder or tally.count("bids"):
            bidders.setdefault(key.network, Tally()).absorb(tally)
        elif not tally.count("offers"):
            tally.leave_out("a line that was never offered a request", suspect=bool(tally.total("revenue")))
        elif key.price is None and key[:3] in stated:
            cause = f"the cell is empty, though other rows give {key.label} a price"
            raise tally.fault(
                "price", cause, "Fill it in. For a bidder, add (bidding) to the network's name."
            )
        elif (price := floors.price(key, tally, slot.labels)) is not None:
            priced[key] = tally
            lines.append(_observed(key, price, tally))
        elif not tally.count("accepts") or tally.total("impressions") == 0:
            tally.leave_out("a line with no price, and no eCPM since it showed no ad", suspect=True)
        else:
            cause = f"no price is known for the line {key.label}: the report gives neither floor nor eCPM"
            column = "price" if "price" in next(iter(tally.origins)) else "line"
            raise tally.fault(column, cause, "Fill in a price column, or pass --prices FILE.")
    if not lines:
        for tally in bidders.values():
            tally.leave_out("a bidder, in a slot without fixed-price lines")
        return None
    for buyer in bidders:
        remarks.note(
            "Bidders' rows are left out of the waterfall, since they have no fixed price", quoted(buyer)
        )
    _check_one_period(name, priced, remarks)
    return ObservedSlot(
        _merge_repeats(name, _in_calling_order(name, lines, remarks), remarks),
        tuple(_bidder(buyer, tally) for buyer, tally in bidders.items()),
    )


def _observed(key: LineKey, price: float, tally: Tally) -> ObservedLine:
    return ObservedLine(
        key.network,
        float(f"{price:.12g}"),
        tally.count("offers"),
        tally.count("accepts"),
        key.name or key.id or None,
        _known_count(tally, "impressions"),
        tally.total("revenue"),
        tally.mean("latency"),
    )


def _bidder(buyer: str, tally: Tally) -> ObservedBidder:
    offers, accepts, impressions = (
        _known_count(tally, each) for each in ("offers", "accepts", "impressions")
    )
    return ObservedBidder(
        buyer, offers or tally.count("bids") or None, accepts, impressions, tally.total("revenue")
    )


def _known_count(tally: Tally, measure: str) -> int | None:
    return None if tally.total(measure) is None else tally.count(measure)


def _check_one_period(slot: str, lines: Lines, remarks: Remarks) -> None:
    """Lines from before and after a change would pass for one long waterfall."""
    dated = {key: tally for key, tally in lines.items() if tally.dates}
    named: dict[tuple[str, str, str], LineKey] = {}
    for key, tally in dated.items():
        first = named.setdefault(key[:3], key)
        if key.name and None not in (key.price, first.price) and tally.dates.isdisjoint(dated[first].dates):
            cause = f"the line {key.label} is at {key.price:g} here, and {first.price:g} on other days"
            raise tally.fault("price", cause, f"{_SAME_PERIOD}. If this is an eCPM, pass --column ecpm=NAME.")
    if dated and not set.intersection(*(tally.dates for tally in dated.values())):
        remarks.warn(
            f"No day has all the lines, yet they were read as one waterfall. {_SAME_PERIOD}", quoted(slot)
        )


def _in_calling_order(slot: str, lines: Sequence[ObservedLine], remarks: Remarks) -> list[ObservedLine]:
    """By line number, or else by falling price, unless the offers show another order."""
    by_price = sorted(lines, key=lambda line: (-line.price, -line.offers, line.accepts, line.buyer))
    orders = {"falling price": by_price}
    numbers = {line: int(line.name) for line in lines if line.name and _is_position(line.name)}
    if len(set(numbers.values())) == len(lines) and min(numbers.values()) <= 1:
        orders = {"their numbers": sorted(lines, key=numbers.__getitem__), **orders}
    by_offers = sorted(by_price, key=lambda line: (-line.offers, line.accepts > 0))
    if all(
        0.9 <= low.offers / max(high.offers - high.accepts, 1) <= 1.01 for high, low in pairwise(by_offers)
    ):
        orders["their offers, since each gets what the last refused"] = by_offers
    possible = [
        rule for rule, order in orders.items() if all(a.offers >= b.offers for a, b in pairwise(order))
    ]
    if not possible:
        remarks.warn(
            "A line has more offers than one above it, so the order or the floors may be wrong, "
            "or several waterfalls are mixed",
            quoted(slot),
        )
    rule = next(iter(possible or orders))
    remarks.note(f"Lines are in the order of {rule}", "" if rule == "falling price" else quoted(slot))
    return orders[rule]


def _is_position(name: str) -> bool:
    return name.isdecimal() and len(name) < 5 and int(name) <= caps.WATERFALL_LINES


def _merge_repeats(slot: str, lines: Sequence[ObservedLine], remarks: Remarks) -> tuple[ObservedLine, ...]:
    """Two calls to a buyer at one price are one line, which fills when either call does."""
    calls: dict[tuple[str, float], list[ObservedLine]] = {}
    for line in lines:
        calls.setdefault((line.buyer, line.price), []).append(line)
    for (buyer, price), repeats in calls.items():
        if len(repeats) > 1:
            case = f"{quoted(buyer)} at {price:g} in {quoted(slot)}"
            remarks.note(
                "Lines of one network at one price became one, which fills when any of them does", case
            )
    return tuple(_as_one(repeats) if len(repeats) > 1 else repeats[0] for repeats in calls.values())


def _as_one(lines: Sequence[ObservedLine]) -> ObservedLine:
    first, accepts = lines[0], sum(line.accepts for line in lines)
    fill = 1 - math.prod(1 - line.accepts / line.offers for line in lines)
    impressions = [line.impressions for line in lines if line.impressions is not None]
    revenues = [line.revenue for line in lines if line.revenue is not None]
    return ObservedLine(
        first.buyer,
        first.price,
        round(accepts / fill) if fill else first.offers,
        accepts,
        " + ".join(line.name for line in lines if line.name) or None,
        sum(impressions) if impressions else None,
        sum(revenues) if revenues else None,
        first.latency,
    )
