"""From the summed rows of one slot to its waterfall, in the order in which lines are called."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.bidders import behaves_like_bidder, bidder_option
from wfstream.data.reports.floors import Floors
from wfstream.data.reports.observed import ObservedBidder, ObservedLine, ObservedSlot
from wfstream.data.reports.price_list import prices_option
from wfstream.data.reports.rows import (
    FEWEST_ADS_OF_AN_ECPM,
    LineKey,
    LineTotals,
    PartialSum,
    TotalsByLine,
    is_bidder,
)
from wfstream.data.reports.slots import SlotLines
from wfstream.data.tables.layouts import column_option
from wfstream.demand.counts import product_limit
from wfstream.errors import InputError, quoted
from wfstream.waterfall import round_price, zero_if_tiny

_SAME_PERIOD = "Export a period in which the waterfall stayed the same"
_NOTABLE_ECPM_RATIO = 1.5  # between two periods of one line


def observe_slot(name: str, slot: SlotLines, floors: Floors, remarks: Remarks) -> ObservedSlot | None:
    """Price and order the lines of each of a slot's periods. Return None if the latest has no line."""
    latest = _observe_period(name, slot, floors, remarks)
    if latest is None:
        for totals in (totals for period in slot.earlier for totals in period.lines.values()):
            totals.leave_out("an earlier period, of a slot that has no fixed-price lines today")
        return None
    earlier = [
        observed for period in slot.earlier if (observed := _observe_period(name, period, floors, remarks))
    ]
    if not earlier:
        return latest
    remarks.note(
        "The waterfall differs between periods, which are kept apart. The last is taken for today's",
        f"{quoted(name)}: {'; '.join(period.period for period in (*earlier, latest))}",
    )
    _warn_of_new_floors(slot, (*earlier, latest), remarks)
    groups = {slot.test_group, slot.earlier[-1].test_group}
    return replace(latest, earlier=tuple(earlier), is_test_group=len(groups - {""}) == 2)


def _observe_period(name: str, slot: SlotLines, floors: Floors, remarks: Remarks) -> ObservedSlot | None:
    """Price and order the lines of one period, and set its bidders apart. Return None if it has no line."""
    bidders: dict[str, LineTotals] = {}
    priced: TotalsByLine = {}
    lines = []
    without_floor: dict[LineKey, ObservedLine] = {}
    with_stated_price = {key.identity for key in slot.lines if key.price is not None}
    for key, totals in slot.lines.items():
        if is_bidder(key, totals):
            bidders.setdefault(key.network, LineTotals()).absorb(totals)
        elif fault := totals.fault:
            remedy = f"{fault.remedy} If {key.label} is a bidder, pass {bidder_option()}."
            raise InputError(fault.cause, remedy, fault.file, fault.place)
        elif not totals.offers.count:
            totals.leave_out("a line that was never offered a request", suspect=bool(totals.revenue.total))
            if totals.revenue.total:
                _warn_of_bidder(key, remarks)
        elif key.price is None and key.identity in with_stated_price:
            cause = f"{totals.why_blank('price')}, though other rows give {key.label} a price"
            remedy = f"Fill it in, or if these rows are a bidder's, pass {bidder_option()}."
            raise totals.error_at("price", cause, remedy)
        elif floor := floors.find(key, totals, slot.labels):
            priced[key] = totals
            lines.append(_observed_line(key, floor.price, totals))
            if not floor.is_known:
                without_floor[key] = lines[-1]
        elif not totals.accepts.count or totals.impressions.total == 0:
            totals.leave_out("a line with no price, and no eCPM since it showed no ad", suspect=True)
        else:
            cause = f"no price is known for the line {key.label}: the report gives neither floor nor eCPM"
            column = "price" if "price" in totals.first_table else "line"
            remedy = f"Fill in a price column, or pass {prices_option()}, or for a bidder {bidder_option()}."
            raise totals.error_at(column, cause, remedy)
    if not lines:
        for totals in bidders.values():
            totals.leave_out("a bidder, in a slot without fixed-price lines")
        return None
    for buyer in bidders:
        remarks.note(
            "Bidders' rows are left out of the waterfall, since they have no fixed price", quoted(buyer)
        )
    for key, line in without_floor.items():
        if behaves_like_bidder(line, priced[key], lines):
            _warn_of_bidder(key, remarks)
    _check_one_period(name, priced, remarks)
    ordered = _in_calling_order(name, lines, remarks)
    return ObservedSlot(
        lines=_merge_repeats(name, ordered, remarks),
        bidders=tuple(_observed_bidder(buyer, totals) for buyer, totals in bidders.items()),
        period=slot.period,
    )


def _warn_of_new_floors(slot: SlotLines, periods: Sequence[ObservedSlot], remarks: Remarks) -> None:
    """Warn of a line that seems to have had its floor changed, which only a price column can show."""
    unpriced = {key.name or key.id for key in slot.lines if key.price is None}
    first_ecpms: dict[tuple[str, str, float], float] = {}
    for line in (line for period in periods for line in period.lines):
        if line.name and line.name in unpriced and line.revenue and line.shown >= FEWEST_ADS_OF_AN_ECPM:
            ecpm = 1000 * line.revenue / line.shown
            first = first_ecpms.setdefault((line.buyer, line.name, line.price), ecpm)
            if max(ecpm / first, first / ecpm) > _NOTABLE_ECPM_RATIO:
                remarks.warn(
                    "A line was given one floor in all periods, but its eCPM moved far. If its floor "
                    "changed, the result is wrong until each report has a price column",
                    f"{quoted(line.name)} from {first:.3g} to {ecpm:.3g}",
                )


def _warn_of_bidder(key: LineKey, remarks: Remarks) -> None:
    remarks.warn(
        "A line without a known floor behaves like a bidder. If it is one, the result is wrong until "
        f"you pass {bidder_option()}",
        key.label,
    )


def _observed_line(key: LineKey, price: float, totals: LineTotals) -> ObservedLine:
    return ObservedLine(
        buyer=key.network,
        price=round_price(zero_if_tiny(price)),
        offers=totals.offers.count,
        accepts=totals.accepts.count,
        name=key.name or key.id or None,
        impressions=totals.impressions.total_count,
        revenue=totals.revenue.total,
        latency=totals.latency.mean,
    )


def _observed_bidder(buyer: str, totals: LineTotals) -> ObservedBidder:
    return ObservedBidder(
        buyer=buyer,
        offers=totals.offers.count or totals.bids.count or None,
        accepts=totals.accepts.total_count,
        impressions=totals.impressions.total_count,
        revenue=totals.revenue.total,
    )


def _check_one_period(slot: str, lines: TotalsByLine, remarks: Remarks) -> None:
    """Refuse a line whose price changed, and warn if no day has all the lines.

    Lines from before and after a change would pass for one long waterfall.
    """
    dated = {key: totals for key, totals in lines.items() if totals.dates}
    first_seen: dict[tuple[str, str, str], LineKey] = {}
    for key, totals in dated.items():
        first = first_seen.setdefault(key.identity, key)
        both_priced = key.price is not None and first.price is not None
        if key.name and both_priced and totals.dates.isdisjoint(dated[first].dates):
            cause = f"the line {key.label} is at {key.price:g} here, and {first.price:g} on other days"
            remedy = f"{_SAME_PERIOD}. If this is an eCPM, pass {column_option('ecpm')}."
            raise totals.error_at("price", cause, remedy)
    if dated and not set.intersection(*(totals.dates for totals in dated.values())):
        remarks.warn(
            f"No day has all the lines, yet they were read as one waterfall. {_SAME_PERIOD}", quoted(slot)
        )


def _in_calling_order(slot: str, lines: Sequence[ObservedLine], remarks: Remarks) -> list[ObservedLine]:
    """Sort lines by the first rule under which offers never rise from one line to the next."""
    orders = _candidate_orders(lines)
    possible = [
        rule
        for rule, order in orders.items()
        if all(earlier.offers >= later.offers for earlier, later in pairwise(order))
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


def _candidate_orders(lines: Sequence[ObservedLine]) -> dict[str, list[ObservedLine]]:
    """Map each rule that could order these lines, in words, to the order that it gives. The best is first."""
    orders = {}
    numbers = {line: int(line.name) for line in lines if line.name and _is_position(line.name)}
    if len(set(numbers.values())) == len(lines) and min(numbers.values()) <= 1:
        orders["their numbers"] = sorted(lines, key=lambda line: numbers[line])
    by_price = sorted(lines, key=lambda line: (-line.price, -line.offers, line.accepts, line.buyer))
    orders["falling price"] = by_price
    by_offers = sorted(by_price, key=lambda line: (-line.offers, line.accepts > 0))
    if all(_gets_refusals_of(earlier, later) for earlier, later in pairwise(by_offers)):
        orders["their offers, since each gets what the last refused"] = by_offers
    return orders


def _is_position(name: str) -> bool:
    return name.isdecimal() and len(name) < 5 and int(name) <= caps.WATERFALL_LINES


def _gets_refusals_of(earlier: ObservedLine, later: ObservedLine) -> bool:
    """Tell whether `later` was offered about as many requests as `earlier` refused."""
    refused = max(earlier.offers - earlier.accepts, 1)
    return 0.9 <= later.offers / refused <= 1.01


def _merge_repeats(slot: str, lines: Sequence[ObservedLine], remarks: Remarks) -> tuple[ObservedLine, ...]:
    """Replace the calls to one buyer at one price by a single line, in the place of the first."""
    calls: dict[tuple[str, float], list[ObservedLine]] = {}
    for line in lines:
        calls.setdefault((line.buyer, line.price), []).append(line)
    merged = []
    for (buyer, price), repeats in calls.items():
        if len(repeats) == 1:
            merged.append(repeats[0])
            continue
        remarks.note(
            "Lines of one network at one price became one, which fills when any of them does",
            f"{quoted(buyer)} at {price:g} in {quoted(slot)}",
        )
        merged.append(_as_one_line(repeats))
    return tuple(merged)


def _as_one_line(calls: Sequence[ObservedLine]) -> ObservedLine:
    """Make a line that has all the calls' accepts, and the offers at which it fills as often as they do."""
    first = calls[0]
    accepts = sum(call.accepts for call in calls)
    fill_rate = float(product_limit([call.offers for call in calls], [call.accepts for call in calls])[-1])
    impressions = PartialSum()
    revenue = PartialSum()
    for call in calls:
        impressions.absorb(
            PartialSum(call.impressions, has_gaps=call.impressions is None and call.accepts > 0)
        )
        revenue.absorb(PartialSum(call.revenue, has_gaps=call.revenue is None and call.shown > 0))
    return ObservedLine(
        buyer=first.buyer,
        price=first.price,
        offers=round(accepts / fill_rate) if fill_rate else first.offers,
        accepts=accepts,
        name=" + ".join(call.name for call in calls if call.name) or None,
        impressions=impressions.total_count,
        revenue=revenue.total,
        latency=first.latency,
    )
