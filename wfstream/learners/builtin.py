"""Drives one of our own learners from Python: requests and events become calls of its kernels."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn

import msgspec
import numpy as np
from numpy.typing import NDArray

from wfstream import events
from wfstream.errors import InputError, quoted, suggest
from wfstream.events import TICKS_PER_SECOND, Event, Request, Subscriber
from wfstream.kernels import protocol
from wfstream.kernels.jit import as_python, bind, kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines, named_lines
from wfstream.kernels.pointers import Pinned, unpin
from wfstream.kernels.protocol import (
    ABANDONED,
    ACCEPTED,
    BID,
    CALLED,
    CUT_OFF,
    MOST_CALLS,
    REJECTED,
    TIMED_OUT,
    UNSOLD,
    Call,
    Ending,
)
from wfstream.learners.base import Learner, Setting
from wfstream.learners.features import FeatureCoder
from wfstream.streams import mix
from wfstream.waterfall import Line, Waterfall

_REMEMBERED_WATERFALLS = 4096
_OUTCOMES: dict[type[Event], int] = {
    events.Accept: ACCEPTED,
    events.Reject: REJECTED,
    events.Timeout: TIMED_OUT,
}


class Knowledge(NamedTuple):
    """What a setting lacks. Only `fixed` and the Offline baselines may ask for it."""

    current: Callable[[str], Waterfall | None]  # a slot's waterfall today
    solved: Callable[[str, str], Waterfall]  # what an oracle chooses for a slot's true demand


class Inputs(NamedTuple):
    """What the factory of one of our learners is given, before its options."""

    setting: Setting
    rng: np.random.Generator
    oracle: str  # empty if the learner takes none
    knowledge: Knowledge


class Parts(NamedTuple):
    """What the factory of one of our learners returns."""

    state: Any  # a named tuple, whose type chooses the kernels of `protocol`
    memory: dict[str, NDArray[Any]]  # the arrays of the state that hold all it has learned, by stored key
    after_restore: Callable[[], None] | None = None  # checks that memory, and derives the rest from it
    prices: Sequence[float] | None = None  # that its levels stand for, if not the setting's
    solver: object = None  # an oracle that cannot be compiled
    # From `memory` to plain data and back, where that is not just a list for each array.
    save: Callable[[], dict[str, list[Any]]] | None = None
    load: Callable[[dict[str, list[Any]]], None] | None = None


class _RequestNotes(msgspec.Struct, gc=False, array_like=True):
    """Notes on a request that has not ended. State files store these fields by position."""

    slot: int
    arrived: float
    ceilings: dict[str, int] = {}  # the lowest level that each buyer has rejected
    best_bid: float = 0.0  # unused, but stored states have it in this place
    # The rest is only for a learner that reads an `Ending`.
    offer: events.Offer | None = None  # the one whose answer is out
    features: list[float | None] = []
    calls: list[tuple[int, int, int, int, float, bool]] = []  # as CALLED has them
    floors: dict[str, float] = {}  # of the bidders that were asked
    bids: dict[str, float] = {}
    proposal: Waterfall | None = None  # the learner's, if another waterfall was played


class _StoredState(msgspec.Struct):
    memory: dict[str, list[Any]]
    open: dict[int, _RequestNotes]


class BuiltinLearner(Learner):
    """One of our own learners, behind the same methods as a user's.

    For speed, a SimPy run takes `proposer` and `handlers`, the functions behind `propose` and `observe`.
    The compiled engine takes `state`, and calls its kernels itself. A `joint` learner has one model for all
    slots.
    """

    def __init__(self, setting: Setting, parts: Parts, name: str = "", *, joint: bool = False) -> None:
        self.setting = setting
        self.name = name
        self.state = parts.state
        self.memory = parts.memory
        self.solver = parts.solver
        self.prices = tuple(setting.prices if parts.prices is None else parts.prices)
        most_lines = setting.limits.capacity(len(setting.buyers), len(self.prices))
        self.capacity = most_lines + len(setting.floor_bidders)
        self.buyers_and_bidders = setting.buyers + setting.bidders  # as the kernels number them
        # The number by which the kernels know each slot.
        self.models = {slot: 0 if joint else at for at, slot in enumerate(setting.slots)}
        self.reads_endings = protocol.learn_ending.dispatch(type(self.state)) is not protocol.ignore_ending
        self.reads_calls = protocol.learn_call.dispatch(type(self.state)) is not protocol.ignore_call
        self._after_restore = parts.after_restore
        self._save = parts.save or self._save_lists
        self._load = parts.load or self._load_lists
        self._coder = FeatureCoder(setting.features if self.reads_endings else {})
        self._features = np.zeros(len(self._coder))
        self._calls = np.zeros(max(self.capacity, MOST_CALLS), CALLED)
        self._bids = np.zeros(len(setting.bidders), BID)
        self._last_proposal: Waterfall = ()
        self._lines = empty_lines(self.capacity)
        self._count = np.zeros(1, np.int64)
        self._open: dict[int, _RequestNotes] = {}
        self._ended: dict[int, Callable[[], None]] = {}  # what teaches each request that has just ended

    def __reduce__(self) -> NoReturn:
        """Refuse pickling and copying, since a copy's kernels would work on this learner's memory."""
        raise TypeError(
            "a built-in learner cannot be copied or pickled. Build another, and give it this one's state: "
            "other.set_state(learner.get_state())"
        )

    def propose(self, request: Request) -> Waterfall:
        """Choose the waterfall for a request."""
        if request.slot not in self.models:
            raise InputError(
                f"the learner has no slot {quoted(request.slot)}", suggest(str(request.slot), self.models)
            )
        return self.proposer(request)

    def observe(self, event: Event) -> None:
        """Learn from an event, if it is of a kind that this learner uses and that a publisher sees."""
        handler = self.handlers.get(type(event))
        if handler and getattr(event, "via", None) is None:
            try:
                handler(event)
            except KeyError as error:
                raise InputError(
                    f"the learner knows no open request, slot or buyer {quoted(error.args[0])}",
                    "Show it each request's events in order, from the Request on, or use `learn`.",
                ) from None

    def preview(self, requests: Sequence[Request]) -> list[Waterfall]:
        """Return what `propose` would answer, and leave the learner as it was."""
        self._learn_ended()
        before = {name: array.copy() for name, array in self.memory.items()}
        waterfalls = [self.propose(request) for request in requests]
        for name, array in self.memory.items():
            array[...] = before[name]
        if self._after_restore:
            self._after_restore()
        return waterfalls

    def get_state(self) -> Any:
        """Return the memory, and the notes on open requests, as plain data."""
        self._learn_ended()
        return {"memory": self._save(), "open": msgspec.to_builtins(self._open, str_keys=True)}

    def set_state(self, state: Any) -> None:
        """Restore what `get_state` returned. Kernels check no index, so all is checked here."""
        stored = msgspec.convert(state, _StoredState, str_keys=True)
        if not all(map(self._is_valid, stored.open.values())):
            raise ValueError("an open request has an unknown slot, buyer, price or feature")
        self._load(stored.memory)
        for name, array in self.memory.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name} holds a value that is not a finite number")
        self._ended.clear()
        self._open.clear()
        self._open.update(stored.open)
        if self._after_restore:
            self._after_restore()

    def _learn_ended(self) -> None:
        """Learn from the requests that ended at the latest instant, in the order in which they arrived.

        The compiled engine knows that order, and not the one in which SimPy happens to end them.
        """
        for request in sorted(self._ended):
            self._ended.pop(request)()

    def _save_lists(self) -> dict[str, list[Any]]:
        return {name: array.ravel().tolist() for name, array in self.memory.items()}

    def _load_lists(self, stored: dict[str, list[Any]]) -> None:
        for name, array in self.memory.items():
            array[...] = np.array(stored[name], dtype=array.dtype).reshape(array.shape)

    def _is_valid(self, request: _RequestNotes) -> bool:
        """Say whether the kernels can index with the notes on an open request."""
        levels = range(len(self.prices))
        return (
            request.slot in self.models.values()
            and all(level in levels for level in request.ceilings.values())
            and (request.offer is None or request.offer.buyer in self.setting.buyers)
            and (not request.features or self._coder.is_valid(request.features))
            and len(request.calls) <= len(self._calls)
            and all(
                0 <= buyer < len(self.setting.buyers) and level in levels and 0 <= ceiling <= len(levels)
                for buyer, level, ceiling, *_ in request.calls
            )
        )

    @cached_property
    def proposer(self) -> Callable[[Request], Waterfall]:
        """Make `propose` as a plain function, which reuses the waterfalls that it has built.

        They are looked up by a 64-bit hash alone. Among so few, a collision is too unlikely to check for.
        """
        models = self.models
        address = self._pinned.address
        propose_and_hash = (
            bind(_propose_and_hash, self._pinned, 0) if self.solver is None else self._solving()
        )
        known: dict[int, Waterfall] = {}

        def propose(request: Request) -> Waterfall:
            key = propose_and_hash(address, models[request.slot])
            try:
                return known[key]
            except KeyError:
                if len(known) == _REMEMBERED_WATERFALLS:
                    known.clear()
                known[key] = named_lines(self._lines[: self._count[0]], self.buyers_and_bidders, self.prices)
                return known[key]

        if not self.reads_endings:
            return propose
        features = self._features
        encode = self._coder.encode

        def propose_with_features(request: Request) -> Waterfall:
            if self._ended:
                self._learn_ended()
            if len(features):
                features[:] = encode(request.features)
            self._last_proposal = waterfall = propose(request)
            return waterfall

        return propose_with_features

    @cached_property
    def handlers(self) -> Subscriber:
        """Make a handler for each kind of event. They are closures, because they run for every message."""
        if self.reads_endings:
            return self._ending_handlers()
        return self._counting_handlers() if self.reads_calls else {}

    @cached_property
    def _pinned(self) -> Pinned:
        return Pinned((self.state, self._features, self._lines, self._count, self._calls, self._bids))

    def _solving(self) -> Callable[[Any, int], int]:
        """Stand in for `_propose_and_hash`, with the learner's kernel run as Python to reach the solver."""
        propose = as_python(protocol.propose.dispatch(type(self.state)))
        state = self.state._replace(oracle=self.solver)

        def propose_and_hash(_address: Any, slot: int) -> int:
            self._count[0] = count = propose(state, slot, self._features, self._lines)
            return hash(self._lines[:count].tobytes())

        return propose_and_hash

    def _ending_handlers(self) -> Subscriber:
        """Make handlers that keep notes on each open request, and give them to the learner when it ends."""
        buyers = frozenset(self.setting.buyers)
        bidders = self.setting.bidders
        opened = self._open
        ended = self._ended
        latest_end = 0.0
        numbers = {name: at for at, name in enumerate(self.buyers_and_bidders)}
        levels = {price: at for at, price in enumerate(self.prices)}
        no_ceiling = len(self.prices)
        no_floors = dict.fromkeys(bidders, 0.0)
        features = self._features
        calls = self._calls
        bids = self._bids
        address = self._pinned.address
        learn_ending = bind(_learn_ending, self._pinned, 0, 0, 0.0, 0.0, 0)
        learn_call = bind(_learn_call, self._pinned, 0, 0, 0, 0)

        def on_request(event: events.Request) -> None:
            opened[event.request] = request = _RequestNotes(self.models[event.slot], event.t)
            if event.waterfall is not self._last_proposal:
                request.proposal = self._last_proposal
            if len(features):
                request.features = self._coder.encode(event.features)
            if bidders:
                asked = dict.fromkeys(event.bidders, 0.0) if event.bidders else no_floors
                request.floors = asked | {
                    line.buyer: line.price for line in event.waterfall if line.buyer in asked
                }

        def on_bid(event: events.Bid) -> None:
            heard = opened[event.request].bids
            heard[event.buyer] = max(heard.get(event.buyer, 0.0), event.price)

        def on_offer(event: events.Offer) -> None:
            if event.buyer in buyers:  # in a real log, a bidder's error or refusal may come with an offer
                opened[event.request].offer = event

        def on_answer(outcome: int) -> Callable[[Any], None]:
            def handle(event: Any) -> None:
                request = opened[event.request]
                offer = request.offer
                if offer is None or (outcome != CUT_OFF and event.buyer != offer.buyer):
                    return
                request.offer = None
                if (level := levels.get(offer.price)) is None:
                    return
                ceiling = request.ceilings.get(offer.buyer, no_ceiling)
                if outcome == REJECTED and level < ceiling:
                    request.ceilings[offer.buyer] = level
                if ended and event.t != latest_end:
                    self._learn_ended()
                if len(opened) + len(ended) > 1:  # a lone request's ending tells it all soon enough
                    learn_call(address, request.slot, numbers[offer.buyer], level, outcome)
                if len(request.calls) < len(calls):
                    proposed = request.proposal is None or Line(offer.buyer, offer.price) in request.proposal
                    wait = event.t - offer.t
                    request.calls.append((numbers[offer.buyer], level, ceiling, outcome, wait, proposed))

            return handle

        def learn(request: _RequestNotes, winner: int, price: float, reward: float) -> None:
            if len(features):
                features[:] = request.features or math.nan
            if bidders:
                bids[:] = [
                    (request.floors.get(name, math.nan), request.bids.get(name, 0.0)) for name in bidders
                ]
            count = len(request.calls)
            if count:
                calls[:count] = request.calls
            learn_ending(address, request.slot, winner, price, reward, count)

        def end(event: Any, winner: int, price: float = 0.0, reward: float = 0.0) -> None:
            nonlocal latest_end
            request = opened.pop(event.request)
            if ended and event.t != latest_end:
                self._learn_ended()
            if opened or ended:  # another may end at this instant, or just has
                latest_end = event.t
                ended[event.request] = partial(learn, request, winner, price, reward)
            else:
                learn(request, winner, price, reward)

        on_cut_off = on_answer(CUT_OFF)

        def on_abandoned(event: events.Abandoned) -> None:
            on_cut_off(event)
            end(event, ABANDONED)

        return {
            events.Request: on_request,
            events.Bid: on_bid,
            events.Offer: on_offer,
            **{kind: on_answer(outcome) for kind, outcome in _OUTCOMES.items()},
            events.Sold: lambda sale: end(sale, numbers[sale.buyer], sale.price, sale.reward),
            events.Unsold: lambda event: end(event, UNSOLD),
            events.Abandoned: on_abandoned,
        }

    def _counting_handlers(self) -> Subscriber:
        """Make handlers for a learner that only counts answers. With one model, it needs no notes."""
        opened = self._open
        models = self.models
        has_several_models = any(models.values())
        numbers = {name: at for at, name in enumerate(self.setting.buyers)}
        levels = {price: at for at, price in enumerate(self.prices)}
        address = self._pinned.address
        learn_call = bind(_learn_call, self._pinned, 0, 0, 0, 0)

        def on_answer(outcome: int) -> Callable[[Any], None]:
            def handle(event: Any) -> None:
                slot = opened[event.request].slot if has_several_models else 0
                try:
                    buyer = numbers[event.buyer]
                    level = levels[event.price]
                except KeyError:  # a bidder, or a price off the grid
                    return
                learn_call(address, slot, buyer, level, outcome)

            return handle

        def on_request(event: events.Request) -> None:
            opened[event.request] = _RequestNotes(models[event.slot], event.t)

        def on_end(event: Any) -> None:
            del opened[event.request]

        on_cut_off = on_answer(CUT_OFF)

        def on_abandoned(event: events.Abandoned) -> None:
            if line := event.waiting_for:
                on_cut_off(events.Offer(event.t, event.request, line.buyer, line.price))
            opened.pop(event.request, None)

        handlers: dict[type[Event], Callable[[Any], None]]
        handlers = {kind: on_answer(outcome) for kind, outcome in _OUTCOMES.items()}
        handlers[events.Abandoned] = on_abandoned
        if has_several_models:
            handlers |= {events.Request: on_request, events.Sold: on_end, events.Unsold: on_end}
        return handlers


@kernel
def _propose_and_hash(pinned: Any, slot: int) -> int:
    state, features, lines, count, _, _ = unpin(pinned)
    count[0] = key = protocol.propose(state, slot, features, lines)
    for at in range(count[0]):
        key = mix(key, lines[at, BUYER] << 32 | lines[at, LEVEL])
    return key  # type: ignore[no-any-return]


@kernel
def _learn_call(pinned: Any, slot: int, buyer: int, level: int, outcome: int) -> None:
    protocol.learn_call(unpin(pinned)[0], Call(slot, buyer, level, outcome))


@kernel
def _learn_ending(pinned: Any, slot: int, winner: int, price: float, reward: float, count: int) -> None:
    state, features, _, _, calls, bids = unpin(pinned)
    for at in range(count):
        # A difference of two times has rounding in it, which the compiled engine's whole ticks have not.
        calls[at]["wait"] = round(calls[at]["wait"] * TICKS_PER_SECOND) / TICKS_PER_SECOND
    protocol.learn_ending(state, Ending(slot, winner, price, reward, features, calls[:count], bids))
