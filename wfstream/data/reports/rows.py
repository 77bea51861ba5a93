"""The rows of a report, checked and summed over days."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN, SLOT_FIELDS
from wfstream.data.tables.sources import Source
from wfstream.errors import InputError, quoted

_COUNTS = ("offers", "accepts", "impressions", "bids")
_MONEY = ("price", "revenue", "ecpm")
_BIDDER_NAME = re.compile(r"(?:^|[_ (-])bidding\)?$|^APPLOVIN.EXCHANGE$", re.IGNORECASE)
_NOT_A_BIDDER = re.compile(r"non?[_ -]?bidd", re.IGNORECASE)
_YES = frozenset(["true", "1", "yes", "y", "bidder", "bidding", "wahr", "vrai", "verdadero"])
_NO = frozenset(["false", "0", "no", "n", "", "-", "waterfall", "non-bidder", "falsch", "faux", "falso"])
_LONGEST_WAIT = 20  # seconds; lines time out well before


class LineKey(NamedTuple):
    network: str
    name: str
    id: str
    price: float | None  # as the report states it
    marked_bidder: bool

    @property
    def label(self) -> str:
        return quoted(f"{self.network} {self.name or self.id}".strip())


class Segment(NamedTuple):
    """The traffic that a row is about."""

    slot: tuple[str, ...]  # by `SLOT_FIELDS`
    country: str


@dataclass(slots=True)
class Tally:
    """The sums over some rows of one line. A measure that none of them gives is absent from `sums`."""

    origins: dict[Columns, list[int]] = field(default_factory=dict)
    sums: dict[str, float] = field(default_factory=dict)
    dates: set[str] = field(default_factory=set)

    def absorb(self, other: "Tally") -> None:
        for columns, rows in other.origins.items():
            self.origins.setdefault(columns, []).extend(rows)
        self.add(other.sums)
        self.dates |= other.dates

    def add(self, measures: dict[str, float]) -> None:
        sums = self.sums
        for measure, value in measures.items():
            sums[measure] = sums.get(measure, 0) + value

    def count(self, measure: str) -> int:
        return round(self.sums.get(measure, 0))

    def total(self, measure: str) -> float | None:
        """None also where only some of the files give the measure, since a part would pass for the whole."""
        return None if self.sums.get(f"without {measure}") else self.sums.get(measure)

    def mean(self, measure: str) -> float | None:
        weight = self.sums.get(f"{measure} weight")
        return self.sums[measure] / weight if weight else None

    def fault(self, column: str, cause: str, remedy: str) -> InputError:
        columns, rows = next(iter(self.origins.items()))
        return columns.fault(rows[0], column, cause, remedy)

    def leave_out(self, reason: str, *, suspect: bool = False) -> None:
        for columns, rows in self.origins.items():
            columns.omissions.add(reason, columns.place(rows[0]), rows=len(rows), suspect=suspect)


Lines = dict[LineKey, Tally]


def tally_rows(sources: Iterable[Source], currency: Currency, remarks: Remarks) -> dict[Segment, Lines]:
    segments: dict[Segment, Lines] = {}
    spellings: dict[tuple[str, str], str] = {}
    earlier: set[int] = set()
    for source in sources:
        columns = source.columns
        values = _measures(source, currency, remarks)
        names = {
            each: _one_spelling(columns, each, spellings, remarks)
            for each in ("network", "line", "country", *SLOT_FIELDS)
        }
        slots = zip(*(names[each] for each in SLOT_FIELDS), strict=True)
        keys = map(
            LineKey,
            names["network"],
            names["line"],
            columns.names("line_id"),
            values["price"],
            _bidders(columns),
        )
        for row, (slot, country, key, date) in enumerate(
            zip(slots, names["country"], keys, columns.names("date"), strict=True)
        ):
            if key.network in ("", "-"):
                columns.omissions.add(
                    "no network: a total, or a merged cell", columns.place(row), suspect=True
                )
            elif date and columns.row_hashes[row] in earlier:
                columns.omissions.add("an earlier file has the same row", columns.place(row), suspect=True)
            else:
                lines = segments.setdefault(Segment(slot, country), {})
                tally = lines.get(key) or lines.setdefault(key, Tally())
                if date in tally.dates and columns not in tally.origins:
                    remarks.warn(
                        "Files give different figures for one line and day, which were summed", quoted(date)
                    )
                if not (key.marked_bidder or values["bids"][row]):
                    _check_counts(source, row, values["offers"][row], values["accepts"][row])
                _add(tally, source, row, date, values)
        earlier.update(columns.row_hashes)
    return segments


def _add(tally: Tally, source: Source, row: int, date: str, values: dict[str, list[float | None]]) -> None:
    columns = source.columns
    tally.origins.setdefault(columns, []).append(row)
    if date:
        tally.dates.add(date)
    own = {measure: value for measure, column in values.items() if (value := column[row]) is not None}
    own.pop("price", None)
    shown = own.get("impressions", own.get("accepts", 0))
    if "ecpm" in own and "revenue" not in own:
        own["revenue"] = own["ecpm"] * shown / 1000
    for measure, weight in (("ecpm", shown), ("latency", own.get("offers", 0))):
        if measure in own:
            own[measure] *= weight
            own[f"{measure} weight"] = weight
    for measure in ("impressions", "revenue"):
        if measure in own:
            continue
        if source.layout is not PLAIN and measure in columns:
            own[measure] = 0  # platforms leave a zero out
        else:
            own[f"without {measure}"] = shown
    tally.add(own)


def _check_counts(source: Source, row: int, offers: float | None, accepts: float | None) -> None:
    """Platforms leave a zero out, but in the plain form an empty cell is a slip."""
    columns = source.columns
    if source.layout is PLAIN and (offers is None or (offers and accepts is None)):
        raise columns.fault(row, "accepts" if offers else "offers", "the cell is empty", "Give the count.")
    if (accepts or 0) > (offers or 0):
        cause = f"more accepts ({accepts:,.0f}) than offers ({offers or 0:,.0f})"
        raise columns.fault(
            row, "accepts", cause, "Correct the row, or check that the columns are not swapped."
        )


def _measures(source: Source, currency: Currency, remarks: Remarks) -> dict[str, list[float | None]]:
    """The numbers of each row, in money and seconds."""
    columns, file = source.columns, source.columns.table.source
    values = columns.numbers(_COUNTS, (*_MONEY, "latency", "latency_ms"))
    columns.check_currency(_MONEY, currency)
    divisors = {}
    if source.layout.millionths:
        amounts = [value for each in ("revenue", "ecpm") for value in values[each] if value]
        if all(map(float.is_integer, amounts)) or max(amounts) > 1e5:
            divisors = {"revenue": 1e6, "ecpm": 1e6}
        else:
            remarks.note("Money has fractions, so it was not read as millionths", file)
    milliseconds = values.pop("latency_ms")
    if "latency_ms" in columns:
        values["latency"], divisors["latency"] = milliseconds, 1e3
    elif max(filter(None, values["latency"]), default=0) > _LONGEST_WAIT:
        divisors["latency"] = 1e3
        remarks.note(f"Latencies pass {_LONGEST_WAIT}, so they were read as milliseconds", file)
    for measure, divisor in divisors.items():
        values[measure] = [value and value / divisor for value in values[measure]]
    for measure, column in values.items():
        cap = caps.SECONDS if measure == "latency" else caps.PRICE
        if (highest := max(filter(None, column), default=0)) > cap:
            cause = f"{highest:g} is over the limit of {cap:g}"
            raise columns.fault(column.index(highest), measure, cause, "Correct it, or remove the row.")
    return values


def _one_spelling(
    columns: Columns, field: str, spellings: dict[tuple[str, str], str], remarks: Remarks
) -> list[str]:
    names = columns.names(field)
    first = {name: spellings.setdefault((field, _folded(name)), name) for name in dict.fromkeys(names)}
    for name, kept in first.items():
        if name != kept:
            remarks.note("Names that differ only in letter case or spacing were taken as one", quoted(kept))
    return [first[name] for name in names]


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def _bidders(columns: Columns) -> Iterator[bool]:
    known: dict[tuple[str, str, str], bool] = {}
    cells = zip(columns.names("bidder"), columns.names("network"), columns.names("line"), strict=True)
    for row, key in enumerate(cells):
        if key not in known:
            flag, *names = key
            if flag.lower() not in _YES | _NO:
                raise columns.fault(row, "bidder", f"{quoted(flag)} is neither true nor false", "Correct it.")
            named = any(_BIDDER_NAME.search(name) and not _NOT_A_BIDDER.search(name) for name in names)
            known[key] = named or flag.lower() in _YES
        yield known[key]
