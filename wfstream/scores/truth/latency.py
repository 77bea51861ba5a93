"""What latency costs: the chances that an answer beats the timeout, and that the visitor outlasts it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.events import TICKS_PER_SECOND
from wfstream.market.clock import ticks
from wfstream.scenario.distributions import Duration, Exponential, Fixed
from wfstream.scenario.model import Scenario
from wfstream.streams import fill_uniform, stream_key

_SAMPLES = 4096  # of an aggregator's wait
_INTEGRATION_POINTS = 40_000


class WaitLimits(NamedTuple):
    """`WaitLimits` holds the two things that cut a wait short: the timeout, and the visitor's leaving."""

    timeout: float | None  # seconds
    hazard: float  # the rate at which visitors leave, per second

    @property
    def outlasts_timeout(self) -> float:
        """The chance that a visitor is still there after a whole timeout."""
        return math.exp(-self.hazard * (self.timeout or caps.SECONDS))

    @property
    def can_cut_short(self) -> bool:
        """Whether there is a timeout, or a visitor who may leave."""
        return bool(self.timeout or self.hazard)

    def timeout_only(self) -> "WaitLimits":
        """Return the limits for a visitor who never leaves."""
        return WaitLimits(self.timeout, hazard=0.0)


class CallChances(NamedTuple):
    """`CallChances` holds how a call to one buyer can end. `Demand` defines the fields."""

    won: float
    missed: float
    refused: float


def wait_limits(scenario: Scenario) -> WaitLimits:
    """Read a scenario's limits. Patience that is not exponential counts as if it were, with its median."""
    patience = scenario.traffic.patience
    if patience is None:
        hazard = 0.0
    elif isinstance(patience, Exponential):
        hazard = 1 / patience.mean
    else:
        median = float(patience.value_at(np.array([0.5]))[0])
        hazard = math.log(2) / max(median, 1 / TICKS_PER_SECOND)
    timeout = scenario.publisher.offer_timeout
    if timeout == caps.SECONDS:  # no latency outlasts the cap
        timeout = None
    return WaitLimits(timeout, hazard)


@functools.lru_cache(4096)
def all_answer(latencies: tuple[Duration | None, ...], limits: WaitLimits) -> float:
    """Return the chance that calls made together are all answered in time, with the visitor still there."""
    fixed_ticks = max([ticks(each.value) for each in latencies if isinstance(each, Fixed)], default=0)
    if fixed_ticks > ticks(limits.timeout):
        return 0.0
    earliest = fixed_ticks / TICKS_PER_SECOND
    random_latencies = [each for each in latencies if each is not None and not isinstance(each, Fixed)]
    if not random_latencies:
        return math.exp(-limits.hazard * earliest)
    if not limits.can_cut_short:
        return 1.0

    # Integrate the chance that the visitor stays over the time of the last answer.
    latest = limits.timeout or caps.SECONDS
    points = _INTEGRATION_POINTS if limits.hazard else 2
    times = np.append(earliest, np.geomspace(max(earliest, 1e-8), latest, points))
    answered = np.prod([1 - each.survival(times) for each in random_latencies], axis=0)
    waits = np.append(earliest, (times[:-1] + times[1:]) / 2)
    return float(np.diff(answered, prepend=0.0) @ np.exp(-limits.hazard * waits))


def call_chances(scenario: Scenario, buyer: str, slot: str, limits: WaitLimits) -> CallChances:
    """Work out how calls to a buyer end in one slot. An aggregator with slow members is only sampled."""
    if limits.can_cut_short and has_slow_members(scenario, buyer, slot):
        to_accept, to_reject = _sample_waits(scenario, buyer, slot)
        timeout = limits.timeout or math.inf
        stays_for_accept = np.exp(-limits.hazard * to_accept)
        stays_for_reject = np.exp(-limits.hazard * np.minimum(to_reject, timeout))
        return CallChances(
            won=float(np.mean(np.where(to_accept <= timeout, stays_for_accept, 0.0))),
            missed=float(np.mean(to_accept > timeout)) * limits.outlasts_timeout,
            refused=float(np.mean(stays_for_reject)),
        )
    latencies = (scenario.latency_in(buyer, slot),)
    won = all_answer(latencies, limits)
    missed = (1 - all_answer(latencies, limits.timeout_only())) * limits.outlasts_timeout
    return CallChances(won=won, missed=missed, refused=won + missed)


def has_slow_members(scenario: Scenario, buyer: str, slot: str) -> bool:
    """Say whether a buyer is an aggregator, with some agent under it that takes time to answer."""
    return any(scenario.latency_in(agent, slot) for agent in scenario.agents_under(buyer) if agent != buyer)


def _sample_waits(scenario: Scenario, agent: str, slot: str) -> tuple[Floats, Floats]:
    """Sample an agent's times to accept and to reject.

    An aggregator rejects once all its members have. As an approximation, each in turn is the one to accept.
    """
    samples = np.arange(_SAMPLES)
    own = np.zeros(_SAMPLES)
    if latency := scenario.latency_in(agent, slot):
        tails = np.zeros(_SAMPLES)
        fill_uniform(stream_key(0, "sample", agent), samples, tails)
        own = latency.value_at(tails)
    if agent not in scenario.aggregators:
        return own, own
    waits = [_sample_waits(scenario, member, slot) for member in scenario.aggregators[agent].members]
    to_accept = np.array([accepting for accepting, _ in waits])
    to_reject = np.array([rejecting for _, rejecting in waits])
    willing_member = samples % len(waits)
    return own + to_accept[willing_member, samples], own + to_reject.max(axis=0)
