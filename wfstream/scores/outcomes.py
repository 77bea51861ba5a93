"""Finished requests in batches: what both engines and a replay hand to summaries."""

import struct
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.errors import InputError
from wfstream.events import TICKS_PER_SECOND, Abandoned, Request, Sold, Subscriber, Unsold
from wfstream.kernels.protocol import ABANDONED, UNSOLD
from wfstream.scenario.model import Scenario
from wfstream.scores.regret import scorer_of
from wfstream.waterfall import Waterfall

ENDINGS = (Sold, Unsold, Abandoned)
_LONGEST_WAIT = 1e12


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
    """Anything that takes a run's outcomes, batch by batch."""

    def add(self, outcomes: Outcomes) -> None:
        """Take a batch, whose arrays may be reused once this returns."""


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
        self._watchers = watchers
        self._scorer = scorer_of(scenario)
        self._slots = {slot: at for at, slot in enumerate(scenario.slot_names)}
        self._winners = {name: at for at, name in enumerate(scenario.buyers + scenario.bidders)}
        self.open: dict[int, Request] = {}
        self.arrived: list[Request] = []
        self.ended: list[Sold | Unsold | Abandoned] = []
        self.handlers: Subscriber = {
            Request: self.arrived.append,
            **dict.fromkeys(ENDINGS, self.ended.append),
        }

    def flush(self) -> None:
        """Hand the requests that have ended since the last flush to the watchers."""
        ended = self.ended.copy()
        winners = self._winners
        numbered = self._slots
        lost = {Unsold: UNSOLD, Abandoned: ABANDONED}
        self.ended.clear()
        opened = self._match(numbers := [event.request for event in ended])
        if not ended:
            return
        requests = np.fromiter(numbers, np.int64, len(numbers))  # a damaged log's may overflow
        slots = _integers([numbered[event.slot] for event in opened])
        waits = _floats([event.t for event in ended]) - _floats([event.t for event in opened])
        if not 0 <= waits.min() <= waits.max() < _LONGEST_WAIT:
            raise InputError("a request ends before it arrives, or ages after")
        outcomes = Outcomes(
            requests=requests,
            slots=slots,
            winners=_integers([winners[e.buyer] if type(e) is Sold else lost[type(e)] for e in ended]),
            rewards=_floats([event.reward if type(event) is Sold else 0.0 for event in ended]),
            waits=np.rint(waits * TICKS_PER_SECOND).astype(np.int64),
            regrets=self._scorer.regrets(requests, slots, [event.waterfall for event in opened]),
            waterfall=lambda row: opened[row].waterfall,
        )
        for watcher in self._watchers:
            watcher.add(outcomes)

    def _match(self, numbers: list[int]) -> list[Request]:
        """Take the requests with these numbers from those that have arrived. The rest stay open."""
        arrived = [*self.open.values(), *self.arrived] if len(self.open) <= 1 else []
        if arrived and [event.request for event in arrived[: len(numbers)]] == numbers:  # none overlapped
            opened = arrived[: len(numbers)]
            self.open = {event.request: event for event in arrived[len(numbers) :]}
        else:
            self.open.update({event.request: event for event in self.arrived})
            opened = list(map(self.open.pop, numbers))
        self.arrived.clear()
        return opened


# Packing a list takes a third of the time that NumPy takes to read one.
def _integers(values: list[int]) -> Ints:
    return np.frombuffer(struct.pack(f"{len(values)}q", *values), np.int64).copy()


def _floats(values: list[float]) -> Floats:
    return np.frombuffer(struct.pack(f"{len(values)}d", *values)).copy()
