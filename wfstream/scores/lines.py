"""Figures by line: how often each was called, what it earned, and how long the publisher waited for it."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints, Mask, Records
from wfstream.events import TICKS_PER_SECOND, Abandoned, Offer, Reject, Sold, Subscriber, Timeout
from wfstream.waterfall import round_price

LINE_TOTALS = np.dtype(
    [("offers", np.int64), ("accepts", np.int64), ("timeouts", np.int64), ("reward", float), ("ticks", float)]
)
LineKey = tuple[str, str, float]  # slot, buyer and price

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


class LineTally(dict[LineKey, int]):
    """A `LineTally` maps each line that has been called to its row of `totals`, which it adds when asked."""

    def __init__(self, grid: Collection[float]) -> None:
        self.totals = np.zeros(64, LINE_TOTALS)
        self._grid = frozenset(grid)
        self._off_grid = 0
        self._banded: set[tuple[str, str]] = set()  # the slots and buyers whose exact prices were not kept

    def __missing__(self, line: LineKey) -> int:
        slot, buyer, price = line
        self._off_grid += price not in self._grid
        if self._off_grid > _REMEMBERED_OFF_GRID and price not in self._grid:
            self._banded.add((slot, buyer))
            line = slot, buyer, _band(price)[0]
        if len(self) == len(self.totals):
            self.totals = np.append(self.totals, np.zeros_like(self.totals))
        return self.setdefault(line, len(self))

    def rows_of(self, lines: Iterable[LineKey]) -> Ints:
        """Return the row of each line. `totals` may be a new array afterwards."""
        return np.fromiter(map(self.__getitem__, lines), np.int64)

    def set_table(self, table: Records, *axes: Sequence[Any]) -> None:
        """Take the totals from a table of LINE_TOTALS, whose `axes` list its slots, buyers and prices."""
        slots, buyers, prices = axes
        called = np.nonzero(table["offers"])
        places = zip(*(axis.tolist() for axis in called), strict=True)
        rows = self.rows_of((slots[slot], buyers[buyer], prices[level]) for slot, buyer, level in places)
        self.totals[rows] = table[called]

    def summaries(self, reward_per_money: float) -> list[LineSummary]:
        """List the lines by slot and buyer, dearest first. A buyer with too many prices has them in bands."""
        totals = self.totals[: len(self)].tolist()
        by_buyer = defaultdict(list)
        for (slot, buyer, price), row in sorted(self.items()):
            by_buyer[slot, buyer].append((price, totals[row]))
        summaries = []
        for (slot, buyer), lines in by_buyer.items():
            banded = (slot, buyer) in self._banded or len(lines) > max(_LISTED_PRICES, len(self._grid))
            groups = defaultdict(list)
            for price, figures in reversed(lines):
                groups[_band(price) if banded else (price, None)].append(figures)
            for (price, below), group in groups.items():
                offers, accepts, timeouts, reward, ticks = map(sum, zip(*group, strict=True))
                revenue = reward / reward_per_money
                seconds = ticks / TICKS_PER_SECOND
                summaries.append(
                    LineSummary(slot, buyer, price, offers, accepts, timeouts, revenue, seconds, below)
                )
        return summaries


def _band(price: float) -> tuple[float, float | None]:
    """Return the start and end of a price's band. The price 0 is on its own."""
    if price < 1e-300:
        return 0.0, None
    decade = 10.0 ** math.floor(math.log10(price))
    # The logarithm may have been rounded across a power of ten.
    edges = [round_price(step * decade) for step in (0.8, *_BANDS, 12.5)]
    above = next(at for at, edge in enumerate(edges) if edge > price)
    return edges[above - 1], edges[above]


class LineFold:
    """Folds events into a `LineTally`. Its handlers only collect: `flush` does the work, in bulk.

    Without `timed`, no call takes time, and so the offers need not be looked at.
    """

    def __init__(self, tally: LineTally, bidders: Collection[str], *, timed: bool) -> None:
        self._tally = tally
        self._bidders = frozenset(bidders)
        self._timed = timed
        self._calls: list[Any] = []  # offers, rejects and timeouts, in order
        kinds = (Offer, Reject, Timeout) if timed else (Reject,)
        self.handlers: Subscriber = dict.fromkeys(kinds, self._calls.append)

    def flush(self, ended: Sequence[Any], slots: Mapping[int, str] | str) -> None:
        """Count the calls that have ended, given the requests that have ended since the last flush.

        `slots` is the only slot, or maps each request that was open since then to its slot.
        """
        calls = [event for event in self._calls if type(event) is Timeout or event.via is None]
        self._calls.clear()
        bidders = self._bidders
        sales = [event for event in ended if type(event) is Sold and event.buyer not in bidders]
        if self._timed:
            for event in ended:
                if type(event) is Abandoned and (line := event.waiting_for):
                    calls.append(Reject(event.t, event.request, line.buyer, line.price))  # counted as one is
            answers, ticks = self._pair(calls + sales)
        else:
            answers = calls + sales
        slot_names = (
            repeat(slots) if isinstance(slots, str) else map(slots.__getitem__, _each("request", answers))
        )
        rows = self._tally.rows_of(
            zip(slot_names, _each("buyer", answers), _each("price", answers), strict=False)
        )
        totals = self._tally.totals
        sale_rows = rows[len(rows) - len(sales) :]
        np.add.at(totals["offers"], rows, 1)
        np.add.at(totals["accepts"], sale_rows, 1)
        np.add.at(totals["reward"], sale_rows, np.fromiter(_each("reward", sales), float))
        if self._timed:
            np.add.at(totals["ticks"], rows, ticks)
            np.add.at(totals["timeouts"], rows[_are(Timeout, answers)], 1)

    def _pair(self, events: list[Any]) -> tuple[list[Any], Floats]:
        """Return the answers, and the ticks since each one's offer.

        Within a request, an answer is the next event after its offer. An offer without one is kept for later.
        """
        is_offer = _are(Offer, events)
        requests = np.fromiter(_each("request", events), np.int64)
        times = np.fromiter(_each("t", events), float)
        order = np.argsort(requests, kind="stable")
        before, after = order[:-1], order[1:]
        paired = (requests[before] == requests[after]) & is_offer[before] & ~is_offer[after]
        ticks = np.zeros(len(events))
        ticks[after[paired]] = np.rint((times[after[paired]] - times[before[paired]]) * TICKS_PER_SECOND)
        unanswered = is_offer.copy()
        unanswered[before[paired]] = False
        self._calls += compress(events, unanswered.tolist())
        return list(compress(events, (~is_offer).tolist())), ticks[~is_offer]


def _each(field: str, events: Iterable[Any]) -> Iterable[Any]:
    return map(attrgetter(field), events)


def _are(kind: type, events: Sequence[Any]) -> Mask:
    """Mark the events of one kind."""
    return np.frombuffer(bytes(map(isinstance, events, repeat(kind))), bool)
