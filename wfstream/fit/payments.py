"""What a report's revenue says that networks pay, beside their floors.

`per_money` is the price of an impression that earns one unit of money: 1,000 for CPM.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.demand.counts import informative, show_rate, value_at_floors

_ROUNDING_UNITS = (0.01, 1e-4, 1e-6)  # of money, to which reports are rounded
_ROUNDING_ERROR = 1.5  # in such units, for a sum of a few dozen rows
_FEWEST_IMPRESSIONS = 5  # of an eCPM that says anything
_MAIN_LINE = 0.1  # the share of its network's impressions that lets a line reveal a fee
_NOTABLE_EXCESS = 0.002  # over the floors, as a share of them
_BAND_POINTS = np.linspace(0, 1, 17) ** 2  # in log price; they crowd near the floor, as valuations do
_TOP_BAND_REACH = 50  # times the highest floor: no valuation is taken to lie beyond


class Excess(NamedTuple):
    """An `Excess` is what a line paid above its floor on average, as a share of the floor."""

    mean: float
    error: float  # from sampling and rounding


def earned(slot: ObservedSlot, per_money: float) -> list[float]:
    """Return what each line earned, in the unit of prices. Without a figure, it is taken to pay its floor."""
    has_revenue = slot.has_revenue
    return [
        line.revenue * per_money if has_revenue and line.revenue is not None else line.price * line.shown
        for line in slot.lines
    ]


def reported_reward(slot: ObservedSlot, per_money: float) -> float:
    """Return what the report says that a request earned from lines and bidders, in the unit of prices."""
    return (math.fsum(earned(slot, per_money)) + slot.bidder_revenue * per_money) / slot.requests


def excesses(slot: ObservedSlot, per_money: float) -> dict[ObservedLine, Excess]:
    """Measure the excess of each line that has a floor and enough revenue.

    A network whose eCPM is below a floor is taken to keep that share of every payment, as a fee.
    """
    paid = [line for line in slot.lines if line.revenue and line.price and line.shown >= _FEWEST_IMPRESSIONS]
    rounding = _ROUNDING_ERROR * _rounding_unit([line.revenue or 0 for line in paid]) * per_money
    found: dict[ObservedLine, Excess] = {}
    for buyer in dict.fromkeys(line.buyer for line in paid):
        lines = [line for line in paid if line.buyer == buyer]
        shown = np.array([line.shown for line in lines])
        at_floors = shown * [line.price for line in lines]
        ratios = np.array([line.revenue for line in lines]) * per_money / at_floors
        rounding_errors = rounding / at_floors
        kept = (ratios + rounding_errors)[shown >= _MAIN_LINE * shown.sum()].min(initial=1)
        means = np.maximum(ratios / kept - 1, 0)
        errors = np.sqrt(rounding_errors**2 + (means**2 + 0.1 * means) / shown)
        found |= dict(zip(lines, map(Excess, means.tolist(), errors.tolist()), strict=True))
    return found


def pays_above_floors(measured: dict[ObservedLine, Excess]) -> bool:
    """Say whether these lines together paid more than their floors, beyond doubt."""
    at_floors = sum(line.price * line.shown for line in measured)
    above = sum(
        line.price * line.shown * max(mean - 2 * error, 0) for line, (mean, error) in measured.items()
    )
    return above > _NOTABLE_EXCESS * at_floors


class NetworkSales(NamedTuple):
    """`NetworkSales` is what a scenario must know of one network's lines, to earn what they did."""

    lines: list[ObservedLine]  # dearest first, less those called after it has refused a lower price
    show_rate: float  # with any fee taken off. Refreshed banners can take it above 1
    excess: float  # what their accepts paid above the floors in all, in the unit of prices


def informative_lines(slot: ObservedSlot, buyer: str) -> list[ObservedLine]:
    """List a buyer's lines, dearest first, less those called after it has refused a lower price."""
    lines = [line for line in slot.lines if line.buyer == buyer]
    return list(compress(lines, informative([line.price for line in lines])))


def network_sales(slot: ObservedSlot, per_money: float) -> dict[str, NetworkSales]:
    """Split each network's revenue into the share that is shown, and what is paid above the floors."""
    earnings = dict(zip(slot.lines, earned(slot, per_money), strict=True))
    found = {}
    for buyer in sorted({line.buyer for line in slot.lines}):
        lines = informative_lines(slot, buyer)
        prices = [line.price for line in lines]
        accepts = [line.accepts for line in lines]
        shown = show_rate(prices, accepts, [line.shown for line in lines])
        at_floors = value_at_floors(prices, accepts)
        paid = sum(earnings[line] for line in lines) / shown if shown else at_floors
        if abs(paid - at_floors) <= _NOTABLE_EXCESS * at_floors:
            paid = at_floors
        kept = paid / at_floors if paid < at_floors else 1
        found[buyer] = NetworkSales(lines, shown * kept, max(paid - at_floors, 0))
    return found


def band_prices(price: float, ceiling: float) -> Floats:
    """Spread prices over the valuations that a line sells: from its price to its buyer's next dearer one."""
    return np.asarray(price * min(ceiling / price, _TOP_BAND_REACH) ** _BAND_POINTS)


def share_of_band_above(accept: Floats, tilt: float = 1.0) -> Floats:
    """Turn acceptance at `band_prices`, [price, curve], into the share of the line's sales valued above each.

    Where valuations are correlated, a line meets fewer high ones, and the share is raised to the power
    `tilt`.
    """
    in_band = np.maximum(accept - accept[-1], 0)
    return np.asarray(np.minimum(in_band / np.maximum(in_band[0], 1e-300), 1) ** tilt)


def excess_weights(payments: Floats) -> Floats:
    """Turn payments at rising valuations, on the last axis, into weights for `share_of_band_above`.

    The weighted sum is the mean payment above the first, by parts and the trapezoid rule.
    """
    half_steps = np.diff(payments) / 2
    weights = np.zeros_like(payments)
    weights[..., :-1] += half_steps
    weights[..., 1:] += half_steps
    return weights


def _rounding_unit(revenues: Sequence[float]) -> float:
    """Return the largest unit of which all the revenues are multiples, or 0."""
    for unit in _ROUNDING_UNITS:
        units = np.divide(revenues, unit)
        if np.allclose(units, units.round(), rtol=1e-12, atol=1e-6):
            return unit
    return 0.0
