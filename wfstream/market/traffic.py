"""Visitors arriving at the publisher. Each process here ends when its last request does."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import simpy

from wfstream import caps
from wfstream.errors import InputError
from wfstream.market.clock import ARRIVALS, PAUSE, Alarm
from wfstream.market.publisher import PublisherAgent
from wfstream.market.visit import Visit

Process = Generator[simpy.Event, Any, None]


def one_at_a_time(
    publisher: PublisherAgent, visits: Iterable[Visit], stop: Callable[[], bool], *, pause: bool = False
) -> Process:
    """Let each request arrive at the instant that the one before it ends.

    With `pause`, the two fall in different steps of SimPy, which costs time.
    """
    for visit in visits:
        if stop():
            return publisher.turn_away()
        yield from publisher.serve(visit)
        if pause:
            yield Alarm(publisher.env, 0, PAUSE)


def overlapping(publisher: PublisherAgent, visits: Iterable[Visit], stop: Callable[[], bool]) -> Process:
    """Let requests arrive at their own times, whether or not earlier ones have ended."""
    env = publisher.env
    open_requests = 0
    last_ended = None

    def close(_: simpy.Event) -> None:
        nonlocal open_requests
        open_requests -= 1
        if last_ended is not None and not open_requests:
            last_ended.succeed()

    for visit in visits:
        yield Alarm(env, visit.arrival - env.now, ARRIVALS)
        if stop():
            publisher.turn_away()
            break
        open_requests += 1
        if open_requests > caps.OPEN_REQUESTS:
            raise too_many_open()
        env.process(publisher.serve(visit)).callbacks.append(close)
    if open_requests:
        last_ended = env.event()
        yield last_ended


def too_many_open() -> InputError:
    """Make the error for a market whose requests arrive faster than they end."""
    return InputError(
        f"more requests are open at once than the limit of {caps.OPEN_REQUESTS:,}",
        "Lower the rate, shorten the latencies, or set publisher.offer_timeout.",
        place="traffic.rate",
    )
