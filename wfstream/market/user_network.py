"""Networks that users write: their base class, and the agent that holds one to its contract."""

import math
import numbers
from collections.abc import Generator
from contextvars import ContextVar
from types import GeneratorType
from typing import Any, Self

import numpy as np
import simpy

from wfstream import caps
from wfstream.errors import NetworkError, PluginError, quoted
from wfstream.events import TICKS_PER_SECOND, Request
from wfstream.market.clock import ticks
from wfstream.market.networks import Payment, RememberingNetwork
from wfstream.market.visit import Visit
from wfstream.plugins import NETWORK, Plugin, failure
from wfstream.plugins.scope import active_scope
from wfstream.scenario.model import Scenario
from wfstream.streams import stream_key

_LARGEST_PAYMENT = 1e100  # so that sums and squares of rewards stay finite
_BUILDING: ContextVar[dict[str, Any] | None] = ContextVar("building", default=None)


class Network:
    """The base of a network of your own: a line, a bidder or an aggregator's member.

    A subclass is built as `Mine(name, rng, **options)`. The scenario still gives it a valuation, latency, fee
    and show rate, and `answer` takes the place of `bid_share` and `budget`.

    Attributes:
        name: Its name in the scenario.
        rng: The source of all its randomness, which follows from the run's seed.
        env: The SimPy environment, for resources and processes. Its clock counts microseconds.

    Example:
        >>> import wfstream as wf
        >>> class Generous(wf.Network):
        ...     def answer(self, request, price, valuation):
        ...         return price + 1
        >>> wf.run("synthetic", "fixed:lines=high@0.5", requests=10, networks={"high": Generous}).revenue
        15.0
    """

    name: str
    rng: np.random.Generator
    env: simpy.Environment

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        # Set here, so that a subclass's __init__ can use the attributes whether or not it calls ours.
        network = super().__new__(cls)
        vars(network).update(_BUILDING.get() or {})
        return network

    def __init__(self, name: str, rng: np.random.Generator) -> None:
        self.name = name
        self.rng = rng

    def answer(self, request: Request, price: float, valuation: float) -> Any:
        """Return what the network pays, which is at least `price`, or None to refuse.

        For a bidder, `price` is its floor or 0, and the answer is its bid. This may instead be a SimPy
        generator that returns the answer.
        """
        raise NotImplementedError("a network needs an answer(self, request, price, valuation) method")

    def won(self, request: Request, paid: float) -> None:
        """Learn that a sale really went to this network. An accept alone may come late, or lose."""

    def wait(self, seconds: float) -> simpy.Event:
        """Make an event to yield, which takes so many seconds."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot wait for {seconds} seconds")
        return self.env.timeout(ticks(seconds))


class UserNetworkAgent(RememberingNetwork):
    """Asks a user's network for answers, and turns an exception or a bad payment into a `NetworkError`."""

    def __init__(
        self, env: simpy.Environment, scenario: Scenario, name: str, index: int, plugin: Plugin
    ) -> None:
        super().__init__(env, scenario, name, index)
        self.answers_at_once = [False] * len(scenario.slot_names)  # any answer may wait
        self._label = f"{quoted(name)} ({scenario.networks[name].plugin})"
        self._open: dict[int, Request] = {}
        # By open request, while an answer to it is being worked on.
        self._waiting_since: dict[int, float] = {}
        self._scope = plugin.scope
        self.latest_request = 0
        self.network = self._build(plugin)
        env.process(self._watch())

    def request_arrived(self, visit: Visit) -> None:
        """Keep the request as the network will see it."""
        self._open[visit.request] = self._request_of(visit)
        self.latest_request = visit.request

    def offer(self, visit: Visit, price: float) -> simpy.Event:
        """Answer as the user's network does, after any time that it takes and then its latency."""
        request = self._open.get(visit.request) or self._request_of(visit)
        latency = self.latency(visit)
        self._scope.activate()
        try:
            answer = self.network.answer(request, price, visit.draws.valuations[self.index][visit.row])
        except (Exception, SystemExit) as error:
            raise self.failure(f"in answer, at request {visit.request}", error) from error
        if isinstance(answer, GeneratorType):
            return self.env.process(self._answer_in_time(visit, price, answer, latency))
        return self.env.timeout(latency, self._payment(visit, price, answer))

    def request_ended(self, visit: Visit, sale: Payment | None) -> None:
        """Tell the network if the sale went to it."""
        request = self._open.pop(visit.request)
        self._waiting_since.pop(visit.request, None)
        if sale is not None and sale.network == self.name and hasattr(self.network, "won"):
            self._scope.activate()
            try:
                if isinstance(self.network.won(request, sale.amount), GeneratorType):
                    raise TypeError("won cannot yield; start a process with self.env.process instead")
            except (Exception, SystemExit) as error:
                raise self.failure(f"in won, at request {visit.request}", error) from error

    def failure(self, when: str, error: BaseException) -> PluginError:
        """Make the error for an exception in the network's own code."""
        return failure(self._label, when, error, NETWORK)

    def _build(self, plugin: Plugin) -> Any:
        rng = np.random.Generator(
            np.random.PCG64(stream_key(self.scenario.seed, "network", self.name) % 2**64)
        )
        token = _BUILDING.set({"name": self.name, "rng": rng, "env": self.env})
        try:
            network = plugin.build(self.name, rng)
            network.env = self.env
        except (Exception, SystemExit) as error:
            raise self.failure("when built with (name, rng)", error) from error
        finally:
            _BUILDING.reset(token)
        return network

    def _request_of(self, visit: Visit) -> Request:
        slot = self.scenario.slot_names[visit.slot]
        return Request(self.env.now / TICKS_PER_SECOND, visit.request, slot, (), visit.features.copy())

    def _answer_in_time(
        self, visit: Visit, price: float, steps: Generator[Any, Any, Any], latency: int
    ) -> Generator[simpy.Event, Any, Payment | None]:
        if visit.request in self._open:
            self._waiting_since[visit.request] = self.env.now
        try:
            answer = yield from _checked_steps(self.env, self._scope.resuming(steps))
        except (Exception, SystemExit) as error:
            raise self.failure(f"in answer, at request {visit.request}", error) from error
        self._waiting_since.pop(visit.request, None)
        payment = self._payment(visit, price, answer)
        yield self.env.timeout(latency)
        return payment

    def _payment(self, visit: Visit, price: float, answer: Any) -> Payment | None:
        if answer is None:
            return None
        if isinstance(answer, np.floating):  # a float32 cannot hold the price, so its nearest stands for it
            answer = price if answer == price else float(answer)
        if isinstance(answer, bool) or not isinstance(answer, numbers.Real):
            fault = f"{quoted(answer)} is not a number. Return what it pays, or None to refuse"
        elif not -_LARGEST_PAYMENT < answer < _LARGEST_PAYMENT:  # type: ignore[operator]
            fault = f"the payment {quoted(answer)} is not finite, or far too large. Return None to refuse"
        elif answer < price:
            fault = f"the payment {answer} is below the price {price}. Pay at least that, or return None"
        else:
            return Payment(self.name, float(answer), self.payouts[visit.slot])
        raise NetworkError(
            f"network {self._label} gave an invalid answer at request {visit.request}: {fault}."
        )

    def _watch(self) -> Generator[simpy.Event, Any, None]:
        """Stop a run that would otherwise wait for ever for an answer."""
        longest = ticks(caps.SECONDS)
        while True:
            yield self.env.timeout(longest)
            for request, since in self._waiting_since.items():
                if self.env.now - since > longest:
                    raise NetworkError(
                        f"network {self._label} never answered request {request}. Check that it releases "
                        "each resource that it takes, and that each event that it yields can happen."
                    )


class ScopedEnvironment(simpy.Environment):
    """A SimPy environment in which each process that a user's network starts runs in that network's scope."""

    def process(self, generator: Generator[Any, Any, Any]) -> simpy.Process:
        """Start a process."""
        frame = getattr(generator, "gi_frame", None)
        is_users = frame is not None and not str(frame.f_globals.get("__name__")).startswith("wfstream.")
        scope = active_scope()
        return simpy.Process(self, scope.resuming(generator) if is_users and scope else generator)


def _checked_steps(env: simpy.Environment, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
    """Do what `yield from steps` does, but refuse what would break SimPy or the clock's whole ticks."""
    resume, value = steps.send, None
    while True:
        try:
            event = resume(value)
        except StopIteration as end:
            return end.value
        if not isinstance(event, simpy.Event):
            raise TypeError(f"it yielded {quoted(event)}, which is no SimPy event; use self.wait(seconds)")
        try:
            resume, value = steps.send, (yield event)
        except Exception as error:
            resume, value = steps.throw, error
        if not isinstance(env.now, int):
            raise ValueError("env.timeout takes whole microseconds; use self.wait(seconds)")
