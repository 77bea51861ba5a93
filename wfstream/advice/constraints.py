"""The limits and pins that the user sets, and what they mean for one slot."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfstream.advice.posterior import Belief
from wfstream.arrays import Indices, Mask
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.errors import InputError, quoted, suggest
from wfstream.waterfall import Line
from wfstream.wording import counted

MOST_LINES = 150  # in a slot that is advised


class Rules(NamedTuple):
    """None leaves a limit on lines at today's count, and the changes uncapped."""

    max_lines: int | None = None
    max_lines_per_buyer: int | None = None
    max_changes: int | None = None
    pins: tuple[str | Line, ...] = ()


class Bounds(NamedTuple):
    """What the advice for one slot must keep to. Masks are [K, M]."""

    today: Mask
    pinned: Mask
    max_lines: int
    max_per_buyer: Indices  # [K]
    max_changes: float

    def excess(self, lines: Mask) -> int:
        """How many of these lines would have to go."""
        by_buyer = np.maximum(lines.sum(axis=1) - self.max_per_buyer, 0).sum()
        return int(max(by_buyer, lines.sum() - self.max_lines))


def check_rules(rules: Rules, slots: Iterable[ObservedSlot]) -> None:
    for flag, value, least in (
        ("--max-lines", rules.max_lines, 1),
        ("--max-lines-per-buyer", rules.max_lines_per_buyer, 1),
        ("--max-changes", rules.max_changes, 0),
    ):
        if value is not None and (not isinstance(value, int | np.integer) or value < least):
            raise InputError(f"it is {quoted(value)}", f"Give a whole number from {least} up.", place=flag)
    lines = [line for slot in slots for line in slot.lines]
    for pin in rules.pins:
        if not any(_matches(pin, line) for line in lines):
            text = pin if isinstance(pin, str) else f"{pin.buyer}@{pin.price:.12g}"
            names = ((line.buyer, f"{line.buyer}@{line.price:.12g}", line.name) for line in lines)
            known = dict.fromkeys(name for each in names for name in each if name)
            raise InputError(f"no line of the report is {quoted(text)}", suggest(text, known), place="--pin")


def bounds_for(name: str, slot: ObservedSlot, belief: Belief, rules: Rules) -> Bounds:
    today, pinned = np.zeros((2, *belief.accept.shape[1:]), dtype=bool)
    for line, cell in zip(slot.lines, belief.cells(slot.waterfall), strict=True):
        today[cell] = True
        pinned[cell] = earns_without_floor(line) or any(_matches(pin, line) for pin in rules.pins)
    each = rules.max_lines_per_buyer
    bounds = Bounds(
        today,
        pinned,
        min(rules.max_lines or len(slot.lines), MOST_LINES),
        np.full(len(today), min(each, MOST_LINES)) if each else today.sum(axis=1),
        math.inf if rules.max_changes is None else min(rules.max_changes, 2 * MOST_LINES),
    )
    place = f"slot {quoted(name)}"
    if bounds.excess(pinned):
        cause = "more lines are pinned, or earn without a floor, than the limits allow"
        raise InputError(cause, "Pin fewer, or raise --max-lines or --max-lines-per-buyer.", place=place)
    if (excess := bounds.excess(today)) > bounds.max_changes:
        cause = f"the limits on lines need {counted(excess, 'change')}, and the cap is {rules.max_changes}"
        raise InputError(cause, "Raise --max-changes, or allow more lines.", place=place)
    return bounds


def earns_without_floor(line: ObservedLine) -> bool:
    """Such a line is kept, since a model in which lines pay their floor cannot see what it is worth."""
    return line.price == 0 and bool(line.revenue)


def _matches(pin: str | Line, line: ObservedLine) -> bool:
    """A pin is a line, `BUYER@PRICE`, a line's name, or a buyer's name for all its lines."""
    if isinstance(pin, Line):
        return pin.buyer == line.buyer and math.isclose(pin.price, line.price)
    if pin in (line.buyer, line.name):
        return True
    buyer, _, price = pin.rpartition("@")
    try:
        return _matches(Line(buyer.strip(), float(price)), line)
    except ValueError:
        return False
