"""Simulated time: whole ticks, random delays, and the order of what happens at the same instant."""

import functools
import math
from collections.abc import Sequence
from heapq import heappush
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL

from wfstream import caps
from wfstream.arrays import Ints, Record, Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.scenario.distributions import Duration, Exponential, Fixed, Histogram
from wfstream.streams import mix, normal, uniform

NEVER = 2**62
_LONGEST = caps.SECONDS
_new = object.__new__
_FIXED, _EXPONENTIAL, _LOGNORMAL, _HISTOGRAM = range(4)

# At one instant, messages arrive first, in the order sent (SimPy's normal priority, 1). Then aggregators
# answer, inner before outer. Then deadlines pass, and last a new request arrives.
PAUSE = -1  # comes before all that, so a process can hand control back without changing the order
AGGREGATORS = 2
DEADLINES = AGGREGATORS + caps.AGGREGATOR_DEPTH + 1
ARRIVALS = DEADLINES + 1

# A duration as kernels take it. `scale` is a fixed value, a mean or a median. A histogram is the rows from
# `first` to `last` of a table of BAR.
DELAY = np.dtype(
    [("kind", np.int64), ("scale", float), ("sigma", float), ("first", np.int64), ("last", np.int64)]
)
BAR = np.dtype([("seconds", float), ("cumulative", float)])


class Alarm(simpy.Event):
    """A `Timeout` that waits for everything of a lower priority number at its instant."""

    def __init__(self, env: simpy.Environment, delay: float, priority: int) -> None:
        super().__init__(env)
        self._ok = True
        self._value = None
        env.schedule(self, simpy.events.EventPriority(priority), delay)


class Message(simpy.Event):
    """A `Timeout` that tells when it is `due`, so that whoever waits for it may need no deadline."""

    due: float


def send(env: simpy.Environment, delay: int, value: Any) -> Message:
    """Make a message that arrives after a delay."""
    # This runs for every call, so the constructor and `env.schedule` are written out.
    message = _new(Message)
    message.env = env
    message.callbacks = []
    message._ok = True
    message._value = value
    message.due = due = env._now + delay
    heappush(env._queue, (due, NORMAL, next(env._eid), message))
    return message


def ticks(seconds: float | None) -> int:
    """Convert seconds to whole ticks. None, which sets no limit, becomes NEVER."""
    return NEVER if seconds is None else round(min(seconds, _LONGEST) * TICKS_PER_SECOND)


def delay_table(durations: Sequence[Duration | None]) -> tuple[Records, Records]:
    """Lay durations out as records of DELAY, and their histograms as records of BAR. None takes no time."""
    bars: list[tuple[float, float]] = []

    @functools.cache  # many slots share a network's histogram
    def delay(duration: Duration) -> tuple[int, float, float, int, int]:
        if isinstance(duration, Fixed):
            return _FIXED, duration.value, 0.0, 0, 0
        if isinstance(duration, Exponential):
            return _EXPONENTIAL, duration.mean, 0.0, 0, 0
        if isinstance(duration, Histogram):
            cumulative = np.cumsum(duration.weights)
            bars.extend(zip(duration.values, cumulative / cumulative[-1], strict=True))
            return _HISTOGRAM, 0.0, 0.0, len(bars) - len(cumulative), len(bars) - 1
        return _LOGNORMAL, duration.median, duration.sigma, 0, 0

    delays = np.array([delay(duration or Fixed(0.0)) for duration in durations], DELAY)
    return delays, np.array(bars, BAR)


@inline_kernel
def draw_delay(delay: Record, histograms: Records, key: int, request: int, call: int) -> int:
    """Draw the ticks that an agent takes over its call number `call` of a request."""
    seconds: float = delay["scale"]
    if delay["kind"] == _EXPONENTIAL:
        seconds *= -math.log(uniform(mix(key, call), request))
    elif delay["kind"] == _LOGNORMAL:
        seconds *= math.exp(delay["sigma"] * normal(mix(key, call), request))
    elif delay["kind"] == _HISTOGRAM:
        seconds = _bar_at(histograms, delay["first"], delay["last"], uniform(mix(key, call), request))
    return round(min(seconds, _LONGEST) * TICKS_PER_SECOND)


@inline_kernel
def _bar_at(bars: Records, low: int, high: int, draw: float) -> float:
    """Return the value of the first bar whose cumulative chance is above a uniform draw."""
    while low < high:
        middle = (low + high) // 2
        if bars[middle]["cumulative"] > draw:
            high = middle
        else:
            low = middle + 1
    return bars[low]["seconds"]  # type: ignore[no-any-return]


@kernel
def fill_delays(
    delays: Records, histograms: Records, key: int, call: int, requests: Ints, slots: Ints, drawn: Ints
) -> None:
    """Draw one agent's call number `call` of many requests. `delays` has a record for each slot."""
    for row in range(len(requests)):
        drawn[row] = draw_delay(delays[slots[row]], histograms, key, requests[row], call)
