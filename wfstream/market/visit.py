"""The impression for sale, as it travels with offers."""

import itertools
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from wfstream.events import TICKS_PER_SECOND
from wfstream.market.draws import Arm, Block, draw_blocks
from wfstream.scenario.model import Scenario


class Secrets(msgspec.Struct, gc=False):
    """A block's draws, by network or bidder and then by row. Each agent reads only its own."""

    period: int
    tails: list[Sequence[float]]
    bids: list[Sequence[float]]


class Visit(msgspec.Struct, gc=False):
    request: int
    slot: int
    patience: int
    arrival: int
    secrets: Secrets
    row: int
    calls: dict[str, int] | None = None  # how often each agent with a latency has been called


def visits(scenario: Scenario, share: Arm | None) -> Iterator[Visit]:
    return itertools.chain.from_iterable(map(_visits_of, draw_blocks(scenario, share)))


def _visits_of(block: Block) -> Iterator[Visit]:
    secrets = Secrets(block.period, [row.data for row in block.tails], [row.data for row in block.bids])
    arrivals = map(int, np.rint(block.arrivals * TICKS_PER_SECOND).tolist())
    return map(
        Visit,
        block.requests.tolist(),
        block.slots.tolist(),
        block.patience.tolist(),
        arrivals if len(block.arrivals) else itertools.repeat(0),
        itertools.repeat(secrets),
        itertools.count(),
    )
