"""Draws the plots of a run's page. Call these functions inside `plot_style`."""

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
from wfstream.display.run_series import DemandEstimate, RewardSeries
from wfstream.scores.history import WaterfallSample
from wfstream.waterfall import Waterfall

MAX_HEAT_MAP_ROWS = 24
_MAX_BARS = 12
_FLOOR = 0
_TALLEST_INTERVAL = 0.4  # as a share of a demand plot's height
_MIN_POINTS_WITHOUT_MARKERS = 10  # a line through a single point would not show at all
_REVENUE_TITLE = "Revenue (currency units)"
_AMOUNT_FORMAT = "{x:,.9g}"


class PlotContext(NamedTuple):
    """A `PlotContext` holds what all the plots of one page share."""

    units: Units
    demand_shifts: Sequence[int]  # the requests at which demand changes
    floor_bidders: Sequence[str] = ()


class _NthLine(NamedTuple):
    """What identifies a line from one waterfall to the next, while its price and position change."""

    buyer: str
    occurrence: int  # 1 for the buyer's first line in a waterfall, 2 for its second, or _FLOOR


class _Placement(NamedTuple):
    """The price of a line in one waterfall, and its position there, from 1."""

    price: float
    position: float


_ABSENT = _Placement(np.nan, np.nan)  # which a heat map leaves white
_Placements = dict[_NthLine, _Placement]


def plot_mean_reward(runs: Mapping[str, RewardSeries], context: PlotContext) -> Figure:
    """Draw each run's mean reward so far, with its 95% band, and the optimum if it is known."""
    figure, axes = _figure_over_requests(f"Mean reward ({context.units.price})", context)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        mean = run.reward / run.requests
        _draw_curve(axes, run.requests, mean, name, colour, half_width=run.half_width / run.requests)
    if run.optimum is not None:  # the same for every run
        _draw_reference(axes, run.requests, run.optimum / run.requests, "optimum")
    return _with_legend(figure)


def plot_regret(runs: Mapping[str, RewardSeries], context: PlotContext, *, with_band: bool) -> Figure:
    """Draw each run's cumulative regret. The band shows how far the actual loss may lie from it."""
    figure, axes = _figure_over_requests(f"Regret ({context.units.total})", context)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        assert run.regret is not None
        _draw_curve(
            axes, run.requests, run.regret, name, colour, half_width=run.half_width if with_band else None
        )
    return _with_legend(figure)


def plot_revenue(runs: Mapping[str, RewardSeries], context: PlotContext) -> Figure:
    """Draw each run's cumulative revenue, and the optimum's if it is known."""
    figure, axes = _figure_over_requests(_REVENUE_TITLE, context)
    for (name, run), colour in zip(runs.items(), COLOURS, strict=False):
        _draw_curve(axes, run.requests, run.reward / context.units.rewards_per_money, name, colour)
    if run.optimum is not None:  # the same for every run
        _draw_reference(axes, run.requests, run.optimum / context.units.rewards_per_money, "optimum")
    axes.set_ylim(bottom=0)
    return _with_legend(figure)


def plot_difference(
    requests: Floats, actual: Floats, expected: Floats | None, context: PlotContext
) -> Figure:
    """Draw a difference between two cumulative rewards as money, beside its expectation if that is known."""
    figure, axes = _figure_over_requests("Difference (currency units)", context)
    axes.axhline(0, color="black", linewidth=0.8)
    _draw_curve(axes, requests, actual / context.units.rewards_per_money, "on this demand", COLOURS[0])
    if expected is not None:
        _draw_reference(axes, requests, expected / context.units.rewards_per_money, "expected")
    return _with_legend(figure)


def plot_revenue_by_buyer(revenues: Mapping[str, float]) -> Figure:
    """Draw a bar for each buyer, the largest first. If there are many, the smallest share one bar."""
    buyers = sorted(revenues, key=lambda buyer: -revenues[buyer])
    names = [label(buyer, 18) for buyer in buyers]
    amounts = [revenues[buyer] for buyer in buyers]
    if len(buyers) > _MAX_BARS:
        kept = _MAX_BARS - 1
        names[kept:] = [f"{len(buyers) - kept} others"]
        amounts[kept:] = [sum(amounts[kept:])]
    figure = Figure()
    axes = figure.subplots()
    bars = axes.barh(range(len(names)), amounts, tick_label=names, height=0.7)
    axes.bar_label(bars, [f"{amount / sum(amounts):.1%}" for amount in amounts], padding=3)
    rows = max(len(names), 4)  # or a single bar would fill the plot
    axes.set(xlabel=_REVENUE_TITLE, xmargin=0.2, ylim=(rows - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(_AMOUNT_FORMAT)
    axes.grid(False, axis="y")
    return figure


def plot_time_to_fill(seconds: Floats, shares: Floats) -> Figure:
    """Draw the share of requests that were filled within each time."""
    figure = Figure()
    axes = figure.subplots()
    # The axis ends soon after 99.5% of the sales, since one very slow sale would squeeze all the rest.
    nearly_all_sold = seconds[np.searchsorted(shares, 0.995 * shares[-1])]
    axis_end = 1.1 * (nearly_all_sold or seconds[-1])
    step_seconds = np.r_[0, seconds, max(axis_end, seconds[-1])]
    step_shares = np.r_[0, shares, shares[-1]]
    axes.step(1000 * step_seconds, step_shares, where="post")
    axes.set(xlabel="Time since the request (ms)", ylabel="Requests filled by then")
    axes.set(xlim=(0, 1000 * axis_end), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(_AMOUNT_FORMAT)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def plot_prices_and_order(
    sample: WaterfallSample, requests: int, best: Waterfall | None, context: PlotContext
) -> tuple[Figure, Figure | None]:
    """Draw two heat maps of a slot's waterfalls: each line's price over the requests, and its position.

    A row is a line, and a column is a sampled request. The right edge gives the values in the `best`
    waterfall, if that is known. Floors have no position, and a single line needs no map of that.
    """
    played = [_placements(waterfall, context.floor_bidders) for waterfall in sample.waterfalls]
    in_best = None if best is None else _placements(best, context.floor_bidders)
    rows = _heat_map_rows(played, in_best)

    def heat_map(rows: list[_NthLine], field: str, title: str, colour_map: str) -> Figure:
        cells = [[getattr(waterfall.get(row, _ABSENT), field) for waterfall in played] for row in rows]
        figure = Figure((4.8, 1.7 + 0.21 * max(len(rows), 5)))
        axes = figure.subplots()
        extent = (0, len(played) * sample.step, len(rows) - 0.5, -0.5)
        image = axes.imshow(
            np.array(cells, float), colour_map, aspect="auto", interpolation="none", extent=extent
        )
        axes.set_yticks(range(len(rows)), [_row_title(row) for row in rows])
        axes.hlines(np.arange(1, len(rows)) - 0.5, 0, requests, "white", linewidth=1.5)
        axes.grid(False)
        _format_request_axis(axes, "Requests for this slot")
        axes.set_xlim(0, requests)
        ticks = MaxNLocator(5, steps=[1, 2, 5], integer=field == "position", min_n_ticks=1)
        figure.colorbar(image, location="top", label=title, ticks=ticks, format=_AMOUNT_FORMAT, aspect=25)
        if in_best is not None:
            best_values = [f"{getattr(in_best[row], field):g}" if row in in_best else "-" for row in rows]
            right_edge = axes.secondary_yaxis("right", ylabel="In the best waterfall")
            right_edge.set_ticks(range(len(rows)), best_values)
        return figure

    prices = heat_map(rows, "price", f"Price ({context.units.price})", "viridis")
    called = [row for row in rows if row.occurrence != _FLOOR]
    order = heat_map(called, "position", "Place in the waterfall", "cividis_r") if len(called) > 1 else None
    return prices, order


def _placements(waterfall: Waterfall, bidders: Sequence[str]) -> _Placements:
    occurrences: Counter[str] = Counter()
    placements = {}
    for position, line in enumerate((line for line in waterfall if line.buyer not in bidders), start=1):
        occurrences[line.buyer] += 1
        placements[_NthLine(line.buyer, occurrences[line.buyer])] = _Placement(line.price, position)
    floors = (line for line in waterfall if line.buyer in bidders)
    return placements | {_NthLine(line.buyer, _FLOOR): _Placement(line.price, np.inf) for line in floors}


def _heat_map_rows(played: list[_Placements], best: _Placements | None) -> list[_NthLine]:
    """Choose the lines to draw: those of the best waterfall, and then those played most often.

    Each of the two groups is in waterfall order, by where a line was last played if it is not in the best.
    """
    times_played = Counter(line for waterfall in played for line in waterfall)
    last_position = {line: placed.position for waterfall in played for line, placed in waterfall.items()}
    best_lines = list(best or {})[:MAX_HEAT_MAP_ROWS]
    others = [line for line, _ in times_played.most_common() if line not in (best or {})]
    room = MAX_HEAT_MAP_ROWS - len(best_lines)
    return best_lines + sorted(others[:room], key=lambda line: last_position[line])


def _row_title(line: _NthLine) -> str:
    buyer = label(line.buyer, 14)
    if line.occurrence == _FLOOR:
        return f"{buyer} floor"
    return buyer if line.occurrence == 1 else f"{buyer} ({line.occurrence})"


def plot_demand(
    estimate: DemandEstimate, prices: Floats, truth: Floats | None, context: PlotContext
) -> Figure:
    """Draw a buyer's estimated demand as dots with intervals, over its true demand at `prices` if known.

    A dot whose interval would fill much of the plot is hollow, and has none.
    """
    figure = Figure((3.2, 2.3))
    axes = figure.subplots()
    if truth is not None:
        axes.plot(prices, truth, color=GREY)
    top = _top_of_demand_plot(estimate, prices, truth)
    telling = estimate.high - estimate.low <= _TALLEST_INTERVAL * top
    axes.vlines(
        estimate.prices[telling], estimate.low[telling], estimate.high[telling], COLOURS[0], alpha=0.45
    )
    axes.plot(estimate.prices[telling], estimate.accepted[telling], "o", markersize=4)
    vague = estimate.prices[~telling], np.minimum(estimate.accepted[~telling], top)
    axes.plot(*vague, "o", color=COLOURS[0], fillstyle="none", markersize=4, alpha=0.6, clip_on=False)
    axes.set(xlabel=f"Price ({context.units.price})", ylabel="Offers accepted", ylim=(-0.04 * top, top))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(_AMOUNT_FORMAT)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _top_of_demand_plot(estimate: DemandEstimate, prices: Floats, truth: Floats | None) -> float:
    """Choose a height that leaves room for the true demand, and for the narrowest interval.

    A low demand would look flat if the axis reached the price 0, which is always accepted, or a price whose
    only offer was accepted. So the scale comes from positive prices, and the lower ends of tight intervals.
    """
    heights = estimate.low[(estimate.prices > 0) & (estimate.high <= 3 * estimate.low)]
    if truth is not None:
        heights = np.append(heights, truth[prices > 0])
    narrowest = (estimate.high - estimate.low).min()
    return float(min(max(1.7 * heights.max(initial=0), 1.2 * narrowest / _TALLEST_INTERVAL), 1.04))


def _figure_over_requests(quantity: str, context: PlotContext) -> tuple[Figure, Axes]:
    """Start a plot of a quantity against requests, with a dotted line wherever demand shifts."""
    figure = Figure()
    axes = figure.subplots()
    axes.set_ylabel(quantity)
    axes.yaxis.set_major_formatter(_AMOUNT_FORMAT)
    _format_request_axis(axes, "Requests")
    for index, request in enumerate(context.demand_shifts):
        legend_entry = "demand shifts" if index == 0 else None
        axes.axvline(request, color=GREY, linestyle=":", linewidth=1, label=legend_entry)
    return figure, axes


def _format_request_axis(axes: Axes, title: str) -> None:
    axes.set_xlabel(title)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5], integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_curve(
    axes: Axes, x: Floats, y: Floats, name: str, colour: str, *, half_width: Floats | None = None
) -> None:
    marker = "o" if len(x) < _MIN_POINTS_WITHOUT_MARKERS else ""
    axes.plot(x, y, color=colour, label=label(name, 22), marker=marker)
    if half_width is not None:
        axes.fill_between(x, y - half_width, y + half_width, color=colour, alpha=0.18, linewidth=0)


def _draw_reference(axes: Axes, x: Floats, y: Floats, name: str) -> None:
    marker = "x" if len(x) < _MIN_POINTS_WITHOUT_MARKERS else ""
    axes.plot(x, y, "--", color=GREY, label=name, marker=marker)


def _with_legend(figure: Figure) -> Figure:
    """Finish a plot over requests: start its axis at 0, and put the legend above it."""
    [axes] = figure.axes
    axes.set_xlim(left=0)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
