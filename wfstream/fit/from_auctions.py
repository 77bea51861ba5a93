"""Scenarios from counts of the auctions that each network won, and at what prices."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from wfstream import caps
from wfstream.data.auctions.wins import SlotWins
from wfstream.scenario.distributions import Fixed, Histogram, Valuation
from wfstream.scenario.model import DEFAULT_SLOT, PriceRange, Scenario
from wfstream.scenario.parsing import parse_scenario
from wfstream.waterfall import round_price

_PAPER_SCALE = 330.0  # what the paper divides iPinYou's prices by
_MOST_STEPS = 40  # of the price grid
_MOST_VALUES = 1_000  # in a histogram that a person can still read


def win_share_scenario(slots: Mapping[str, SlotWins], networks: Collection[str], scale: float) -> Scenario:
    """Build the paper's model, with equally likely slots and every price divided by `scale`.

    A network values a request as often as it won that slot, at a price that it won with.
    """
    totals = {slot: total_wins(wins) for slot, wins in slots.items()}
    demand = {
        slot: {
            network: {
                "valuation": _valuation(prices, scale),
                "bid_rate": sum(prices.values()) / totals[slot],
            }
            for network, prices in wins.items()
        }
        for slot, wins in slots.items()
    }
    return _build_scenario(
        demand, networks, prices=PriceRange(0.0, 1.0, 11), weights=dict.fromkeys(slots, 1.0)
    )


def observed_price_scenario(slots: Mapping[str, SlotWins], networks: Collection[str]) -> Scenario:
    """Build a market in which each network values every request, at one of its observed prices."""
    demand = {
        slot: {network: {"valuation": _valuation(prices, scale=1.0)} for network, prices in wins.items()}
        for slot, wins in slots.items()
    }
    weights = {
        slot: min(total_wins(wins), caps.PRICE) if len(slots) > 1 else 1.0 for slot, wins in slots.items()
    }
    return _build_scenario(demand, networks, round_range(highest_price(slots)), weights)


def price_scale(slots: Mapping[str, SlotWins]) -> float:
    """Return the paper's divisor, or a larger one with the same margin if prices would pass 1."""
    highest = highest_price(slots)
    return _PAPER_SCALE if highest <= _PAPER_SCALE else 1.1 * highest


def highest_price(slots: Mapping[str, SlotWins]) -> float:
    """Return the highest price at which any network won any of these slots."""
    return max(price for wins in slots.values() for prices in wins.values() for price in prices)


def round_range(highest: float) -> PriceRange:
    """Return a grid from 0 to `highest` or just past it.

    Its step is the finest that fits of 1, 2 or 5 times a power of ten.
    """
    power = 10.0 ** math.floor(math.log10(highest / _MOST_STEPS))
    round_steps = (power * factor for factor in (1, 2, 5, 10))
    step = next(step for step in round_steps if highest / step <= _MOST_STEPS + 1e-9)
    steps = math.ceil(highest / step - 1e-9)
    return PriceRange(0.0, round_price(steps * step), steps + 1)


def _build_scenario(
    demand: Mapping[str, Mapping[str, dict[str, Any]]],
    networks: Collection[str],
    prices: PriceRange,
    weights: Mapping[str, float],
) -> Scenario:
    """Make a scenario of `demand`, which gives each network's settings in each slot. The rest value 0."""
    # With several slots each states its own demand in full, so that any can be removed.
    shared = next(iter(demand.values())) if len(demand) == 1 else {}
    slots = {
        slot: {"weight": weights[slot], "networks": {} if shared else dict(sorted(own.items()))}
        for slot, own in demand.items()
    }
    return parse_scenario(
        {
            "prices": prices,
            "networks": {name: shared.get(name, {"valuation": Fixed(0.0)}) for name in sorted(networks)},
            "slots": {} if list(slots) == [DEFAULT_SLOT] else slots,
        }
    )


def _valuation(counts: Mapping[float, float], scale: float) -> Valuation:
    if len(counts) > _MOST_VALUES:
        counts = _rounded_down(counts)
    prices = sorted(counts)
    values = tuple(round_price(price / scale) for price in prices)
    return (
        Fixed(values[0]) if len(prices) == 1 else Histogram(values, tuple(counts[price] for price in prices))
    )


def _rounded_down(counts: Mapping[float, float]) -> dict[float, float]:
    """Round prices down to three digits, which leaves the acceptance of every round price as it was."""
    rounded: dict[float, float] = defaultdict(float)
    for price, count in counts.items():
        mantissa, exponent = f"{price:.11e}".split("e")
        three_digits = mantissa[: len("1.23")]
        rounded[float(f"{three_digits}e{exponent}")] += count
    return rounded


def total_wins(wins: SlotWins) -> float:
    """Count the wins in one slot, over all networks and prices."""
    return sum(sum(prices.values()) for prices in wins.values())
