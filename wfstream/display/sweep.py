"""A sweep in words and tables, for a terminal and for its page."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.console import RenderableType

from wfstream.display.comparison import (
    comparison_size,
    comparison_table,
    engine_notes,
    figure_headers,
    label_notes,
    regret_notes,
)
from wfstream.display.terminal import plain, shortened, table
from wfstream.experiments.grid import point_text, value_text
from wfstream.experiments.results import Interval, Sweep, SweepPoint
from wfstream.wording import counted

_WINNER_MARK = "*"
_LONGEST_VALUE = 60  # characters
_MOST_NOTES = 5  # of those that belong to points


class SweepTable(NamedTuple):
    """A `SweepTable` holds the text of a row for each learner at each point."""

    headers: list[str]
    points: list[list[list[str]]]  # for each point, its rows
    text_columns: int  # the keys and the learner; figures follow


def sweep_parts(sweep: Sweep) -> list[RenderableType]:
    """Lay out a sweep for a terminal: a heading, the table, the notes and lastly the verdict."""
    headers, points, text_columns = sweep_table(sweep)
    return [
        f"{sweep.scenario}: {sweep_size(sweep)}",
        table(headers, [row for rows in points for row in rows], text_columns=text_columns),
        "\n".join(sweep_notes(sweep)),
        plain(sweep.verdict, "bold"),
    ]


def sweep_size(sweep: Sweep) -> str:
    """Say what was varied and how much was run at each point."""
    sizes = {comparison_size(point) for point in sweep.points if not point.interrupted}
    first = sweep.points[0]
    each = sizes.pop() if len(sizes) == 1 else counted(first.replicates, "replicate")
    return f"{counted(len(sweep.points), 'point')} of {' by '.join(first.values)}, each with {each}"


def sweep_table(sweep: Sweep) -> SweepTable:
    """Write the figures, with a point's values on its first row only, and without empty columns."""
    keys = short_keys(list(sweep.points[0].values))
    estimated = any(point.estimated for point in sweep.points)
    reward, lift, regret = figure_headers(sweep.price_unit, estimated=estimated)
    shown = {
        reward: True,
        lift: len(sweep.points[0].learners) > 1,
        regret: any(learner.regret is not None for point in sweep.points for learner in point.learners),
    }
    points = []
    for point in sweep.points:
        values = [shortened(value_text(value), _LONGEST_VALUE) for value in point.values.values()]
        rows = []
        for label, *figures in _learner_rows(point):
            kept = [text for text, is_shown in zip(figures, shown.values(), strict=True) if is_shown]
            rows.append([*values, label, *kept])
            values = [""] * len(keys)
        points.append(rows)
    return SweepTable([*keys, "Learner", *filter(shown.get, shown)], points, len(keys) + 1)


def short_keys(keys: Sequence[str]) -> list[str]:
    """Cut each dotted key to its last two names, or to the last alone if that is long and tells it apart."""
    lasts = [key.rpartition(".")[2] for key in keys]
    short = [
        last if len(last) > 3 and lasts.count(last) == 1 else ".".join(key.split(".")[-2:])
        for key, last in zip(keys, lasts, strict=True)
    ]
    return [each if short.count(each) == 1 else key for key, each in zip(keys, short, strict=True)]


def sweep_notes(sweep: Sweep) -> list[str]:
    """List the sentences under the table: how to read it, the learners, the engines and the points' notes."""
    notes = []
    if _has_intervals(sweep):
        notes.append("Each ± covers a 95% interval, which allows for its own point alone.")
    if any(point.winner for point in sweep.points):
        notes.append(f"{_WINNER_MARK} marks a learner that is clearly ahead of every other at its point.")
    learners = [learner for point in sweep.points for learner in point.learners]
    notes += label_notes(learners) + engine_notes(learners) + _point_notes(sweep.points)
    notes += regret_notes(learners, sweep.price_unit)
    if sweep.interrupted:
        notes.append("The sweep was interrupted, so points may be missing or have fewer replicates.")
    return notes


def _has_intervals(sweep: Sweep) -> bool:
    return any(any(row.intervals) for point in sweep.points for row in comparison_table(point)[1])


def _learner_rows(point: SweepPoint) -> Iterable[list[str]]:
    """Yield each learner's label, reward, lift and regret, with the intervals on the same line."""
    for learner, row in zip(point.learners, comparison_table(point)[1], strict=True):
        reward, lift, regret = row.figures
        reward_range, lift_range, regret_range = row.intervals
        yield [
            f"{row.label} {_WINNER_MARK}" if learner.label == point.winner else row.label,
            _with_margin(reward, learner.mean_reward, learner.mean_reward_ci) if reward_range else reward,
            _with_margin(lift, learner.lift, learner.lift_ci) if lift_range else lift,
            _with_margin(regret, learner.regret, learner.regret_ci) if regret_range else regret,
        ]


def _with_margin(text: str, mean: float | None, interval: Interval | None) -> str:
    """Add the wider side of a figure's interval to its text, in the same unit and with as many decimals."""
    assert mean is not None
    assert interval is not None
    decimals = len(text.removesuffix("%").partition(".")[2])
    spec = ".2g" if "e" in text else f",.{decimals}{'%' if text.endswith('%') else 'f'}"
    return f"{text} ±{max(interval[1] - mean, mean - interval[0]):{spec}}"


def _point_notes(points: Sequence[SweepPoint]) -> list[str]:
    """Give each distinct note once, and say where it holds unless that is everywhere."""
    by_note: dict[str, list[SweepPoint]] = {}
    for point in points:
        if point.note:
            by_note.setdefault(point.note, []).append(point)
    notes = []
    for note, (first, *others) in by_note.items():
        more = f" and {counted(len(others), 'other point')}" if others else ""
        notes.append(
            note if len(others) + 1 == len(points) else f"At {point_text(first.values)}{more}: {note}"
        )
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = ["The JSON has the notes of the other points."]
    return notes
