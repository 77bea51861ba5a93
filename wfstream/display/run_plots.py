"""The plots of a run's page. Call them inside `plot_style`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from wfstream.arrays import Floats
from wfstream.display.html import COLOURS
from wfstream.display.plotting import GREY, Units, label
from wfstream.display.run_series import DemandEstimate, Totals
from wfstream.scores.history import Sample
from wfstream.waterfall import Waterfall

_MOST_BARS, MOST_ROWS = 12, 24
_REVENUE = "Revenue (currency units)"
_AMOUNT = "{x:,.9g}"
Call = tuple[str, int]  # a buyer, and which of its lines in a waterfall this is, from 1


class Frame(NamedTuple):
    """What the curves of one page share."""

    units: Units
    changes: Sequence[int]  # the requests at which demand shifts


def mean_reward(runs: Mapping[str, Totals], frame: Frame) -> Figure:
    figure, axes = _over_requests(f"Mean reward ({frame.units.price})", frame)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        _curve(axes, run.requests, run.reward / run.requests, name, colour, run.luck / run.requests)
    if run.optimum is not None:
        _reference(axes, run.requests, run.optimum / run.requests, "optimum")
    return _with_legend(figure)


def regret(runs: Mapping[str, Totals], frame: Frame) -> Figure:
    figure, axes = _over_requests(f"Regret ({frame.units.total})", frame)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        assert run.regret is not None
        _curve(axes, run.requests, run.regret, name, colour, run.luck)
    return _with_legend(figure)


def revenue(runs: Mapping[str, Totals], frame: Frame) -> Figure:
    figure, axes = _over_requests(_REVENUE, frame)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        _curve(axes, run.requests, run.reward / frame.units.rewards_per_money, name, colour)
    if run.optimum is not None:
        _reference(axes, run.requests, run.optimum / frame.units.rewards_per_money, "optimum")
    axes.set_ylim(bottom=0)
    return _with_legend(figure)


def difference(requests: Floats, earned: Floats, expected: Floats | None, frame: Frame) -> Figure:
    """A difference in the sums of reward, drawn as money."""
    figure, axes = _over_requests("Difference (currency units)", frame)
    axes.axhline(0, color="black", linewidth=0.8)
    _curve(axes, requests, earned / frame.units.rewards_per_money, "on this demand", COLOURS[0])
    if expected is not None:
        _reference(axes, requests, expected / frame.units.rewards_per_money, "expected")
    return _with_legend(figure)


def revenue_by_buyer(revenues: Mapping[str, float]) -> Figure:
    bars = [(label(name, 18), revenues[name]) for name in sorted(revenues, key=lambda name: -revenues[name])]
    if len(bars) > _MOST_BARS:
        rest = bars[_MOST_BARS - 1 :]
        bars[_MOST_BARS - 1 :] = [(f"{len(rest)} others", sum(amount for _, amount in rest))]
    names, amounts = zip(*bars, strict=True)
    figure = Figure()
    axes = figure.subplots()
    drawn = axes.barh(range(len(bars)), amounts, tick_label=names, height=0.7)
    axes.bar_label(drawn, [f"{amount / sum(amounts):.1%}" for amount in amounts], padding=3)
    axes.set(xlabel=_REVENUE, xmargin=0.2, ylim=(max(len(bars), 4) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(_AMOUNT)
    axes.grid(False, axis="y")
    return figure


def time_to_fill(seconds: Floats, shares: Floats) -> Figure:
    figure = Figure()
    axes = figure.subplots()
    # One straggler would squeeze all the rest against the axis.
    end = 1.1 * (seconds[np.searchsorted(shares, 0.995 * shares[-1])] or seconds[-1])
    axes.step(1000 * np.r_[0, seconds, max(end, seconds[-1])], np.r_[0, shares, shares[-1]], where="post")
    axes.set(xlabel="Time since the request (ms)", ylabel="Requests filled by then")
    axes.set(xlim=(0, 1000 * end), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(_AMOUNT)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def settling(sample: Sample, requests: int, best: Waterfall | None, frame: Frame) -> tuple[Figure, Figure]:
    """The price and the place of each buyer's lines, request by request."""
    played, goal = [_calls(waterfall) for waterfall in sample.waterfalls], _calls(best or ())
    uses = Counter(call for calls in played for call in calls)
    places = {call: place for calls in [*played, goal] for call, (_, place) in calls.items()}
    common = sorted(places, key=lambda call: (0, places[call]) if call in goal else (1, -uses[call]))[
        :MOST_ROWS
    ]
    rows = sorted(common, key=lambda call: (call not in goal and best is not None, places[call]))
    cells = np.array([[calls.get(call, (np.nan, np.nan)) for calls in played] for call in rows])
    names = [label(buyer, 14) + f" ({nth})" * (nth > 1) for buyer, nth in rows]

    def draw(column: int, title: str, colours: str) -> Figure:
        figure = Figure((4.8, 1.7 + 0.21 * max(len(rows), 5)))
        axes = figure.subplots()
        extent = (0, len(played) * sample.step, len(rows) - 0.5, -0.5)
        image = axes.imshow(cells[..., column], colours, aspect="auto", interpolation="none", extent=extent)
        axes.set_yticks(range(len(rows)), names)
        axes.hlines(np.arange(1, len(rows)) - 0.5, 0, requests, "white", linewidth=1.5)
        axes.grid(False)
        _count_requests(axes, "Requests for this slot")
        axes.set_xlim(0, requests)
        ticks = MaxNLocator(5, steps=[1, 2, 5], integer=column == 1, min_n_ticks=1)
        figure.colorbar(image, location="top", label=title, ticks=ticks, format=_AMOUNT, aspect=25)
        if best is not None:
            side = axes.secondary_yaxis("right", ylabel="In the best waterfall")
            side.set_ticks(
                range(len(rows)), [f"{goal[row][column]:g}" if row in goal else "-" for row in rows]
            )
        return figure

    return draw(0, f"Price ({frame.units.price})", "viridis"), draw(1, "Place in the waterfall", "cividis_r")


def demand(estimate: DemandEstimate, prices: Floats, truth: Floats | None, frame: Frame) -> Figure:
    figure = Figure((3.2, 2.3))
    axes = figure.subplots()
    if truth is not None:
        axes.plot(prices, truth, color=GREY)
    axes.vlines(estimate.prices, estimate.low, estimate.high, COLOURS[0], alpha=0.45)
    axes.plot(estimate.prices, estimate.accepted, "o", markersize=4)
    axes.set(xlabel=f"Price ({frame.units.price})", ylabel="Offers accepted")
    # Neither the price 0, which is always accepted, nor one lucky offer may flatten a thin demand.
    heights = estimate.accepted if truth is None else truth[prices > 0]
    top = np.append(heights, estimate.low[estimate.prices > 0]).max(initial=0) or 1
    axes.set_ylim(-0.04 * top, min(1.7 * top, 1.04))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(_AMOUNT)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _calls(waterfall: Waterfall) -> dict[Call, tuple[float, int]]:
    """The price and the place of each line."""
    seen: Counter[str] = Counter()
    calls = {}
    for place, line in enumerate(waterfall, 1):
        seen[line.buyer] += 1
        calls[line.buyer, seen[line.buyer]] = line.price, place
    return calls


def _over_requests(quantity: str, frame: Frame) -> tuple[Figure, Axes]:
    figure = Figure()
    axes = figure.subplots()
    axes.set_ylabel(quantity)
    axes.yaxis.set_major_formatter(_AMOUNT)
    _count_requests(axes, "Requests")
    for at, request in enumerate(frame.changes):
        axes.axvline(request, color=GREY, linestyle=":", linewidth=1, label=None if at else "demand shifts")
    return figure, axes


def _count_requests(axes: Axes, title: str) -> None:
    axes.set_xlabel(title)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5], integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _curve(axes: Axes, x: Floats, y: Floats, name: str, colour: str, band: Floats | None = None) -> None:
    axes.plot(x, y, color=colour, label=label(name, 22), marker="o" if len(x) < 10 else "")
    if band is not None:
        axes.fill_between(x, y - band, y + band, color=colour, alpha=0.18, linewidth=0)


def _reference(axes: Axes, x: Floats, y: Floats, name: str) -> None:
    axes.plot(x, y, "--", color=GREY, label=name, marker="x" if len(x) < 10 else "")


def _with_legend(figure: Figure) -> Figure:
    figure.axes[0].set_xlim(left=0)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
