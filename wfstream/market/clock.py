"""Simulated time: whole ticks, random delays, and the order of what happens at the same instant."""

import math
from collections.abc import Sequence

import numpy as np
import simpy

from wfstream import caps
from wfstream.arrays import Record, Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import inline_kernel
from wfstream.scenario.distributions import Duration, Exponential, Fixed
from wfstream.streams import mix, normal, uniform

NEVER = 2**62
_LONGEST = caps.SECONDS
_FIXED, _EXPONENTIAL, _LOGNORMAL = range(3)

# At one instant, messages arrive first, in the order sent (SimPy's normal priority, 1). Then aggregators
# answer, inner before outer. Then deadlines pass, and last a new request arrives.
AGGREGATORS = 2
DEADLINES = AGGREGATORS + caps.AGGREGATOR_DEPTH + 1
ARRIVALS = DEADLINES + 1

# A duration as kernels take it. `scale` is a fixed value, a mean or a median.
DELAY = np.dtype([("kind", np.int64), ("scale", float), ("sigma", float)])


class Alarm(simpy.Event):
    """A `Timeout` that waits for everything of a lower priority number at its instant."""

    def __init__(self, env: simpy.Environment, delay: float, priority: int) -> None:
        super().__init__(env)
        self._ok = True
        self._value = None
        env.schedule(self, simpy.events.EventPriority(priority), delay)


def ticks(seconds: float | None) -> int:
    """Convert seconds to whole ticks. None, which sets no limit, becomes NEVER."""
    return NEVER if seconds is None else round(min(seconds, _LONGEST) * TICKS_PER_SECOND)


def delay_table(durations: Sequence[Duration | None]) -> Records:
    """Lay durations out as records of DELAY. None takes no time."""
    return np.array([_delay(duration or Fixed(0.0)) for duration in durations], DELAY)


def _delay(duration: Duration) -> tuple[int, float, float]:
    if isinstance(duration, Fixed):
        return _FIXED, duration.value, 0.0
    if isinstance(duration, Exponential):
        return _EXPONENTIAL, duration.mean, 0.0
    return _LOGNORMAL, duration.median, duration.sigma


@inline_kernel
def draw_delay(delay: Record, key: int, request: int, call: int) -> int:
    """Draw the ticks that an agent takes over its call number `call` of a request."""
    seconds: float = delay["scale"]
    if delay["kind"] == _EXPONENTIAL:
        seconds *= -math.log(uniform(mix(key, call), request))
    elif delay["kind"] == _LOGNORMAL:
        seconds *= math.exp(delay["sigma"] * normal(mix(key, call), request))
    return round(min(seconds, _LONGEST) * TICKS_PER_SECOND)
