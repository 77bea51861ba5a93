"""The scenario in which today's waterfall gives back a report."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.errors import quoted
from wfstream.fit.best_bid import best_bid, expected_bid_reward
from wfstream.scenario.distributions import Curve, Fixed
from wfstream.scenario.model import DEFAULT_SLOT, Override, Scenario
from wfstream.scenario.parsing import parse_scenario

_NEAR = 1.05  # a round price this close to a floor adds nothing to the grid
_NOTABLE = 0.02
_LADDER = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def report_scenario(report: Report, remarks: Remarks | None = None) -> Scenario:
    """`remarks` is told what the scenario assumes, and where it departs from the report."""
    remarks = remarks or Remarks()
    floors = sorted({line.price for slot in report.slots.values() for line in slot.lines} - {0}) or [1.0]
    slots = {name: _without_zero(slot, floors[0] / 1000, remarks) for name, slot in report.slots.items()}
    between = _round_prices_between(floors[0], floors[-1])
    buyers = sorted({line.buyer for slot in slots.values() for line in slot.lines})
    per_money = report.per_money
    bidder = _bidder_name(slots, buyers)
    networks: dict[str, dict[str, Any]] = {buyer: {"valuation": Fixed(0.0)} for buyer in buyers}
    tables: dict[str, dict[str, Any]] = {}
    for name, slot in slots.items():
        own = {buyer: _network(name, lines, between, remarks) for buyer, lines in _by_buyer(slot).items()}
        if bid := best_bid(slot, per_money):
            own[bidder] = _earning_as_reported(name, slot, bid, per_money, remarks)
            networks[bidder] = {"valuation": Fixed(0.0), "role": "bidder"}
            remarks.note(
                f"One bidder, {quoted(bidder)}, stands for the best bid. It bids between two floors as often "
                "as requests vanish between those lines, and as near the reported eCPM as that allows"
            )
        elif slot.bidders:
            remarks.note("Bidders are not simulated where the counts cannot place their wins", quoted(name))
        _compare_reach(name, slot, bid, remarks)
        tables[name] = {
            "weight": min(slot.requests, caps.PRICE),
            "waterfall": slot.waterfall,
            "networks": own,
        }
    _explain(slots, per_money, remarks)
    data: dict[str, Any] = {
        "learner": "fixed",
        "prices": _grid(slots, between, len(networks)),
        "price_unit": report.price_unit,
        "publisher": {
            "max_lines": max(len(slot.lines) for slot in slots.values()),
            "max_lines_per_buyer": max(
                max(Counter(line.buyer for line in slot.lines).values()) for slot in slots.values()
            ),
        },
        "networks": networks,
    }
    if len(tables) == 1:  # a single slot reads better without overrides
        ((name, table),) = tables.items()
        for network, override in table.pop("networks").items():
            networks[network] |= msgspec.to_builtins(override)
        if name == DEFAULT_SLOT:
            return parse_scenario(data | {"waterfall": table["waterfall"]})
    return parse_scenario(data | {"slots": tables})


def _without_zero(slot: ObservedSlot, least: float, remarks: Remarks) -> ObservedSlot:
    lines = list(slot.lines)
    for at, line in enumerate(lines):
        if line.price == 0 and line.accepts < line.offers:
            lines[at] = msgspec.structs.replace(line, price=float(f"{least:.3g}"))
            remarks.note(f"A floor of 0 is written as {least:.3g}, since a simulated network never refuses 0")
    return msgspec.structs.replace(slot, lines=tuple(lines))


def _by_buyer(slot: ObservedSlot) -> dict[str, list[ObservedLine]]:
    lines: dict[str, list[ObservedLine]] = {}
    for line in slot.lines:
        lines.setdefault(line.buyer, []).append(line)
    return dict(sorted(lines.items()))


def _network(
    slot: str, lines: Sequence[ObservedLine], between: Sequence[float], remarks: Remarks
) -> Override:
    accept: dict[float, float] = {}
    refuse = 1.0
    for line in lines:
        if not accept or line.price < min(accept):
            refuse *= 1 - line.accepts / line.offers
            accept[line.price] = 1 - refuse
        elif line.accepts:
            remarks.warn(
                "A network filled a line after refusing a lower price, which never happens in the scenario",
                f"{quoted(line.buyer)} at {line.price:g} in {quoted(slot)}",
            )
    # Weighting by price gives back the revenue.
    accepted = sum(line.price * line.accepts for line in lines)
    show_rate = sum(line.price * line.shown for line in lines) / accepted if accepted else 1.0
    if show_rate > 1:
        remarks.warn(
            "Impressions beyond the accepts, as from refreshed banners, are not simulated", quoted(slot)
        )
    timed = [(line.latency, line.offers) for line in lines if line.latency is not None]
    latency = (
        sum(wait * offers for wait, offers in timed) / sum(offers for _, offers in timed) if timed else 0
    )
    return Override(
        valuation=_curve(accept, between),
        latency=Fixed(float(f"{latency:.6g}")) if latency else None,
        show_rate=float(f"{show_rate:.9g}") if show_rate < 1 else None,
    )


def _curve(accept: Mapping[float, float], between: Sequence[float]) -> Curve:
    """Through the observed points. Demand is convex there, so a straight line between them would flatter."""
    points = {0.0: accept[min(accept)], **accept}
    for low, high in pairwise(sorted(accept)):
        for price in (price for price in between if low < price < high):
            along = (price - low) / (high - low)
            points[price] = accept[low] ** (1 - along) * accept[high] ** along
    prices, shares = sorted(points), [1.0]
    for price in prices:
        shares.append(min(float(f"{points[price]:.9g}"), shares[-1]))
    return Curve(tuple(prices), tuple(shares[1:]))


def _round_prices_between(low: float, high: float) -> list[float]:
    """Ten round prices for each power of ten, over at most the top four powers."""
    top = math.floor(math.log10(high))
    ladder = (float(f"{step}e{power}") for power in range(top - 3, top + 1) for step in _LADDER)
    return [price for price in ladder if low < price < high]


def _grid(slots: Mapping[str, ObservedSlot], between: Sequence[float], networks: int) -> list[float]:
    floors = sorted({line.price for slot in slots.values() for line in slot.lines})
    if len(floors) + len(between) > min(caps.PRICES, caps.CELLS // (len(slots) * networks)):
        return [floors[0], *between, floors[-1]]  # today's waterfalls may lie off the grid
    apart = [p for p in between if floors[(at := bisect(floors, p)) - 1] * _NEAR < p < floors[at] / _NEAR]
    return sorted(floors + apart)


def _bidder_name(slots: Mapping[str, ObservedSlot], buyers: Sequence[str]) -> str:
    names = {bidder.buyer for slot in slots.values() for bidder in slot.bidders}
    name = names.pop() if len(names) == 1 else "bidders"
    while name in buyers:
        name += " (bidding)"
    return name


def _earning_as_reported(
    name: str, slot: ObservedSlot, bid: Override, per_money: float, remarks: Remarks
) -> Override:
    """Visitors who left between lines look like bids, but paid nothing."""
    reported = slot.bidder_revenue
    simulated = expected_bid_reward(slot, bid) * slot.requests / per_money
    if not reported or abs(simulated / reported - 1) <= _NOTABLE:
        return bid
    case = f"{quoted(name)} {simulated / reported - 1:+.0%}"
    if simulated < reported:
        remarks.warn("The lines' offers leave no room for all that the bidders earned", case)
        return bid
    remarks.note(
        "More requests vanish than the bidders' revenue explains, as when visitors leave, "
        "so the bidder's show_rate is lowered to remove the excess",
        case,
    )
    return msgspec.structs.replace(bid, show_rate=float(f"{(bid.show_rate or 0) * reported / simulated:.9g}"))


def _compare_reach(name: str, slot: ObservedSlot, bid: Override | None, remarks: Remarks) -> None:
    """Fill rates always come back, but revenue only if each line is offered what those above it left."""
    prices = np.array([line.price for line in slot.lines])
    called = np.ones(len(prices))
    if bid and bid.valuation and bid.bid_rate:
        called -= bid.bid_rate * bid.valuation.survival(prices)
    fills = np.array([line.accepts / line.offers for line in slot.lines])
    reached = slot.requests * called * np.cumprod([1, *(1 - fills[:-1])])
    reported = sum(line.price * line.accepts for line in slot.lines)
    if reported and abs(excess := (reached * fills) @ prices / reported - 1) > _NOTABLE:
        remarks.warn(
            "Lines were not offered just what those above them refused, as when visitors leave, "
            "so simulated revenue differs from the report's",
            f"{quoted(name)} {excess:+.0%}",
        )


def _explain(slots: Mapping[str, ObservedSlot], per_money: float, remarks: Remarks) -> None:
    remarks.note(
        "Demand is known only at today's floors. It falls exponentially between a network's floors, "
        "stays level below its lowest, and is 0 above its highest"
    )
    paid = [line for slot in slots.values() for line in slot.lines if line.revenue is not None]
    revenue = sum(line.revenue or 0 for line in paid)
    at_floors = sum(line.price * line.shown for line in paid) / per_money
    if at_floors and abs(revenue / at_floors - 1) > _NOTABLE / 4:
        side = "above" if revenue > at_floors else "below"
        remarks.note(
            f"Observed eCPM is {abs(revenue / at_floors - 1):.1%} {side} the floors. A simulated line "
            f"pays its floor, so the lines earn {at_floors:,.2f} where the report has {revenue:,.2f}"
        )
