"""Fitting a scenario to a mediation report, so that today's waterfall gives the report back."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.demand import counts
from wfstream.errors import quoted
from wfstream.fit.best_bid import tidy
from wfstream.fit.bid_share import curve_from_ecpms, match_excess
from wfstream.fit.departures import NOTABLE_REVENUE_GAP, remark_on_model, warn_of_impressions
from wfstream.fit.payments import NetworkSales, excesses, network_sales, reported_reward
from wfstream.fit.report_model import ReportModel, mean_latency, model_report
from wfstream.scenario.distributions import Curve, Exponential, Fixed
from wfstream.scenario.model import DEFAULT_SLOT, Override, Scenario
from wfstream.scenario.parsing import parse_scenario

_ROUND_PRICES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)  # times each power of ten
_NEAR_FLOOR = 1.05  # a round price within this ratio of a floor adds nothing to the grid


def report_scenario(
    report: Report, remarks: Remarks | None = None, *, counts_only: Collection[str] = ()
) -> Scenario:
    """Build the scenario whose `fixed` learner plays today's waterfalls against the demand that they met.

    `remarks` is told what the scenario assumes, and where it departs from the report. In the slots of
    `counts_only`, eCPMs are not fitted, which saves time for a caller that has curves of its own.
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
    models = {name: model_report(slot, report.per_money) for name, slot in slots.items()}
    patience = _mean_patience(list(models.values()))
    for name, slot in slots.items():
        overrides = _fit_slot(
            name, models[name], bidder, round_prices, patience, remarks, uses_ecpm=name not in counts_only
        )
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

    scenario: dict[str, Any] = {
        "learner": "fixed",
        "prices": _price_grid(slots, round_prices, len(networks)),
        "price_unit": report.price_unit,
        "publisher": _todays_limits(slots),
        "networks": networks,
    }
    if patience:
        scenario["traffic"] = {"patience": Exponential(patience)}
    if len(slot_tables) == 1:  # a single slot reads better without overrides
        [(name, table)] = slot_tables.items()
        for network, override in table.pop("networks").items():
            networks[network] |= msgspec.to_builtins(override)
        if name == DEFAULT_SLOT:
            return parse_scenario(scenario | {"waterfall": table["waterfall"]})
    return parse_scenario(scenario | {"slots": slot_tables})


def _raise_zero_floors(slot: ObservedSlot, least_price: float, remarks: Remarks) -> ObservedSlot:
    """Move each line that refused requests, or earned, at a floor of 0 up to `least_price`."""
    written = f"{least_price:.3g}"
    lines = list(slot.lines)
    for at, line in enumerate(lines):
        if line.price == 0 and (line.accepts < line.offers or line.revenue):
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


def _mean_patience(models: Sequence[ReportModel]) -> float | None:
    """Return how many seconds a visitor waits on average, over all slots, or None if none leaves."""
    leaving = [model for model in models if model.leaving_rate]
    if not leaving:
        return None
    rate = np.average(
        [model.leaving_rate for model in leaving], weights=[model.slot.requests for model in leaving]
    )
    return min(float(f"{1 / rate:.6g}"), caps.SECONDS)


def _fit_slot(
    name: str,
    model: ReportModel,
    bidder: str,
    round_prices: Sequence[float],
    patience: float | None,
    remarks: Remarks,
    *,
    uses_ecpm: bool,
) -> dict[str, Override]:
    """Fit each network that has lines in the slot, and the best bid under the name `bidder`."""
    slot = model.slot
    overrides = {}
    for buyer, sales in network_sales(slot, model.per_money).items():
        latency = mean_latency([line for line in slot.lines if line.buyer == buyer])
        if patience:  # all slots share it, so latencies alone can give each slot its own leavers
            latency = min(-patience * math.log(max(1 - model.leave[buyer], 1e-9)), caps.SECONDS)
            remarks.note("Latencies and patience are set so that as many visitors leave as in the report")
        fitted_sales = sales if uses_ecpm else sales._replace(excess=0)
        curve, bid_share = _fit_demand(name, model, fitted_sales, round_prices, remarks)
        overrides[buyer] = Override(
            valuation=curve,
            latency=Fixed(float(f"{latency:.6g}")) if latency else None,
            show_rate=tidy(sales.show_rate) if sales.show_rate < 1 else None,
            bid_share=bid_share,
        )

    if bid := model.bid:
        overrides[bidder] = Override(valuation=bid.valuation, bid_rate=bid.bid_rate, show_rate=bid.show_rate)
        remarks.note(
            f"One bidder, {quoted(bidder)}, stands for the best bid. It bids between two floors as often "
            "as requests vanish between those lines, and as near the reported eCPM as that allows"
        )
    elif slot.bidders:
        remarks.note("Bidders are not simulated where the counts cannot place their wins", quoted(name))
    if slot.earlier:
        remarks.note("The scenario is fitted to each slot's latest period alone")
    warn_of_impressions(name, slot, model.per_money, remarks)
    remark_on_model(name, model, remarks)
    return overrides


def _fit_demand(
    slot_name: str, model: ReportModel, sales: NetworkSales, round_prices: Sequence[float], remarks: Remarks
) -> tuple[Curve, float | None]:
    """Fit one network's demand curve in one slot and, if it pays above its floors, its `bid_share`."""
    lines = sales.lines
    offers = [model.answered(line) for line in lines]
    if not sales.excess or not lines[-1].price:
        return _fit_curve(lines, offers, round_prices), None

    prices, accept = curve_from_ecpms(lines, offers, excesses(model.slot, model.per_money))
    accept, bid_share, shortfall = match_excess(prices, accept, lines, sales.excess)
    remarks.note(
        "A network whose eCPM is above its floors has the bid_share that gives back its revenue, and a "
        "smooth curve that goes on above its highest floor"
    )
    gap = shortfall * sales.show_rate / model.slot.requests / reported_reward(model.slot, model.per_money)
    if gap > NOTABLE_REVENUE_GAP:
        remarks.warn(
            "A network pays more than even its whole valuation can explain, so the scenario understates "
            "revenue. Check its floors",
            f"{quoted(lines[0].buyer)} in {quoted(slot_name)} {-gap:+.1%}",
        )
    return level_from_zero(prices, accept), round(bid_share, 4)


def level_from_zero(prices: Floats, accept: Floats) -> Curve:
    """Write a curve for a scenario, level below its first price, where it would otherwise rise to 1."""
    falling = np.minimum.accumulate(np.clip(accept, 0, 1))
    shares = [float(f"{share:.7g}") for share in falling]
    return Curve((0.0, *prices.tolist()), (shares[0], *shares))


def _fit_curve(
    lines: Sequence[ObservedLine], offers: Sequence[float], round_prices: Sequence[float]
) -> Curve:
    """Draw a demand curve through what one network's lines, dearest first, observed.

    It falls exponentially between them. Demand is convex there, so a straight line would overstate it.
    """
    shares = counts.product_limit(offers, [line.accepts for line in lines])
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
