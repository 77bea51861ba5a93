"""Fitting a scenario to a mediation report, so that today's waterfall gives the report back."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.demand import counts
from wfstream.errors import quoted
from wfstream.fit.best_bid import BestBid, estimate_best_bid, tidy
from wfstream.fit.departures import (
    NOTABLE_REVENUE_GAP,
    bidders_excess,
    note_payments,
    warn_of_bidder_revenue,
    warn_of_impressions,
    warn_of_line_revenue,
)
from wfstream.scenario.distributions import Curve, Fixed
from wfstream.scenario.model import DEFAULT_SLOT, Override, Scenario
from wfstream.scenario.parsing import parse_scenario

_ROUND_PRICES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)  # times each power of ten
_NEAR_FLOOR = 1.05  # a round price within this ratio of a floor adds nothing to the grid


def report_scenario(report: Report, remarks: Remarks | None = None) -> Scenario:
    """Build the scenario whose `fixed` learner plays today's waterfalls against the demand that they met.

    `remarks` is told what the scenario assumes, and where it departs from the report.
    """
    remarks = remarks or Remarks()
    floors = sorted({line.price for slot in report.slots.values() for line in slot.lines} - {0}) or [1.0]
    round_prices = round_prices_between(floors[0], floors[-1])
    slots = {name: _raise_zero_floors(slot, floors[0] / 1000, remarks) for name, slot in report.slots.items()}
    buyers = sorted({line.buyer for slot in slots.values() for line in slot.lines})
    bidder = _bidder_name(slots, buyers)

    # A network values nothing, except in the slots that override this.
    networks: dict[str, dict[str, Any]] = {buyer: {"valuation": Fixed(0.0)} for buyer in buyers}
    slot_tables: dict[str, dict[str, Any]] = {}
    for name, slot in slots.items():
        overrides = _fit_slot(name, slot, bidder, round_prices, report.per_money, remarks)
        if bidder in overrides:
            networks[bidder] = {"valuation": Fixed(0.0), "role": "bidder"}
        slot_tables[name] = {
            "weight": min(slot.requests, caps.PRICE),
            "waterfall": slot.waterfall,
            "networks": overrides,
        }
    remarks.note(
        "Demand is known only at today's floors. It falls exponentially between a network's floors, "
        "stays level below its lowest, and is 0 above its highest"
    )
    note_payments(slots.values(), report.per_money, remarks)

    scenario: dict[str, Any] = {
        "learner": "fixed",
        "prices": _price_grid(slots, round_prices, len(networks)),
        "price_unit": report.price_unit,
        "publisher": _todays_limits(slots),
        "networks": networks,
    }
    if len(slot_tables) == 1:  # a single slot reads better without overrides
        [(name, table)] = slot_tables.items()
        for network, override in table.pop("networks").items():
            networks[network] |= msgspec.to_builtins(override)
        if name == DEFAULT_SLOT:
            return parse_scenario(scenario | {"waterfall": table["waterfall"]})
    return parse_scenario(scenario | {"slots": slot_tables})


def _raise_zero_floors(slot: ObservedSlot, least_price: float, remarks: Remarks) -> ObservedSlot:
    """Move each line that refused requests at a floor of 0 up to `least_price`."""
    written = f"{least_price:.3g}"
    lines = list(slot.lines)
    for at, line in enumerate(lines):
        if line.price == 0 and line.accepts < line.offers:
            lines[at] = replace(line, price=float(written))
            remarks.note(f"A floor of 0 is written as {written}, since a simulated network never refuses 0")
    return replace(slot, lines=tuple(lines))


def _bidder_name(slots: Mapping[str, ObservedSlot], buyers: Sequence[str]) -> str:
    """Name the one bidder that stands for all, differently from every buyer that has lines."""
    names = {bidder.buyer for slot in slots.values() for bidder in slot.bidders}
    name = names.pop() if len(names) == 1 else "bidders"
    while name in buyers:
        name += " (bidding)"
    return name


def _todays_limits(slots: Mapping[str, ObservedSlot]) -> dict[str, int]:
    """Return the tightest limits on lines that all of today's waterfalls keep."""
    by_buyer = [Counter(line.buyer for line in slot.lines) for slot in slots.values()]
    return {
        "max_lines": max(lines.total() for lines in by_buyer),
        "max_lines_per_buyer": max(max(lines.values()) for lines in by_buyer),
    }


def round_prices_between(low: float, high: float) -> list[float]:
    """List ten round prices for each power of ten, over at most the top four powers."""
    top = math.floor(math.log10(high))
    prices = (float(f"{digits}e{power}") for power in range(top - 3, top + 1) for digits in _ROUND_PRICES)
    return [price for price in prices if low < price < high]


def _price_grid(
    slots: Mapping[str, ObservedSlot], round_prices: Sequence[float], networks: int
) -> list[float]:
    """List the prices that learners may use: today's floors, and the round prices that are not near one."""
    floors = sorted({line.price for slot in slots.values() for line in slot.lines})
    most_prices = min(caps.PRICES, caps.CELLS // (len(slots) * networks))
    if len(floors) + len(round_prices) > most_prices:
        return [floors[0], *round_prices, floors[-1]]  # today's waterfalls may lie off the grid

    def is_clear_of_floors(price: float) -> bool:
        above = bisect(floors, price)
        return floors[above - 1] * _NEAR_FLOOR < price < floors[above] / _NEAR_FLOOR

    return sorted([*floors, *filter(is_clear_of_floors, round_prices)])


def _fit_slot(
    name: str,
    slot: ObservedSlot,
    bidder: str,
    round_prices: Sequence[float],
    per_money: float,
    remarks: Remarks,
) -> dict[str, Override]:
    """Fit each network that has lines in the slot, and the best bid under the name `bidder`."""
    overrides = {}
    for buyer in sorted({line.buyer for line in slot.lines}):
        lines = [line for line in slot.lines if line.buyer == buyer]
        overrides[buyer] = _fit_network(name, lines, round_prices, remarks)

    if bid := estimate_best_bid(slot, per_money):
        bid = _match_bidder_revenue(name, bid, bidders_excess(slot, bid, per_money), remarks)
        overrides[bidder] = Override(valuation=bid.valuation, bid_rate=bid.bid_rate, show_rate=bid.show_rate)
        remarks.note(
            f"One bidder, {quoted(bidder)}, stands for the best bid. It bids between two floors as often "
            "as requests vanish between those lines, and as near the reported eCPM as that allows"
        )
    elif slot.bidders:
        remarks.note("Bidders are not simulated where the counts cannot place their wins", quoted(name))
    warn_of_impressions(name, slot, per_money, remarks)
    warn_of_bidder_revenue(name, slot, per_money, remarks)
    warn_of_line_revenue(name, slot, per_money, remarks)
    return overrides


def _fit_network(
    slot_name: str, lines: Sequence[ObservedLine], round_prices: Sequence[float], remarks: Remarks
) -> Override:
    """Fit one network's demand curve, latency and show rate to its lines in one slot."""
    prices = [line.price for line in lines]
    informative = counts.informative(prices)
    for line in compress(lines, ~informative):
        if line.accepts:
            remarks.warn(
                "A network filled a line after refusing a lower price, which never happens in the scenario",
                f"{quoted(line.buyer)} at {line.price:g} in {quoted(slot_name)}",
            )
    show_rate = counts.show_rate(prices, [line.accepts for line in lines], [line.shown for line in lines])
    latency = _mean_latency(lines)
    return Override(
        valuation=_fit_curve(list(compress(lines, informative)), round_prices),
        latency=Fixed(float(f"{latency:.6g}")) if latency else None,
        show_rate=tidy(show_rate) if show_rate < 1 else None,
    )


def _mean_latency(lines: Sequence[ObservedLine]) -> float | None:
    """Average the latency over the offers of the lines that report one."""
    timed = [(line.latency, line.offers) for line in lines if line.latency is not None]
    if not timed:
        return None
    return sum(latency * offers for latency, offers in timed) / sum(offers for _, offers in timed)


def _fit_curve(lines: Sequence[ObservedLine], round_prices: Sequence[float]) -> Curve:
    """Draw a demand curve through what one network's lines, dearest first, observed.

    It falls exponentially between them. Demand is convex there, so a straight line would overstate it.
    """
    shares = counts.product_limit([line.offers for line in lines], [line.accepts for line in lines])
    observed = dict(zip((line.price for line in lines), shares.tolist(), strict=True))
    points = {0.0: observed[min(observed)], **observed}
    for low, high in pairwise(sorted(observed)):
        for price in round_prices:
            if low < price < high:
                along = (price - low) / (high - low)
                points[price] = observed[low] ** (1 - along) * observed[high] ** along
    prices = sorted(points)
    falling = np.minimum.accumulate([tidy(points[price]) for price in prices])
    return Curve(tuple(prices), tuple(falling.tolist()))


def _match_bidder_revenue(slot_name: str, bid: BestBid, excess: float, remarks: Remarks) -> BestBid:
    """Lower the bid's show rate if it earns more than was reported, by the share `excess`.

    Visitors who left between lines look like bids, but paid nothing.
    """
    if excess <= NOTABLE_REVENUE_GAP:
        return bid
    remarks.note(
        "More requests vanish than the bidders' revenue explains, as when visitors leave, "
        "so the bidder's show_rate is lowered to remove the excess",
        f"{quoted(slot_name)} {excess:+.0%}",
    )
    return bid._replace(show_rate=tidy(bid.show_rate / (1 + excess)))
