"""The agents of ad networks. Each reply is a SimPy event that fires when the message arrives.

A bidder is a network like any other, which is asked at its floor, or else at 0.
"""

from collections.abc import Sequence

import msgspec
import numpy as np
import simpy

from wfstream.market.clock import delay_table, fill_delays, send
from wfstream.market.visit import BlockDraws, Visit
from wfstream.scenario.distributions import PRICE_TOLERANCE
from wfstream.scenario.model import Scenario
from wfstream.streams import stream_key

_REMEMBERED_CHANCES = 50_000


class Payment(msgspec.Struct, frozen=True, gc=False):
    """An accept or a bid: what a network will pay if the sale goes to it. A refusal is None instead."""

    network: str
    amount: float
    payout: float  # the publisher's reward for each unit of that amount, after fees and the show rate


_Accept = tuple[float, Payment]  # the chance that a network accepts a price, and what it then pays


class Agent:
    """Someone who takes time to answer an offer."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str) -> None:
        self.env = env
        self.scenario = scenario
        self.name = name
        latencies = [scenario.latency_in(name, slot) for slot in scenario.slot_names]
        self._has_latency = [latency is not None for latency in latencies]
        # By slot. A caller sets no deadline for such an answer, which would cost as much as the call.
        self.answers_at_once = [latency is None for latency in latencies]
        self._delays, self._histograms = delay_table(latencies)
        self._key = stream_key(scenario.seed, "latency", name)

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer an offer, by an event whose value is a `Payment` or None."""
        raise NotImplementedError

    def latency(self, visit: Visit) -> int:
        """Draw the ticks that this agent takes over its next call in a request."""
        if not self._has_latency[visit.slot]:
            return 0
        calls = visit.calls
        if calls is None:
            calls = visit.calls = {}
        name = self.name
        call = calls.get(name, 0)
        calls[name] = call + 1
        try:
            return visit.draws.latencies[name][call][visit.row]
        except LookupError:
            return self._draw_latencies(visit.draws, call)[visit.row]

    def _draw_latencies(self, draws: BlockDraws, call: int) -> Sequence[int]:
        """Draw one call's latency for a whole block at once, which is far quicker than one by one."""
        block = draws.block
        drawn = np.empty_like(block.requests)
        fill_delays(self._delays, self._histograms, self._key, call, block.requests, block.slots, drawn)
        draws.latencies.setdefault(self.name, []).append(drawn.data)
        return drawn.data


class PriceTaker(Agent):
    """The paper's network: it accepts any price up to its valuation, and pays just that price."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str) -> None:
        super().__init__(env, scenario, name)
        self._index = list(scenario.networks).index(name)
        # By period, slot and price. Working out one chance of an accept costs more than a request.
        self._accepts: list[dict[int, dict[float, _Accept]]] = [{} for _ in scenario.period_starts]
        self._remembered = 0

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Accept if the request's tail is below the chance of accepting this price."""
        slot = visit.slot
        draws = visit.draws
        try:
            chance, payment = self._accepts[draws.period][slot][price]
        except KeyError:
            chance, payment = self._look_up(draws.period, slot, price)
        reply = payment if draws.tails[self._index][visit.row] < chance else None
        return send(self.env, 0 if self.answers_at_once[slot] else self.latency(visit), reply)

    def _look_up(self, period: int, slot: int, price: float) -> _Accept:
        self._remembered += 1
        if self._remembered % _REMEMBERED_CHANCES == 0:  # a learner's prices may never repeat
            self._accepts = [{} for _ in self._accepts]
        network = self.scenario.network_in(self.name, self.scenario.slot_names[slot], period)
        chance = float(network.acceptance(np.array([price]))[0])
        accept = chance, Payment(self.name, price, network.payout)
        return self._accepts[period].setdefault(slot, {}).setdefault(price, accept)


class ValuingNetwork(Agent):
    """Accepts any price up to its valuation, and pays that price or its share of the valuation, if more.

    `index` is its row in a block's valuations.
    """

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str, index: int) -> None:
        super().__init__(env, scenario, name)
        self.index = index
        self.payouts = [scenario.network_in(name, slot).payout for slot in scenario.slot_names]
        self._shares = [
            [scenario.network_in(name, slot, period).paid_share for slot in scenario.slot_names]
            for period in range(len(scenario.period_starts))
        ]

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer by the request's valuation."""
        valuation = visit.draws.valuations[self.index][visit.row]
        return send(self.env, self.latency(visit), self.decide(visit, price, valuation))

    def decide(self, visit: Visit, price: float, valuation: float) -> Payment | None:
        """Return what the network would pay at this price, or None if the price is too high."""
        if valuation < price * PRICE_TOLERANCE:
            return None
        share = self._shares[visit.draws.period][visit.slot]
        return Payment(self.name, max(price, share * valuation), self.payouts[visit.slot])


class RememberingNetwork(ValuingNetwork):
    """A network whose answers depend on earlier requests, so it hears of each one's start and end."""

    def request_arrived(self, visit: Visit) -> None:
        """Note that a request has arrived, before any offer for it."""
        raise NotImplementedError

    def request_ended(self, visit: Visit, sale: Payment | None) -> None:
        """Note that a request has ended, and with whose payment if it was sold."""
        raise NotImplementedError
