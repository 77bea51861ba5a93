"""The agent of an aggregator, which resells offers to networks that the publisher cannot call."""

from collections.abc import Generator, Sequence
from typing import Any

import simpy

from wfstream.events import TICKS_PER_SECOND, Accept, Offer, Reject, Subscriber
from wfstream.market.clock import AGGREGATORS, Alarm
from wfstream.market.networks import Agent, Payment
from wfstream.market.visit import Visit
from wfstream.scenario.model import Scenario


class AggregatorAgent(Agent):
    """Passes an offer to all its members, accepts when the first does, and rejects when all have.

    `emit` takes its messages with its members, which a publisher never sees.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        name: str,
        members: Sequence[Agent],
        emit: Subscriber,
    ) -> None:
        super().__init__(env, scenario, name)
        self._members = members
        self._emit = emit
        self._keep = 1 - scenario.aggregators[name].fee
        inner = [member.priority for member in members if isinstance(member, AggregatorAgent)]
        self.priority: int = max(inner) + 1 if inner else AGGREGATORS
        everyone = [self.answers_at_once, *(member.answers_at_once for member in members)]
        self.answers_at_once = [all(in_slot) for in_slot in zip(*everyone, strict=True)]

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer with the winning member's payment, less the aggregator's fee."""
        return self.env.process(self._resell(visit, price))

    def _resell(self, visit: Visit, price: float) -> Generator[simpy.Event, Any, Payment | None]:
        if latency := self.latency(visit):
            yield self.env.timeout(latency)
        replies: list[Any] = [self._pass_on(member, visit, price) for member in self._members]
        while replies:
            if not self.answers_at_once[visit.slot]:
                yield self.env.any_of(replies)
            yield Alarm(self.env, 0, self.priority)  # of members that accept together, the first listed wins
            for reply in replies:
                if reply.processed and (payment := reply.value) is not None:
                    return Payment(payment.network, payment.amount, self._keep * payment.payout)
            replies = [reply for reply in replies if not reply.processed]
        return None

    def _pass_on(self, member: Agent, visit: Visit, price: float) -> simpy.Event:
        def announce(kind: type[Offer | Accept | Reject]) -> None:
            t = self.env.now / TICKS_PER_SECOND
            self._emit[kind](kind(t, visit.request, member.name, price, self.name))

        announce(Offer)
        reply = member.offer(visit, price)
        reply.callbacks.append(lambda _: announce(Reject if reply.value is None else Accept))
        return reply
