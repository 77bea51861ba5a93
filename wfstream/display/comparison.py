"""A comparison in words and tables, for a terminal and for its page."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.console import RenderableType

from wfstream.display.run_tables import regret_title, regret_unit, reward_title
from wfstream.display.terminal import figure, plain, table
from wfstream.experiments.results import Comparison, Interval, LearnerResult
from wfstream.experiments.statistics.verdict import percent
from wfstream.wording import counted


class LearnerRow(NamedTuple):
    """A `LearnerRow` holds the text of one learner's mean reward, lift and regret."""

    label: str
    figures: list[str]
    intervals: list[str]  # one for each figure, and empty where it has none


def comparison_parts(comparison: Comparison) -> list[RenderableType]:
    """Lay out a comparison for a terminal: a heading, the table, the notes and lastly the verdict."""
    headers, rows = comparison_table(comparison)
    lines = []
    for row in rows:
        lines.append([row.label, *row.figures])
        if any(row.intervals):
            lines.append(["  95% interval", *row.intervals])
    return [
        f"{comparison.scenario}: {comparison_size(comparison)}",
        table(["Learner", *headers], lines),
        "\n".join(comparison_notes(comparison)),
        plain(comparison.verdict, "bold"),
    ]


def comparison_size(comparison: Comparison) -> str:
    """Say how much was run, as in "10 paired replicates of 5,000 requests, seed 1"."""
    requests = counted(comparison.requests, "request")
    if comparison.is_split:
        size = f"{counted(comparison.replicates, 'stream')} of {requests}, split at random"
    else:
        size = f"{counted(comparison.replicates, 'paired replicate')} of {requests}"
    return f"{size}, seed {comparison.seed}"


def comparison_table(comparison: Comparison) -> tuple[list[str], list[LearnerRow]]:
    """Return the headers of the figures, and a row for each learner."""
    format_reward = functools.partial(figure, spec="#,.5g")
    format_lift = functools.partial(percent, sign="+")
    format_regret = functools.partial(figure, spec=f"z,.{_regret_decimals(comparison)}f")
    rows = []
    for position, learner in enumerate(comparison.learners):
        if position == 0:
            lift = "baseline"
            lift_interval = ""
        else:
            lift = "unknown" if learner.lift is None else format_lift(learner.lift)
            lift_interval = _interval_text(learner.lift_ci, format_lift)
        figures = [format_reward(learner.mean_reward), lift, format_regret(learner.regret)]
        intervals = [
            _interval_text(learner.mean_reward_ci, format_reward),
            lift_interval,
            _interval_text(learner.regret_ci, format_regret),
        ]
        rows.append(LearnerRow(_label_with_share(learner), figures, intervals))
    return figure_headers(comparison.price_unit, estimated=comparison.estimated), rows


def figure_headers(price_unit: str, *, estimated: bool) -> list[str]:
    """Name the columns of mean reward, lift and regret. Regret's unit goes below it, to save width."""
    regret = f"{regret_title(estimated=estimated)}\n{regret_unit(price_unit)}"
    return [reward_title(price_unit), "Lift", regret]


def optimum_name(comparisons: Sequence[Comparison]) -> str:
    """Say in a legend's words how well the optimum of these comparisons is known."""
    if any(each.estimated for each in comparisons):
        return "estimated optimum"
    return "best found" if any(each.proven_optimal is False for each in comparisons) else "optimum"


def comparison_notes(comparison: Comparison) -> list[str]:
    """List the sentences under the table: the optimum, the engines, and how to read the figures."""
    notes = []
    if comparison.estimated:
        notes.append(f"Estimated optimum: {comparison.optimal_reward:#,.4g}.")
    elif comparison.optimal_reward is not None:
        notes.append(f"Optimum: {comparison.optimal_reward:#,.5g}.")
    if comparison.note:
        notes.append(comparison.note)
    notes += label_notes(comparison.learners) + engine_notes(comparison.learners)
    notes += regret_notes(comparison.learners, comparison.price_unit)
    if len(comparison.learners) > 2:
        notes.append("Each interval stands alone. The verdict allows for all the pairs, and so is stricter.")
    if comparison.interrupted:
        notes.append("The comparison was interrupted: these are the replicates that had finished.")
    return notes


def regret_notes(learners: Sequence[LearnerResult], price_unit: str) -> list[str]:
    """Say what regret counts, where that is not simply money lost over all the requests."""
    if all(learner.regret is None for learner in learners):
        return []
    notes = []
    if price_unit == "cpm":
        notes.append("Divide regret by 1,000 for revenue.")
    if learners[0].share is not None:
        notes.append("Regret counts a learner's own share of the requests.")
    return notes


def label_notes(learners: Sequence[LearnerResult]) -> list[str]:
    """Say which learner each of the caller's labels stands for, with the options that it always had."""
    names: dict[str, list[list[str]]] = {}  # by label, each name as its class and then its options
    for learner in learners:
        parts = re.split(r"[:,](?=\w+=)", learner.learner.removeprefix("__main__:"))
        names.setdefault(learner.label, []).append(parts)
    notes = []
    for label, ((target, *options), *others) in names.items():
        always = ",".join(each for each in options if all(each in other for other in others))
        name = f"{target}:{always}".removesuffix(":")
        if name != re.sub(r" #\d+$", "", label):
            notes.append(f"{label} is {name}.")
    return notes


def engine_notes(learners: Sequence[LearnerResult]) -> list[str]:
    """Say which engine ran and why, naming the learners only if they differ in that."""
    labels_by_reason: dict[str | None, dict[str, None]] = {}  # the labels are a set that keeps its order
    for learner in learners:
        labels_by_reason.setdefault(learner.why_not_compiled, {})[learner.label] = None
    notes = []
    for reason, labels in labels_by_reason.items():
        subject = "Engine" if len(labels_by_reason) == 1 else f"Engine for {', '.join(labels)}"
        engine = "compiled" if reason is None else f"simpy, since {reason}"
        notes.append(f"{subject}: {engine}.")
    return notes


def _regret_decimals(comparison: Comparison) -> int:
    """Choose the decimals, at least one, that show three digits of the largest regret."""
    largest = max(learner.regret or 0 for learner in comparison.learners)
    return max(1, 2 - math.floor(math.log10(largest))) if largest > 1e-6 else 1


def _label_with_share(learner: LearnerResult) -> str:
    return learner.label if learner.share is None else f"{learner.label} ({100 * learner.share:.3g}%)"


def _interval_text(interval: Interval | None, format_end: Callable[[float], str]) -> str:
    """Write an interval, or nothing if it is unknown or its ends print alike."""
    if interval is None:
        return ""
    low, high = map(format_end, interval)
    return "" if low == high else f"{low} to {high}"
