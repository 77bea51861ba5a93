"""Folds a repaired stream of events into `Counts`, for each slot and each combination of features."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import msgspec

from wfstream import events
from wfstream.learners.base import Setting
from wfstream.online.counts import Call, Counts
from wfstream.online.logged import HALF_LIFE
from wfstream.online.segments import Cell, SegmentedCounts
from wfstream.waterfall import Line, Waterfall

_CALL_EVENTS = frozenset({events.Offer, events.Accept, events.Reject, events.Timeout})
_CELLS_IN_ALL = 20_000
_CELLS_PER_SLOT = (4, 256)  # the fewest and the most
_LONGEST_WATERFALL = 200  # further calls for one request are retries
_FOLLOWED_REQUESTS = (20, 1000)  # in a row: the fewest that count, and as many as make up for the past


class _OpenRequest(msgspec.Struct, array_like=True):
    """This is what a request has had so far. State files hold these fields by position."""

    slot: str
    cell: Cell
    log_weight: float  # of its say in what is played today
    proposed: Waterfall | None  # while its offers are compared with the learner's proposal
    is_stated: bool  # whether its request event gave its waterfall
    offered: Waterfall = ()
    ceilings: dict[str, float] = {}  # the lowest price that each buyer has refused
    accepted: tuple[Call, ...] = ()
    best_bid: float = 0.0


class _TallyState(msgspec.Struct):
    slots: dict[str, SegmentedCounts] = {}
    open: dict[int, _OpenRequest] = {}
    requests: int = 0
    followed: int = 0  # requests since the publisher last played something that the learner did not propose


class TrafficTally:
    """A `TrafficTally` counts what a publisher played and what came of it, without keeping the events."""

    def __init__(self, setting: Setting) -> None:
        self._state = _TallyState()
        self._fees = setting.fees
        self._bidders = frozenset(setting.bidders)
        self._floor_bidders = frozenset(setting.floor_bidders)
        fewest, most = _CELLS_PER_SLOT
        self._most_cells = min(max(_CELLS_IN_ALL // len(setting.slots), fewest), most)
        self._handlers: dict[type, Callable[[Any, _OpenRequest, Counts], None]] = {
            events.Offer: self._add_offer,
            events.Accept: self._add_answer,
            events.Reject: self._add_answer,
            events.Timeout: self._add_answer,
            events.Bid: self._add_bid,
            events.Sold: self._add_ending,
            events.Unsold: self._add_ending,
            events.Abandoned: self._add_ending,
        }

    @property
    def slots(self) -> dict[str, SegmentedCounts]:
        """The counts of each slot that has had a request."""
        return self._state.slots

    @property
    def proposals_are_played(self) -> bool:
        """Whether the publisher has lately played just what the learner proposed."""
        fewest, enough = _FOLLOWED_REQUESTS
        return self._state.followed >= min(max(self._state.requests, fewest), enough)

    def add_request(self, request: events.Request, proposed: Waterfall) -> None:
        """Count a request, for which the learner proposed this waterfall."""
        state = self._state
        state.requests += 1
        state.followed += 1
        slot = state.slots.get(request.slot) or state.slots.setdefault(request.slot, SegmentedCounts())
        cell = slot.add_request(request.features, self._most_cells)
        counts = slot.counts_of(cell)
        log_weight = slot.arrivals / HALF_LIFE
        counts.note_beginning((), log_weight)
        lines = self._called_lines(request.waterfall)
        for length in range(1, len(lines) + 1):
            counts.note_beginning(lines[:length], log_weight)
        if request.waterfall:
            floors = [line for line in request.waterfall if line.buyer in self._floor_bidders]
            slot.floors = tuple(floor for floor in floors if floor.price)
        proposed = self._called_lines(proposed)
        if lines and lines != proposed:
            state.followed = 0
        state.open[request.request] = _OpenRequest(
            request.slot, cell, log_weight, None if lines else proposed, is_stated=bool(lines)
        )

    def add(self, event: Any) -> None:
        """Count any other event. One whose request began before the counting did is passed over."""
        handler = self._handlers.get(type(event))
        if type(event) in _CALL_EVENTS and event.buyer in self._bidders:  # a bid failed, or was too low
            return
        if handler and (request := self._state.open.get(event.request)):
            handler(event, request, self._state.slots[request.slot].counts_of(request.cell))

    def saved(self) -> bytes:
        """Return all the counts as MessagePack, which unlike JSON allows keys of several parts."""
        return msgspec.msgpack.encode(self._state)

    def restore(self, saved: bytes) -> None:
        """Carry on from what `saved` returned, or raise `msgspec.DecodeError`."""
        self._state = msgspec.msgpack.decode(saved, type=_TallyState)

    def _called_lines(self, waterfall: Waterfall) -> Waterfall:
        """Leave out the bidders' floors, and any line for a buyer that the setting lacks."""
        lines = [line for line in waterfall if line.buyer in self._fees and line.buyer not in self._bidders]
        return tuple(lines[:_LONGEST_WATERFALL])

    def _add_offer(self, offer: events.Offer, request: _OpenRequest, counts: Counts) -> None:
        counts.of(_call_of(offer, request)).offers += 1
        line = Line(offer.buyer, offer.price)
        if line in request.offered or len(request.offered) == _LONGEST_WATERFALL:
            return
        request.offered += (line,)
        if not request.is_stated:
            counts.note_beginning(request.offered, request.log_weight)
        if request.proposed is not None and request.proposed[: len(request.offered)] != request.offered:
            request.proposed = None
            self._state.followed = 0

    def _add_answer(
        self, answer: events.Accept | events.Reject | events.Timeout, request: _OpenRequest, counts: Counts
    ) -> None:
        call = _call_of(answer, request)
        if type(answer) is events.Reject:
            counts.of(call).rejects += 1
            buyer, price, ceiling = call
            request.ceilings[buyer] = min(price, ceiling)
        elif type(answer) is events.Accept:
            counts.of(call).accepts += 1
            request.accepted += (call,)
        else:
            counts.of(call).timeouts += 1

    def _add_bid(self, bid: events.Bid | events.Sold, request: _OpenRequest, counts: Counts) -> None:
        net_bid = bid.price * (1 - self._fees[bid.buyer])
        if net_bid > request.best_bid:
            counts.best_bids.add(request.best_bid, count=-1)
            counts.best_bids.add(net_bid)
            request.best_bid = net_bid

    def _add_ending(
        self, ending: events.Sold | events.Unsold | events.Abandoned, request: _OpenRequest, counts: Counts
    ) -> None:
        del self._state.open[ending.request]
        if isinstance(ending, events.Abandoned) and not request.offered:
            counts.left_in_bidding += 1
            counts.best_bids.add(request.best_bid, count=-1)
        if not isinstance(ending, events.Sold):
            return
        if ending.buyer in self._bidders:
            self._add_bid(ending, request, counts)  # the log may show only the bids that won
            counts.winning_bids += request.best_bid
            counts.bid_rewards += ending.reward
        own = [call for call in request.accepted if call[0] == ending.buyer]
        winner = max(own, key=itemgetter(1), default=None)  # the dearest
        for call in request.accepted:
            if call == winner:
                counts.of(call).rewards.add(ending.reward)
            else:
                counts.of(call).beaten += 1


def _call_of(
    event: events.Offer | events.Accept | events.Reject | events.Timeout, request: _OpenRequest
) -> Call:
    return event.buyer, event.price, request.ceilings.get(event.buyer, math.inf)
