"""The advice as an HTML page, with each buyer's curve and its band.

The template draws the curves as SVG itself: a large report has hundreds, and Matplotlib takes a tenth of a
second for each.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wfstream.advice.results import Advice, DemandCurve, SlotAdvice, Trial
from wfstream.display import advice as advice_text
from wfstream.display.advice import format_price
from wfstream.display.fit import reading_parts, reading_warnings
from wfstream.display.html import COLOURS, render_page
from wfstream.display.terminal import printable
from wfstream.waterfall import Line

_PRICE_MARGIN = 1.5  # the axis reaches this many times beyond the marked prices
_BAND_HEADROOM = 1.3  # a band that is more than this many times the mean runs off the top
_MOST_SHARE_STEPS = 5
_AXIS_CHARACTERS = 27  # that fit along the price axis
_TICK_DIGITS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))  # finest first

_Point = tuple[float, float]
_Tick = tuple[float, str]  # a coordinate, and its label


class _Box(NamedTuple):
    left: int
    right: int
    top: int
    bottom: int


_AXES = _Box(left=44, right=308, top=10, bottom=168)  # within the template's 320 by 205 picture


class _Chart(NamedTuple):
    """One demand curve in SVG coordinates, ready for the template."""

    title: str
    mean: str  # the points of a polyline
    band: str  # the points of a polygon
    today: list[_Point]
    recommended: list[_Point]
    trials: list[_Point]
    price_ticks: list[_Tick]
    share_ticks: list[_Tick]


def advice_page(advice: Advice) -> str:
    """Render the advice as one HTML page that needs no other file."""
    return render_page(
        "advice.html",
        advice=advice,
        advice_text=advice_text,
        charts=_charts,
        waterfall_rows=_waterfall_rows,
        trial_rows=_trial_rows,
        printable=printable,
        colours=COLOURS,
        axes=_AXES,
        files_read=reading_parts(advice.reading)[0],
        warnings=[*advice.warnings, *reading_warnings(advice.reading)],
    )


def _waterfall_rows(slot: SlotAdvice) -> Iterator[list[str]]:
    """Yield each position, with today's line and the recommended one side by side."""

    def cell(line: Line | None) -> str:
        return f"{line.buyer} at {format_price(line.price)}" if line else ""

    pairs = zip_longest(slot.current.waterfall, slot.recommended.waterfall)
    for position, (today, recommended) in enumerate(pairs, 1):
        yield [str(position), cell(today), cell(recommended)]


def _trial_rows(slot: SlotAdvice) -> Iterator[list[str]]:
    for trial in slot.try_next:
        low, high = trial.accept_ci
        yield [trial.buyer, format_price(trial.price), f"{trial.accept:.1%}", f"{low:.1%} to {high:.1%}"]


def _charts(slot: SlotAdvice) -> list[_Chart]:
    """Chart each buyer and the best bid, all on one range of prices so that they can be compared."""
    marked: list[Line | Trial] = [*slot.current.waterfall, *slot.recommended.waterfall, *slot.try_next]
    prices = [line.price for line in marked if line.price]
    lowest = min(prices) / _PRICE_MARGIN
    highest = max(prices) * _PRICE_MARGIN
    charts = [
        _chart(
            buyer,
            curve,
            lowest,
            highest,
            today=_prices_of(buyer, slot.current.waterfall),
            recommended=_prices_of(buyer, slot.recommended.waterfall),
            trials=_prices_of(buyer, slot.try_next),
        )
        for buyer, curve in slot.curves.items()
    ]
    if slot.best_bid:
        charts.append(_chart("The best bid", slot.best_bid, lowest, highest))
    return charts


def _prices_of(buyer: str, lines: Iterable[Line | Trial]) -> list[float]:
    """List a buyer's prices among these lines, except 0, which has no place on a log scale."""
    return [line.price for line in lines if line.buyer == buyer and line.price]


def _chart(
    title: str,
    curve: DemandCurve,
    lowest: float,
    highest: float,
    *,
    today: Sequence[float] = (),
    recommended: Sequence[float] = (),
    trials: Sequence[float] = (),
) -> _Chart:
    """Plot a curve against log price, between two prices as far as it reaches, and mark some prices on it."""
    lowest = max(lowest, min(price for price in curve.prices if price))
    highest = min(highest, curve.prices[-1])
    prices = [lowest, *(price for price in curve.prices if lowest < price < highest), highest]
    top_of_mean = float(np.interp(lowest, curve.prices, curve.accept))
    top_of_band = float(np.interp(lowest, curve.prices, curve.high))
    step, steps = _share_steps(min(top_of_band, _BAND_HEADROOM * top_of_mean))

    def x(price: float) -> float:
        along = math.log(price / lowest, highest / lowest)
        return round(_AXES.left + (_AXES.right - _AXES.left) * along, 1)

    def y(share: float) -> float:
        up = min(share / (step * steps), 1)
        return round(_AXES.bottom - (_AXES.bottom - _AXES.top) * up, 1)

    def points(at: Sequence[float], shares: Sequence[float]) -> list[_Point]:
        heights = np.interp(at, curve.prices, shares).tolist()
        return [(x(price), y(share)) for price, share in zip(at, heights, strict=True)]

    return _Chart(
        title=title,
        mean=_svg_points(points(prices, curve.accept)),
        band=_svg_points(points(prices, curve.high) + points(prices, curve.low)[::-1]),
        today=points(today, curve.accept),
        recommended=points(recommended, curve.accept),
        trials=points(trials, curve.accept),
        price_ticks=[(x(price), f"{price:g}") for price in _price_ticks(lowest, highest)],
        share_ticks=[(y(tick * step), f"{100 * tick * step:.3g}%") for tick in range(steps + 1)],
    )


def _svg_points(points: Iterable[_Point]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in points)


def _share_steps(highest: float) -> tuple[float, int]:
    """Choose a round step for the vertical axis, and count how many of them reach `highest`."""
    sizes = (digit * 10.0**power for power in range(-4, 0) for digit in (1, 2, 5))
    step = next(size for size in sizes if _MOST_SHARE_STEPS * size >= highest)
    return step, max(math.ceil(highest / step - 1e-9), 1)


def _price_ticks(lowest: float, highest: float) -> list[float]:
    """Choose the finest round prices whose labels do not touch."""
    powers = range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest)) + 1)
    for digits in _TICK_DIGITS:
        candidates = (digit * 10**power for power in powers for digit in digits)
        ticks = [tick for tick in candidates if lowest <= tick <= highest]
        label_width = max((len(f"{tick:g}") + 1 for tick in ticks), default=1)
        room = _AXIS_CHARACTERS // label_width
        if len(ticks) <= room:
            return ticks
    return ticks[:: math.ceil(len(ticks) / room)]  # even the powers of ten are too many
