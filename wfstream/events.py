"""Everything that can happen in a run. Learners, logs and summaries all consume these."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from wfstream.waterfall import Line, Waterfall

LOG_FORMAT = 1
TICKS_PER_SECOND = 1_000_000  # the clock counts whole microseconds, so ties are exact
SKIPPED_GROUP = "skipped"  # the `group` of a request that was drawn to go without floors


class Event(msgspec.Struct, frozen=True, gc=False, omit_defaults=True, tag_field="event"):
    """Something that happened `t` simulated seconds into the run."""

    t: float


class RunStarted(Event, frozen=True, tag="run_started"):
    """The header, which holds all that is needed to simulate the run again."""

    format: int
    version: str
    seed: int
    learner: str
    scenario: dict[str, Any]
    state: Any = None
    revision: int = 1  # of the learner, if it is one of ours


class Request(Event, frozen=True, tag="request"):
    """A chance to sell `slot`. `Learner.propose` receives it before it has a waterfall.

    In a real log, `bidders` names those that were asked to bid. Each is in `waterfall` too, at its floor or
    at 0. `group` is the request's group in an experiment.
    """

    request: int
    slot: str
    waterfall: Waterfall
    features: dict[str, str | float] = {}
    bidders: tuple[str, ...] = ()
    group: str | None = None

    def __hash__(self) -> int:  # a dictionary has no hash
        return hash((self.t, self.request, self.slot, self.waterfall))


class Offer(Event, frozen=True, tag="offer"):
    """A price is offered to a buyer, or by the aggregator `via` to one of its members."""

    request: int
    buyer: str
    price: float
    via: str | None = None


class Accept(Event, frozen=True, tag="accept"):
    """The buyer took the offer."""

    request: int
    buyer: str
    price: float
    via: str | None = None


class Reject(Event, frozen=True, tag="reject"):
    """The price was above the buyer's valuation. In a real log, `bid` is a bid that fell below this floor."""

    request: int
    buyer: str
    price: float
    via: str | None = None
    bid: float | None = None


class Timeout(Event, frozen=True, tag="timeout"):
    """The publisher stopped waiting for an answer. This says nothing about the price.

    In a real log, a call that failed in another way is a `Timeout` too, with the vendor's `error`.
    """

    request: int
    buyer: str
    price: float
    error: str | None = None


class Late(Event, frozen=True, tag="late"):
    """An answer or a bid that came after the timeout, or after the visitor left."""

    request: int
    buyer: str
    price: float
    accepted: bool


class Bid(Event, frozen=True, tag="bid"):
    """A bidder named its own price."""

    request: int
    buyer: str
    price: float


class Sold(Event, frozen=True, tag="sold"):
    """The request ended in a sale. `reward` is what was paid, after fees and the show rate."""

    request: int
    buyer: str
    price: float
    reward: float


class Unsold(Event, frozen=True, tag="unsold"):
    """The waterfall ran out, and there was no bid."""

    request: int


class Abandoned(Event, frozen=True, tag="abandoned"):
    """The visitor left before a sale: during the call to the line `waiting_for`, or else during bidding."""

    request: int
    waiting_for: Line | None = None


class Interrupted(Event, frozen=True, tag="interrupted"):
    """The user stopped the run. Open requests go on to their end, and no more arrive."""


class RunFinished(Event, frozen=True, tag="run_finished"):
    """The last event: the run's figures, and the number of events before this one."""

    events: int
    requests: int
    sold: int
    abandoned: int
    revenue: float
    mean_reward: float | None
    optimal_reward: float | None
    regret: float | None


EVENT_TYPES = (
    RunStarted,
    Request,
    Offer,
    Accept,
    Reject,
    Timeout,
    Late,
    Bid,
    Sold,
    Unsold,
    Abandoned,
    Interrupted,
    RunFinished,
)

Emit = Callable[[Event], None]
Subscriber = Mapping[type[Event], Callable[[Any], None]]  # a handler for each kind of event that it wants


DISCARD: Emit = deque[Event](maxlen=0).append  # the cheapest call that does nothing


def broadcast(*subscribers: Subscriber) -> dict[type[Event], Emit]:
    """Make, for each kind of event, a function that hands one to each subscriber in turn."""
    return {kind: _in_turn(*(each[kind] for each in subscribers if kind in each)) for kind in EVENT_TYPES}


def _in_turn(first: Emit = DISCARD, *others: Emit) -> Emit:
    if not others:
        return first
    then = _in_turn(*others)

    def emit(event: Event) -> None:
        first(event)
        then(event)

    return emit


def every_event(handler: Emit) -> Subscriber:
    """Make a subscriber that sends every kind of event to one handler."""
    return dict.fromkeys(EVENT_TYPES, handler)


def unshared(request: Request) -> Request:
    """Copy a request for users' code, which may alter its features.

    The original shares them with the log, which writes them later, and if empty with other requests.
    """
    return msgspec.structs.replace(request, features=request.features.copy())
