"""Formats the result of `learn` for a terminal, as a list of blocks for `terminal.show`."""

from typing import TYPE_CHECKING

from rich.console import RenderableType

from wfstream.display.run_tables import waterfall_table
from wfstream.display.terminal import line_text, table
from wfstream.wording import counted

if TYPE_CHECKING:
    from wfstream.online.results import LearnResult, NextWaterfall, Segment


def format_learned(result: "LearnResult") -> list[RenderableType]:
    """Lay out the waterfall to play next in each slot and segment, beside the logged one, with its lift."""
    requests = counted(result.requests, "request")
    answers = counted(result.answers, "answer")
    blocks: list[RenderableType] = [f"{result.learner}, after {requests} and {answers}"]
    for name, slot in result.slots.items():
        blocks += _recommendation(f"Next in {name}", slot, result._floor_bidders)
        for segment in slot.segments:
            values = ", ".join(f"{feature} = {value}" for feature, value in segment.features.items())
            blocks.append(f"In {name}, for {values or 'all other requests'} ({segment.share:.0%} of them):")
            blocks += _recommendation("Next", segment, result._floor_bidders)
    if len(result.slots) > 1 and result.lift and result.lift_ci:
        blocks.append(f"Expected lift in all slots that have one: {_lift_text(result.lift, result.lift_ci)}.")
    return blocks


def _recommendation(
    title: str, advice: "NextWaterfall | Segment", bidders: tuple[str, ...]
) -> list[RenderableType]:
    is_logged = advice.waterfall == advice.logged
    headers, *rows = waterfall_table(
        {title: advice.waterfall, "Logged": None if is_logged else advice.logged}, bidders
    )
    sentences = ["This is the logged waterfall."] if is_logged else []
    if advice.lift is not None and advice.lift_ci:
        sentences.append(f"Expected lift over what was logged: {_lift_text(advice.lift, advice.lift_ci)}.")
    if advice.reason:
        sentences.append(advice.reason)
    if advice.untried:
        sentences.append(f"Untried so far: {', '.join(map(line_text, advice.untried))}.")
        if advice.source == "learner":
            sentences.append("These are experiments, and may earn less than today's lines.")
    return [table(headers, rows, text_columns=len(headers)), " ".join(sentences)]


def _lift_text(lift: float, interval: tuple[float, float]) -> str:
    low, high = interval
    return "none" if low == high == 0 else f"{lift:+.1%} (95% interval {low:+.1%} to {high:+.1%})"
