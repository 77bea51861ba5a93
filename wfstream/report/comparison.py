"""A comparison in words and tables, for a terminal and for its page."""

import functools
from collections.abc import Callable

from rich.console import RenderableType

from wfstream.experiments.results import Comparison, Interval, LearnerResult
from wfstream.experiments.verdict import percent
from wfstream.report.terminal import figure, plain, table


def comparison_parts(comparison: Comparison) -> list[RenderableType]:
    headers, rows = comparison_table(comparison)
    return [
        comparison_heading(comparison),
        table(headers, rows),
        "\n".join(comparison_notes(comparison)),
        plain(comparison.verdict, "bold"),
    ]


def comparison_heading(comparison: Comparison) -> str:
    unit = "stream" if comparison.is_split else "paired replicate"
    size = f"{comparison.replicates:,} {unit}{'s' * (comparison.replicates > 1)}"
    split = ", split at random" * comparison.is_split
    return f"{comparison.scenario}: {size} of {comparison.requests:,} requests{split}, seed {comparison.seed}"


def comparison_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """Headers, and two rows for each learner: its figures, and their intervals."""
    signed = functools.partial(percent, sign="+")
    reward, regret = (functools.partial(figure, spec=spec) for spec in ("#,.5g", "z,.1f"))
    rows = []
    for at, each in enumerate(comparison.learners):
        lift = "baseline" if at == 0 else "unknown" if each.lift is None else signed(each.lift)
        rows.append([_name(each), reward(each.mean_reward), lift, regret(each.regret)])
        intervals = [
            _interval(each.mean_reward_ci, reward),
            _interval(each.lift_ci if at else None, signed),
            _interval(each.regret_ci, regret),
        ]
        rows += [["  95% interval", *intervals]] if any(intervals) else []
    return ["Learner", f"Mean reward{' (CPM)' * (comparison.price_unit == 'cpm')}", "Lift", "Regret"], rows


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
    return "" if interval is None else f"{spell(interval[0])} to {spell(interval[1])}"
