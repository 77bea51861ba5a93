"""A network with a budget, which it keeps by pacing (Balseiro and Gur, 2019) and by a hard limit.

It multiplies its valuations by a factor of at most 1. The logarithm of that factor rises with the budget of
each request that arrives, and falls with each payment, so it settles where the two balance. A payment that
only the limit prevented counts too, or the limit would hide the need to pace.
"""

import math

import msgspec
import simpy

from wfstream.market.networks import Payment, RememberingNetwork
from wfstream.market.visit import Visit
from wfstream.scenario.model import Scenario
from wfstream.waterfall import round_price

# How far a payment of the usual size lowers the factor. It then settles within about 1,000 purchases, and
# wanders by 1 to 2%.
_STEP = 0.002


class _OpenRequest(msgspec.Struct, gc=False):
    promised: float = 0.0  # the most that it may cost. A request is sold once, however many accepts it had
    paced: bool = False  # whether it has moved the factor, which each request does at most once


class PacedNetwork(RememberingNetwork):
    """Spends at most `budget` on an average request, and so reacts to the prices that it is offered."""

    def __init__(self, env: simpy.Environment, scenario: Scenario, name: str, index: int) -> None:
        super().__init__(env, scenario, name, index)
        self._budget = scenario.networks[name].budget or 0.0
        self._arrived = 0
        self._spent = 0.0
        self._promised = 0.0
        self._open: dict[int, _OpenRequest] = {}
        self._log_factor = 0.0
        self._payments = 0  # those that moved the factor
        self._mean_payment = 0.0
        self._promises = 0  # that have ended
        self._wins = 0

    @property
    def factor(self) -> float:
        """Return what the network multiplies its valuations by."""
        return math.exp(self._log_factor)

    def request_arrived(self, visit: Visit) -> None:
        """Add the request's budget."""
        self._arrived += 1
        self._open[visit.request] = _OpenRequest()
        if self._payments:
            self._log_factor = min(self._log_factor + self._step_for(self._budget), 0.0)

    def decide(self, visit: Visit, price: float, valuation: float) -> Payment | None:
        """Answer by the paced valuation, but refuse what could take spending past the limit."""
        payment = super().decide(visit, price, round_price(self.factor * valuation))
        if payment is None or not payment.amount:
            return payment
        # An aggregator may pass an offer on after its request has ended. Nothing can come of that one.
        request = self._open.get(visit.request) or _OpenRequest(paced=True)
        more = max(payment.amount - request.promised, 0.0)
        if self._spent + self._promised + more > self._budget * self._arrived:
            # Whether it would have won is never known, so it counts as often as promises do win.
            self._pace(request, payment.amount, (self._wins + 1) / (self._promises + 1))
            return None
        if visit.request in self._open:
            request.promised += more
            self._promised += more
        return payment

    def request_ended(self, visit: Visit, sale: Payment | None) -> None:
        """Release what was promised, and pay if the sale is this network's."""
        request = self._open.pop(visit.request)
        if not request.promised:
            return
        self._promised = self._promised - request.promised if self._open else 0.0
        self._promises += 1
        if sale is not None and sale.network == self.name and sale.amount:
            self._wins += 1
            self._spent += sale.amount
            self._pace(request, sale.amount, 1.0)

    def _pace(self, request: _OpenRequest, amount: float, chance: float) -> None:
        if not request.paced:
            request.paced = True
            self._payments += 1
            self._mean_payment += (amount - self._mean_payment) / self._payments
            self._log_factor -= self._step_for(amount * chance)

    def _step_for(self, amount: float) -> float:
        """Measure an amount in usual payments, so that pacing does not depend on the price unit."""
        return _STEP * amount / self._mean_payment
