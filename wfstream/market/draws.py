"""The demand of a run, drawn in blocks that both engines read.

Every draw is a function of the seed, a name and the request number, so no learner can change it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.events import TICKS_PER_SECOND
from wfstream.market.clock import NEVER
from wfstream.scenario.model import Scenario
from wfstream.streams import fill_uniform, stream_key

Arm = tuple[float, float]  # of a split test: the requests whose own uniform draw lies in this range
_DRAWS_PER_BLOCK = 1 << 16


class Block(NamedTuple):
    """Draws for n requests of one period."""

    period: int
    requests: Ints  # [n]
    slots: Ints  # [n]
    tails: Floats  # [networks, n] a network accepts a price when its tail is below the chance of that
    bids: Floats  # [bidders, n]
    patience: Ints  # [n] ticks
    arrivals: Floats  # [n] seconds; empty when requests come one at a time


def draw_blocks(scenario: Scenario, arm: Arm | None = None) -> Iterator[Block]:
    """Yield the demand of a run, or of one arm of a split test. No block spans two periods."""
    size = max(_DRAWS_PER_BLOCK // len(scenario.networks), 256)
    keys = [stream_key(scenario.seed, "valuation", name) for name in scenario.networks]
    starts = [start for start in scenario.period_starts if start < scenario.requests]
    clock = 0.0
    for period, (start, end) in enumerate(zip(starts, [*starts[1:], scenario.requests], strict=True)):
        for first in range(start, end, size):
            requests = np.arange(first, min(first + size, end))
            arrivals = np.zeros(0)
            if scenario.traffic.rate:
                gaps = -np.log(_uniform(scenario, "arrival", requests)) / scenario.traffic.rate
                arrivals = np.cumsum(np.append(clock, gaps))[1:]
                clock = arrivals[-1]
            if arm:
                lots = _uniform(scenario, "split", requests)
                ours = (arm[0] <= lots) & (lots < arm[1])
                requests = requests[ours]
                arrivals = arrivals[ours[: len(arrivals)]]
            slots = _slots(scenario, requests)
            tails = _tails(scenario, keys, requests)
            bids = _bids(scenario, period, slots, tails)
            yield Block(period, requests, slots, tails, bids, _patience(scenario, requests), arrivals)


def _uniform(scenario: Scenario, stream: str, requests: Ints) -> Floats:
    draws = np.empty(len(requests))
    fill_uniform(stream_key(scenario.seed, stream), requests, draws)
    return draws


def _slots(scenario: Scenario, requests: Ints) -> Ints:
    if len(scenario.slot_names) == 1:
        return np.zeros_like(requests)
    return np.searchsorted(np.cumsum(scenario.slot_shares)[:-1], _uniform(scenario, "slot", requests))


def _tails(scenario: Scenario, keys: list[int], requests: Ints) -> Floats:
    """Draw each network's tail: uniform, and joined to the others' by a Gaussian copula."""
    tails = np.empty((len(keys), len(requests)))
    for key, row in zip(keys, tails, strict=True):
        fill_uniform(key, requests, row)
    if correlation := scenario.traffic.correlation:
        from scipy.special import ndtr, ndtri

        common = ndtri(_uniform(scenario, "common factor", requests))
        tails = ndtr(math.sqrt(correlation) * common + math.sqrt(1 - correlation) * ndtri(tails))
        np.minimum(tails, 1 - 2.0**-53, out=tails)
    return tails


def _bids(scenario: Scenario, period: int, slots: Ints, tails: Floats) -> Floats:
    bids = np.zeros((len(scenario.bidders), len(slots)))
    if not scenario.bidders:
        return bids
    for row, bidder in zip(bids, scenario.bidders, strict=True):
        own = tails[list(scenario.networks).index(bidder)]
        for slot in np.unique(slots):
            here = slots == slot
            row[here] = scenario.network_in(bidder, scenario.slot_names[slot], period).valuations(own[here])
    # Rounded like grid prices, so that the last bit of a library's quantile does not reach the log.
    scale = 10.0 ** (11 - np.floor(np.log10(np.maximum(bids, 1e-11))))
    return np.asarray(np.round(bids * scale) / scale)


def _patience(scenario: Scenario, requests: Ints) -> Ints:
    if scenario.traffic.patience is None:
        return np.full_like(requests, NEVER)
    seconds = scenario.traffic.patience.value_at(_uniform(scenario, "patience", requests))
    return np.asarray(np.rint(np.minimum(seconds, caps.SECONDS) * TICKS_PER_SECOND), np.int64)
