"""Drives a learner's kernels from the event stream."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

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
    Subscriber,
    Timeout,
    Unsold,
)
from wfstream.jit import bind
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


class _OpenRequest(msgspec.Struct, gc=False, array_like=True):
    slot: int
    arrived: float
    ceilings: dict[str, int] = {}
    bid: float = 0.0
    offer: Offer | None = None


class _Saved(msgspec.Struct):
    memory: dict[str, list[Any]]
    open: dict[int, _OpenRequest]


class BuiltinLearner(Learner):
    """One of our own learners: a `state` for which `kernels` has implementations.

    `memory` names the arrays of the state that hold all it has learned. The rest is working space, or
    is derived from them by `restored`. A `solver` is an oracle that cannot be compiled.
    """

    name = ""

    def __init__(
        self,
        setting: Setting,
        state: Any,
        memory: dict[str, NDArray[Any]],
        prices: Sequence[float] | None = None,
        *,
        restored: Callable[[], None] = lambda: None,
        solver: object = None,
    ) -> None:
        self.setting, self.state, self.memory = setting, state, memory
        self.prices = tuple(setting.prices if prices is None else prices)
        self.capacity = setting.limits.capacity(len(setting.buyers), len(self.prices))
        self.models = {slot: at for at, slot in enumerate(setting.slots)}  # the kernels' number for each slot
        self.solver, self._restored = solver, restored
        self._lines = empty_lines(self.capacity)
        self._buyers = {name: at for at, name in enumerate(setting.buyers + setting.bidders)}
        self._levels = {price: at for at, price in enumerate(self.prices)}
        self._waterfalls: dict[bytes, Waterfall] = {}
        self._open: dict[int, _OpenRequest] = {}

    @cached_property
    def handlers(self) -> Subscriber:
        return {
            Request: self._on_request,
            Bid: self._on_bid,
            Offer: self._on_offer,
            **dict.fromkeys(_OUTCOMES, self._on_answer),
            **dict.fromkeys((Sold, Unsold, Abandoned), self._on_end),
        }

    def propose(self, request: Request) -> Waterfall:
        lines = self._lines[: self._propose(self.state, self.models[request.slot], self._lines)]
        key = lines.tobytes()
        if key not in self._waterfalls:
            if len(self._waterfalls) == _REMEMBERED_WATERFALLS:
                self._waterfalls.clear()
            buyers, prices = self.setting.buyers, self.prices
            self._waterfalls[key] = tuple(
                [Line(buyers[buyer], prices[level]) for buyer, level in lines.tolist()]
            )
        return self._waterfalls[key]

    def observe(self, event: Event) -> None:
        if handler := self.handlers.get(type(event)):
            handler(event)

    def preview(self, requests: Sequence[Request]) -> list[Waterfall]:
        """What `propose` would answer, leaving the learner as it was."""
        kept = {name: array.copy() for name, array in self.memory.items()}
        waterfalls = [self.propose(request) for request in requests]
        for name, array in self.memory.items():
            array[...] = kept[name]
        self._restored()
        return waterfalls

    def get_state(self) -> Any:
        memory = {name: array.ravel().tolist() for name, array in self.memory.items()}
        return {"memory": memory, "open": msgspec.to_builtins(self._open, str_keys=True)}

    def set_state(self, state: Any) -> None:
        saved = msgspec.convert(state, _Saved, str_keys=True)
        for name, array in self.memory.items():
            array[...] = np.array(saved.memory[name], dtype=array.dtype).reshape(array.shape)
            if not np.isfinite(array).all():
                raise ValueError(f"{name} holds a value that is not a finite number")
        for request in saved.open.values():
            # Kernels do not check their indices.
            levels_known = all(0 <= level < len(self.prices) for level in request.ceilings.values())
            buyer_known = request.offer is None or request.offer.buyer in self.setting.buyers
            if not (levels_known and buyer_known and request.slot in self.models.values()):
                raise ValueError("an open request has an unknown slot, buyer or price")
        self._open = saved.open
        self._restored()

    @cached_property
    def _propose(self) -> Callable[..., int]:
        kernel: Any = kernels.propose.dispatch(type(self.state))
        if self.solver is None:
            return bind(kernel, self.state, 0, self._lines)  # type: ignore[no-any-return]
        with_solver = self.state._replace(oracle=self.solver)
        return lambda _, slot, lines: kernel.py_func(with_solver, slot, lines)

    @cached_property
    def _learn_call(self) -> Callable[..., None]:
        return bind(kernels.learn_call.dispatch(type(self.state)), self.state, 0, 0, 0, 0, 0, 0.0)

    @cached_property
    def _learn_request(self) -> Callable[..., None] | None:
        kernel = kernels.learn_request.dispatch(type(self.state))
        return (
            None if kernel is kernels.ignore_request else bind(kernel, self.state, 0, 0, 0.0, 0.0, 0.0, 0.0)
        )

    def _on_request(self, event: Request) -> None:
        self._open[event.request] = _OpenRequest(self.models[event.slot], event.t)

    def _on_bid(self, event: Bid) -> None:
        request = self._open[event.request]
        request.bid = max(request.bid, event.price * (1 - self.setting.fees[event.buyer]))

    def _on_offer(self, event: Offer) -> None:
        self._open[event.request].offer = event

    def _on_answer(self, event: Accept | Reject | Timeout | Abandoned) -> None:
        request = self._open[event.request]
        offer, request.offer = request.offer, None
        if offer is None or (level := self._levels.get(offer.price)) is None:
            return
        outcome = _OUTCOMES.get(type(event), kernels.CUT_OFF)
        ceiling = request.ceilings.get(offer.buyer, len(self.prices))
        wait = 0.0 if event.t == offer.t else _between(offer.t, event.t)
        self._learn_call(self.state, request.slot, self._buyers[offer.buyer], level, ceiling, outcome, wait)
        if outcome == kernels.REJECTED and level < ceiling:
            request.ceilings[offer.buyer] = level

    def _on_end(self, event: Sold | Unsold | Abandoned) -> None:
        if type(event) is Abandoned:
            self._on_answer(event)
        request = self._open.pop(event.request)
        if self._learn_request is None:
            return
        if type(event) is Sold:
            result = self._buyers[event.buyer], event.price, event.reward
        else:
            result = kernels.UNSOLD if type(event) is Unsold else kernels.ABANDONED, 0.0, 0.0
        self._learn_request(
            self.state, request.slot, *result, request.bid, _between(request.arrived, event.t)
        )


def _between(start: float, end: float) -> float:
    """A duration in whole ticks, free of the clock's rounding, so that both engines report the same."""
    return round((end - start) * TICKS_PER_SECOND) / TICKS_PER_SECOND
