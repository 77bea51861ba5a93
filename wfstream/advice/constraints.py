"""Which waterfalls advice may recommend: the user's limits and pins, and the prices that it may use."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.advice.tables import DemandTables
from wfstream.arrays import Floats, Indices, Mask
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.data.tables.names import folded
from wfstream.errors import InputError, quoted, suggest
from wfstream.waterfall import Line
from wfstream.wording import counted, option

MOST_LINES = 150  # in a slot that is advised

_PRICE_REACH = 4  # new prices go this many times below the lowest floor, and above the highest
_ROUND_DIGITS = (*range(100, 200, 5), *range(200, 500, 10), *range(500, 1000, 20))  # steps of 2 to 5%
_MOST_NEW_PRICES = 400  # the highest are kept, where floors span over five powers of ten


class Constraints(NamedTuple):
    """`Constraints` are what the user asked of every slot.

    None leaves a limit on lines at today's count, and the changes uncapped.
    """

    max_lines: int | None = None
    max_lines_per_buyer: int | None = None
    max_changes: int | None = None
    pins: tuple[str | Line, ...] = ()


class SlotConstraints(NamedTuple):
    """`SlotConstraints` are the same for one slot, on its grid of K buyers and M prices."""

    today: Mask  # [K, M] the lines from which changes are counted
    pinned: Mask  # [K, M] the lines that must stay
    max_lines: int
    max_per_buyer: Indices  # [K]
    max_changes: float  # infinite without a cap
    usable: Mask | bool = True  # [M] the prices that a new line may have

    def excess_lines(self, chosen: Mask) -> int:
        """Count how many of the chosen lines would have to go, for the limits on lines to hold."""
        over_buyers_limits = np.maximum(chosen.sum(axis=1) - self.max_per_buyer, 0).sum()
        return int(max(over_buyers_limits, chosen.sum() - self.max_lines))

    def changes_by_buyer(self, chosen: Mask) -> Indices:
        """Count each buyer's changes from today. A line that goes and one that comes are one new price."""
        gone = (self.today & ~chosen).sum(axis=1)
        new = (chosen & ~self.today).sum(axis=1)
        return np.asarray(np.maximum(gone, new))


def limit_option(argument: str) -> str:
    """Spell one of `advise`'s limits as the caller would type it: "max_lines", or "--max-lines"."""
    return option(argument, "--" + argument.replace("_", "-"))


def line_text(line: Line | ObservedLine) -> str:
    """Write a line as BUYER@PRICE, the form in which a user types one."""
    return f"{line.buyer}@{price_text(line.price)}"


def price_text(price: float) -> str:
    """Write a price with all the digits that `round_price` keeps, and no trailing zeros."""
    return f"{price:.12g}"


def check_constraints(constraints: Constraints, slots: Iterable[ObservedSlot]) -> None:
    """Raise an `InputError` if a limit is out of range, or a pin matches no line of any slot."""
    _check_limit("max_lines", constraints.max_lines, least=1)
    _check_limit("max_lines_per_buyer", constraints.max_lines_per_buyer, least=1)
    _check_limit("max_changes", constraints.max_changes, least=0)
    lines = [line for slot in slots for line in slot.lines]
    for pin in constraints.pins:
        if not any(_pin_matches(pin, line) for line in lines):
            typed = pin if isinstance(pin, str) else line_text(pin)
            names = (name for line in lines for name in (line.buyer, line_text(line), line.name) if name)
            shortened = [line.buyer for line in lines if folded(line.buyer).startswith(folded(typed))]
            remedy = suggest(typed, dict.fromkeys(shortened or names))
            raise InputError(
                f"no line of the report is {quoted(typed)}", remedy, place=option("pins", "--pin")
            )


def constrain_slot(
    name: str, slot: ObservedSlot, tables: DemandTables, constraints: Constraints
) -> SlotConstraints:
    """Apply the user's constraints to one slot, and raise an `InputError` if no waterfall can keep them."""
    today = np.zeros((len(tables.buyers), len(tables.prices)), dtype=bool)
    pinned = np.zeros_like(today)
    for line, place in zip(slot.lines, tables.on_grid(slot.waterfall), strict=True):
        today[place] = True
        pinned[place] = earns_without_floor(line) or any(_pin_matches(pin, line) for pin in constraints.pins)

    max_lines = min(constraints.max_lines or len(slot.lines), MOST_LINES)
    max_per_buyer = today.sum(axis=1)
    if constraints.max_lines_per_buyer is not None:
        max_per_buyer[max_per_buyer > 0] = min(constraints.max_lines_per_buyer, MOST_LINES)
    max_changes = math.inf
    if constraints.max_changes is not None:
        max_changes = min(constraints.max_changes, 2 * MOST_LINES)

    usable = np.isin(tables.prices, price_grid(slot)) & (tables.prices > 0)
    allowed = SlotConstraints(today, pinned, max_lines, max_per_buyer, max_changes, usable)
    _check_feasible(name, allowed)
    return allowed


def earns_without_floor(line: ObservedLine) -> bool:
    """Say whether a line has revenue at a floor of 0.

    Such a line is always kept, since its eCPM cannot be held against a floor, and so says nothing of its
    rule.
    """
    return line.price == 0 and bool(line.revenue)


def price_grid(slot: ObservedSlot, *, quick: bool = False) -> Floats:
    """List the prices that advice may use, rising: the floors of all periods, and round ones around them.

    None has more decimals than those floors have, or than the lowest needs for two digits. A `quick` grid
    has every other round price.
    """
    tried = {line.price for period in (*slot.earlier, slot) for line in period.lines}
    floors = [Decimal(price_text(price)) for price in tried if price > 0]
    low = min(floors) / _PRICE_REACH
    high = min(max(floors) * _PRICE_REACH, Decimal(caps.PRICE))
    finest_place = min(min(floors).adjusted() - 1, *map(_last_digit_place, floors))
    powers = range(low.adjusted() - 2, high.adjusted() - 1)  # `_ROUND_DIGITS` are in the hundreds
    candidates = [Decimal(digits).scaleb(power) for power in powers for digits in _ROUND_DIGITS]
    new = [
        float(price)
        for price in candidates
        if low <= price <= high and _last_digit_place(price) >= finest_place
    ]
    return np.unique([*tried, *new[-_MOST_NEW_PRICES :: 2 if quick else 1]])


def _last_digit_place(price: Decimal) -> int:
    """Return the power of ten of the last digit that is not 0: -2 for 1.25, and 1 for 50."""
    return int(price.normalize().as_tuple().exponent)


def _check_limit(argument: str, value: object, least: int) -> None:
    if value is not None and (not isinstance(value, int | np.integer) or value < least):
        remedy = f"Give a whole number from {least} up."
        raise InputError(f"it is {quoted(value)}", remedy, place=limit_option(argument))


def _check_feasible(slot_name: str, allowed: SlotConstraints) -> None:
    place = f"slot {quoted(slot_name)}"
    if allowed.excess_lines(allowed.pinned):
        cause = "more lines are pinned, or earn without a floor, than the limits allow"
        remedy = f"Pin fewer, or raise {limit_option('max_lines')} or {limit_option('max_lines_per_buyer')}."
        raise InputError(cause, remedy, place=place)
    needed = allowed.excess_lines(allowed.today)
    if needed > allowed.max_changes:
        cause = f"the limits on lines need {counted(needed, 'change')}, and the cap is {allowed.max_changes}"
        raise InputError(cause, f"Raise {limit_option('max_changes')}, or allow more lines.", place=place)


def _pin_matches(pin: str | Line, line: ObservedLine) -> bool:
    """Say whether a pin means this line. It is a `Line`, BUYER@PRICE, a line's name, or a buyer's name."""
    if isinstance(pin, Line):
        return folded(pin.buyer) == folded(line.buyer) and math.isclose(pin.price, line.price)
    if folded(pin) in (folded(name) for name in (line.buyer, line.name) if name):
        return True
    buyer, _, price = pin.rpartition("@")
    try:
        return _pin_matches(Line(buyer, float(price)), line)
    except ValueError:
        return False
