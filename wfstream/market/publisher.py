"""The publisher, who sells each request down a waterfall."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import simpy

from wfstream.events import (
    TICKS_PER_SECOND,
    Abandoned,
    Accept,
    Bid,
    Interrupted,
    Late,
    Offer,
    Reject,
    Request,
    Sold,
    Subscriber,
    Timeout,
    Unsold,
)
from wfstream.market.buyers import Bidder, Buyer
from wfstream.market.clock import DEADLINES, NEVER, Alarm, ticks
from wfstream.market.visit import Visit
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall


class _Bid(NamedTuple):
    net: float
    bidder: str
    price: float
    reward: float


_NO_BID = _Bid(-1.0, "", 0.0, 0.0)


class Publisher:
    """Sells each request: it gathers bids, and then offers the learner's lines one at a time.

    This class is the market's definition. `compiled.py` must give the same result for every request.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        buyers: Mapping[str, Buyer],
        bidders: Sequence[Bidder],
        propose: Callable[[Request], Waterfall],
        emit: Subscriber,
    ) -> None:
        self.env = env
        self._buyers = buyers
        self._bidders = bidders
        self._propose = propose
        self._emit = emit
        self._slots = scenario.slot_names
        self._keep = {name: 1 - fee for name, fee in scenario.fees.items()}
        self._timeout = ticks(scenario.publisher.offer_timeout)

    def serve(self, visit: Visit) -> Generator[simpy.Event, Any, None]:
        """Serve one request: gather the bids, call the lines above the best one, and fall back on it."""
        env = self.env
        emit = self._emit
        request = visit.request
        slot = self._slots[visit.slot]
        now = env.now
        t = now / TICKS_PER_SECOND
        leaves = now + visit.patience
        waterfall = self._propose(Request(t, request, slot, ()))
        emit[Request](Request(t, request, slot, waterfall))
        bid = _NO_BID
        if self._bidders:
            best = yield from self._gather_bids(visit, leaves)
            t = env.now / TICKS_PER_SECOND
            if best is None:
                return emit[Abandoned](Abandoned(t, request))
            bid = best
        elif not waterfall:
            yield env.timeout(0)  # or a run of such requests would never hand control back
        for line in waterfall:
            name = line.buyer
            price = line.price
            if bid is not _NO_BID and price * self._keep[name] <= bid.net:
                continue
            emit[Offer](Offer(t, request, name, price))
            buyer = self._buyers[name]
            reply = buyer.offer(visit, price)
            if buyer.answers_at_once[visit.slot]:
                payout = yield reply
            else:
                may_leave = leaves < env.now + self._timeout
                yield from self._wait_for(reply, leaves)
                t = env.now / TICKS_PER_SECOND
                if not reply.processed:
                    self._note_when_late(reply, request, name, price)
                    if may_leave:
                        return emit[Abandoned](Abandoned(t, request, line))
                    emit[Timeout](Timeout(t, request, name, price))
                    continue
                payout = reply.value
            if payout is not None:
                emit[Accept](Accept(t, request, name, price))
                return emit[Sold](Sold(t, request, name, price, price * payout))
            emit[Reject](Reject(t, request, name, price))
        if bid is _NO_BID:
            return emit[Unsold](Unsold(t, request))
        return emit[Sold](Sold(t, request, bid.bidder, bid.price, bid.reward))

    def turn_away(self) -> None:
        """Record that no more requests will be served."""
        self._emit[Interrupted](Interrupted(self.env.now / TICKS_PER_SECOND))

    def _gather_bids(self, visit: Visit, leaves: float) -> Generator[simpy.Event, Any, _Bid | None]:
        """Return the best bid in time, net of fees and first among equals, or None if the visitor left."""

        def announce(reply: simpy.Event) -> None:
            bidder, price, _ = reply.value  # type: ignore[misc]
            t = self.env.now / TICKS_PER_SECOND
            if price > 0:
                fields = t, visit.request, bidder, price
                event = Late(*fields, accepted=True) if closed else Bid(*fields)
                self._emit[type(event)](event)

        closed = False
        may_leave = leaves < self.env.now + self._timeout
        replies = [bidder.ask(visit) for bidder in self._bidders]
        for reply in replies:
            reply.callbacks.append(announce)
        if all(bidder.answers_at_once[visit.slot] for bidder in self._bidders):
            yield replies[-1]
        else:
            yield from self._wait_for(self.env.all_of(replies), leaves)
        closed = True
        arrived: list[Any] = [reply.value for reply in replies if reply.processed]
        if may_leave and len(arrived) < len(replies):
            return None
        bids = [
            _Bid(price * self._keep[name], name, price, price * pay) for name, price, pay in arrived if price
        ]
        return max(bids, key=lambda bid: bid.net, default=_NO_BID)

    def _wait_for(self, reply: simpy.Event, leaves: float) -> Generator[simpy.Event, Any, None]:
        """Wait until the reply, the timeout or the visitor's leaving, whichever is first."""
        wait = min(self._timeout, leaves - self.env.now)
        waiting = self.env.active_process

        def give_up(_: simpy.Event) -> None:
            if waiting and not reply.processed:
                waiting.interrupt()

        if wait < NEVER // 2:
            Alarm(self.env, wait, DEADLINES).callbacks.append(give_up)
        try:
            yield reply
        except simpy.Interrupt:
            return

    def _note_when_late(self, reply: simpy.Event, request: int, buyer: str, price: float) -> None:
        def announce(_: simpy.Event) -> None:
            t = self.env.now / TICKS_PER_SECOND
            self._emit[Late](Late(t, request, buyer, price, accepted=reply.value is not None))

        reply.callbacks.append(announce)
