"""Checks that each event of a log follows from those before it."""

import math
from collections.abc import Iterator
from typing import NoReturn

from wfstream import caps, events
from wfstream.errors import InputError, quoted
from wfstream.events import Event, RunFinished
from wfstream.scenario.model import Scenario
from wfstream.scores.summary import Summary
from wfstream.waterfall import Line, find_fault

_LATEST = 1e12  # seconds


class Audit:
    """`check` raises `InputError`, with a cause alone, at the first event that is out of place."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._slots = scenario, frozenset(scenario.slot_names)
        self._latest: dict[int, Event] = {}  # the last of each open request that a publisher saw
        self._uncalled: dict[int, Iterator[Line]] = {}
        self._arrived, self._t, self._finished = 0, 0.0, False

    def check(self, event: Event) -> None:
        if self._finished or isinstance(event, events.RunStarted):
            _fail("it follows run_finished" if self._finished else "a second run starts")
        if not self._t <= event.t < _LATEST:
            _fail("its time is out of order")
        self._t = event.t
        if isinstance(event, events.Request):
            self._check_request(event)
        elif isinstance(event, RunFinished):
            self._finished = True
            if self._latest:
                _fail(f"request {min(self._latest)} never ended")
        elif not isinstance(event, events.Late | events.Interrupted) and getattr(event, "via", None) is None:
            self._check_step(event, event.request)  # type: ignore[attr-defined]

    def _check_request(self, event: events.Request) -> None:
        if event.request != self._arrived:
            _fail(f"request {self._arrived} should come next")
        if len(self._latest) == caps.OPEN_REQUESTS:
            _fail(f"more requests are open than the limit of {caps.OPEN_REQUESTS:,}")
        if event.slot not in self._slots:
            _fail(f"the slot {quoted(event.slot)} is not in the scenario")
        if fault := find_fault(event.waterfall, self._scenario.buyers, self._scenario.limits):
            _fail(fault[0])
        self._arrived, self._latest[event.request] = self._arrived + 1, event
        self._uncalled[event.request] = iter(event.waterfall)

    def _check_step(self, event: Event, request: int) -> None:
        if (before := self._latest.get(request)) is None:
            _fail(f"request {request} is not open")
        self._latest[request] = event
        if hasattr(event, "buyer") and event.buyer not in self._scenario.fees:
            _fail(f"the buyer {quoted(event.buyer)} is not in the scenario")
        if isinstance(event, events.Accept | events.Reject | events.Timeout):
            if not isinstance(before, events.Offer) or (before.buyer, before.price) != (
                event.buyer,
                event.price,
            ):
                _fail("it answers no offer")
        elif isinstance(before, events.Offer) and not isinstance(event, events.Abandoned):
            _fail("the offer before it has no answer")
        elif isinstance(before, events.Accept) != (
            isinstance(event, events.Sold) and event.buyer in self._scenario.buyers
        ):
            _fail("a sale to a buyer must follow its accept")
        if isinstance(event, events.Offer) and Line(event.buyer, event.price) not in self._uncalled[request]:
            _fail("it is not one of the waterfall's remaining lines")
        if (
            isinstance(before, events.Accept)
            and isinstance(event, events.Sold)
            and (before.buyer, before.price) != (event.buyer, event.price)
        ):
            _fail("it is not the sale that was accepted")
        if isinstance(event, events.Sold) and not 0 <= event.reward <= event.price:
            _fail("its reward is not between 0 and its price")
        if isinstance(event, events.Sold | events.Unsold | events.Abandoned):
            del self._latest[request], self._uncalled[request]


def check_footer(footer: RunFinished, summary: Summary, events_before: int) -> None:
    for key in ("events", "requests", "sold", "abandoned", "revenue", "mean_reward"):
        found, stated = getattr(summary, key, events_before) or 0, getattr(footer, key) or 0
        if abs(stated) > 1e300 or not math.isclose(found, stated, rel_tol=1e-12):
            _fail(f"it gives {key} as {quoted(stated)}, but the lines before it give {quoted(found)}")


def _fail(cause: str) -> NoReturn:
    raise InputError(cause)
