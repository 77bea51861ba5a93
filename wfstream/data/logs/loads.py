"""One load of an ad down a mediation platform's waterfall, in terms that all the platforms share."""

from enum import IntEnum
from typing import Any, NamedTuple

import msgspec


class Outcome(IntEnum):
    """An `Outcome` is what became of one line or bidder. Only `REFUSED` says anything about the price."""

    NOT_CALLED = 0
    ACCEPTED = 1
    REFUSED = 2
    TIMED_OUT = 3
    FAILED = 4
    CANCELLED = 5  # the app gave up during the call


# The readers use these names, since looking members up on their class took a tenth of their time.
NOT_CALLED, ACCEPTED, REFUSED, TIMED_OUT, FAILED, CANCELLED = Outcome


class Source(NamedTuple):
    """A `Source` is a line or a bidder, as the platform names it. A part that it does not give is empty."""

    network: str
    name: str
    id: str = ""
    network_id: str = ""
    is_bidder: bool | None = None  # None if the log does not say


class Place(NamedTuple):
    """A `Place` says which waterfall a load went down. The fields are those of a report's columns."""

    slot: str = ""
    slot_id: str = ""
    group: str = ""
    format: str = ""


class Attempt(msgspec.Struct, array_like=True, gc=False):
    """An `Attempt` is one entry of a load's waterfall."""

    source: Any  # a `Source`, and later its number among the surveyed lines
    outcome: Outcome
    seconds: float = 0.0
    error: str | None = None  # the vendor's code, if it failed
    price: float | None = None  # CPM: the floor, the bid or the price of the fill, if the log has one
    start: float | None = None  # seconds into the load, if the log has it


class Load(msgspec.Struct, array_like=True, gc=False):
    """A `Load` is one request, with its attempts in the order of calls."""

    place: Any  # a `Place`, and later its number
    attempts: list[Attempt]
    winner: int | None = None  # an index into `attempts`
    paid: float | None = None  # CPM
    seconds: float = 0.0  # that it took in all, if the log says
    t: float | None = None
    group: str | None = None  # of an experiment
    features: dict[str, Any] = {}  # text, numbers and booleans
    bidders_floor: float = 0.0
    is_cancelled: bool = False
    id: str = ""  # by which a repeat is known, and a payment that is logged apart finds it
