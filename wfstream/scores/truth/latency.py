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

_SAMPLES = 4096


class Hurry(NamedTuple):
    """The two limits on waiting."""

    timeout: float | None
    hazard: float  # the rate at which visitors leave

    @property
    def through_timeout(self) -> float:
        """The chance that a visitor outlasts a whole timeout."""
        return math.exp(-self.hazard * (self.timeout or caps.SECONDS))


def hurry_of(scenario: Scenario) -> Hurry:
    """Patience that is not exponential is treated as if it were, with the same median."""
    patience, hazard = scenario.traffic.patience, 0.0
    if isinstance(patience, Exponential):
        hazard = 1 / patience.mean
    elif patience is not None:
        hazard = math.log(2) / max(float(patience.value_at(np.array([0.5]))[0]), 1 / TICKS_PER_SECOND)
    timeout = scenario.publisher.offer_timeout
    return Hurry(None if timeout == caps.SECONDS else timeout, hazard)  # no latency outlasts the cap


@functools.lru_cache(4096)
def all_answer(latencies: tuple[Duration | None, ...], hurry: Hurry) -> float:
    """The chance that calls made together are all answered in time, with the visitor still there."""
    start = max([ticks(each.value) for each in latencies if isinstance(each, Fixed)], default=0)
    if start > ticks(hurry.timeout):
        return 0.0
    random = [each for each in latencies if each is not None and not isinstance(each, Fixed)]
    first, last = start / TICKS_PER_SECOND, hurry.timeout or caps.SECONDS
    if not random:
        return math.exp(-hurry.hazard * first)
    if not hurry.hazard and hurry.timeout is None:
        return 1.0
    times = np.append(first, np.geomspace(max(first, 1e-8), last, 40_000 if hurry.hazard else 2))
    answered = np.prod([1 - each.survival(times) for each in random], axis=0)
    waits = np.append(first, (times[:-1] + times[1:]) / 2)
    return float(np.diff(answered, prepend=0.0) @ np.exp(-hurry.hazard * waits))


def call_weights(scenario: Scenario, buyer: str, slot: str, hurry: Hurry) -> tuple[float, float, float]:
    """`won`, `missed` and `refused`, as `Demand` defines them."""
    if has_slow_members(scenario, buyer, slot) and (hurry.timeout or hurry.hazard):
        accepting, rejecting = _sample_waits(scenario, buyer, slot)
        limit = hurry.timeout or math.inf
        return (
            float(np.mean((accepting <= limit) * np.exp(-hurry.hazard * accepting))),
            float(np.mean(accepting > limit)) * hurry.through_timeout,
            float(np.mean(np.exp(-hurry.hazard * np.minimum(rejecting, limit)))),
        )
    latency = (scenario.latency_in(buyer, slot),)
    won = all_answer(latency, hurry)
    missed = (1 - all_answer(latency, Hurry(hurry.timeout, 0.0))) * hurry.through_timeout
    return won, missed, won + missed


def has_slow_members(scenario: Scenario, buyer: str, slot: str) -> bool:
    return any(scenario.latency_in(agent, slot) for agent in scenario.agents_under(buyer) if agent != buyer)


def _sample_waits(scenario: Scenario, agent: str, slot: str) -> tuple[Floats, Floats]:
    """Times to accept and to reject. An approximation: each member in turn is the one that is willing."""
    own = np.zeros(_SAMPLES)
    if latency := scenario.latency_in(agent, slot):
        fill_uniform(stream_key(0, "sample", agent), np.arange(_SAMPLES), own)
        own = latency.value_at(own)
    if agent not in scenario.aggregators:
        return own, own
    members = np.array(
        [_sample_waits(scenario, member, slot) for member in scenario.aggregators[agent].members]
    )
    turns = np.arange(_SAMPLES)
    return own + members[turns % len(members), 0, turns], own + members[:, 1].max(axis=0)
