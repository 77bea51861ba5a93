"""The publisher, who sells each request down a waterfall."""

import itertools
import operator
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple

import simpy

from wfstream.events import (
    DISCARD,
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
from wfstream.market.clock import DEADLINES, NEVER, Alarm, Message, ticks
from wfstream.market.line_counts import CountsByLine
from wfstream.market.networks import Agent, Payment, RememberingNetwork
from wfstream.market.visit import Visit
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall

Selling = Generator[simpy.Event, Any, Payment | None]  # a process that ends with the sale, if there is one
_DUE = operator.attrgetter("due")
_NO_DEADLINE = NEVER // 2  # a deadline from here on stands for none


class _BidderGroup(NamedTuple):
    """The bidders that have the same timeout, and so share a deadline."""

    timeout: int
    names: list[str]
    answers_at_once: list[bool]  # by slot, whether all of them do


def _by_timeout(bidders: Mapping[str, Agent], timeouts: Mapping[str, int]) -> list[_BidderGroup]:
    groups = []
    for timeout in sorted({timeouts[name] for name in bidders}):
        names = [name for name in bidders if timeouts[name] == timeout]
        by_slot = zip(*(bidders[name].answers_at_once for name in names), strict=True)
        groups.append(_BidderGroup(timeout, names, list(map(all, by_slot))))
    return groups


class PublisherAgent:
    """Sells each request: it gathers bids, and then offers the learner's lines one at a time.

    This class is the market's definition. `compiled.py` must give the same result for every request.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        agents: Mapping[str, Agent],
        propose: Callable[[Request], Waterfall],
        emit: Subscriber,
        line_counts: CountsByLine,
    ) -> None:
        self.env = env
        self.last_deadline: float = 0  # of those that were never queued
        self._agents = agents
        self._propose = propose
        self._emit = emit
        self._offers_are_heard = emit[Offer] is not DISCARD  # or else none need be made
        self._line_counts = line_counts
        self._slots = scenario.slot_names
        self._bidders = {name: agents[name] for name in scenario.bidders}
        self._floors_allowed = bool(scenario.floor_bidders)
        self._keep = {name: 1 - fee for name, fee in scenario.fees.items()}
        self._timeouts = {name: ticks(scenario.timeout_of(name)) for name in scenario.fees}
        self._bidder_groups = _by_timeout(self._bidders, self._timeouts)
        self._remembering = [agent for agent in agents.values() if isinstance(agent, RememberingNetwork)]
        self.serve = self._sell_and_notify if self._remembering else self.sell

    def sell(self, visit: Visit) -> Selling:
        """Sell one request: gather the bids, call the lines above the best one, and fall back on it."""
        env = self.env
        emit = self._emit
        request = visit.request
        slot = self._slots[visit.slot]
        now = env.now
        t = now / TICKS_PER_SECOND
        leaves = now + visit.patience
        waterfall = self._propose(Request(t, request, slot, (), visit.features.copy()))
        emit[Request](Request(t, request, slot, waterfall, visit.features))
        bid = None
        if self._bidders:
            floors = self._floors_in(waterfall) if self._floors_allowed else {}
            bids = yield from self._gather_bids(visit, floors, leaves)
            now = env.now
            t = now / TICKS_PER_SECOND
            if bids is None:
                return emit[Abandoned](Abandoned(t, request))
            if bids:
                bid = max(bids, key=self._net_amount)
                to_beat = self._net_amount(bid)
            if floors:
                waterfall = tuple([line for line in waterfall if line.buyer not in floors])
        elif not waterfall:
            yield env.timeout(0)  # or a run of such requests would never hand control back
        line_counts = self._line_counts[slot]
        for line in waterfall:
            name, price = line.buyer, line.price
            if bid is not None and price * self._keep[name] <= to_beat:
                continue
            counts = line_counts[name][price]
            if self._offers_are_heard:
                emit[Offer](Offer(t, request, name, price))
            buyer = self._agents[name]
            reply = buyer.offer(visit, price)
            if buyer.answers_at_once[visit.slot]:
                payment: Payment | None = yield reply
                counts.offers += 1
            else:
                deadline = now + self._timeouts[name]
                began = now
                if in_time := self._is_sure_by(reply, deadline if deadline < leaves else leaves):
                    payment = yield reply
                    now = reply.due  # type: ignore[attr-defined]
                else:
                    in_time = yield from self._wait_for(reply, min(deadline, leaves))
                    payment = reply.value if in_time else None
                    now = env.now
                counts.offers += 1
                counts.ticks += now - began
                t = now / TICKS_PER_SECOND
                if not in_time:
                    self._note_when_late(reply, request, name, price)
                    if leaves < deadline:
                        return emit[Abandoned](Abandoned(t, request, line))
                    counts.timeouts += 1
                    emit[Timeout](Timeout(t, request, name, price))
                    continue
            if payment is not None:
                reward = payment.amount * payment.payout
                counts.accepts += 1
                counts.reward += reward
                emit[Accept](Accept(t, request, name, price))
                emit[Sold](Sold(t, request, name, price, reward))
                return payment
            emit[Reject](Reject(t, request, name, price))
        if bid is None:
            return emit[Unsold](Unsold(t, request))
        emit[Sold](Sold(t, request, bid.network, bid.amount, bid.amount * bid.payout))
        return bid

    def turn_away(self) -> None:
        """Record that no more requests will be served."""
        self._emit[Interrupted](Interrupted(self.env.now / TICKS_PER_SECOND))

    def _sell_and_notify(self, visit: Visit) -> Selling:
        """Sell one request, and tell the networks that have a memory of its arrival and its end."""
        for network in self._remembering:
            network.request_arrived(visit)
        sale = yield from self.sell(visit)
        for network in self._remembering:
            network.request_ended(visit, sale)
        return sale

    def _gather_bids(
        self, visit: Visit, floors: Mapping[str, float], leaves: float
    ) -> Generator[simpy.Event, Any, list[Payment] | None]:
        """Ask all bidders at once. Return the timely bids in their order, or None if the visitor left."""
        began = self.env.now
        closed = False
        in_time: dict[str, Payment] = {}

        def announce(reply: Any) -> None:
            if (bid := reply.value) is None or not bid.amount:
                return
            t = self.env.now / TICKS_PER_SECOND
            if closed or self.env.now - began > self._timeouts[bid.network]:
                self._emit[Late](Late(t, visit.request, bid.network, bid.amount, accepted=True))
            else:
                in_time[bid.network] = bid
                self._emit[Bid](Bid(t, visit.request, bid.network, bid.amount))

        replies = {name: bidder.offer(visit, floors.get(name, 0.0)) for name, bidder in self._bidders.items()}
        for reply in replies.values():
            reply.callbacks.append(announce)
        for timeout, names, at_once in self._bidder_groups:
            awaited = [replies[name] for name in names]
            deadline = min(began + timeout, leaves)
            if at_once[visit.slot]:
                yield awaited[-1]
            elif all(map(self._is_sure_by, awaited, itertools.repeat(deadline))):
                yield max(reversed(awaited), key=_DUE)
                yield self.env.timeout(0)  # the step that `all_of` takes, in far less time
            else:
                yield from self._wait_for(self.env.all_of(awaited), deadline)
            if leaves < began + timeout and not all(reply.processed for reply in awaited):
                closed = True
                return None
        closed = True
        return [in_time[name] for name in self._bidders if name in in_time]

    def _net_amount(self, bid: Payment) -> float:
        return bid.amount * self._keep[bid.network]

    def _floors_in(self, waterfall: Waterfall) -> dict[str, float]:
        return {line.buyer: line.price for line in waterfall if line.buyer in self._bidders}

    def _is_sure_by(self, reply: simpy.Event, deadline: float) -> bool:
        """Say whether a reply is known to meet a deadline. That then need not wait in SimPy's queue."""
        if type(reply) is not Message or reply.due > deadline:
            return False
        if self.last_deadline < deadline < _NO_DEADLINE:
            self.last_deadline = deadline
        return True

    def _wait_for(self, reply: simpy.Event, deadline: float) -> Generator[simpy.Event, Any, bool]:
        """Wait until the reply or the deadline, and return whether the reply came first."""
        waiting = self.env.active_process

        def give_up(_: simpy.Event) -> None:
            if waiting and not reply.processed:
                waiting.interrupt()

        if (wait := deadline - self.env.now) < _NO_DEADLINE:
            Alarm(self.env, wait, DEADLINES).callbacks.append(give_up)
        try:
            yield reply
        except simpy.Interrupt:
            return False
        return True

    def _note_when_late(self, reply: simpy.Event, request: int, buyer: str, price: float) -> None:
        def announce(_: simpy.Event) -> None:
            t = self.env.now / TICKS_PER_SECOND
            self._emit[Late](Late(t, request, buyer, price, accepted=reply.value is not None))

        reply.callbacks.append(announce)
