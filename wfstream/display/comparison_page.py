"""A comparison as a self-contained page."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from wfstream.arrays import Ints
from wfstream.display.comparison import comparison_notes, comparison_size, comparison_table
from wfstream.display.html import COLOURS, render_page
from wfstream.display.plotting import GREY, UNITS, inline_svg, label, plot_style
from wfstream.experiments.results import Band, Comparison

_DASHES = ("-", "--", "-.", ":")  # so that lines which coincide, or are printed in grey, stay apart
_SETTLED = 0.03  # of a run. Means swing widely before that, and would flatten the rest of a plot


class Plot(NamedTuple):
    title: str
    caption: str
    svg: Markup


def comparison_page(comparison: Comparison) -> str:
    headers, rows = comparison_table(comparison)
    with plot_style():
        plots = _plots(comparison)
    return render_page(
        "comparison.html",
        scenario=comparison.scenario,
        verdict=comparison.verdict,
        size=comparison_size(comparison),
        headers=headers,
        rows=rows,
        notes=comparison_notes(comparison),
        bands=_about_bands(comparison),
        plots=plots,
    )


def _plots(comparison: Comparison) -> list[Plot]:
    split, several = comparison.is_split, len(comparison.learners) > 1
    first = comparison.learners[0].label
    unit = "CPM" if comparison.price_unit == "cpm" else "per impression"
    plots = []
    if several and split:
        caption = f"Mean reward so far, less that of {first}. A band clear of zero is a real difference."
        plots.append(Plot("Confidence sequence", caption, _sequence(comparison, unit)))
    if several and comparison.learners[0].lift is not None:
        plots.append(Plot("Lift", f"Mean reward so far, relative to {first}.", _lift(comparison)))
    plots.append(Plot("Reward", "The mean over all requests so far.", _reward(comparison, unit)))
    scaled = ", scaled to all of the traffic" * split
    if any(each.regret is not None for each in comparison.learners):
        caption = f"Expected reward lost against the best waterfall{scaled}. Flat means nothing more is lost."
        plots.append(Plot("Regret", caption, _regret(comparison)))
    axes = _chart(comparison, _bands(comparison, "revenue"), "Revenue (currency units)")
    plots.append(Plot("Revenue", f"Earned up to each request{scaled}.", _drawn(axes)))
    if several:
        axes = _chart(
            comparison,
            _bands(comparison, "revenue_difference"),
            "Difference (currency units)",
            from_first=True,
        )
        caption = f"Revenue less that of {first}{scaled}. Above zero, a switch has paid for itself."
        plots.append(Plot("Difference in revenue", caption, _drawn(axes)))
    return plots


def _reward(comparison: Comparison, unit: str) -> Markup:
    bands, optimum = _bands(comparison, "mean_reward"), comparison.optimal_reward
    axes = _chart(comparison, bands, f"Mean reward ({unit})")
    if optimum is not None:
        name = "optimum" if comparison.proven_optimal else "best found"
        axes.axhline(optimum, color=GREY, linestyle=":", linewidth=1.2, label=name)
    _zoom(axes, comparison, bands, optimum)
    return _drawn(axes)


def _regret(comparison: Comparison) -> Markup:
    bands = [each.curves.regret.times(1 / (each.share or 1)) for each in comparison.learners]
    return _drawn(_chart(comparison, bands, f"Regret ({UNITS[comparison.price_unit].total})"))


def _lift(comparison: Comparison) -> Markup:
    axes = _chart(comparison, _bands(comparison, "lift"), "Lift (%)", from_first=True)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _zoom(axes, comparison, _bands(comparison, "lift"), 0.0)
    return _drawn(axes)


def _sequence(comparison: Comparison, unit: str) -> Markup:
    """On a log scale, since a test is often decided within its first hundredth."""
    scale = UNITS[comparison.price_unit].rewards_per_money / comparison.learners[0].curves.requests
    bands = [band.times(scale) for band in _bands(comparison, "revenue_difference")]
    axes = _chart(comparison, bands, f"Difference ({unit})", from_first=True)
    start = comparison.requests * _SETTLED
    if comparison.clear_after is not None and comparison.replicates == 1:
        name = f"clear after {comparison.clear_after:,}"
        axes.axvline(comparison.clear_after, color=GREY, linestyle=":", linewidth=1.2, label=name)
        start = min(start, comparison.clear_after / 4)
    if comparison.requests > 100:
        axes.set_xlim(max(start / 2, 1), comparison.requests)
        axes.set(xscale="log", xlabel="Requests (log scale)")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    _zoom(axes, comparison, bands, 0.0, start)
    return _drawn(axes)


def _bands(comparison: Comparison, curve: str) -> list[Band]:
    return [getattr(learner.curves, curve) for learner in comparison.learners]


def _chart(comparison: Comparison, bands: Sequence[Band], title: str, *, from_first: bool = False) -> Axes:
    axes = Figure().subplots()
    for at, learner in enumerate(comparison.learners):
        requests, band = learner.curves.requests, bands[at]
        colour, dash = COLOURS[at % len(COLOURS)], _DASHES[at % len(_DASHES)]
        marker = "o" if len(requests) == 1 else ""
        axes.plot(
            requests, band.mean, marker=marker, color=colour, linestyle=dash, label=label(learner.label, 40)
        )
        if at or not from_first:
            axes.fill_between(requests, band.low, band.high, color=colour, alpha=0.18, linewidth=0)
    axes.set(xlabel="Requests", ylabel=title, xlim=(0, comparison.requests))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(lambda value, _: f"{round(value, 14):z,.10g}")
    return axes


def _zoom(
    axes: Axes, comparison: Comparison, bands: Sequence[Band], level: float | None, start: float | None = None
) -> None:
    """Fit the plot to the curves from `start` on, and to `level`."""
    start = comparison.requests * _SETTLED if start is None else start
    values = _values(bands, comparison.learners[0].curves.requests, start) + (
        [] if level is None else [level]
    )
    if values and (margin := 0.08 * (max(values) - min(values))) > 1e-9 * max(map(abs, values)):
        axes.set_ylim(min(values) - margin, max(values) + margin)


def _values(bands: Sequence[Band], requests: Ints, start: float) -> list[float]:
    later = requests >= min(4 * start, requests[-1])  # early bands are wide, and may run off the plot
    parts = [
        part for band in bands for part in (band.mean[requests >= start], band.low[later], band.high[later])
    ]
    return [value for value in np.concatenate(parts).tolist() if math.isfinite(value)]


def _drawn(axes: Axes) -> Markup:
    """With the legend above the plot, where it hides nothing, and the figure grown to hold it."""
    figure, names = axes.figure, axes.get_legend_handles_labels()[1]
    assert isinstance(figure, Figure)
    columns = 2 if max(map(len, names)) <= 20 else 1
    figure.legend(loc="outside upper left", ncols=columns, labelspacing=0.3, borderpad=0.3)
    figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(names) / columns))
    return inline_svg(figure)


def _about_bands(comparison: Comparison) -> str:
    if comparison.is_split:
        return "Bands are 95% confidence sequences: they hold at all times at once, however often one looks."
    if comparison.replicates == 1:
        return "One replicate gives no intervals, so there are no bands."
    return "Lines are means over the replicates, and bands are 95% intervals at each number of requests."
