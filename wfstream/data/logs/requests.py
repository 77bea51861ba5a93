"""Gathers a stream's events into whole requests, which is the form in which they are counted."""

from collections import deque
from collections.abc import Iterable, Iterator

import msgspec

from wfstream.eventlog.external import EARLIEST_DATE
from wfstream.events import Abandoned, Accept, Bid, Event, Late, Offer, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Waterfall

Ending = Sold | Unsold | Abandoned
Answer = Accept | Reject | Timeout

_AWAITING_LATE = 2000  # ended requests to which a late answer can still be added


class WholeRequest(msgspec.Struct, gc=False):
    """A `WholeRequest` holds the events of one request that has ended."""

    request: Request
    offers: list[Offer]  # to lines, in order
    answers: list[Answer | None]  # one for each offer
    from_bidders: list[Bid | Reject | Timeout]
    late: list[Late]
    ending: Ending

    @property
    def lines(self) -> Waterfall:
        """The waterfall that the request states, without the bidders' floors."""
        request = self.request
        if not request.bidders:
            return request.waterfall
        return tuple([line for line in request.waterfall if line.buyer not in request.bidders])

    @property
    def date(self) -> float:
        """When the request arrived, or 0 if its time is no date, and so cannot order it among others."""
        return self.request.t if self.request.t >= EARLIEST_DATE else 0.0


class WholeRequests:
    """A `WholeRequests` iterates over the requests of a stream, in the order in which they end.

    Attributes:
        unfinished: How many requests had no end, and were left out.
    """

    def __init__(self, batches: Iterable[list[Event]]) -> None:
        self.unfinished = 0
        self._batches = batches

    def __iter__(self) -> Iterator[WholeRequest]:
        known: dict[int, WholeRequest] = {}  # those that are open, and those in `ended`
        ended: deque[WholeRequest] = deque()
        no_ending_yet = Unsold(0.0, 0)
        for batch in self._batches:
            # Comparing types is quicker than `isinstance`, and this runs for every event.
            for event in batch:
                if type(event) is Offer:
                    whole = known[event.request]
                    whole.offers.append(event)
                    whole.answers.append(None)
                elif type(event) is Reject or type(event) is Timeout or type(event) is Accept:
                    whole = known[event.request]
                    if event.buyer not in whole.request.bidders:
                        whole.answers[-1] = event
                    elif not isinstance(event, Accept):
                        whole.from_bidders.append(event)
                elif type(event) is Request:
                    known[event.request] = WholeRequest(event, [], [], [], [], no_ending_yet)
                    self.unfinished += 1
                elif type(event) is Bid:
                    known[event.request].from_bidders.append(event)
                elif type(event) is Late:
                    if event.request in known:
                        known[event.request].late.append(event)
                elif isinstance(event, Ending):
                    known[event.request].ending = event
                    ended.append(known[event.request])
                    self.unfinished -= 1
            while len(ended) > _AWAITING_LATE:
                whole = ended.popleft()
                if known.get(whole.request.request) is whole:  # its number may be in use again
                    del known[whole.request.request]
                yield whole
        yield from ended
