"""What `advise` returns, which is also its JSON. Lifts are fractions of today's reward."""

from typing import Literal

import msgspec

from wfstream.data.account import Reading
from wfstream.scenario.model import PriceUnit
from wfstream.waterfall import Waterfall

Interval = tuple[float, float]


class Valued(msgspec.Struct, frozen=True):
    waterfall: Waterfall
    expected_reward: float  # per request, in the report's price unit


class Change(msgspec.Struct, frozen=True):
    """One line that goes, comes, or both. Positions count from 1, today and in the recommended waterfall."""

    kind: Literal["move", "reprice", "add", "drop"]
    buyer: str
    name: str | None  # today's line, as the platform calls it
    old_price: float | None
    price: float | None
    old_position: int | None
    position: int | None
    lift: float  # its part of the slot's lift, once the changes before it are made


class Trial(msgspec.Struct, frozen=True):
    """An untried price, and the share of requests that the buyer should accept at it."""

    buyer: str
    price: float
    accept: float
    accept_ci: Interval


class DemandCurve(msgspec.Struct, frozen=True):
    """The chance of a valuation of at least each price, with a 95% band."""

    prices: tuple[float, ...]
    accept: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


class SlotAdvice(msgspec.Struct, frozen=True):
    requests: int
    current: Valued
    recommended: Valued
    lift: float = 0.0
    lift_ci: Interval = (0.0, 0.0)
    changes: tuple[Change, ...] = ()
    reason: str | None = None  # why there are no changes
    ab_test_requests: int | None = None  # in both groups together
    try_next: tuple[Trial, ...] = ()
    curves: dict[str, DemandCurve] = {}
    best_bid: DemandCurve | None = None


class Advice(msgspec.Struct, frozen=True):
    slots: dict[str, SlotAdvice]  # busiest first
    lift: float  # over all slots
    lift_ci: Interval
    price_unit: PriceUnit
    currency: str | None
    reading: Reading
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
