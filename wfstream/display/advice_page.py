"""The advice as an HTML page, with each buyer's curve and its band.

The template draws the curves as SVG itself: a large report has hundreds, and Matplotlib takes a tenth of a
second for each.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wfstream.advice.results import Advice, DemandCurve, SlotAdvice
from wfstream.display import advice as words
from wfstream.display.fit import reading_parts, reading_warnings
from wfstream.display.html import COLOURS, render_page
from wfstream.display.terminal import printable

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 308, 10, 168  # of the axes, in the template's 320 by 205 box

Point = tuple[float, float]


class Chart(NamedTuple):
    title: str
    line: str
    band: str
    today: list[Point]
    recommended: list[Point]
    trials: list[Point]
    price_ticks: list[tuple[float, str]]
    share_ticks: list[tuple[float, str]]


def advice_page(advice: Advice) -> str:
    return render_page(
        "advice.html",
        advice=advice,
        words=words,
        charts=_charts,
        change_rows=lambda slot: map(words.change_row, slot.changes),
        side_by_side=_side_by_side,
        trial_rows=_trial_rows,
        text=printable,
        colours=COLOURS,
        axes=(_LEFT, _RIGHT, _TOP, _BOTTOM),
        reading=reading_parts(advice.reading),
        warnings=[*advice.warnings, *reading_warnings(advice.reading)],
    )


def _side_by_side(slot: SlotAdvice) -> Iterator[list[str]]:
    for position, lines in enumerate(zip_longest(slot.current.waterfall, slot.recommended.waterfall), 1):
        yield [
            str(position),
            *(f"{line.buyer} at {words.price(line.price)}" if line else "" for line in lines),
        ]


def _trial_rows(slot: SlotAdvice) -> Iterator[list[str]]:
    for trial in slot.try_next:
        low, high = trial.accept_ci
        yield [trial.buyer, words.price(trial.price), f"{trial.accept:.1%}", f"{low:.1%} to {high:.1%}"]


def _charts(slot: SlotAdvice) -> list[Chart]:
    """All on one range of prices, so that buyers can be compared."""
    marked = (slot.current.waterfall, slot.recommended.waterfall, slot.try_next)
    prices = [line.price for lines in marked for line in lines if line.price]
    span = min(prices) / 1.5, max(prices) * 1.5
    charts = [
        _chart(
            buyer, curve, span, *([line.price for line in lines if line.buyer == buyer] for lines in marked)
        )
        for buyer, curve in slot.curves.items()
    ]
    return charts + ([_chart("The best bid", slot.best_bid, span, [], [], [])] if slot.best_bid else [])


def _chart(title: str, curve: DemandCurve, span: Point, *marks: Sequence[float]) -> Chart:
    lowest, highest = max(span[0], min(filter(None, curve.prices))), min(span[1], curve.prices[-1])
    prices = [lowest, *(price for price in curve.prices if lowest < price < highest), highest]
    mean, high = (float(np.interp(lowest, curve.prices, shares)) for shares in (curve.accept, curve.high))
    step, steps = _share_steps(min(high, 1.3 * mean))  # a wide band may run off the top

    def x(price: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * math.log(price / lowest, highest / lowest), 1)

    def y(share: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * min(share / (step * steps), 1), 1)

    def points(at: Sequence[float], shares: Sequence[float]) -> list[Point]:
        return list(zip(map(x, at), map(y, np.interp(at, curve.prices, shares).tolist()), strict=True))

    today, recommended, trials = (points([price for price in own if price], curve.accept) for own in marks)
    return Chart(
        title,
        _path(points(prices, curve.accept)),
        _path(points(prices, curve.high) + points(prices, curve.low)[::-1]),
        today,
        recommended,
        trials,
        [(x(price), f"{price:g}") for price in _price_ticks(lowest, highest)],
        [(y(at * step), f"{100 * at * step:.3g}%") for at in range(steps + 1)],
    )


def _path(points: Iterable[Point]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in points)


def _share_steps(highest: float) -> tuple[float, int]:
    """A round step, and at most five of them, to reach `highest`."""
    sizes = (digit * 10.0**power for power in range(-4, 0) for digit in (1, 2, 5))
    step = next(size for size in sizes if 5 * size >= highest)
    return step, max(math.ceil(highest / step - 1e-9), 1)


def _price_ticks(lowest: float, highest: float) -> list[float]:
    """The finest round prices whose labels do not touch."""
    powers = range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest)) + 1)
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
        ticks = [
            tick for power in powers for digit in digits if lowest <= (tick := digit * 10**power) <= highest
        ]
        if (room := 27 // max((len(f"{tick:g}") + 1 for tick in ticks), default=1)) >= len(ticks):
            break
    return ticks[:: math.ceil(len(ticks) / room) or 1]
