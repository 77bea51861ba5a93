"""Our own learners, seen from Python."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from wfstream.events import Event, Request, Subscriber
from wfstream.kernels import protocol as kernels
from wfstream.kernels.jit import as_python, bind, kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines, named_lines
from wfstream.kernels.pointers import Pinned, unpin
from wfstream.learners.base import Learner, Setting
from wfstream.learners.calls import OpenRequest, answer_handlers, call_handlers
from wfstream.streams import mix
from wfstream.waterfall import Waterfall

_REMEMBERED_WATERFALLS = 4096


class _Saved(msgspec.Struct):
    memory: dict[str, list[Any]]
    open: dict[int, OpenRequest]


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
        self._count = np.zeros(1, np.int64)
        self._open: dict[int, OpenRequest] = {}

    def propose(self, request: Request) -> Waterfall:
        return self.proposer(request)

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
        self._open.clear()
        self._open.update(saved.open)
        self._restored()

    @cached_property
    def handlers(self) -> Subscriber:
        only_counts = kernels.learn_request.dispatch(type(self.state)) is kernels.ignore_request
        if only_counts and not any(self.models.values()):
            return answer_handlers(self.setting, self.prices, self._pinned)
        return call_handlers(self.setting, self.prices, self.models, self._pinned, self._open)

    @cached_property
    def proposer(self) -> Callable[[Request], Waterfall]:
        """`propose` as a plain function, which remembers the waterfalls that it has built."""
        models, address, lines, count = self.models, self._pinned.address, self._lines, self._count
        known: dict[int, Waterfall] = {}
        if self.solver is None:
            fingerprint = bind(_propose, self._pinned, 0)
        else:
            step: Any = kernels.propose.dispatch(type(self.state))
            with_solver = self.state._replace(oracle=self.solver)

            def fingerprint(pinned: Any, slot: int) -> int:
                count[0] = as_python(step)(with_solver, slot, lines)
                return hash(lines[: count[0]].tobytes())

        def propose(request: Request) -> Waterfall:
            key = fingerprint(address, models[request.slot])
            try:
                return known[key]
            except KeyError:
                if len(known) == _REMEMBERED_WATERFALLS:
                    known.clear()
                return known.setdefault(key, named_lines(lines[: count[0]], self.setting.buyers, self.prices))

        return propose

    @cached_property
    def _pinned(self) -> Pinned:
        return Pinned((self.state, self._lines, self._count))


@kernel
def _propose(pinned: Any, slot: int) -> int:
    """Propose, and return a 64-bit hash of the waterfall."""
    state, lines, count = unpin(pinned)
    count[0] = key = kernels.propose(state, slot, lines)
    for at in range(count[0]):
        key = mix(key, lines[at, BUYER] << 32 | lines[at, LEVEL])
    return key  # type: ignore[no-any-return]
