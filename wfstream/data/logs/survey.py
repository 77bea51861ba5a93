"""Finds each logged line's slot, role and floor, by the rules for reports.

Those rules weigh a line's name against its eCPM. So a log's lines are first summed into the report that the
platform would have given, and that report goes through the steps in `data.reports`.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.logs.loads import ACCEPTED, Load, Place, Source
from wfstream.data.logs.reader import LogContext
from wfstream.data.reports.bidders import bidder_option
from wfstream.data.reports.floors import Floors
from wfstream.data.reports.price_list import prices_option
from wfstream.data.reports.report import group_lines
from wfstream.data.reports.rows import LineKey, LineTotals, is_bidder
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.layouts import Layout
from wfstream.data.tables.sources import SourceTable
from wfstream.data.tables.table import RawTable
from wfstream.errors import InputError
from wfstream.scenario.model import DEFAULT_SLOT
from wfstream.waterfall import round_price
from wfstream.wording import counted

_FIELDS = (
    "offers", "accepts", "impressions", "ecpm", "price", "bidder", "network", "line", "line_id", "network_id",
    *Place._fields,
)  # fmt: skip
_NO_WIDTH = "\u200b"  # names are read without it, and it keeps one such as "Total" from passing for a total
_MOST_LINES = 200_000  # in all slots
_BIDDERS_RANGE = 1.5  # the ratio of the highest payment to the lowest, beyond which a floor is in doubt


@dataclass(slots=True)
class _SurveyedLine:
    """These are the sums for one line or bidder in one place."""

    place: Place
    source: Source
    calls: int = 0
    fills: int = 0
    payments: int = 0
    paid: float = 0
    least_paid: float = math.inf
    most_paid: float = 0
    floors: dict[float, None] = field(default_factory=dict)  # the prices that it did not fill at, in order
    least_fill_price: float = math.inf

    @property
    def logged_floor(self) -> float | None:
        """The first floor that the log gives. The price of a fill may be what was paid, so it comes last."""
        floor = next(iter(self.floors), self.least_fill_price)
        return None if self.source.is_bidder or floor == math.inf else floor

    def cells(self) -> list[str]:
        """Write the line as a row of `_FIELDS`."""
        ecpm = self.paid / self.payments if self.payments else None
        amounts = [
            "" if each is None else f"{min(each, caps.PRICE):.12f}" for each in (ecpm, self.logged_floor)
        ]
        source = self.source
        marked = "" if source.is_bidder is None else str(source.is_bidder)
        names = [source.network or "unnamed", source.name, source.id, source.network_id]
        kept = [name and name + _NO_WIDTH for name in (*names, *self.place)]
        return [str(self.calls), str(self.fills), str(self.fills), *amounts, marked, *kept]


class KnownLine(NamedTuple):
    """A `KnownLine` is what the survey made of one line or bidder."""

    slot: str
    buyer: str
    is_bidder: bool
    floor: float | None  # None for a bidder, and for a line that is left out for want of one
    logged_floors: frozenset[float] = frozenset()  # empty unless the log's own prices are used


class Survey:
    """A `Survey` numbers and sums the lines of the loads that it is shown, and then identifies them.

    Attributes:
        origins: Where the floors came from, in words, with the commonest source first.
    """

    def __init__(self, context: LogContext, layout: Layout) -> None:
        self.origins: tuple[str, ...] = ()
        self._context = context
        self._layout = layout
        self._numbers: dict[Place, dict[Source, int]] = {}
        self._lines: list[_SurveyedLine] = []
        self._known: list[KnownLine] = []

    def add(self, load: Load) -> None:
        """Count a load, and put its lines' numbers in place of their sources."""
        numbers = self._numbers.get(load.place) or self._numbers.setdefault(load.place, {})
        lines = self._lines
        for attempt in load.attempts:
            if (number := numbers.get(attempt.source)) is None:
                number = numbers[attempt.source] = self._add_line(load.place, attempt.source)
            attempt.source = number
            line = lines[number]
            if attempt.outcome:
                line.calls += 1
            if attempt.outcome is ACCEPTED:
                line.fills += 1
                if attempt.price is not None:
                    line.least_fill_price = min(line.least_fill_price, attempt.price)
            elif attempt.price is not None and not line.source.is_bidder and len(line.floors) < caps.PRICES:
                line.floors[attempt.price] = None
        if load.winner is not None and load.paid:
            line = lines[load.attempts[load.winner].source]
            line.payments += 1
            line.paid += load.paid
            line.least_paid = min(line.least_paid, load.paid)
            line.most_paid = max(line.most_paid, load.paid)
        load.place = None

    def known_lines(self) -> list[KnownLine]:
        """Identify each line, by its number. A line that has been given a floor or a role keeps it."""
        if len(self._known) < len(self._lines) or not all(map(_is_settled, self._known)):
            try:
                found = self._identify()
            except InputError as error:
                if error.file == self._context.file:  # its place is in the summed report, which nobody sees
                    raise InputError(error.cause, error.remedy, error.file) from None
                raise
            for number, known in enumerate(self._known):
                if _is_settled(known):
                    found[number] = known
            self._known = found
        return self._known

    def _add_line(self, place: Place, source: Source) -> int:
        if len(self._lines) == _MOST_LINES:
            cause = f"the lines are over the limit of {_MOST_LINES:,}"
            raise InputError(cause, "Check that ad units and placements keep their names from load to load.")
        self._lines.append(_SurveyedLine(place, source))
        return len(self._lines) - 1

    def _identify(self) -> list[KnownLine]:
        context = self._context
        columns = self._summed_report()
        grouped, price_list = group_lines(
            [SourceTable(self._layout, columns)],
            context.prices,
            context.bidders,
            context.currency,
            context.remarks,
        )
        floors = Floors(grouped, price_list, context.currency, context.remarks)
        rows = [(name, slot, *item) for name, slot in grouped.items() for item in slot.lines.items()]
        with_lines = {key.network for *_, key, totals in rows if not is_bidder(key, totals)}
        known = [KnownLine(DEFAULT_SLOT, "", is_bidder=False, floor=None)] * len(self._lines)
        origins: Counter[str] = Counter()
        for name, slot, key, totals in rows:
            numbers = totals.rows[columns]
            if is_bidder(key, totals):
                buyer = f"{key.network} (bidding)" if key.network in with_lines else key.network
                line = KnownLine(name, buyer, is_bidder=True, floor=None)
            elif floor := floors.find(key, totals, slot.labels):
                line = KnownLine(name, key.network, is_bidder=False, floor=round_price(floor.price))
                if floor.price == key.price:
                    prices = (price for number in numbers for price in self._lines[number].floors)
                    line = line._replace(logged_floors=frozenset(prices))
                origins["the log" if floor.price == key.price else floor.origin] += 1
                if not floor.is_known:
                    _warn_if_bidder(key, self._lines[numbers[0]], context.remarks)
            else:
                _refuse_or_leave_out(key, totals, context)
                line = KnownLine(name, key.network, is_bidder=False, floor=None)
            for number in numbers:
                known[number] = line
        if price_list:
            price_list.warn_of_unused(context.remarks)
        self.origins = tuple(
            f"{origin} ({counted(lines, 'line')})" for origin, lines in origins.most_common()
        )
        return known

    def _summed_report(self) -> Columns:
        table = RawTable(
            label=self._context.file,
            encoding=None,
            header=list(_FIELDS),
            rows=enumerate(line.cells() for line in self._lines),
            row_noun="line",
            fingerprint=b"",
            points_are_decimal=True,
        )
        return Columns(table, {name: position for position, name in enumerate(_FIELDS)})


def _is_settled(line: KnownLine) -> bool:
    return line.is_bidder or line.floor is not None


def _refuse_or_leave_out(key: LineKey, totals: LineTotals, context: LogContext) -> None:
    """Deal with a line that has no floor. It can be done without only if it never filled."""
    if totals.accepts.count:
        cause = f"no price is known for the line {key.label}: the log gives neither its floor nor its revenue"
        remedy = f"Pass {prices_option()}, or for a bidder {bidder_option()}."
        raise InputError(cause, remedy, context.file)
    if totals.offers.count:
        context.remarks.warn(
            f"Calls to a line that never filled were left out, for want of its floor; "
            f"{prices_option()} gives it",
            key.label,
        )


def _warn_if_bidder(key: LineKey, line: _SurveyedLine, remarks: Remarks) -> None:
    if line.most_paid > _BIDDERS_RANGE * line.least_paid:
        remarks.warn(
            "A line without a known floor pays amounts that vary as a bidder's do. If it is one, the "
            f"result is wrong until you pass {bidder_option()}",
            key.label,
        )
