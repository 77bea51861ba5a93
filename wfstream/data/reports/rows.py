"""The rows of a report, checked and summed over days."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.completeness import check_total_row
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN, SLOT_FIELDS, column_option
from wfstream.data.tables.names import Spellings
from wfstream.data.tables.numbers import is_spreadsheet_error
from wfstream.data.tables.sources import SourceTable
from wfstream.errors import InputError, quoted

FEWEST_ADS_OF_AN_ECPM = 200  # with fewer, one row's eCPM is too noisy to compare with another's

_COUNT_FIELDS = ("offers", "accepts", "impressions", "bids")
_MONEY_FIELDS = ("price", "revenue", "ecpm")
_MEASURES = (*_COUNT_FIELDS, "revenue", "ecpm", "latency")  # in the order of `_ReportRow`
_CUSTOM_NETWORK = re.compile(
    r"custom(?:.?(?:network|event|adapter)s?)?(?:.?(?:sdk|js|native))*", re.IGNORECASE
)
_YES = frozenset(["true", "1", "yes", "y", "bidder", "bidding", "wahr", "vrai", "verdadero"])
_NO = frozenset(["false", "0", "no", "n", "", "-", "waterfall", "non-bidder", "falsch", "faux", "falso"])
_FEWEST_OFFERS_OF_A_REPEAT = 100
_LONGEST_LATENCY = 20  # seconds; lines time out well before
_MOST_MONEY_IN_A_ROW = 1e5  # more is taken for millionths, even with a fraction


class LineKey(NamedTuple):
    """A `LineKey` holds what the rows of one line have in common."""

    network: str
    name: str  # empty if the report has none, as `id` is
    id: str
    price: float | None  # as the report states it
    marked_bidder: bool  # by a column at first, and then also by a configuration, its name or the user
    configured_price: float | None = None  # on the platform

    @property
    def identity(self) -> tuple[str, str, str]:
        """The network, name and id, which stay the same when a line's price changes."""
        return self.network, self.name, self.id

    @property
    def full_name(self) -> str:
        """The network, and then the line's name or id."""
        return f"{self.network} {self.name or self.id}".strip()

    @property
    def label(self) -> str:
        """The line as messages name it."""
        return quoted(self.full_name)


class Period(NamedTuple):
    """A `Period` is a time, or an A/B group, in which a slot's waterfall stayed the same."""

    age: int = 0  # 0 for the latest, 1 for the one before, and so on
    name: str = ""  # empty if the slot has only one


class Segment(NamedTuple):
    """A `Segment` is the traffic that a row is about."""

    slot: tuple[str, ...]  # by `SLOT_FIELDS`
    country: str
    period: Period = Period()

    @property
    def test_group(self) -> str:
        """The group of an A/B test, or nothing."""
        return self.slot[SLOT_FIELDS.index("test")]


@dataclass(slots=True)
class PartialSum:
    """A `PartialSum` adds up a measure that some rows may not give."""

    given: float | None = None  # the sum over the rows that give it, if any does
    has_gaps: bool = False  # whether a row that showed ads does not give it

    def add(self, value: float | None) -> None:
        """Add one row's value, if it has one."""
        if value is not None:
            self.given = (self.given or 0) + value

    def absorb(self, other: "PartialSum") -> None:
        """Add the rows of another sum."""
        self.add(other.given)
        self.has_gaps |= other.has_gaps

    @property
    def count(self) -> int:
        """The sum of what was given, as a whole number, which is 0 if nothing was."""
        return round(self.given or 0)

    @property
    def total(self) -> float | None:
        """The sum, or None if it is absent or has gaps, since a part would pass for the whole."""
        return None if self.has_gaps else self.given

    @property
    def total_count(self) -> int | None:
        """The `total`, as a whole number."""
        return None if self.total is None else self.count


@dataclass(slots=True)
class WeightedMean:
    """A `WeightedMean` averages a measure over the rows that give it."""

    weighted_sum: float = 0
    weight: float = 0

    def add(self, value: float | None, weight: float) -> None:
        """Add one row's value, if it has one."""
        if value is not None:
            self.weighted_sum += value * weight
            self.weight += weight

    def absorb(self, other: "WeightedMean") -> None:
        """Add the rows of another mean."""
        self.weighted_sum += other.weighted_sum
        self.weight += other.weight

    @property
    def mean(self) -> float | None:
        """The mean, or None if no row with any weight gave a value."""
        return self.weighted_sum / self.weight if self.weight else None


@dataclass(slots=True)
class Span:
    """A `Span` holds the lowest and the highest of some values above 0."""

    low: float = math.inf
    high: float = 0

    def add(self, low: float, high: float) -> None:
        """Widen the span to take in another."""
        if low < self.low:
            self.low = low
        if high > self.high:
            self.high = high

    @property
    def ratio(self) -> float:
        """The highest value over the lowest, or 0 if there is none."""
        return self.high / self.low


@dataclass(slots=True)
class LineTotals:
    """`LineTotals` holds the sums over some rows of one line, and where those rows are."""

    rows: dict[Columns, list[int]] = field(default_factory=dict)  # by table
    dates: set[str] = field(default_factory=set)
    offers: PartialSum = field(default_factory=PartialSum)
    accepts: PartialSum = field(default_factory=PartialSum)
    impressions: PartialSum = field(default_factory=PartialSum)
    bids: PartialSum = field(default_factory=PartialSum)
    revenue: PartialSum = field(default_factory=PartialSum)
    ecpm: WeightedMean = field(default_factory=WeightedMean)  # weighted by ads shown
    latency: WeightedMean = field(default_factory=WeightedMean)  # weighted by offers
    ecpm_range: Span = field(default_factory=Span)  # over the rows that showed many ads
    fault: InputError | None = None  # the first, which counts only if these are not a bidder's rows

    def absorb(self, other: "LineTotals") -> None:
        """Add the rows that `other` has summed."""
        for columns, rows in other.rows.items():
            self.rows.setdefault(columns, []).extend(rows)
        self.dates |= other.dates
        self.offers.absorb(other.offers)
        self.accepts.absorb(other.accepts)
        self.impressions.absorb(other.impressions)
        self.bids.absorb(other.bids)
        self.revenue.absorb(other.revenue)
        self.ecpm.absorb(other.ecpm)
        self.latency.absorb(other.latency)
        self.ecpm_range.add(other.ecpm_range.low, other.ecpm_range.high)
        self.fault = self.fault or other.fault

    @property
    def observed_ecpm(self) -> float | None:
        """What the line earned for 1,000 ads. An eCPM column comes first, as revenue is rounded to cents."""
        if self.ecpm.mean:
            return self.ecpm.mean
        revenue = self.revenue.total
        shown = self.accepts.count if self.impressions.total is None else self.impressions.total
        return 1000 * revenue / shown if revenue and shown else None

    @property
    def first_table(self) -> Columns:
        """The table that holds the line's first row."""
        return next(iter(self.rows))

    def first_cell(self, column: str) -> str:
        """Return the text of a field in the line's first row."""
        return self.first_table.text(self.rows[self.first_table][0], column)

    def why_blank(self, column: str) -> str:
        """Say what a cell in the line's first row holds in place of a number."""
        return self.first_table.why_blank(self.rows[self.first_table][0], column)

    def error_at(self, column: str, cause: str, remedy: str) -> InputError:
        """Make an error that names a cell in the line's first row."""
        first_row = self.rows[self.first_table][0]
        return self.first_table.error_at(first_row, column, cause, remedy)

    def leave_out(self, reason: str, *, suspect: bool = False) -> None:
        """Record in each table's account that the line's rows were not used."""
        for columns, rows in self.rows.items():
            columns.omissions.add(reason, columns.place(rows[0]), rows=len(rows), suspect=suspect)


TotalsByLine = dict[LineKey, LineTotals]
Segments = dict[Segment, TotalsByLine]


class _ReportRow(msgspec.Struct, gc=False):
    """One row of a report, in money and seconds. A number that it does not give is None."""

    position: int  # among the rows of its `Columns`
    segment: Segment
    key: LineKey
    date: str
    offers: float | None
    accepts: float | None
    impressions: float | None
    bids: float | None
    revenue: float | None
    ecpm: float | None
    latency: float | None


class TableRows(NamedTuple):
    """`TableRows` are the checked rows of one table."""

    source: SourceTable
    rows: list[_ReportRow]


def is_bidder(key: LineKey, totals: LineTotals) -> bool:
    """Tell whether rows are a bidder's, and not a fixed-price line's: they are marked so, or count bids."""
    return key.marked_bidder or totals.bids.count > 0


def read_rows(sources: Iterable[SourceTable], currency: Currency, remarks: Remarks) -> list[TableRows]:
    """Check the rows of all the tables, and give their names one spelling."""
    spellings = Spellings(remarks)
    return [TableRows(source, _read_rows(source, spellings, currency, remarks)) for source in sources]


def sum_rows(tables: Iterable[TableRows], remarks: Remarks) -> Segments:
    """Sum the rows for each segment and line."""
    segments: Segments = {}
    earlier_pages: set[int] = set()  # the hashes of their rows
    for source, rows in tables:
        columns = source.columns
        for row in _without_repeats(rows, columns, earlier_pages, remarks):
            if row.key.network in ("", "-"):
                reason = "no network: a total, or a merged cell"
                columns.omissions.add(reason, columns.place(row.position), suspect=True)
                continue
            lines = segments.setdefault(row.segment, {})
            if (totals := lines.get(row.key)) is None:
                totals = lines[row.key] = LineTotals()
            if row.date in totals.dates and columns not in totals.rows:
                remarks.warn(
                    "Files give different figures for one line and day, which were summed", quoted(row.date)
                )
            totals.fault = totals.fault or _fault_as_line(source, row)
            _add_row(totals, source, row, remarks)
    return segments


def with_keys(segments: Segments, new_key: Callable[[Segment, LineKey, LineTotals], LineKey]) -> Segments:
    """Give each line of each segment a new key, and sum any lines that then share one."""
    changed: Segments = {}
    for segment, lines in segments.items():
        changed[segment] = {}
        for key, totals in lines.items():
            kept = changed[segment].setdefault(new_key(segment, key, totals), totals)
            if kept is not totals:
                kept.absorb(totals)
    return changed


def _without_repeats(
    rows: Iterable[_ReportRow], columns: Columns, earlier_pages: set[int], remarks: Remarks
) -> Iterator[_ReportRow]:
    """Leave out the rows that overlapping pages or files repeat, and add the rest to `earlier_pages`.

    Rows with small counts may be equal by chance, and in one page so may those of different days.
    """
    this_page: set[int] = set()
    for row in rows:
        if row.position in columns.page_starts:
            earlier_pages |= this_page
            this_page = set()
        row_hash = columns.row_hashes[row.position] + row.segment.period.age  # periods repeat no rows
        is_large = (row.offers or 0) >= _FEWEST_OFFERS_OF_A_REPEAT
        if row_hash in earlier_pages:
            is_repeat = is_large or bool(row.date or columns.table.pages)
        else:
            is_repeat = row_hash in this_page and is_large and bool(row.date)
        if is_repeat:
            reason = "an earlier file or page has the same row"
            columns.omissions.add(reason, columns.place(row.position), suspect=True)
            columns.repeated_rows += 1
            continue
        if row_hash in this_page and is_large:
            remarks.warn(
                "Equal rows were summed; if they come from overlapping pages, remove the repeats",
                f"{columns.table.label}, {columns.place(row.position)}",
            )
        this_page.add(row_hash)
        yield row
    earlier_pages |= this_page


def _read_rows(
    source: SourceTable, spellings: Spellings, currency: Currency, remarks: Remarks
) -> list[_ReportRow]:
    columns = source.columns
    values = _read_numbers(source, currency, remarks)
    check_total_row(columns, values, remarks)
    columns.refuse_spreadsheet_errors("network", "line", *SLOT_FIELDS)
    networks = spellings.unified("network", columns.networks())
    for network in filter(_CUSTOM_NETWORK.fullmatch, dict.fromkeys(networks)):
        remarks.warn(
            "Custom networks share one name, and were taken as one network. Add a column with their own "
            f"names: MAX's custom_network_name, or any other with {column_option('custom_network')}",
            quoted(network),
        )
    line_names, countries, *slot_columns = (
        spellings.unified(each, columns.names(each)) for each in ("line", "country", *SLOT_FIELDS)
    )
    # The rows of one segment, or of one line, share one object for it.
    segments = map(functools.cache(Segment), zip(*slot_columns, strict=True), countries)
    key_columns = networks, line_names, columns.names("line_id"), values["price"], _bidder_marks(columns)
    keys = map(functools.cache(LineKey), *key_columns)
    measures = (values[measure] for measure in _MEASURES)
    return list(map(_ReportRow, range(len(columns)), segments, keys, columns.names("date"), *measures))


def _add_row(totals: LineTotals, source: SourceTable, row: _ReportRow, remarks: Remarks) -> None:
    totals.rows.setdefault(source.columns, []).append(row.position)
    if row.date:
        totals.dates.add(row.date)
    shown = (row.accepts or 0) if row.impressions is None else row.impressions
    revenue = row.revenue
    if revenue is None and row.ecpm is not None:
        revenue = row.ecpm * shown / 1000
    if revenue and shown >= FEWEST_ADS_OF_AN_ECPM:
        ecpm = row.ecpm or 1000 * revenue / shown
        totals.ecpm_range.add(ecpm, ecpm)
    totals.offers.add(row.offers)
    totals.accepts.add(row.accepts)
    totals.bids.add(row.bids)
    totals.ecpm.add(row.ecpm, weight=shown)
    totals.latency.add(row.latency, weight=row.offers or 0)
    for measure, value, running in (
        ("impressions", row.impressions, totals.impressions),
        ("revenue", revenue, totals.revenue),
    ):
        if value is not None:
            running.add(value)
        elif shown and is_spreadsheet_error(text := source.columns.text(row.position, measure)):
            running.has_gaps = True
            remarks.warn(
                f"A spreadsheet's error leaves a line's {measure} unknown",
                f"{quoted(text)} in {source.label}, {source.columns.place(row.position, measure)}",
            )
        elif source.layout is not PLAIN and measure in source.columns:
            running.add(0)  # platforms leave a zero out
        elif shown:
            running.has_gaps = True


def _fault_as_line(source: SourceTable, row: _ReportRow) -> InputError | None:
    """Return the error that a row deserves if it is a fixed-price line's, and not a bidder's."""
    columns = source.columns
    if row.offers is None or row.accepts is None:
        for count, value in (("offers", row.offers), ("accepts", row.accepts)):
            # Platforms leave a zero out, but in the plain form an empty cell is a slip.
            is_slip = source.layout is PLAIN and row.offers != 0
            if value is None and (is_slip or is_spreadsheet_error(columns.text(row.position, count))):
                cause = columns.why_blank(row.position, count)
                return columns.error_at(row.position, count, cause, "Give the count.")
    offers = row.offers or 0
    accepts = row.accepts or 0
    if accepts > offers:
        cause = f"more accepts ({accepts:,.0f}) than offers ({offers:,.0f})"
        remedy = "Correct the row, or check that the columns are not swapped."
        return columns.error_at(row.position, "accepts", cause, remedy)
    lacks_price = row.key.price is None and "price" in columns
    if accepts and lacks_price and is_spreadsheet_error(columns.text(row.position, "price")):
        cause = columns.why_blank(row.position, "price")
        return columns.error_at(row.position, "price", cause, "Correct it.")
    return None


def _read_numbers(source: SourceTable, currency: Currency, remarks: Remarks) -> dict[str, list[float | None]]:
    """Return each numeric field's values, converted to money and seconds, and checked against the limits."""
    columns = source.columns
    values = columns.numbers(_COUNT_FIELDS, (*_MONEY_FIELDS, "latency", "latency_ms"))
    columns.check_currency(_MONEY_FIELDS, currency)

    if source.layout.money_in_millionths:
        amounts = [amount for amount in (*values["revenue"], *values["ecpm"]) if amount]
        if all(amount.is_integer() for amount in amounts) or max(amounts) > _MOST_MONEY_IN_A_ROW:
            values["revenue"] = _divided(values["revenue"], 1e6)
            values["ecpm"] = _divided(values["ecpm"], 1e6)
        else:
            remarks.note("Money has fractions, so it was not read as millionths", source.label)

    milliseconds = values.pop("latency_ms")
    if "latency_ms" in columns:
        values["latency"] = _divided(milliseconds, 1e3)
    elif _highest(values["latency"]) > _LONGEST_LATENCY:
        values["latency"] = _divided(values["latency"], 1e3)
        remarks.note(f"Latencies pass {_LONGEST_LATENCY}, so they were read as milliseconds", source.label)

    for measure, column in values.items():
        cap = caps.SECONDS if measure == "latency" else caps.PRICE
        if (highest := _highest(column)) > cap:
            cause = f"{highest:g} is over the limit of {cap:g}"
            raise columns.error_at(column.index(highest), measure, cause, "Correct it, or remove the row.")
    return values


def _divided(column: list[float | None], divisor: float) -> list[float | None]:
    return [None if value is None else value / divisor for value in column]


def _highest(column: list[float | None]) -> float:
    return max(filter(None, column), default=0)


def _bidder_marks(columns: Columns) -> list[bool]:
    """Return for each row whether its bidder column marks a bidder."""
    flags = columns.names("bidder")
    for flag in dict.fromkeys(flags):
        if flag.lower() not in _YES | _NO:
            cause = f"{quoted(flag)} is neither true nor false"
            raise columns.error_at(flags.index(flag), "bidder", cause, "Correct it.")
    return [flag.lower() in _YES for flag in flags]
