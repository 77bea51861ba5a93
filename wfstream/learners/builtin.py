"""Drives a learner's kernels from the event stream."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from wfstream.events import (
    TICKS_PER_SECOND,
    Abandoned,
    Accept,
    Bid,
    Event,
    Offer,
    Reject,
    Request,
    Sold,
    Timeout,
    Unsold,
)
from wfstream.learners import kernels
from wfstream.learners.base import Learner, Setting
from wfstream.oracles.demand import empty_lines
from wfstream.waterfall import Line, Waterfall

_REMEMBERED_WATERFALLS = 4096
_OUTCOMES: dict[type[Event], int] = {
    Accept: kernels.ACCEPTED,
    Reject: kernels.REJECTED,
    Timeout: kernels.TIMED_OUT,
}


class _OpenRequest(msgspec.Struct, gc=False):
    slot: int
    arrived: float
    ceilings: dict[str, int]
    bid: float = 0.0
    offer: Offer | None = None


class BuiltinLearner(Learner):
    """One of our own learners: a `state` for which `kernels` has implementations.

    `memory` names the arrays of the state that hold all it has learned. The rest is working space.
    """

    def __init__(
        self,
        setting: Setting,
        state: Any,
        memory: dict[str, np.ndarray[Any, Any]],
        prices: Sequence[float] | None = None,
    ) -> None:
        self.setting, self.state, self.memory = setting, state, memory
        self.prices = tuple(setting.prices if prices is None else prices)
        self.capacity = setting.limits.capacity(len(setting.buyers), len(self.prices))
        self._lines = empty_lines(self.capacity)
        self._slots = {slot: at for at, slot in enumerate(setting.slots)}
        self._buyers = {buyer: at for at, buyer in enumerate(setting.buyers)}
        self._winners = {name: at for at, name in enumerate(setting.buyers + setting.bidders)}
        self._levels = {price: at for at, price in enumerate(self.prices)}
        self._waterfalls: dict[bytes, Waterfall] = {}
        self._open: dict[int, _OpenRequest] = {}
        self._propose = kernels.propose.dispatch(type(state))
        self._learn_call = kernels.learn_call.dispatch(type(state))
        self._learn_request = kernels.learn_request.dispatch(type(state))
        self.handlers: dict[type[Event], Callable[[Any], None]] = {
            Request: self._on_request,
            Bid: self._on_bid,
            Offer: self._on_offer,
            **dict.fromkeys(_OUTCOMES, self._on_answer),
            **dict.fromkeys((Sold, Unsold, Abandoned), self._on_end),
        }

    def propose(self, request: Request) -> Waterfall:
        lines = self._lines[: self._propose(self.state, self._slots[request.slot], self._lines)]
        key = lines.tobytes()
        if key not in self._waterfalls:
            if len(self._waterfalls) == _REMEMBERED_WATERFALLS:
                self._waterfalls.clear()
            buyers = self.setting.buyers
            self._waterfalls[key] = tuple(Line(buyers[b], self.prices[level]) for b, level in lines.tolist())
        return self._waterfalls[key]

    def observe(self, event: Event) -> None:
        if handler := self.handlers.get(type(event)):
            handler(event)

    def _on_request(self, event: Request) -> None:
        self._open[event.request] = _OpenRequest(self._slots[event.slot], event.t, {})

    def _on_bid(self, event: Bid) -> None:
        request = self._open[event.request]
        request.bid = max(request.bid, event.price * (1 - self.setting.fees[event.buyer]))

    def _on_offer(self, event: Offer) -> None:
        self._open[event.request].offer = event

    def _on_answer(self, event: Accept | Reject | Timeout) -> None:
        self._end_call(self._open[event.request], _OUTCOMES[type(event)], event.t)

    def _end_call(self, request: _OpenRequest, outcome: int, t: float) -> None:
        offer, request.offer = request.offer, None
        if offer is None or (level := self._levels.get(offer.price)) is None:
            return
        ceiling = request.ceilings.get(offer.buyer, len(self.prices))
        buyer = self._buyers[offer.buyer]
        self._learn_call(self.state, request.slot, buyer, level, ceiling, outcome, _between(offer.t, t))
        if outcome == kernels.REJECTED and level < ceiling:
            request.ceilings[offer.buyer] = level

    def _on_end(self, event: Sold | Unsold | Abandoned) -> None:
        request = self._open.pop(event.request)
        if isinstance(event, Sold):
            result = self._winners[event.buyer], event.price, event.reward
        elif isinstance(event, Unsold):
            result = kernels.UNSOLD, 0.0, 0.0
        else:
            self._end_call(request, kernels.CUT_OFF, event.t)
            result = kernels.ABANDONED, 0.0, 0.0
        self._learn_request(
            self.state, request.slot, *result, request.bid, _between(request.arrived, event.t)
        )


def _between(start: float, end: float) -> float:
    """A duration in whole ticks, free of the clock's rounding, so that both engines report the same."""
    return round((end - start) * TICKS_PER_SECOND) / TICKS_PER_SECOND
