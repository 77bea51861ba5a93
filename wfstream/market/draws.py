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
from wfstream.market.features import demand_scales, draw_features
from wfstream.market.recorded import RecordedDemand
from wfstream.scenario.model import Scenario
from wfstream.streams import fill_uniform, stream_key, uniform_draws

Arm = tuple[float, float]  # of a split test: the requests whose lot lies in this range
_DRAWS_PER_BLOCK = 1 << 16
_SMALLEST_BLOCK = 1024  # requests; starting a block takes as long as serving a few hundred


class Block(NamedTuple):
    """Draws for n requests of one period.

    A network that only compares its valuation with a price needs no more than its tail, which is far cheaper
    to draw: it accepts when that is below the chance of an accept. `valued_networks` lists the others.
    """

    period: int
    requests: Ints  # [n]
    slots: Ints  # [n]
    features: Floats  # [features, n] as `draw_features` gives them
    tails: Floats  # [networks, n] uniform; a lower one stands for a higher valuation. A trace has none
    valuations: Floats  # [valued networks, n]
    patience: Ints  # [n] ticks
    arrivals: Floats  # [n] whole ticks; empty when requests come one at a time


def valued_networks(scenario: Scenario) -> list[str]:
    """List the networks whose answers need the valuation itself, in the order of `Block.valuations`."""
    if scenario.scales_demand or scenario.trace is not None:
        return list(scenario.networks)
    return [
        name
        for name, network in scenario.networks.items()
        if network.role == "bidder" or network.has_memory or name in scenario.paying_more
    ]


def split_lots(scenario: Scenario, requests: Ints) -> Floats:
    """Draw the uniform number that assigns each request to an arm of a split test."""
    return uniform_draws(requests, scenario.seed, "split")


def draw_blocks(scenario: Scenario, arm: Arm | None = None) -> Iterator[Block]:
    """Yield the demand of a run, or of one arm of a split test. No block spans two periods."""
    keys = [stream_key(scenario.seed, "valuation", name) for name in scenario.networks]
    valued = valued_networks(scenario)
    recorded = None if scenario.trace is None else RecordedDemand(scenario)
    for period, requests, arrivals in _arrivals(scenario):
        if arm:
            lots = split_lots(scenario, requests)
            ours = (arm[0] <= lots) & (lots < arm[1])
            requests = requests[ours]
            arrivals = arrivals[ours[: len(arrivals)]]
        if recorded:
            rows = recorded.rows(requests, scenario.seed)
            slots = recorded.slots(rows)
            features = recorded.features(rows)
            tails = np.empty((0, len(requests)))
            valuations = recorded.valuations(rows)
        else:
            slots = _slots(scenario, requests)
            features = draw_features(scenario, requests)
            tails = _tails(scenario, keys, requests)
            valuations = _valuations(scenario, valued, period, slots, tails)
            if scenario.scales_demand:
                valuations *= demand_scales(scenario, requests, features)
            if valued:
                valuations = _rounded(valuations)
        yield Block(
            period=period,
            requests=requests,
            slots=slots,
            features=features,
            tails=tails,
            valuations=valuations,
            patience=_patience(scenario, requests),
            arrivals=np.rint(arrivals * TICKS_PER_SECOND),
        )


def _arrivals(scenario: Scenario) -> Iterator[tuple[int, Ints, Floats]]:
    """Yield each block's period, the numbers of its requests, and their times if they overlap."""
    size = _SMALLEST_BLOCK + _DRAWS_PER_BLOCK // len(scenario.networks)
    starts = [start for start in scenario.period_starts if start < scenario.requests]
    clock = 0.0
    for period, (start, end) in enumerate(zip(starts, [*starts[1:], scenario.requests], strict=True)):
        for first in range(start, end, size):
            requests = np.arange(first, min(first + size, end))
            times = np.zeros(0)
            if scenario.traffic.rate:
                gaps = -np.log(uniform_draws(requests, scenario.seed, "arrival")) / scenario.traffic.rate
                times = np.cumsum(np.append(clock, gaps))[1:]
                clock = times[-1]
            yield period, requests, times


def _slots(scenario: Scenario, requests: Ints) -> Ints:
    if len(scenario.slot_names) == 1:
        return np.zeros_like(requests)
    return np.searchsorted(
        np.cumsum(scenario.slot_shares)[:-1], uniform_draws(requests, scenario.seed, "slot")
    )


def _tails(scenario: Scenario, keys: list[int], requests: Ints) -> Floats:
    """Draw each network's tail: uniform, and joined to the others' by a Gaussian copula."""
    tails = np.empty((len(keys), len(requests)))
    for key, row in zip(keys, tails, strict=True):
        fill_uniform(key, requests, row)
    if correlation := scenario.traffic.correlation:
        from scipy.special import ndtr, ndtri

        common = ndtri(uniform_draws(requests, scenario.seed, "common factor"))
        tails = ndtr(math.sqrt(correlation) * common + math.sqrt(1 - correlation) * ndtri(tails))
        np.minimum(tails, 1 - 2.0**-53, out=tails)
    return tails


def _valuations(scenario: Scenario, names: list[str], period: int, slots: Ints, tails: Floats) -> Floats:
    """Turn the tails of some networks into valuations, before features and the cycle scale them."""
    valuations = np.zeros((len(names), len(slots)))
    if not names:
        return valuations
    own_tails = dict(zip(scenario.networks, tails, strict=True))
    for slot in np.unique(slots):
        here = slots == slot
        for row, name in zip(valuations, names, strict=True):
            network = scenario.network_in(name, scenario.slot_names[slot], period)
            row[here] = network.valuations(own_tails[name][here])
    return valuations


def _rounded(valuations: Floats) -> Floats:
    """Round like grid prices, so that the last bit of a library's quantile does not reach the log."""
    scale = 10.0 ** (11 - np.floor(np.log10(np.maximum(valuations, 1e-11))))
    return np.asarray(np.round(valuations * scale) / scale)


def _patience(scenario: Scenario, requests: Ints) -> Ints:
    if scenario.traffic.patience is None:
        return np.full_like(requests, NEVER)
    seconds = scenario.traffic.patience.value_at(uniform_draws(requests, scenario.seed, "patience"))
    return np.asarray(np.rint(np.minimum(seconds, caps.SECONDS) * TICKS_PER_SECOND), np.int64)
