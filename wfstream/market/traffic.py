"""Visitors arriving at the publisher."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import simpy

from wfstream import caps
from wfstream.errors import InputError
from wfstream.market.clock import ARRIVALS, Alarm
from wfstream.market.publisher import Publisher
from wfstream.market.visit import Visit

Process = Generator[simpy.Event, Any, None]


def one_at_a_time(publisher: Publisher, visits: Iterable[Visit], stop: Callable[[], bool]) -> Process:
    """Let each request arrive at the instant that the one before it ends."""
    for visit in visits:
        if stop():
            return publisher.turn_away()
        yield from publisher.serve(visit)


def overlapping(publisher: Publisher, visits: Iterable[Visit], stop: Callable[[], bool]) -> Process:
    """Let requests arrive at their own times, whether or not earlier ones have ended."""
    env = publisher.env
    open_requests = 0

    def close(_: simpy.Event) -> None:
        nonlocal open_requests
        open_requests -= 1

    for visit in visits:
        yield Alarm(env, visit.arrival - env.now, ARRIVALS)
        if stop():
            return publisher.turn_away()
        open_requests += 1
        if open_requests > caps.OPEN_REQUESTS:
            raise InputError(
                f"more requests are open at once than the limit of {caps.OPEN_REQUESTS:,}",
                "Lower the rate, shorten the latencies, or set publisher.offer_timeout.",
                place="traffic.rate",
            )
        env.process(publisher.serve(visit)).callbacks.append(close)
