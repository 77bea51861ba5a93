"""What latency costs: the chances that an answer beats the timeout, and that the visitor outlasts it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.events import TICKS_PER_SECOND
from wfstream.market.clock import ticks
from wfstream.scenario.distributions import Duration, Exponential, Fixed
from wfstream.scenario.model import Scenario
from wfstream.streams import uniform_draws

_SAMPLES = 4096  # of an aggregator's wait
_LATENCY_RANGES = 16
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


class TimedCall(NamedTuple):
    """A `TimedCall` holds an agent's latency, and how many seconds the publisher waits for it."""

    latency: Duration | None
    timeout: float | None


class CallChances(NamedTuple):
    """`CallChances` holds how a call to one buyer can end. `Demand` defines the fields."""

    won: float
    missed: float
    refused: float


def wait_limits(scenario: Scenario, agent: str, hazard: float) -> WaitLimits:
    """Return the limits on the wait for one buyer or bidder."""
    timeout = scenario.timeout_of(agent)
    return WaitLimits(None if timeout == caps.SECONDS else timeout, hazard)  # no latency outlasts the cap


def hazard_of(scenario: Scenario) -> float:
    """Return the rate at which visitors leave. Any patience counts as exponential, with its own median."""
    patience = scenario.traffic.patience
    if patience is None:
        return 0.0
    if isinstance(patience, Exponential):
        return 1 / patience.mean
    median = float(patience.value_at(np.array([0.5]))[0])
    return math.log(2) / max(median, 1 / TICKS_PER_SECOND)


@functools.lru_cache(4096)
def all_answer(calls: tuple[TimedCall, ...], hazard: float, earliest: float = 0.0) -> float:
    """Return the chance that calls made together are all answered in time, with the visitor still there.

    The visitor must in any case stay for `earliest` seconds.
    """
    calls = tuple(call for call in calls if call.latency is not None)
    if not calls:
        return math.exp(-hazard * earliest)
    latest = max(earliest, *(call.timeout or caps.SECONDS for call in calls))
    if not hazard:
        return math.prod(float(_answered_by(call, np.array([latest]))[0]) for call in calls)

    # Integrate the chance that the visitor stays over the time of the last answer.
    jumps = np.array([ticks(jump) for call in calls if call.latency for jump in call.latency.corners()])
    smooth = np.geomspace(max(earliest, 1e-8), latest, _INTEGRATION_POINTS)
    times = np.concatenate([[earliest], smooth, jumps / TICKS_PER_SECOND, (jumps - 1e-3) / TICKS_PER_SECOND])
    times = np.unique(np.clip(times, earliest, latest))
    answered = np.prod([_answered_by(call, times) for call in calls], axis=0)
    waits = np.append(earliest, (times[:-1] + times[1:]) / 2)
    return float(np.diff(answered, prepend=0.0) @ np.exp(-hazard * waits))


def _answered_by(call: TimedCall, times: Floats) -> Floats:
    """Return the chance of an answer that beats the timeout, and has come by each of these times."""
    assert call.latency is not None
    if not call.latency.corners():
        if call.timeout is None:
            return np.where(times < caps.SECONDS, 1 - call.latency.survival(times), 1.0)
        return 1 - call.latency.survival(np.minimum(times, call.timeout))
    # A fixed latency or a histogram may hit the timeout exactly, so count in ticks, as the clock does.
    values = np.unique(call.latency.corners())
    reached = np.append(1 - call.latency.survival(values), 1.0)
    delays = np.array([ticks(value) for value in values.tolist()])
    in_time = delays[delays <= ticks(call.timeout)] / TICKS_PER_SECOND
    return reached[np.searchsorted(in_time, times, "right")]


def bidding_cases(calls: Sequence[TimedCall], hazard: float) -> tuple[Floats, Floats]:
    """Express the bidding as a weighted sum of C cases, in each of which bidders are independent.

    Returns the weights, and each bidder's chance of being in time as [C, bidders]. The weights include the
    chance that the visitor stays, and some may be negative.

    Bidding lasts until the longest timeout of a late bidder, or the last answer if that comes later. So for
    each timeout, count the outcomes in which all who have longer are in time, as though someone who has just
    that long were late, and take away those in which nobody is.
    """
    in_time = np.array([all_answer((call,), 0.0) for call in calls])
    timeouts = np.array([call.timeout or math.inf for call in calls])
    weights = [all_answer(tuple(calls), hazard)]
    chances = [np.ones(len(calls))]
    for timeout in np.unique(timeouts[in_time < 1]).tolist():
        longer = tuple(call for call, own in zip(calls, timeouts, strict=True) if own > timeout)
        stays = all_answer(longer, hazard, timeout)
        weights[-1] -= stays * in_time[timeouts == timeout].prod()
        weights.append(stays)
        chances.append(np.where(timeouts <= timeout, in_time, 1.0))
    counts = np.abs(weights) > 1e-14
    return np.array(weights)[counts], np.array(chances)[counts]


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
    calls = (TimedCall(scenario.latency_in(buyer, slot), limits.timeout),)
    won = all_answer(calls, limits.hazard)
    missed = (1 - all_answer(calls, 0.0)) * limits.outlasts_timeout
    return CallChances(won=won, missed=missed, refused=won + missed)


def has_slow_members(scenario: Scenario, buyer: str, slot: str) -> bool:
    """Say whether a buyer is an aggregator, with some agent under it that takes time to answer."""
    return any(scenario.latency_in(agent, slot) for agent in scenario.agents_under(buyer) if agent != buyer)


def members_race(scenario: Scenario, buyer: str, slot: str) -> bool:
    """Say whether chance decides which of an aggregator's willing members answers first."""
    latencies = [scenario.latency_in(agent, slot) for agent in scenario.agents_under(buyer) if agent != buyer]
    return any(latency is not None and not isinstance(latency, Fixed) for latency in latencies)


def members_ahead(scenario: Scenario, slot: str) -> Floats:
    """Work out `Members.ahead`. It is exact unless `members_race`, and is then estimated from samples."""
    races = any(members_race(scenario, buyer, slot) for buyer in scenario.buyers)
    ranges, samples = (_LATENCY_RANGES, 8 * _SAMPLES) if races else (1, 1)
    by_buyer = [np.array(_sample_arrivals(scenario, buyer, slot, samples)) for buyer in scenario.buyers]
    most = max(map(len, by_buyer))
    ahead = []
    for arrivals in by_buyer:
        places = np.argsort(np.argsort(arrivals, axis=0, kind="stable"), axis=0)  # the first listed wins ties
        for own_arrivals, own_places in zip(arrivals, places, strict=True):
            is_ahead = (places < own_places)[:, np.argsort(own_arrivals, kind="stable")]
            chances = is_ahead.reshape(len(arrivals), ranges, -1).mean(axis=2).T
            ahead.append(np.pad(chances, ((0, 0), (0, most - len(arrivals)))))
    return np.ascontiguousarray(ahead)


def _sample_arrivals(scenario: Scenario, agent: str, slot: str, samples: int) -> list[Floats]:
    """Sample the ticks after which the accept of each network under an agent would reach that agent."""
    if agent not in scenario.aggregators:
        return [np.zeros(samples)]
    arrivals = []
    for member in scenario.aggregators[agent].members:
        own = np.rint(_sample_latency(scenario, member, slot, samples) * TICKS_PER_SECOND)
        arrivals += [own + inner for inner in _sample_arrivals(scenario, member, slot, samples)]
    return arrivals


def _sample_latency(scenario: Scenario, agent: str, slot: str, samples: int) -> Floats:
    latency = scenario.latency_in(agent, slot)
    if latency is None:
        return np.zeros(samples)
    return latency.value_at(uniform_draws(np.arange(samples), 0, "sample", agent))


def _sample_waits(scenario: Scenario, agent: str, slot: str) -> tuple[Floats, Floats]:
    """Sample an agent's times to accept and to reject.

    An aggregator rejects once all its members have. As an approximation, each in turn is the one to accept.
    """
    samples = np.arange(_SAMPLES)
    own = _sample_latency(scenario, agent, slot, _SAMPLES)
    if agent not in scenario.aggregators:
        return own, own
    waits = [_sample_waits(scenario, member, slot) for member in scenario.aggregators[agent].members]
    to_accept = np.array([accepting for accepting, _ in waits])
    to_reject = np.array([rejecting for _, rejecting in waits])
    willing_member = samples % len(waits)
    return own + to_accept[willing_member, samples], own + to_reject.max(axis=0)
