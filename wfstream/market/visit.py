"""The impression for sale, as it travels with offers."""

from collections.abc import Iterator

import msgspec

from wfstream.events import TICKS_PER_SECOND
from wfstream.market.draws import Share, draw_blocks
from wfstream.scenario.model import Scenario


class Visit(msgspec.Struct, gc=False):
    """One request's draws. Only networks read `tails` and `bids`, each its own."""

    request: int
    slot: int
    tails: tuple[float, ...]
    bids: tuple[float, ...]
    patience: int
    arrival: int
    period: int
    calls: dict[str, int] = {}  # how often each agent has been called so far


def visits(scenario: Scenario, share: Share | None) -> Iterator[Visit]:
    for block in draw_blocks(scenario, share):
        count = len(block.requests)
        yield from map(
            Visit,
            block.requests.tolist(),
            block.slots.tolist(),
            zip(*block.tails.tolist(), strict=True),
            zip(*block.bids.tolist(), strict=True) if scenario.bidders else [()] * count,
            block.patience.tolist(),
            [round(seconds * TICKS_PER_SECOND) for seconds in block.arrivals.tolist()] or [0] * count,
            [block.period] * count,
        )
