"""Fitting a scenario to logs of single requests, so that today's waterfall earns and waits as it did."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.account import Remarks
from wfstream.data.logs.counts import LogCounts, SlotCounts, read_requests
from wfstream.data.logs.sample import SAMPLED_REQUESTS, Kind, RequestSample
from wfstream.data.logs.stream import EventStream
from wfstream.errors import InputError, quoted
from wfstream.fit.from_reports import round_prices_between
from wfstream.fit.logged import durations
from wfstream.fit.logged.calls import BID_KINDS, Rows, SlotNetwork, SortedSample, sort_sample
from wfstream.fit.logged.curves import BinnedDemand, fit_correlation
from wfstream.fit.logged.scales import fit_scales, logged_features
from wfstream.fit.logged.valuations import Valuations, bidder_valuations, line_valuations, shows_only_winners
from wfstream.scenario.distributions import Curve, Fixed
from wfstream.scenario.model import DEFAULT_SLOT, Feature, Override, Scenario
from wfstream.scenario.parsing import parse_scenario
from wfstream.waterfall import Line, Waterfall, round_price

_RECENT_AUCTIONS = 2000  # these decide which floor a bidder has today
_NOTABLE_WAIT = 0.02  # of a request's time
_NEAR_FLOOR = 0.05  # a round price within this share of a floor adds nothing to the grid


class FittedLog(NamedTuple):
    """A `FittedLog` is a scenario, with the requests of each of its slots and the number of slots found."""

    scenario: Scenario
    slots: dict[str, int]
    slots_found: int


class _Demand(NamedTuple):
    """This is all that was estimated of the networks' valuations."""

    valuations: dict[SlotNetwork, Valuations]
    curves: dict[SlotNetwork, BinnedDemand]
    features: dict[str, Feature]
    correlation: float


def log_scenario(stream: EventStream, top_slots: int | None) -> FittedLog:
    """Read a stream, and build the scenario whose `fixed` learner plays today's waterfalls in its market."""
    remarks = stream.remarks
    counts = LogCounts()
    sample = RequestSample()
    for whole in read_requests(stream):
        counts.add(whole)
        sample.add(whole)
    ranked = sorted(counts.slots, key=lambda name: (-counts.slots[name].requests, name))
    slots = {name: counts.slots[name] for name in ranked[:top_slots]}
    rows = sort_sample(sample, slots)
    _check_roles(rows)
    if sum(slot.requests for slot in counts.slots.values()) > len(rows.requests.kind):
        remarks.note(f"The estimates come from a random sample of about {SAMPLED_REQUESTS:,} requests")

    prices = _prices_seen(rows)
    least_price = float(f"{prices.min() / 1000:.3g}")
    demand = _fit_demand(sample, rows, slots, least_price, remarks)
    waterfalls = {
        name: _todays_waterfall(name, slot, rows, least_price, remarks) for name, slot in slots.items()
    }
    networks, overrides = _fit_networks(rows, demand, waterfalls, least_price, remarks)
    _separate_fees(networks, overrides, stream.fees)
    traffic = {"patience": durations.patience_of(rows.requests), "correlation": demand.correlation}
    scenario: dict[str, Any] = {
        "learner": "fixed",
        "prices": _price_grid(waterfalls, prices, len(slots) * len(networks)),
        "price_unit": stream.price_unit,
        "traffic": {key: value for key, value in traffic.items() if value},
        "publisher": _publisher(waterfalls, rows.bidders),
        "networks": networks,
        "features": demand.features,
    }
    if len(slots) == 1:  # a single slot reads better without overrides
        for network, override in overrides.pop(ranked[0]).items():
            networks[network] |= msgspec.to_builtins(override)
    if list(slots) == [DEFAULT_SLOT]:
        scenario["waterfall"] = waterfalls[DEFAULT_SLOT]
    else:
        scenario["slots"] = {
            name: {
                "weight": slot.requests,
                "waterfall": waterfalls[name],
                "networks": overrides.get(name, {}),
            }
            for name, slot in slots.items()
        }
    requests = {name: slot.requests for name, slot in slots.items()}
    return FittedLog(parse_scenario(scenario), requests, len(ranked))


def _check_roles(rows: SortedSample) -> None:
    for (_, network), calls in rows.calls.items():
        if network in rows.bidders and calls.are(Kind.ACCEPTED, Kind.REFUSED).any():
            cause = f"{quoted(network)} both bids and takes offers"
            raise InputError(cause, "Give the two roles different names.")


def _prices_seen(rows: SortedSample) -> Floats:
    """Return the floors above 0, and the prices between which most bids and payments lie."""
    prices = [np.empty(0)]
    for calls in rows.calls.values():
        prices.append(np.unique(calls.price))
        paid = calls.amount[calls.are(*BID_KINDS) | (calls.price == 0)]
        if len(paid := paid[paid > 0]):
            prices.append(np.quantile(paid, [0.05, 0.99]))
    seen = np.concatenate(prices)
    if not seen.any():
        raise InputError("there is no price above 0", "Log each call's floor, or each bid.")
    return seen[seen > 0]


def _fit_demand(
    sample: RequestSample,
    rows: SortedSample,
    slots: Mapping[str, SlotCounts],
    least_price: float,
    remarks: Remarks,
) -> _Demand:
    bids: dict[str, list[Rows]] = {slot: [] for slot in slots}
    for (slot, network), calls in rows.calls.items():
        if network in rows.bidders:
            bids[slot].append(calls)
    with_winners_only = {slot for slot in slots if shows_only_winners(bids[slot], rows.requests)}
    if with_winners_only:
        remarks.note("No bid is seen to lose, so a bidder's silence shows only that it bid below the sale")

    valuations = {}
    for (slot, network), calls in rows.calls.items():
        payouts = slots[slot].payouts
        if network in rows.bidders:
            requests = rows.requests.where(rows.in_slot[slot])
            only_winners = slot in with_winners_only
            found = bidder_valuations(
                calls, requests, payouts.mean(network), least_price, only_winners=only_winners
            )
        else:
            found = line_valuations(calls, network, payouts, least_price)
        if len(found.request):
            valuations[slot, network] = found

    features = {}
    unscaled = valuations
    if valuations and (logged := logged_features(sample, rows, remarks)):
        scales = fit_scales(logged, valuations, least_price)
        features = scales.features
        unscaled = {key: scales.removed_from(key[1], each, least_price) for key, each in valuations.items()}
    curves = {key: BinnedDemand(each) for key, each in unscaled.items()}
    revealing = {slot for slot in slots if bids[slot]} - with_winners_only
    remarks.note(
        "A network's demand is known only where its floors, bids and payments show it. It stays level below "
        "the lowest of them, and is 0 above the highest"
    )
    if not revealing:
        remarks.note("Networks are taken as independent, since only bids that may lose show a correlation")
    return _Demand(valuations, curves, features, fit_correlation(curves, revealing))


def _fit_networks(
    rows: SortedSample,
    demand: _Demand,
    waterfalls: Mapping[str, Waterfall],
    least_price: float,
    remarks: Remarks,
) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Override]]]:
    """Make each network's table, which values nothing, and each slot's overrides of those."""
    calls_of: dict[str, list[Rows]] = {line.buyer: [] for lines in waterfalls.values() for line in lines}
    for (_, network), calls in rows.calls.items():
        calls_of.setdefault(network, []).append(calls)
        if calls.are(Kind.FAILED).any():
            remarks.note(
                "Failures are simulated as timeouts, under a limit that keeps the mean wait", quoted(network)
            )
    timeouts = {name: durations.timeout_of(calls, rows.requests) for name, calls in calls_of.items() if calls}
    networks: dict[str, dict[str, Any]] = {name: {"valuation": Fixed(0.0)} for name in sorted(calls_of)}
    for name, table in networks.items():
        if name in rows.bidders:
            table["role"] = "bidder"
        if timeouts.get(name):
            table["timeout"] = timeouts[name]

    overrides: dict[str, dict[str, Override]] = {}
    for slot in waterfalls:
        called = {name: rows.calls[slot, name] for name in networks if (slot, name) in rows.calls}
        waits = {
            name: durations.bidder_waits(called[name], rows.requests) for name in called.keys() & rows.bidders
        }
        if waits:
            waits = dict(
                durations.matched_to_bidding(waits, timeouts, rows.requests.where(rows.in_slot[slot]))
            )
        else:
            _note_time_before_calls(slot, rows.requests.where(rows.in_slot[slot]), remarks)
        overrides[slot] = {}
        for name, calls in called.items():
            measured = waits[name] if name in waits else durations.line_waits(calls, rows.requests)
            override = Override(latency=measured.distribution(timeouts[name]))
            if (slot, name) in demand.curves:
                fields = _demand_fields(demand, (slot, name), least_price, is_bidder=name in rows.bidders)
                override = msgspec.structs.replace(override, **fields)
            overrides[slot][name] = override
    return networks, overrides


def _note_time_before_calls(slot: str, requests: Rows, remarks: Remarks) -> None:
    """Say so if a slot without bidders waits before its first call, which a scenario has no key for."""
    if requests.amount.sum() > _NOTABLE_WAIT * requests.seconds.sum():
        remarks.note(
            "The wait before the first call is not simulated, so add it to the time to fill",
            f"{1000 * requests.amount.mean():,.0f} ms in {quoted(slot)}",
        )


def _separate_fees(
    networks: Mapping[str, dict[str, Any]],
    overrides: Mapping[str, dict[str, Override]],
    fees: Mapping[str, float],
) -> None:
    """Move each known fee out of the show rates, since a fee also decides which lines a bid skips."""
    for name in networks.keys() & fees.keys():
        networks[name]["fee"] = fees[name]
        for in_slot in overrides.values():
            if name in in_slot and (payout := in_slot[name].show_rate) is not None:
                show_rate = float(f"{payout / (1 - fees[name]):.4g}")
                in_slot[name] = msgspec.structs.replace(in_slot[name], show_rate=min(show_rate, 1.0))


def _demand_fields(
    demand: _Demand, key: SlotNetwork, least_price: float, *, is_bidder: bool
) -> dict[str, Any]:
    """Return the keys of a network's table that say what it pays in one slot."""
    prices, chances = demand.curves[key].curve()
    found = demand.valuations[key]
    points = {
        round_price(min(price, caps.PRICE)): float(f"{chance:.5g}") if chance > 1e-8 else 0.0
        for price, chance in zip(prices.tolist(), chances.tolist(), strict=True)
    }
    wanted = next(iter(points.values()))
    if not wanted:
        return {}
    fields: dict[str, Any] = {}
    if is_bidder:
        fields["bid_rate"] = wanted
        points = {price: float(f"{chance / wanted:.5g}") for price, chance in points.items()}
    else:
        points = {0.0: wanted, **points}
    fields["valuation"] = Curve(*map(tuple, zip(*_without_level_points(points), strict=True)))
    if found.bid_share != (1.0 if is_bidder else 0.0):
        fields["bid_share"] = found.bid_share
    if (show_rate := float(f"{found.show_rate:.5g}")) < 1:
        fields["show_rate"] = show_rate
    return fields


def _without_level_points(points: Mapping[float, float]) -> list[tuple[float, float]]:
    """Drop the points within a level stretch of a curve."""
    chances = [None, *points.values(), None]
    return [
        point for at, point in enumerate(points.items()) if not chances[at] == point[1] == chances[at + 2]
    ]


def _todays_waterfall(
    name: str, slot: SlotCounts, rows: SortedSample, least_price: float, remarks: Remarks
) -> Waterfall:
    """Return the bidders' commonest recent floors, and then today's lines."""
    waterfall = []
    for bidder in sorted(rows.bidders):
        if calls := rows.calls.get((name, bidder)):
            [(floor, _)] = Counter(calls.price[-_RECENT_AUCTIONS:].tolist()).most_common(1)
            waterfall += [Line(bidder, floor)] if floor else []
    for line in slot.todays_waterfall():
        calls = rows.calls.get((name, line.buyer))
        if line.price == 0 and calls and (calls.are(Kind.REFUSED) & (calls.price == 0)).any():
            remarks.note(
                f"A floor of 0 is written as {least_price:g}, since a simulated network never refuses 0"
            )
            waterfall.append(Line(line.buyer, least_price))
        elif line.buyer not in rows.bidders:
            waterfall.append(line)
    if slot.waterfall_varies():
        remarks.note(
            "The waterfall varies. All requests shape the demand, and `fixed` plays the commonest recent one",
            quoted(name),
        )
    return tuple(waterfall)


def _publisher(waterfalls: Mapping[str, Waterfall], bidders: frozenset[str]) -> dict[str, Any]:
    """Return the tightest limits that today's waterfalls keep, and allow floors if bidders need them."""
    by_buyer = [
        Counter(line.buyer for line in lines if line.buyer not in bidders) for lines in waterfalls.values()
    ]
    publisher: dict[str, Any] = {}
    if any(by_buyer):
        publisher["max_lines"] = max(lines.total() for lines in by_buyer)
        publisher["max_lines_per_buyer"] = max(max(lines.values(), default=1) for lines in by_buyer)
    if not any(by_buyer) or any(line.buyer in bidders for lines in waterfalls.values() for line in lines):
        publisher["bidder_floors"] = True
    return publisher


def _price_grid(waterfalls: Mapping[str, Waterfall], seen: Floats, cells: int) -> list[float]:
    """List today's floors, and the round prices that are within those seen and not near a floor."""
    floors = sorted({line.price for lines in waterfalls.values() for line in lines})
    low = float(f"{seen.min():.2g}")
    high = float(f"{seen.max():.2g}")
    round_prices = {low, *round_prices_between(low, high), high}
    if len(floors) + len(round_prices) > min(caps.PRICES, caps.CELLS // cells):
        return sorted(round_prices)  # today's waterfalls may lie off the grid
    clear = [price for price in round_prices if not np.isclose(floors, price, rtol=_NEAR_FLOOR, atol=0).any()]
    return sorted([*floors, *clear])
