"""Figures by line: how often each was called, what it earned, and how long the publisher waited for it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from wfstream.arrays import Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.market.line_counts import LineCounts
from wfstream.waterfall import round_price

_LISTED_PRICES = 100  # of one buyer in one slot, unless the grid has more
_REMEMBERED_OFF_GRID = 100_000  # lines; a learner's prices may never repeat
_BANDS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10)  # each decade in steps of about a quarter


class LineSummary(msgspec.Struct, frozen=True):
    """A `LineSummary` adds up the calls to one line. A bidder is not a line, and has none.

    Attributes:
        price: The line's price, or the lowest of a band of prices.
        offers: The calls that ended: by an answer, by a timeout, or by the visitor's leaving.
        seconds_waited: The time that those calls took together.
        price_below: The end of the band, where a buyer's prices are too many to list. Otherwise None.
        failures: Those of the `timeouts` that failed in another way than by time, as only real calls do.
    """

    slot: str
    buyer: str
    price: float
    offers: int
    accepts: int
    timeouts: int
    revenue: float
    seconds_waited: float
    price_below: float | None = None
    failures: int = 0


class LineTally:
    """A `LineTally` holds the `counts` of every line that has been called, by slot, buyer and price."""

    def __init__(self, grid: Collection[float]) -> None:
        prices = frozenset(grid)
        off_grid = itertools.count(1)
        self.counts: dict[str, dict[str, _BuyerCounts]] = defaultdict(
            lambda: defaultdict(lambda: _BuyerCounts(prices, off_grid))
        )

    def set_table(self, table: Records, *axes: Sequence[Any]) -> None:
        """Take the counts from a table of LINE_COUNTS, whose `axes` list its slots, buyers and prices."""
        slots, buyers, prices = axes
        called = table["offers"] > 0
        for (slot, buyer, level), row in zip(
            np.argwhere(called).tolist(), table[called].tolist(), strict=True
        ):
            self.counts[slots[slot]][buyers[buyer]][prices[level]] = LineCounts(*row)

    def summaries(self, reward_per_money: float) -> list[LineSummary]:
        """List the lines by slot and buyer, dearest first. A buyer with too many prices has them in bands."""
        summaries = []
        for slot, buyers in sorted(self.counts.items()):
            for buyer, lines in sorted(buyers.items()):
                for (price, below), group in lines.grouped().items():
                    columns = zip(*map(msgspec.structs.astuple, group), strict=True)
                    offers, accepts, timeouts, reward, ticks = map(sum, columns)
                    revenue = reward / reward_per_money
                    seconds = ticks / TICKS_PER_SECOND
                    summaries.append(
                        LineSummary(slot, buyer, price, offers, accepts, timeouts, revenue, seconds, below)
                    )
        return summaries


class _BuyerCounts(dict[float, LineCounts]):
    """Maps each price of one buyer in one slot to its counts. `off_grid` numbers the run's other prices."""

    def __init__(self, grid: Collection[float], off_grid: Iterator[int]) -> None:
        self._grid = grid
        self._off_grid = off_grid
        self._lost_prices = False

    def __missing__(self, price: float) -> LineCounts:
        if price not in self._grid and next(self._off_grid) > _REMEMBERED_OFF_GRID:
            self._lost_prices = True
            price = _band(price)[0]
        return self.setdefault(price, LineCounts())

    def grouped(self) -> dict[tuple[float, float | None], list[LineCounts]]:
        """Group the counts by price, dearest first, or by band of prices if there are too many."""
        prices = sorted((price for price, counts in self.items() if counts.offers), reverse=True)
        in_bands = self._lost_prices or len(prices) > max(_LISTED_PRICES, len(self._grid))
        groups = defaultdict(list)
        for price in prices:
            groups[_band(price) if in_bands else (price, None)].append(self[price])
        return groups


def _band(price: float) -> tuple[float, float | None]:
    """Return the start and end of a price's band. The price 0 is on its own."""
    if price < 1e-300:
        return 0.0, None
    decade = 10.0 ** math.floor(math.log10(price))
    # The logarithm may have been rounded across a power of ten.
    edges = [round_price(step * decade) for step in (0.8, *_BANDS, 12.5)]
    above = next(at for at, edge in enumerate(edges) if edge > price)
    return edges[above - 1], edges[above]
