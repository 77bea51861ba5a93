"""Finished requests in batches: what both engines and a replay hand to summaries."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstream.engines.truth.yardstick import yardstick_of
from wfstream.errors import InputError, quoted
from wfstream.events import TICKS_PER_SECOND, Abandoned, Request, Sold, Subscriber, Unsold
from wfstream.jit import Floats, Ints
from wfstream.learners.kernels import ABANDONED, UNSOLD
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall, find_fault

_BATCH = 2048
_REMEMBERED_WATERFALLS = 8192


class Outcomes(NamedTuple):
    """One row for each request, in the order in which they ended. Valid only while `add` runs."""

    requests: Ints
    slots: Ints
    winners: Ints  # an index into buyers and then bidders, or UNSOLD, or ABANDONED
    rewards: Floats
    waits: Ints  # ticks from arrival to the end
    regrets: Floats  # the optimum less the waterfall's expected reward; NaN where that is unknown
    waterfall: Callable[[int], Waterfall]  # of a row


class Watcher(Protocol):
    def add(self, outcomes: Outcomes) -> None: ...


class Answer(NamedTuple):
    """A buyer's first answer in a request. Only those show its demand without conditions."""

    period: int
    slot: str
    buyer: str
    price: float
    accepted: bool


FirstAnswers = Counter[Answer]


class OutcomeFold:
    """Folds the event stream into outcomes. Call `flush` after the last event."""

    def __init__(self, scenario: Scenario, watchers: Sequence[Watcher]) -> None:
        self._scenario, self._watchers, self._yardstick = scenario, watchers, yardstick_of(scenario)
        self._slots = {slot: at for at, slot in enumerate(scenario.slot_names)}
        self._winners = {name: at for at, name in enumerate(scenario.buyers + scenario.bidders)}
        self._period, self._period_end = 0, -1.0
        self._regrets: dict[tuple[str, Waterfall], float] = {}
        self._ended: list[tuple[Request, float, float, int, float]] = []
        self.open: dict[int, tuple[Request, float]] = {}
        self.handlers: Subscriber = {
            Request: self._on_request,
            **dict.fromkeys((Sold, Unsold, Abandoned), self._on_end),
        }

    def flush(self) -> None:
        if not self._ended:
            return
        opened, regrets, ends, winners, rewards = zip(*self._ended, strict=True)
        self._ended = []
        outcomes = Outcomes(
            requests=np.array([event.request for event in opened]),
            slots=np.array([self._slots[event.slot] for event in opened]),
            winners=np.array(winners),
            rewards=np.array(rewards),
            waits=np.rint((np.array(ends) - [event.t for event in opened]) * TICKS_PER_SECOND).astype(
                np.int64
            ),
            regrets=np.array(regrets),
            waterfall=lambda row: opened[row].waterfall,
        )
        for watcher in self._watchers:
            watcher.add(outcomes)

    def _on_request(self, event: Request) -> None:
        if event.request >= self._period_end:
            starts = self._scenario.period_starts
            self._period = bisect.bisect_right(starts, event.request) - 1
            self._period_end = (*starts, math.inf)[self._period + 1]
            self._regrets.clear()
        regret = self._regrets.get((event.slot, event.waterfall))
        self.open[event.request] = event, self._regret(event) if regret is None else regret

    def _regret(self, event: Request) -> float:
        if (slot := self._slots.get(event.slot)) is None:
            raise InputError(f"the slot {quoted(event.slot)} is not in the scenario")
        if fault := find_fault(event.waterfall, self._scenario.buyers, self._scenario.limits):
            raise InputError(fault[0])
        regret, yardstick = math.nan, self._yardstick
        if not yardstick.inexact:
            best = yardstick.optimum(slot, self._period).expected_reward
            regret = best - yardstick.value(slot, self._period, event.waterfall)
        if len(self._regrets) == _REMEMBERED_WATERFALLS:
            self._regrets.clear()
        self._regrets[event.slot, event.waterfall] = regret
        return regret

    def _on_end(self, event: Sold | Unsold | Abandoned) -> None:
        opened, regret = self.open.pop(event.request)
        if type(event) is Sold:
            self._ended.append((opened, regret, event.t, self._winners[event.buyer], event.reward))
        else:
            self._ended.append((opened, regret, event.t, UNSOLD if type(event) is Unsold else ABANDONED, 0.0))
        if len(self._ended) == _BATCH:
            self.flush()
