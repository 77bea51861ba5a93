"""Lines, waterfalls, and what makes a waterfall valid."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Protocol

import msgspec

from wfstream.errors import quoted, suggest

ALL_SLOTS = ""  # the one slot that a `joint-` learner knows
LEAST_PRICE = 1e-30  # some programs write the least float for no price, and dividing by it overflows


class Line(msgspec.Struct, frozen=True, gc=False, cache_hash=True):
    """A `Line` is one step of a waterfall: a buyer, and the price at which it is offered the request.

    Attributes:
        buyer: The name of a network or an aggregator. For a bidder, the line is its floor.
        price: The least that the buyer pays if it accepts, in the scenario's `price_unit`.
    """

    buyer: str
    price: float


Waterfall = tuple[Line, ...]  # called in order, until a buyer accepts


class Limits(msgspec.Struct, frozen=True):
    """A `Limits` says how many lines a waterfall may have.

    Attributes:
        max_lines: The most lines in all, or None for no limit.
        max_lines_per_buyer: The most lines of any one buyer, each at a different price.
    """

    max_lines: int | None = None
    max_lines_per_buyer: int = 1

    def capacity(self, buyers: int, prices: int) -> int:
        """Return the length of the longest valid waterfall, given the numbers of buyers and of prices."""
        most = buyers * min(self.max_lines_per_buyer, prices)
        return most if self.max_lines is None else min(most, self.max_lines)


def round_price(price: float) -> float:
    """Round to 12 significant digits. Two prices are the same price when they are equal after this."""
    return float(f"{price:.12g}")


def zero_if_tiny(price: float) -> float:
    """Read a price in a publisher's data as 0, if it is below `LEAST_PRICE`."""
    return price if price >= LEAST_PRICE else 0.0


class WaterfallRules(Protocol):
    """What decides whether a waterfall is valid. A `Scenario` and a `Setting` both have it."""

    @property
    def buyers(self) -> Collection[str]:
        """Name those that take lines."""

    @property
    def bidders(self) -> Collection[str]:
        """Name those that bid."""

    @property
    def floor_bidders(self) -> Collection[str]:
        """Name the bidders that may have a floor."""

    @property
    def limits(self) -> Limits:
        """Return the limits on lines, toward which floors do not count."""


def find_fault(lines: Sequence[Line], rules: WaterfallRules) -> tuple[str, str] | None:
    """Return the cause and remedy of the first thing wrong with a waterfall, or None if it is valid."""
    buyers = rules.buyers
    for line in lines:
        if line.buyer not in buyers and line.buyer not in rules.floor_bidders:
            remedy = suggest(line.buyer, [*buyers, *rules.floor_bidders])
            if line.buyer in rules.bidders:
                remedy = "It is a bidder. To give it a floor, set publisher.bidder_floors = true."
            return f"{quoted(line.buyer)} is not a buyer that takes lines", remedy
        if not 0 <= line.price < math.inf:
            return (
                f"{quoted(line.buyer)} is offered the price {line.price}",
                "Prices must be finite and not negative.",
            )
    floors = [line.buyer for line in lines if line.buyer in rules.floor_bidders]
    if len(set(floors)) < len(floors):
        return f"the bidder {quoted(max(floors, key=floors.count))} has more than one floor", "Give it one."
    return _find_limit_fault([line for line in lines if line.buyer not in floors], rules.limits)


def _find_limit_fault(lines: Sequence[Line], limits: Limits) -> tuple[str, str] | None:
    if limits.max_lines is not None and len(lines) > limits.max_lines:
        return (
            f"the waterfall has {len(lines)} lines, and the limit is {limits.max_lines}",
            "Drop lines, or raise publisher.max_lines.",
        )
    if len({line.buyer for line in lines}) == len(lines):  # the usual case, which needs no counting
        return None
    line, copies = Counter(lines).most_common(1)[0]
    if copies > 1:
        return f"the line {quoted(line.buyer)} at {line.price} repeats", "List each line once."
    buyer, calls = Counter(line.buyer for line in lines).most_common(1)[0]
    if calls > limits.max_lines_per_buyer:
        return (
            f"{quoted(buyer)} has {calls} lines, and the limit is {limits.max_lines_per_buyer}",
            "Drop lines, or raise publisher.max_lines_per_buyer.",
        )
    return None
