"""The impression for sale, as it travels with offers."""

import itertools
from collections.abc import Iterator, Sequence

import msgspec

from wfstream.market.draws import Arm, Block, draw_blocks
from wfstream.market.features import named_features
from wfstream.scenario.model import Scenario


class BlockDraws(msgspec.Struct, gc=False):
    """A block's draws, by network and then by row, in a form that Python indexes quickly.

    Each agent reads only its own, and the publisher none.
    """

    period: int
    tails: list[Sequence[float]]
    valuations: list[Sequence[float]]
    block: Block
    latencies: dict[str, list[Sequence[int]]] = {}  # by agent and call, drawn when first needed


class Visit(msgspec.Struct, gc=False):
    """One request, with the draws that decide how each agent answers it."""

    request: int
    slot: int
    patience: int  # ticks
    arrival: int  # ticks; 0 when requests come one at a time
    draws: BlockDraws
    row: int  # of this request in `draws`
    features: dict[str, str | float] = {}
    calls: dict[str, int] | None = None  # how often each agent with a latency has been called


def visits(scenario: Scenario, arm: Arm | None) -> Iterator[Visit]:
    """Yield the requests of a run, or of one arm of a split test, in the order of their arrival."""
    return itertools.chain.from_iterable(_visits_of(scenario, block) for block in draw_blocks(scenario, arm))


def _visits_of(scenario: Scenario, block: Block) -> Iterator[Visit]:
    draws = BlockDraws(
        block.period, [row.data for row in block.tails], [row.data for row in block.valuations], block
    )
    arrivals = map(int, block.arrivals.tolist())
    features = named_features(scenario, block.features) if scenario.features else itertools.repeat({})
    return map(
        Visit,
        block.requests.tolist(),
        block.slots.tolist(),
        block.patience.tolist(),
        arrivals if len(block.arrivals) else itertools.repeat(0),
        itertools.repeat(draws),
        itertools.count(),
        features,
    )
