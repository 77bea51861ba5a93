"""Simulated time: whole ticks, random delays, and the order of what happens at the same instant."""

import math

import simpy

from wfstream import caps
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

Delay = tuple[int, float, float]  # a kind and two parameters, as kernels take a duration


class Alarm(simpy.Event):
    """A `Timeout` that waits for everything of a lower priority number at its instant."""

    def __init__(self, env: simpy.Environment, delay: float, priority: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, simpy.events.EventPriority(priority), delay)


def ticks(seconds: float | None) -> int:
    return NEVER if seconds is None else round(min(seconds, _LONGEST) * TICKS_PER_SECOND)


def delay_of(duration: Duration | None) -> Delay:
    if duration is None or isinstance(duration, Fixed):
        return _FIXED, duration.value if duration else 0.0, 0.0
    if isinstance(duration, Exponential):
        return _EXPONENTIAL, duration.mean, 0.0
    return _LOGNORMAL, duration.median, duration.sigma


@inline_kernel
def draw_delay(kind: float, scale: float, sigma: float, key: int, request: int, call: int) -> int:
    """The ticks that an agent takes over its call number `call` of a request."""
    seconds = scale
    if kind == _EXPONENTIAL:
        seconds *= -math.log(uniform(mix(key, call), request))
    elif kind == _LOGNORMAL:
        seconds *= math.exp(sigma * normal(mix(key, call), request))
    return round(min(seconds, _LONGEST) * TICKS_PER_SECOND)
