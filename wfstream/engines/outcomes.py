"""Finished requests in batches: what both engines and a replay hand to summaries."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstream.engines.truth.yardstick import yardstick_of
from wfstream.errors import InputError
from wfstream.events import TICKS_PER_SECOND, Abandoned, Request, Sold, Subscriber, Unsold
from wfstream.jit import Floats, Ints
from wfstream.learners.kernels import ABANDONED, UNSOLD
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall

ENDINGS = (Sold, Unsold, Abandoned)
_LONGEST_WAIT = 1e12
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
    """Folds the event stream into outcomes. Its handlers only collect: `flush` does the work, in bulk."""

    def __init__(self, scenario: Scenario, watchers: Sequence[Watcher]) -> None:
        self._scenario, self._watchers, self._yardstick = scenario, watchers, yardstick_of(scenario)
        self._slots = {slot: at for at, slot in enumerate(scenario.slot_names)}
        self._winners = {name: at for at, name in enumerate(scenario.buyers + scenario.bidders)}
        self._regrets: dict[tuple[int, int, int], tuple[float, Waterfall]] = {}
        self.open: dict[int, Request] = {}
        self.arrived: list[Request] = []
        self.ended: list[Sold | Unsold | Abandoned] = []
        self.handlers: Subscriber = {
            Request: self.arrived.append,
            **dict.fromkeys(ENDINGS, self.ended.append),
        }

    def flush(self) -> None:
        self.open.update({event.request: event for event in self.arrived})
        self.arrived.clear()
        if not self.ended:
            return
        ended, winners, lost = self.ended.copy(), self._winners, {Unsold: UNSOLD, Abandoned: ABANDONED}
        self.ended.clear()
        numbers = [event.request for event in ended]
        opened = list(map(self.open.pop, numbers))
        requests, slots = _integers(numbers), [self._slots[event.slot] for event in opened]
        waits = _floats([event.t for event in ended]) - _floats([event.t for event in opened])
        if not 0 <= waits.min() <= waits.max() < _LONGEST_WAIT:
            raise InputError("a request ends before it arrives, or ages after")
        outcomes = Outcomes(
            requests=requests,
            slots=_integers(slots),
            winners=_integers([winners[e.buyer] if type(e) is Sold else lost[type(e)] for e in ended]),
            rewards=_floats([event.reward if type(event) is Sold else 0.0 for event in ended]),
            waits=np.rint(waits * TICKS_PER_SECOND).astype(np.int64),
            regrets=self._regrets_of(requests, slots, [event.waterfall for event in opened]),
            waterfall=lambda row: opened[row].waterfall,
        )
        for watcher in self._watchers:
            watcher.add(outcomes)

    def _regrets_of(self, requests: Ints, slots: list[int], waterfalls: list[Waterfall]) -> Floats:
        """Equal waterfalls are mostly one object, so the table goes by identity, and keeps them alive."""
        if self._yardstick.inexact:
            return np.full(len(slots), math.nan)
        if len(self._regrets) > _REMEMBERED_WATERFALLS:
            self._regrets.clear()
        periods = (np.searchsorted(self._scenario.period_starts, requests, "right") - 1).tolist()
        keys, known = zip(slots, periods, map(id, waterfalls), strict=True), self._regrets
        return _floats(
            [
                (known.get(key) or self._regret(key, lines))[0]
                for key, lines in zip(keys, waterfalls, strict=True)
            ]
        )

    def _regret(self, key: tuple[int, int, int], waterfall: Waterfall) -> tuple[float, Waterfall]:
        slot, period, _ = key
        best = self._yardstick.optimum(slot, period).expected_reward
        return self._regrets.setdefault(
            key, (best - self._yardstick.value(slot, period, waterfall), waterfall)
        )


def _integers(values: list[int]) -> Ints:
    return np.fromiter(values, np.int64, len(values))


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, np.float64, len(values))
