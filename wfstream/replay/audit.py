"""Checks that each event of one of our logs follows from those before it.

This is the strict form of the market's order of events. `eventlog/repair.py` has the lenient form.
"""

import math
from collections.abc import Iterator

from wfstream import caps
from wfstream.errors import InputError, quoted
from wfstream.eventlog.external import TIME_LIMIT
from wfstream.events import (
    Abandoned,
    Accept,
    Bid,
    Event,
    Interrupted,
    Late,
    Offer,
    Reject,
    Request,
    RunFinished,
    RunStarted,
    Sold,
    Timeout,
    Unsold,
)
from wfstream.scenario.model import Scenario
from wfstream.scores.summary import Summary
from wfstream.waterfall import Line, find_fault

_Answer = Accept | Reject | Timeout
_Ending = Sold | Unsold | Abandoned
_AllowedAnywhere = Late | Interrupted
RESAVED_ERROR = 1e-10  # pandas writes ten decimals
_LARGEST_FIGURE = 1e300  # a whole number beyond a float's range would make `math.isclose` raise


class Audit:
    """An `Audit` follows a log from the event after its header, and refuses the first that is out of place.

    Its errors have only a cause. The caller adds the line and the remedy.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._slots = frozenset(scenario.slot_names)
        self._may_pay_more = {
            buyer
            for buyer in scenario.buyers
            if not scenario.paying_more.isdisjoint(scenario.agents_under(buyer))
        }
        self._last_event: dict[int, Event] = {}  # of each open request, among those that a publisher sees
        self._uncalled_lines: dict[int, Iterator[Line]] = {}  # of each open request
        self._floors: dict[int, dict[str, float]] = {}  # of each open request, for those yet to bid
        self._next_request = 0
        self._time = 0.0
        self._finished = False

    def check(self, event: Event) -> None:
        """Take the log's next event, and raise `InputError` if it cannot follow those before it."""
        if self._finished:
            raise InputError("it follows run_finished")
        if isinstance(event, RunStarted):
            raise InputError("a second run starts")
        if not self._time <= event.t < TIME_LIMIT:
            raise InputError("its time is out of order")
        self._time = event.t
        if isinstance(event, Request):
            self._open_request(event)
        elif isinstance(event, RunFinished):
            self._finished = True
            if self._last_event:
                raise InputError(f"request {min(self._last_event)} never ended")
        elif not isinstance(event, _AllowedAnywhere) and getattr(event, "via", None) is None:
            self._advance_request(event, event.request)  # type: ignore[attr-defined]

    def _open_request(self, event: Request) -> None:
        if event.request != self._next_request:
            raise InputError(f"request {self._next_request} should come next")
        if len(self._last_event) == caps.OPEN_REQUESTS:
            raise InputError(f"more requests are open than the limit of {caps.OPEN_REQUESTS:,}")
        if event.slot not in self._slots:
            raise InputError(f"the slot {quoted(event.slot)} is not in the scenario")
        if fault := find_fault(event.waterfall, self._scenario):
            cause, _ = fault
            raise InputError(cause)
        if event.features.keys() != self._scenario.features.keys():
            raise InputError("its features are not the scenario's")
        self._next_request += 1
        self._last_event[event.request] = event
        self._uncalled_lines[event.request] = iter(event.waterfall)
        floors = dict.fromkeys(self._scenario.bidders, 0.0)
        if self._scenario.floor_bidders:
            floors |= {line.buyer: line.price for line in event.waterfall if line.buyer in floors}
        self._floors[event.request] = floors

    def _advance_request(self, event: Event, request: int) -> None:
        """Check a bid, an offer, an answer or an ending against its request so far."""
        previous = self._last_event.get(request)
        if previous is None:
            raise InputError(f"request {request} is not open")
        self._last_event[request] = event
        if hasattr(event, "buyer") and event.buyer not in self._scenario.fees:
            raise InputError(f"the buyer {quoted(event.buyer)} is not in the scenario")
        self._check_order(previous, event)
        if isinstance(event, Offer) and event.buyer in self._scenario.bidders:
            raise InputError(f"{quoted(event.buyer)} is a bidder, which takes no offers")
        if isinstance(event, Bid):
            self._check_bid(event)
        # `in` consumes the iterator up to the line that it finds, so lines must be called in order.
        if isinstance(event, Offer) and Line(event.buyer, event.price) not in self._uncalled_lines[request]:
            raise InputError("it is not one of the waterfall's remaining lines")
        if isinstance(event, Sold):
            self._check_sale(previous, event)
        if isinstance(event, _Ending):
            del self._last_event[request]
            del self._uncalled_lines[request]
            del self._floors[request]

    def _check_bid(self, bid: Bid) -> None:
        floor = self._floors[bid.request].pop(bid.buyer, None)
        if floor is None:
            raise InputError(f"{quoted(bid.buyer)} is no bidder, or has bid already")
        if bid.price < floor and not math.isclose(bid.price, floor):
            raise InputError(f"it is under the bidder's floor of {floor:g}")

    def _check_sale(self, previous: Event, sale: Sold) -> None:
        if isinstance(previous, Accept) and not _same_line(previous, sale):
            raise InputError("it is not the sale that was accepted")
        if sale.buyer in self._may_pay_more:
            if not 0 <= sale.reward < _LARGEST_FIGURE:
                raise InputError("its reward is negative, or far too large")
        elif not 0 <= sale.reward <= sale.price:
            raise InputError("its reward is not between 0 and its price")

    def _check_order(self, previous: Event, event: Event) -> None:
        """Check that offers pair with answers, and accepts with sales to buyers."""
        if isinstance(event, _Answer):
            if not (isinstance(previous, Offer) and _same_line(previous, event)):
                raise InputError("it answers no offer")
            return
        if isinstance(event, Abandoned):
            called = Line(previous.buyer, previous.price) if isinstance(previous, Offer) else None
            if event.waiting_for != called:
                raise InputError("the line that it waited for is not the one being called")
        elif isinstance(previous, Offer):
            raise InputError("the offer before it has no answer")
        sold_to_buyer = isinstance(event, Sold) and event.buyer in self._scenario.buyers
        if sold_to_buyer != isinstance(previous, Accept):
            raise InputError("a sale to a buyer must follow its accept")


def check_footer(footer: RunFinished, summary: Summary, events_before: int) -> None:
    """Raise `InputError` unless a log's last event states the figures that the events before it give."""
    figures = {
        "events": events_before,
        "requests": summary.requests,
        "sold": summary.sold,
        "abandoned": summary.abandoned,
        "revenue": summary.revenue,
        "mean_reward": summary.mean_reward,
    }
    for key, figure in figures.items():
        found = figure or 0  # a run without requests has no mean reward
        stated = getattr(footer, key) or 0
        rounding = RESAVED_ERROR * (summary.sold + 1 if key == "revenue" else 1)
        if abs(stated) > _LARGEST_FIGURE or not math.isclose(found, stated, rel_tol=1e-12, abs_tol=rounding):
            cause = f"it gives {key} as {quoted(stated)}, but the lines before it give {quoted(found)}"
            raise InputError(cause)


def _same_line(first: Offer | Accept, second: _Answer | Sold) -> bool:
    return first.buyer == second.buyer and first.price == second.price
