"""Giving a scenario's network the curve and the `bid_share` with which it earns what the report says.

A lower line's valuations lie between its floor and its network's next one, so its eCPM tells the share. The
top line's eCPM then tells how far valuations go above every floor.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine
from wfstream.demand.counts import product_limit
from wfstream.fit.payments import Excess, band_prices, excess_weights, share_of_band_above

_SHARES = np.linspace(0, 1, 51)
_SIGMAS = np.geomspace(0.2, 1.5, 14)  # of the lognormal shapes that are tried
_TOP_SCORES = np.linspace(-1.5, 3.5, 41)  # where the highest floor lies in each, in standard deviations
_FILL_MISFIT = 0.06  # how far a line's part of its network's demand may lie from a shape's, in logs
_EXCESS_MISFIT = 0.05  # the same for its excess, as a share of that
_LEAST_MISFIT = 0.004  # of an excess, as a share of the floor
_DEGREES = 4  # of freedom of the misfits' t-distribution
_PRICE_STEP = 1.12  # between the points of a curve
_TAIL = np.cumprod(np.linspace(1.08, 1.35, 18))  # its points above the highest floor, as multiples of that
_HEAVY_TAIL_POWER = 0.3


class PayingCurve(NamedTuple):
    """A `PayingCurve` is a network's demand at some prices, with its share and what its lines then miss."""

    accept: Floats
    bid_share: float
    shortfall: float  # of its payments above the floors, in the unit of prices


def through_points(
    curves: Floats, prices: Floats, floors: Floats, accept: Floats, power: float = 1
) -> Floats:
    """Stretch curves, [price, curve], between each two falling floors, to have this acceptance at those.

    A price stays the same share of the way up its segment, raised to the `power`. `accept` is [floor, curve].
    """

    def from_0_to_1(at_floors: Floats) -> Floats:
        return np.vstack([np.zeros_like(at_floors[:1]), at_floors, np.ones_like(at_floors[:1])])

    # A little of a broad curve is mixed in, so that a flat stretch can take a drop too.
    falling = (1 - 1e-9) * curves + 1e-9 / (1 + (prices[:, None] / floors[0]) ** 4)
    at_floors = prices.searchsorted(floors)
    unbent = from_0_to_1(falling[at_floors])
    bent = from_0_to_1(accept)
    segment = np.searchsorted(-floors, -prices)
    along = np.clip((falling - unbent[segment]) / np.maximum(np.diff(unbent, axis=0), 1e-300)[segment], 0, 1)
    along[at_floors] = 1
    return np.asarray(bent[segment] + along**power * np.diff(bent, axis=0)[segment])


def curve_from_ecpms(
    lines: Sequence[ObservedLine], offers: Sequence[float], measured: Mapping[ObservedLine, Excess]
) -> tuple[Floats, Floats]:
    """Return prices and acceptance for one network's lines, dearest first, which had these answered `offers`.

    The curve is the mean of lognormal shapes, stretched through the observed points, each weighted by how
    well it explains the fill rates and, with some share, the eCPMs.
    """
    floors = np.array([line.price for line in lines])
    accept = product_limit(offers, [line.accepts for line in lines])
    steps = min(int(np.log(floors[0] / floors[-1]) / np.log(_PRICE_STEP)), 60)
    others = np.append(np.geomspace(floors[-1], floors[0], steps + 2)[1:-1], floors[0] * _TAIL)
    prices = np.union1d(floors, [float(f"{price:.3g}") for price in others if price < caps.PRICE])
    sigmas, top_scores = (each.ravel() for each in np.meshgrid(_SIGMAS, _TOP_SCORES))
    shapes = ndtr(-top_scores - np.log(prices / floors[0])[:, None] / sigmas)
    curves = through_points(shapes, prices, floors, accept[:, None])

    at_floors = shapes[prices.searchsorted(floors)]
    parts = np.diff(at_floors / at_floors[-1], axis=0, prepend=0)
    observed_parts = np.diff(accept, prepend=0)[:, None] / max(accept[-1], 1e-300)
    fill_errors = np.sqrt(_FILL_MISFIT**2 + 1 / np.array([[line.accepts + 1] for line in lines]))
    log_fits = _log_t(np.log((parts + 1e-4) / (observed_parts + 1e-4)) / fill_errors).sum(axis=0)
    log_fits -= 100 * np.maximum(np.log(accept[-1] / at_floors[-1] + 1e-300), 0)  # a bid rate is at most 1
    log_fits = log_fits + np.zeros((len(_SHARES), 1))
    for line, ceiling in zip(lines, np.append(np.inf, floors[:-1]), strict=True):
        if line in measured:
            observed, error = measured[line]
            edges = band_prices(line.price, ceiling)
            position = np.interp(edges, prices, np.arange(len(prices)))
            mix = np.maximum(1 - np.abs(position[:, None] - np.arange(len(prices))), 0)
            payments = np.maximum(np.outer(_SHARES, edges / line.price), 1)
            predicted = excess_weights(payments) @ share_of_band_above(mix @ curves)
            scale = np.sqrt(error**2 + _LEAST_MISFIT**2 + (_EXCESS_MISFIT * observed) ** 2)
            log_fits += _log_t((predicted - observed) / scale)
    return prices, curves @ softmax(log_fits).sum(axis=0)


def match_excess(
    prices: Floats,
    accept: Floats,
    lines: Sequence[ObservedLine],
    excess: float,
    *,
    tilts: Floats | None = None,
    highest_share: float = 1.0,
    tail_from: float = 0.0,
) -> PayingCurve:
    """Find the share at which one network's accepts pay `excess` above their floors in all.

    If the `highest_share` is too little, the curve gets a heavier tail, above its highest floor and
    `tail_from`. `lines` are dearest first, and `tilts` are for `share_of_band_above`.
    """
    shares = highest_share * _SHARES
    paid = _total_excess(prices, accept, lines, tilts, shares)
    if paid[-1] >= excess:
        return PayingCurve(accept, float(np.interp(excess, paid, shares)), 0.0)
    heavy = heavy_tail(prices, accept, max(tail_from, lines[0].price))
    [most] = _total_excess(prices, heavy, lines, tilts, shares[-1:])
    mix = min((excess - paid[-1]) / max(most - paid[-1], 1e-300), 1)
    return PayingCurve(accept + mix * (heavy - accept), highest_share, max(excess - most, 0.0))


def heavy_tail(prices: Floats, accept: Floats, start: float) -> Floats:
    """Return a curve that falls very slowly above the price `start`, and is unchanged up to there."""
    slow = np.interp(start, prices, accept) * (start / np.maximum(prices, start)) ** _HEAVY_TAIL_POWER
    return np.asarray(np.maximum(accept, np.where(prices > start, slow, 0)))


def _total_excess(
    prices: Floats, accept: Floats, lines: Sequence[ObservedLine], tilts: Floats | None, shares: Floats
) -> Floats:
    """Return what the lines' accepts pay above their floors under each share, on a piecewise linear curve."""
    total = np.zeros(len(shares))
    ceiling = prices[-1]
    at_ceiling = 0.0
    for at, line in enumerate(lines):
        lowest = max(line.price, prices[0])
        edges = lowest * (ceiling / lowest) ** (np.arange(201) / 200) ** 2
        in_band = np.interp(edges, prices, accept) - at_ceiling
        if in_band[0] > 0:
            above = np.maximum(in_band / in_band[0], 0) ** (1 if tilts is None else tilts[at])
            # A share s pays s times the area under `above` beyond the price over s.
            areas = np.append(0, np.cumsum((above[1:] + above[:-1]) / 2 * np.diff(edges)))
            beyond = areas[-1] - np.interp(line.price / np.maximum(shares, 1e-9), edges, areas)
            total += line.accepts * (shares * beyond + np.maximum(shares * lowest - line.price, 0))
        ceiling = lowest
        at_ceiling += in_band[0]
    return total


def _log_t(scores: Floats) -> Floats:
    """Return the log density of the misfits' t-distribution, but for a constant."""
    return np.asarray(-(_DEGREES + 1) / 2 * np.log(_DEGREES + scores**2))
