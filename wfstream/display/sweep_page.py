"""A sweep as a self-contained page, which plots each learner against each varied key."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from wfstream.arrays import Floats
from wfstream.display.comparison import optimum_name
from wfstream.display.html import render_page
from wfstream.display.learner_plots import (
    Plot,
    line_style,
    plain_number,
    plain_percent,
    reward_unit,
    svg_with_legend,
)
from wfstream.display.plotting import GREY, UNITS, label, plot_style
from wfstream.display.run_tables import regret_title
from wfstream.display.sweep import short_keys, sweep_notes, sweep_size, sweep_table
from wfstream.experiments.grid import point_text, value_text
from wfstream.experiments.results import Band, Sweep, SweepPoint

_MOST_SLICES = 6  # for one key
_MOST_SLICES_IN_ALL = 12
_MARKERS = "osD^v"
_MOST_MARKERS = 30  # on one line
_MOST_TICKS = 8  # up to which each value has its own
_LOG_SCALE_RATIO = 20  # of the largest value to the smallest
_SLANTED_INCHES = 0.04  # the height of a slanted name, for each character
_TICK_CHARACTERS = 40  # that fit side by side under a plot


class _Figure(NamedTuple):
    """One of a learner's figures, to be plotted against a key."""

    field: str  # of `LearnerResult`, which also has it with `_ci`
    title: str
    axis: str


class _Section(NamedTuple):
    key: str
    note: str
    groups: list[list[Plot]]  # the plots of one group share a scale


def sweep_page(sweep: Sweep) -> str:
    """Render the verdict, the plots and the table as HTML that needs no other file."""
    keys = list(sweep.points[0].values)
    varied = [key for key in keys if len({repr(point.values[key]) for point in sweep.points}) > 1] or keys[:1]
    most_slices = min(max(_MOST_SLICES_IN_ALL // len(varied), 1), _MOST_SLICES)
    with plot_style():
        sections = [_section(sweep, key, most_slices) for key in varied]
    return render_page(
        "sweep.html",
        scenario=sweep.scenario,
        verdict=sweep.verdict,
        size=sweep_size(sweep),
        about_bands=_about_bands(sweep.points[0]),
        sections=sections,
        table=sweep_table(sweep),
        point_names=[point_text(point.values) for point in sweep.points],
        notes=sweep_notes(sweep),
    )


def _about_bands(point: SweepPoint) -> str:
    if point.replicates == 1 and not point.is_split:
        return "One replicate gives no intervals, so there are no bands."
    return "Bands and bars are 95% intervals."


def _section(sweep: Sweep, key: str, most_slices: int) -> _Section:
    """Plot each figure against a key, once for each slice: a setting of all the other keys."""
    by_setting: dict[str, list[SweepPoint]] = {}
    for point in sweep.points:
        by_setting.setdefault(repr(_other_values(point, key)), []).append(point)
    slices = list(by_setting.values())
    note = ""
    if len(slices) > most_slices:
        note = (
            f"These are {most_slices} of the {len(slices):,} settings of the other keys. The table has all."
        )
        slices = [slices[round(at)] for at in np.linspace(0, len(slices) - 1, most_slices)]
    groups = []
    for figure in _figures(sweep):
        drawn = [_draw(points, key, figure) for points in slices]
        lows, highs = zip(*(axes.get_ylim() for axes in drawn), strict=True)
        plots = []
        for axes, points in zip(drawn, slices, strict=True):
            axes.set_ylim(min(lows), max(highs))
            others = _other_values(points[0], key)
            plots.append(
                Plot(figure.title, f"At {point_text(others)}." if others else "", svg_with_legend(axes))
            )
        groups.append(plots)
    if len(slices) == 1:  # then the figures lie side by side
        groups = [[plot for plots in groups for plot in plots]]
    return _Section(key, note, groups)


def _other_values(point: SweepPoint, key: str) -> dict[str, Any]:
    """Return the values of all keys but one, by their short names."""
    names = dict(zip(point.values, short_keys(list(point.values)), strict=True))
    return {names[other]: value for other, value in point.values.items() if other != key}


def _figures(sweep: Sweep) -> list[_Figure]:
    """List the figures that some learner has at some point."""
    learners = sweep.points[0].learners
    figures = [_Figure("mean_reward", "Reward", f"Mean reward ({reward_unit(sweep.price_unit)})")]
    if len(learners) > 1:
        figures.append(_Figure("lift", f"Lift over {learners[0].label}", "Lift (%)"))
    title = regret_title(estimated=any(point.estimated for point in sweep.points))
    figures.append(_Figure("regret", title, f"Regret ({UNITS[sweep.price_unit].total})"))
    everyone = [learner for point in sweep.points for learner in point.learners]
    return [each for each in figures if any(getattr(one, each.field) is not None for one in everyone)]


def _draw(points: Sequence[SweepPoint], key: str, figure: _Figure) -> Axes:
    """Draw numbers on a scale, as lines with bands, and any other values side by side, as dots with bars."""
    axes = Figure().subplots()
    is_scale = len(points) > 1 and all(type(point.values[key]) in (int, float) for point in points)
    if is_scale:
        points = sorted(points, key=lambda point: point.values[key])
    values = [point.values[key] for point in points]
    places = np.array(values if is_scale else range(len(points)), np.float64)
    learners = points[0].learners
    for position, learner in enumerate(learners):
        band = _band(points, position, figure.field)
        style = line_style(position, learner.label)
        marker = _MARKERS[position % len(_MARKERS)]
        if is_scale:
            axes.plot(
                places,
                band.mean,
                marker=marker if len(points) <= _MOST_MARKERS else "",
                markersize=4,
                **style,
            )
            axes.fill_between(places, band.low, band.high, color=style["color"], alpha=0.18, linewidth=0)
        else:
            beside = places + 0.5 * ((position + 0.5) / len(learners) - 0.5)
            axes.plot(beside, band.mean, marker, markersize=5, color=style["color"], label=style["label"])
            axes.vlines(beside, band.low, band.high, color=style["color"])
    if figure.field == "mean_reward":
        _draw_optimum(axes, points, places, is_scale=is_scale)
    if is_scale:
        _mark_numbers(axes, places)
    else:
        _mark_categories(axes, [value_text(value) for value in values])
    name = key if len(key) <= _TICK_CHARACTERS else short_keys([key])[0]
    scale = " (log scale)" if axes.get_xscale() == "log" else ""
    axes.set(xlabel=label(name, _TICK_CHARACTERS) + scale, ylabel=figure.axis)
    axes.yaxis.set_major_formatter(plain_percent if figure.field == "lift" else plain_number)
    return axes


def _band(points: Sequence[SweepPoint], position: int, field: str) -> Band:
    """Gather one learner's figure and interval at each point, with NaN where they are unknown."""
    learners = [point.learners[position] for point in points]
    rows = [(getattr(each, field), *(getattr(each, f"{field}_ci") or (None, None))) for each in learners]
    return Band(*np.array(rows, np.float64).T)


def _draw_optimum(axes: Axes, points: Sequence[SweepPoint], places: Floats, *, is_scale: bool) -> None:
    optima = np.array([point.optimal_reward for point in points], np.float64)
    if np.isnan(optima).all():
        return
    name = optimum_name(points)
    if is_scale:
        axes.plot(places, optima, color=GREY, linestyle=":", linewidth=1.2, marker="_", label=name)
    else:
        axes.hlines(optima, places - 0.35, places + 0.35, GREY, ":", linewidth=1.2, label=name)


def _mark_numbers(axes: Axes, values: Floats) -> None:
    """Choose a log scale where it spreads the values more evenly, and give each a tick if there is room."""
    spread = values
    is_wide = values[0] > 0 and values[-1] >= _LOG_SCALE_RATIO * values[0]
    if is_wide and _widest_gap(np.log(values)) < _widest_gap(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        spread = np.log(values)
    longest = max(len(plain_number(value)) for value in values)
    room = np.diff(spread).min() / (spread[-1] - spread[0]) * _TICK_CHARACTERS
    if len(values) <= _MOST_TICKS and room > longest:
        axes.set_xticks(values)
    elif spread is values:
        axes.xaxis.set_major_locator(MaxNLocator(5 if longest < 7 else 3, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(plain_number)


def _widest_gap(values: Floats) -> float:
    return float(np.diff(values).max() / (values[-1] - values[0]))


def _mark_categories(axes: Axes, texts: Sequence[str]) -> None:
    """Name the values under the plot: wrapped or slanted if they are long, and only some if they are many."""
    step = math.ceil(len(texts) / (2 * _MOST_TICKS))
    names = [label(text, _TICK_CHARACTERS) for text in texts[::step]]
    width = max(_TICK_CHARACTERS // len(names) - 1, 1)
    wrapped = [textwrap.wrap(name.replace("(", " ("), width, break_long_words=False) for name in names]
    fits = all(len(line) <= width for lines in wrapped for line in lines)
    if fits:
        names = ["\n".join(lines).replace(" (", "(") for lines in wrapped]
    axes.set_xticks(range(0, len(texts), step), names)
    axes.set_xlim(-0.5, len(texts) - 0.5)
    axes.grid(visible=False, axis="x")
    if not fits:
        for tick in axes.get_xticklabels():
            tick.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
        assert isinstance(axes.figure, Figure)
        axes.figure.set_figheight(axes.figure.get_figheight() + _SLANTED_INCHES * max(map(len, names)))
