"""Completes a publisher's events into a stream like that of a run.

A publisher may log as little as the answers to its calls. In the repaired stream, each request starts with a
`Request`, each answer follows its `Offer`, and a request ends at most once. These are the rules:

- A bidder that its request names gets no `Offer`, although it may be rejected or time out.
- The first offer, answer or bid of an unknown request starts that request.
- An answer is `Late` if its call has timed out, or if its request has ended.
- A call has one answer, and a bidder one bid. Any other is a repeat, and is left out.
- A request, offer or bid that was seen before is a repeat too, if its time shows that it is no new one.
- Until the log shows that it records how requests end, an accept is a sale.
- A request is `Unsold` if its number is used again, if a new run starts, or if it is the oldest of too many.
- Within a request, a time that runs backwards is raised to the latest so far. `Late` keeps its own.
- Events about the run, and calls from an aggregator to its members, are left out.

`replay/audit.py` has the strict form of the same order of events.
"""

import functools
from collections.abc import Mapping
from typing import Any

import msgspec

from wfstream import caps, events
from wfstream.errors import InputError
from wfstream.eventlog.external import ANSWER_KINDS, CALL_KINDS, EARLIEST_DATE, ENDING_KINDS, ExternalEvent
from wfstream.events import Emit
from wfstream.waterfall import Line, round_price

# Without sold and unsold events nothing says that a request has failed, so the oldest are taken to have.
_OPEN_WITHOUT_ENDINGS = 10_000
_REMEMBERED_ENDINGS = 10_000
_Call = tuple[str, float]  # a buyer and a price

_rounded = functools.lru_cache(caps.PRICES)(round_price)  # a log repeats a few prices many times


class _RequestSoFar(msgspec.Struct, gc=False, array_like=True):
    """This is what a request has had so far. State files hold these fields by position."""

    t: float  # of its latest event
    slot: str
    unanswered: _Call | None = None
    timed_out: tuple[_Call, ...] = ()
    answered: tuple[_Call, ...] = ()  # accepted or rejected, in time or late
    bidders: tuple[str, ...] = ()
    began: float | None = None  # older state files lack it, and what follows
    asked: tuple[str, ...] = ()  # the bidders that the request names

    def spans(self, t: float) -> bool:
        """Say whether the request has times, and this one lies between its first event and its latest."""
        return self.began is not None and self.t > 0 and self.began <= t <= self.t


class RepairState(msgspec.Struct):
    """A `RepairState` holds what is needed to carry on with a log later. Its fields are state files' keys."""

    has_endings: bool = False  # whether the log has shown that it records how requests end
    open: dict[int, _RequestSoFar] = {}  # oldest first
    # The latest requests, so that a late answer or a repeat does not pass for a new one.
    ended: dict[int, _RequestSoFar | None] = {}
    repeats: int = 0  # events that were left out


class EventRepairer:
    """An `EventRepairer` takes a publisher's events one at a time, and emits the events that they imply.

    It needs no scenario, and checks no name against one.

    Args:
        emit: Receives each event of the repaired stream.
        default_slot: The slot of a request that names none. With None, such a request is an error.
        fees: Each buyer's fee, for a sale that states no reward. A buyer that is not listed has none.
    """

    def __init__(self, emit: Emit, default_slot: str | None, fees: Mapping[str, float]) -> None:
        self.state = RepairState()
        self._emit = emit
        self._default_slot = default_slot
        self._fees = fees

    def add(self, external: ExternalEvent) -> None:
        """Emit what one event of the log implies, which may be no event or several."""
        kind = external.event
        request = external.request
        if kind == "run_started":
            self._start_run()
        elif kind == "interrupted":
            self._forget_relative_times()
        if external.via is not None or not isinstance(request, int):
            return
        known = self.state.open.get(request) or self.state.ended.get(request)
        if known and self._is_repeat(external, request, known):
            self.state.repeats += 1
        elif kind == "late" or (kind in ANSWER_KINDS and self._is_late(external, request)):
            if kind != "timeout":
                if known:
                    known.answered += ((external.buyer, _rounded(external.price)),)
                accepted = external.accepted or kind == "accept"
                self._emit(events.Late(external.t, request, external.buyer, external.price, accepted))
        elif kind in ENDING_KINDS:
            self.state.has_endings = True
            if request in self.state.open:
                self._end_request(external, request, kind)
        else:
            if kind == "request" or request not in self.state.open:
                self._begin_request(external, request)
            opened = self.state.open[request]
            if external.t > opened.t:
                opened.t = external.t
            if kind == "bid":
                opened.bidders += (external.buyer,)
                self._emit(events.Bid(opened.t, request, external.buyer, external.price))
            elif kind in CALL_KINDS:
                self._add_call(external, request, opened)

    def slot_of(self, request: int) -> str:
        """Return the slot of a request that is open, as it is while its offers and answers are emitted."""
        return self.state.open[request].slot

    def _forget_relative_times(self) -> None:
        """Let only dates show repeats of the requests so far, since the next file may count from 0 again."""
        for known in (*self.state.open.values(), *self.state.ended.values()):
            if known and known.t < EARLIEST_DATE:
                known.began = None

    def close_open_requests(self) -> None:
        """End every open request as unsold."""
        for request in list(self.state.open):
            self._close_as_unsold(request)

    def _start_run(self) -> None:
        """Forget the requests so far, since a new run uses their numbers again."""
        self.state.has_endings = True
        self.close_open_requests()
        self.state.ended.clear()

    def _is_repeat(self, external: ExternalEvent, request: int, known: _RequestSoFar) -> bool:
        """Say whether an event only tells again what its request has had, or ends an offer a second time."""
        kind = external.event
        call = (external.buyer, _rounded(external.price))
        if kind in ANSWER_KINDS or kind == "late":
            return call in known.answered
        if kind == "request" or (request not in self.state.open and kind not in ENDING_KINDS):
            return known.spans(external.t)
        if kind == "offer":
            if (external.buyer, external.price) in known.timed_out:  # a retry may start as the wait ends
                return external.t < known.t and known.spans(external.t)
            return (call == known.unanswered or call in known.answered) and known.spans(external.t)
        return kind == "bid" and external.buyer in known.bidders and known.spans(external.t)

    def _is_late(self, answer: ExternalEvent, request: int) -> bool:
        if opened := self.state.open.get(request):
            return (answer.buyer, answer.price) in opened.timed_out
        return request in self.state.ended

    def _begin_request(self, external: ExternalEvent, request: int) -> None:
        slot = self._default_slot if external.slot is None else external.slot
        if slot is None:
            raise InputError("the request has no slot", "Give its first event a slot field.")
        open_requests = self.state.open
        most_open = caps.OPEN_REQUESTS if self.state.has_endings else _OPEN_WITHOUT_ENDINGS
        if request in open_requests:
            self._close_as_unsold(request)
        elif len(open_requests) >= most_open:
            oldest = next(iter(open_requests))
            self._close_as_unsold(oldest)
        open_requests[request] = _RequestSoFar(external.t, slot, began=external.t, asked=external.bidders)
        features: dict[str, Any] = external.features  # real ones may also be booleans or null
        self._emit(
            events.Request(
                external.t,
                request,
                slot,
                external.waterfall,
                features,
                external.bidders,
                external.group,
            )
        )

    def _add_call(self, external: ExternalEvent, request: int, opened: _RequestSoFar) -> None:
        """Emit an offer, or an answer and the offer that it lacks."""
        kind = external.event
        buyer = external.buyer
        price = _rounded(external.price)
        as_logged = (buyer, external.price)
        if kind == "offer" and opened.timed_out:  # a retry's answer is not late
            opened.timed_out = tuple(call for call in opened.timed_out if call != as_logged)
        if kind == "offer" and (buyer, price) in opened.answered:
            opened.answered = tuple(call for call in opened.answered if call != (buyer, price))
        if buyer not in opened.asked:
            if kind == "offer" or opened.unanswered != (buyer, price):
                self._emit(events.Offer(opened.t, request, buyer, price))
            opened.unanswered = (buyer, price) if kind == "offer" else None
        if kind == "timeout":
            opened.timed_out += (as_logged,)
            self._emit(events.Timeout(opened.t, request, buyer, price, external.error))
        elif kind == "reject":
            opened.answered += ((buyer, price),)
            self._emit(events.Reject(opened.t, request, buyer, price, bid=external.bid))
        elif kind == "accept":
            opened.answered += ((buyer, price),)
            self._emit(events.Accept(opened.t, request, buyer, price))
            if not self.state.has_endings:
                self._end_request(external, request, "sold")

    def _end_request(self, external: ExternalEvent, request: int, ending: str) -> None:
        opened = self.state.open.pop(request)
        self._remember_ended(request, opened)
        t = max(opened.t, external.t)
        if ending == "sold":
            reward = external.reward
            if reward is None:
                reward = external.price * (1 - self._fees.get(external.buyer, 0.0))
            self._emit(events.Sold(t, request, external.buyer, external.price, reward))
        elif ending == "unsold":
            self._emit(events.Unsold(t, request))
        else:
            waiting_for = None if opened.unanswered is None else Line(*opened.unanswered)
            self._emit(events.Abandoned(t, request, waiting_for))

    def _remember_ended(self, request: int, so_far: _RequestSoFar) -> None:
        ended = self.state.ended
        ended[request] = so_far
        if len(ended) == 2 * _REMEMBERED_ENDINGS:  # dropping half at once is cheaper than one at a time
            self.state.ended = dict(list(ended.items())[_REMEMBERED_ENDINGS:])

    def _close_as_unsold(self, request: int) -> None:
        opened = self.state.open.pop(request)
        self._emit(events.Unsold(opened.t, request))
