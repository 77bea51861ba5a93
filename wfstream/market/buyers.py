"""The agents on the demand side. Each reply is a SimPy event that fires when the message arrives."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy
from simpy.events import Timeout

from wfstream.events import TICKS_PER_SECOND, Accept, Offer, Reject, Subscriber
from wfstream.kernels.jit import bind
from wfstream.market.clock import AGGREGATORS, Alarm, delay_table, draw_delay
from wfstream.market.visit import Visit
from wfstream.scenario.model import Scenario
from wfstream.streams import stream_key

_REMEMBERED_CHANCES = 50_000


class Agent:
    """Someone who takes time to reply."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str) -> None:
        self.env = env
        self.scenario = scenario
        self.name = name
        latencies = [scenario.latency_in(name, slot) for slot in scenario.slot_names]
        self.answers_at_once = [
            latency is None for latency in latencies
        ]  # by slot; lets a caller skip its deadline
        self._has_latency = [latency is not None for latency in latencies]
        self._delays = list(delay_table(latencies))
        self._key = stream_key(scenario.seed, "latency", name)
        if any(latencies):
            self._draw_delay = bind(draw_delay, self._delays[0], 0, 0, 0)

    def latency(self, visit: Visit) -> int:
        """Draw the ticks that this agent takes over its next call in a request."""
        if not self._has_latency[visit.slot]:
            return 0
        if visit.calls is None:
            visit.calls = {}
        call = visit.calls[self.name] = visit.calls.get(self.name, -1) + 1
        return self._draw_delay(self._delays[visit.slot], self._key, visit.request, call)


class Network(Agent):
    """Accepts any price up to its valuation. The reply is the share of the price that it pays, or None."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str) -> None:
        super().__init__(env, scenario, name)
        self._index = list(scenario.networks).index(name)
        self._payouts = [scenario.network_in(name, slot).payout for slot in scenario.slot_names]
        # The chance of an accept, by period, slot and price. Working one out costs more than a request.
        self._chances: list[dict[int, dict[float, float]]] = [{} for _ in scenario.period_starts]
        self._remembered = 0

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer an offer, by an event that fires after the network's latency."""
        slot = visit.slot
        draws = visit.draws
        try:
            chance = self._chances[draws.period][slot][price]
        except KeyError:
            chance = self._look_up(draws.period, slot, price)
        reply = self._payouts[slot] if draws.tails[self._index][visit.row] < chance else None
        return Timeout(self.env, 0 if self.answers_at_once[slot] else self.latency(visit), reply)

    def _look_up(self, period: int, slot: int, price: float) -> float:
        self._remembered += 1
        if self._remembered % _REMEMBERED_CHANCES == 0:  # a learner's prices may never repeat
            self._chances = [{} for _ in self._chances]
        network = self.scenario.network_in(self.name, self.scenario.slot_names[slot], period)
        chance = float(network.acceptance(np.array([price]))[0])
        return self._chances[period].setdefault(slot, {}).setdefault(price, chance)


class Bidder(Agent):
    """Replies with its valuation, and the share of it that it pays. A valuation of 0 is no bid."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str) -> None:
        super().__init__(env, scenario, name)
        self._index = scenario.bidders.index(name)
        self._payouts = [scenario.network_in(name, slot).payout for slot in scenario.slot_names]

    def ask(self, visit: Visit) -> simpy.Event:
        """Answer a call for bids, by an event whose value is the name, the bid and the payout."""
        reply = self.name, visit.draws.bids[self._index][visit.row], self._payouts[visit.slot]
        return Timeout(self.env, self.latency(visit), reply)


class Aggregator(Agent):
    """Passes an offer to all its members, accepts when the first does, and rejects when all have."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str, emit: Subscriber) -> None:
        super().__init__(env, scenario, name)
        self._emit = emit
        self._keep = 1 - scenario.aggregators[name].fee
        self._members = [
            make_buyer(env, scenario, member, emit) for member in scenario.aggregators[name].members
        ]
        inner = [member.priority for member in self._members if isinstance(member, Aggregator)]
        self.priority: int = max(inner) + 1 if inner else AGGREGATORS
        everyone = [self.answers_at_once, *(member.answers_at_once for member in self._members)]
        self.answers_at_once = [all(in_slot) for in_slot in zip(*everyone, strict=True)]

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer an offer, by a process that ends with the share of the price that is paid, or None."""
        return self.env.process(self._resell(visit, price))

    def _resell(self, visit: Visit, price: float) -> Generator[simpy.Event, Any, float | None]:
        if latency := self.latency(visit):
            yield self.env.timeout(latency)
        replies = [self._pass_on(member, visit, price) for member in self._members]
        while replies:
            if not self.answers_at_once[visit.slot]:
                yield self.env.any_of(replies)
            yield Alarm(self.env, 0, self.priority)  # of members that accept together, the first listed wins
            for reply in replies:
                if reply.processed and reply.value is not None:
                    return self._keep * float(reply.value)
            replies = [reply for reply in replies if not reply.processed]
        return None

    def _pass_on(self, member: "Buyer", visit: Visit, price: float) -> simpy.Event:
        def announce(kind: type[Offer | Accept | Reject]) -> None:
            self._emit[kind](
                kind(self.env.now / TICKS_PER_SECOND, visit.request, member.name, price, self.name)
            )

        announce(Offer)
        reply = member.offer(visit, price)
        reply.callbacks.append(lambda _: announce(Reject if reply.value is None else Accept))
        return reply


Buyer = Network | Aggregator


def make_buyer(env: simpy.Environment, scenario: Scenario, name: str, emit: Subscriber) -> Buyer:
    """Make the agent of a network, or of an aggregator with all its members.

    `emit` takes the messages between aggregators and their members, which a publisher never sees.
    """
    return (
        Aggregator(env, scenario, name, emit)
        if name in scenario.aggregators
        else Network(env, scenario, name)
    )
