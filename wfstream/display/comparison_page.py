"""A comparison as a self-contained page."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from wfstream.display.comparison import (
    comparison_notes,
    comparison_size,
    comparison_table,
    optimum_name,
)
from wfstream.display.html import render_page
from wfstream.display.learner_plots import (
    Plot,
    line_style,
    plain_number,
    plain_percent,
    reward_unit,
    svg_with_legend,
)
from wfstream.display.plotting import GREY, UNITS, plot_style
from wfstream.display.run_tables import regret_title
from wfstream.experiments.results import Band, Comparison

_EARLY_FRACTION = 0.03  # of a run. Means swing widely within it, and would flatten the rest of a plot


def comparison_page(comparison: Comparison) -> str:
    """Render the verdict, the table and the plots as HTML that needs no other file."""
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
        about_bands=_about_bands(comparison),
        plots=plots,
    )


def _about_bands(comparison: Comparison) -> str:
    if comparison.is_split:
        return "Bands are 95% confidence sequences: they hold at all times at once, however often one looks."
    if comparison.replicates == 1:
        return "One replicate gives no intervals, so there are no bands."
    return "Lines are means over the replicates, and bands are 95% intervals at each number of requests."


def _plots(comparison: Comparison) -> list[Plot]:
    """Draw the plots for which this comparison has figures."""
    has_rivals = len(comparison.learners) > 1
    plots = []
    if has_rivals and comparison.is_split:
        plots.append(_confidence_sequence_plot(comparison))
    if has_rivals and comparison.learners[0].lift is not None:
        plots.append(_lift_plot(comparison))
    plots.append(_reward_plot(comparison))
    if any(learner.regret is not None for learner in comparison.learners):
        plots.append(_regret_plot(comparison))
    plots.append(_revenue_plot(comparison))
    if has_rivals:
        plots.append(_revenue_difference_plot(comparison))
    return plots


def _confidence_sequence_plot(comparison: Comparison) -> Plot:
    """Plot the differences in mean reward on a log scale, since a test is often decided very early."""
    baseline = comparison.learners[0]
    revenue_to_mean = UNITS[comparison.price_unit].rewards_per_money / baseline.curves.requests
    bands = [learner.curves.revenue_difference.times(revenue_to_mean) for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, f"Difference ({reward_unit(comparison.price_unit)})", relative=True)
    start = comparison.requests * _EARLY_FRACTION
    if comparison.clear_after is not None and comparison.replicates == 1:
        name = f"clear after {comparison.clear_after:,}"
        axes.axvline(comparison.clear_after, color=GREY, linestyle=":", linewidth=1.2, label=name)
        start = min(start, comparison.clear_after / 4)
    if comparison.requests > 100:
        axes.set_xlim(max(start / 2, 1), comparison.requests)
        axes.set(xscale="log", xlabel="Requests (log scale)")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    _fit_y_axis(axes, comparison, bands, level=0.0, start=start)
    caption = f"Mean reward so far, less that of {baseline.label}. A band clear of zero is a real difference."
    return Plot("Confidence sequence", caption, svg_with_legend(axes))


def _lift_plot(comparison: Comparison) -> Plot:
    bands = [learner.curves.lift for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, "Lift (%)", relative=True)
    axes.yaxis.set_major_formatter(plain_percent)
    _fit_y_axis(axes, comparison, bands, level=0.0)
    caption = f"Mean reward so far, relative to {comparison.learners[0].label}."
    return Plot("Lift", caption, svg_with_legend(axes))


def _reward_plot(comparison: Comparison) -> Plot:
    bands = [learner.curves.mean_reward for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, f"Mean reward ({reward_unit(comparison.price_unit)})")
    if comparison.optimal_reward is not None:
        name = optimum_name([comparison])
        axes.axhline(comparison.optimal_reward, color=GREY, linestyle=":", linewidth=1.2, label=name)
    _fit_y_axis(axes, comparison, bands, level=comparison.optimal_reward)
    return Plot("Reward", "The mean over all requests so far.", svg_with_legend(axes))


def _regret_plot(comparison: Comparison) -> Plot:
    bands = [learner.curves.regret.times(1 / (learner.share or 1)) for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, f"Regret ({UNITS[comparison.price_unit].total})")
    caption = (
        f"Reward lost against the optimum{_scaling_clause(comparison)}. Flat means nothing more is lost."
    )
    return Plot(regret_title(estimated=comparison.estimated), caption, svg_with_legend(axes))


def _revenue_plot(comparison: Comparison) -> Plot:
    bands = [learner.curves.revenue for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, "Revenue (currency units)")
    caption = f"Earned up to each request{_scaling_clause(comparison)}."
    return Plot("Revenue", caption, svg_with_legend(axes))


def _revenue_difference_plot(comparison: Comparison) -> Plot:
    bands = [learner.curves.revenue_difference for learner in comparison.learners]
    axes = _draw_bands(comparison, bands, "Difference (currency units)", relative=True)
    _fit_y_axis(axes, comparison, bands, level=0.0)  # a split test's first intervals dwarf all the rest
    caption = (
        f"Revenue less that of {comparison.learners[0].label}{_scaling_clause(comparison)}. "
        "Above zero, a switch has paid for itself."
    )
    return Plot("Difference in revenue", caption, svg_with_legend(axes))


def _scaling_clause(comparison: Comparison) -> str:
    return ", scaled to all of the traffic" if comparison.is_split else ""


def _draw_bands(
    comparison: Comparison, bands: Sequence[Band], ylabel: str, *, relative: bool = False
) -> Axes:
    """Draw each learner's line and interval. With `relative`, the first is the baseline, with only a line."""
    axes = Figure().subplots()
    requests = comparison.learners[0].curves.requests
    marker = "o" if len(requests) == 1 else ""
    for position, (learner, band) in enumerate(zip(comparison.learners, bands, strict=True)):
        style = line_style(position, learner.label)
        axes.plot(requests, band.mean, marker=marker, **style)
        if position > 0 or not relative:
            axes.fill_between(requests, band.low, band.high, color=style["color"], alpha=0.18, linewidth=0)
    axes.set(xlabel="Requests", ylabel=ylabel, xlim=(0, comparison.requests))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(plain_number)
    return axes


def _fit_y_axis(
    axes: Axes, comparison: Comparison, bands: Sequence[Band], level: float | None, start: float | None = None
) -> None:
    """Fit the y axis to the curves from request `start` on, and to the horizontal line at `level`."""
    if start is None:
        start = comparison.requests * _EARLY_FRACTION
    requests = comparison.learners[0].curves.requests
    means_shown = requests >= start
    # Early intervals are wide, and may run off the plot.
    intervals_shown = requests >= min(4 * start, requests[-1])
    parts = []
    for band in bands:
        parts += [band.mean[means_shown], band.low[intervals_shown], band.high[intervals_shown]]
    values = [value for value in np.concatenate(parts).tolist() if math.isfinite(value)]
    if level is not None:
        values.append(level)
    if not values:
        return
    margin = 0.08 * (max(values) - min(values))
    if margin > 1e-9 * max(map(abs, values)):  # or else the curves are flat, apart from rounding
        axes.set_ylim(min(values) - margin, max(values) + margin)
