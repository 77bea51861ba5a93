"""Advice in words and rows, for a terminal and for the page."""

from pathlib import Path

from rich.console import RenderableType

from wfstream.advice.export import FILES, compare_command
from wfstream.advice.results import Advice, Change, SlotAdvice, Trial
from wfstream.display.fit import reading_parts
from wfstream.display.terminal import plain, table
from wfstream.wording import counted

ASSUMPTION = (
    "This assumes that networks do not change their behaviour in answer to the new floors, and that they "
    "value a request independently of each other. Confirm it with an A/B test."
)
CHANGE_HEADERS = ("Change", "Line", "Price", "Position", "Lift")
SLOT_HEADERS = ("Slot", "Requests", "Changes", "Lift", "95% interval")
_SLOTS_IN_FULL = 5


def advice_parts(advice: Advice, page: Path | None) -> list[RenderableType]:
    parts, slots = reading_parts(advice.reading), by_value(advice)
    if advice.notes:
        parts.append("\n".join(f"- {note}" for note in advice.notes))
    if len(slots) > 1:
        parts += [table(SLOT_HEADERS, [slot_row(*each) for each in slots]), overall(advice)]
    for name, slot in slots[:_SLOTS_IN_FULL]:
        parts += [plain(f"Slot {name}: {counted(slot.requests, 'request')}".replace("\n", "\\n"), "bold")]
        if slot.changes:
            parts.append(table(CHANGE_HEADERS, map(change_row, slot.changes), text_columns=2))
        trials = [f"Most worth testing next: {', '.join(map(_trial, slot.try_next))}."] * bool(slot.try_next)
        parts.append("\n".join([verdict(slot), *details(advice, slot), *trials]))
    if len(slots) > _SLOTS_IN_FULL:
        where = page or "--json, and in the files of --out DIR"
        parts.append(f"Details of the other {counted(len(slots) - _SLOTS_IN_FULL, 'slot')} are in {where}.")
    changed = any(slot.changes for _, slot in slots)
    parts += [ASSUMPTION] * changed
    if page:
        wrote = f"Wrote {page.name}, {', '.join(FILES)} in {page.parent}."
        simulate = f" To simulate today's against the new:\n{compare_command(page.parent, advice)}"
        parts.append(wrote + simulate * changed)
    return parts


def by_value(advice: Advice) -> list[tuple[str, SlotAdvice]]:
    """The slots with the most money to gain come first."""
    return sorted(
        advice.slots.items(),
        key=lambda item: -item[1].lift * item[1].current.expected_reward * item[1].requests,
    )


def overall(advice: Advice) -> str:
    if not any(slot.changes for slot in advice.slots.values()):
        return "Change nothing in any slot."
    return f"Over all slots, revenue should change by {lift(advice.lift)} ({_interval(advice.lift_ci)})."


def verdict(slot: SlotAdvice) -> str:
    if not slot.changes:
        return f"Change nothing. {slot.reason}"
    changes = counted(len(slot.changes), "change")
    return f"With {changes}, revenue should change by {lift(slot.lift)} ({_interval(slot.lift_ci)})."


def details(advice: Advice, slot: SlotAdvice) -> list[str]:
    unit = "per 1,000 requests" if advice.price_unit == "cpm" else "per request"
    money = f"Revenue {unit}" + (f" in {advice.currency}" if advice.currency else "")
    after = f", {_reward(slot.recommended.expected_reward)} after" * bool(slot.changes)
    sentences = [f"{money}: {_reward(slot.current.expected_reward)} today{after}."]
    if slot.ab_test_requests:
        sentences.append(f"An A/B test needs {slot.ab_test_requests:,} requests, half in each group.")
    return sentences


def slot_row(name: str, slot: SlotAdvice) -> list[str]:
    figures = [lift(slot.lift), " to ".join(map(lift, slot.lift_ci))] if slot.changes else ["-", "-"]
    return [name, f"{slot.requests:,}", str(len(slot.changes) or "none"), *figures]


def change_row(change: Change) -> list[str]:
    named = change.name and not change.name.isdecimal()
    return [
        change.kind,
        f"{change.buyer} ({change.name})" if named else change.buyer,
        " -> ".join(
            dict.fromkeys(price(each) for each in (change.old_price, change.price) if each is not None)
        ),
        " -> ".join(dict.fromkeys(str(each) for each in (change.old_position, change.position) if each)),
        f"{change.lift:+.2%}",
    ]


def lift(fraction: float) -> str:
    return f"{fraction:+.1%}" if abs(fraction) >= 0.01 else f"{fraction:+.2%}"


def price(value: float) -> str:
    return f"{value:.10g}"


def _reward(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:#.4g}"


def _interval(ends: tuple[float, float]) -> str:
    return f"95% interval {lift(ends[0])} to {lift(ends[1])}"


def _trial(trial: Trial) -> str:
    return f"{trial.buyer} at {price(trial.price)}"
