"""A comparison in words and tables, for a terminal and for its page."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from rich.console import RenderableType

from wfstream.display.terminal import figure, plain, table
from wfstream.experiments.results import Comparison, Interval, LearnerResult
from wfstream.experiments.statistics.verdict import percent
from wfstream.wording import counted


class Row(NamedTuple):
    name: str
    figures: list[str]
    intervals: list[str]  # empty where there is none


def comparison_parts(comparison: Comparison) -> list[RenderableType]:
    (headers, rows), lines = comparison_table(comparison), []
    for row in rows:
        lines.append([row.name, *row.figures])
        lines += [["  95% interval", *row.intervals]] if any(row.intervals) else []
    return [
        f"{comparison.scenario}: {comparison_size(comparison)}",
        table(["Learner", *headers], lines),
        "\n".join(comparison_notes(comparison)),
        plain(comparison.verdict, "bold"),
    ]


def comparison_size(comparison: Comparison) -> str:
    unit = "stream" if comparison.is_split else "paired replicate"
    split = ", split at random" * comparison.is_split
    size = f"{counted(comparison.replicates, unit)} of {counted(comparison.requests, 'request')}"
    return f"{size}{split}, seed {comparison.seed}"


def comparison_table(comparison: Comparison) -> tuple[list[str], list[Row]]:
    """The headers of the figures, and a row for each learner."""
    worst = max(each.regret or 0 for each in comparison.learners)
    decimals = max(1, 2 - math.floor(math.log10(worst))) if worst > 1e-6 else 1
    signed = functools.partial(percent, sign="+")
    reward, regret = (functools.partial(figure, spec=spec) for spec in ("#,.5g", f"z,.{decimals}f"))
    rows = []
    for at, each in enumerate(comparison.learners):
        lift = "baseline" if at == 0 else "unknown" if each.lift is None else signed(each.lift)
        intervals = [
            _interval(each.mean_reward_ci, reward),
            _interval(each.lift_ci if at else None, signed),
            _interval(each.regret_ci, regret),
        ]
        rows.append(Row(_name(each), [reward(each.mean_reward), lift, regret(each.regret)], intervals))
    return [f"Mean reward{' (CPM)' * (comparison.price_unit == 'cpm')}", "Lift", "Regret"], rows


def comparison_notes(comparison: Comparison) -> list[str]:
    notes = [] if comparison.optimal_reward is None else [f"Optimum: {comparison.optimal_reward:#,.5g}."]
    notes += [comparison.note] if comparison.note else []
    groups: dict[str | None, list[str]] = {}
    for each in comparison.learners:
        groups.setdefault(each.why_not_compiled, []).append(each.label)
    for reason, labels in groups.items():
        who = "" if len(groups) == 1 else f" for {', '.join(labels)}"
        notes.append(f"Engine{who}: {'compiled' if reason is None else f'simpy, since {reason}'}.")
    if comparison.is_split:
        notes.append("Regret counts a learner's own share of the requests.")
    if len(comparison.learners) > 2:
        notes.append("Each interval stands alone. The verdict allows for all the pairs, and so is stricter.")
    if comparison.interrupted:
        notes.append("The comparison was interrupted: these are the replicates that had finished.")
    return notes


def _name(learner: LearnerResult) -> str:
    return learner.label if learner.share is None else f"{learner.label} ({100 * learner.share:.3g}%)"


def _interval(interval: Interval | None, spell: Callable[[float], str]) -> str:
    if interval is None or spell(interval[0]) == spell(interval[1]):
        return ""
    return f"{spell(interval[0])} to {spell(interval[1])}"
