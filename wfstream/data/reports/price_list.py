"""A user's table of floors."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.rows import LineKey
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import SLOT_FIELDS, header_key, known_keys, positions_in_any_layout
from wfstream.data.tables.names import folded
from wfstream.data.tables.table import RawTable, read_tables
from wfstream.errors import InputError, quoted
from wfstream.wording import few, option

_NAMING_FIELDS = {"line", "line_id", "network"}
# The keys of titles that may be those of the floors, best first. An eCPM is what a line earned, unless it is
# said to be set.
_FLOOR_KEYS = [
    re.compile(pattern)
    for pattern in (
        r"(?!old|previous|last).*(?:floor|reserve).*(?<!id)(?<!name)(?<!type)(?<!%)",
        r"price|(?:manual|min|minimum|target)e?cpm|e?cpmtarget",
        r"cpm|(?:instance|group)?rate",
        r".*(?:price|cpm|floor)",
    )
]


class _ListedPrice(NamedTuple):
    """One row of the list. Names are folded, and empty where the row gives none."""

    line: str
    line_id: str
    network: str
    slot_labels: frozenset[str]  # ad unit, country and so on
    price: float
    row: int

    def specificity(self, line_id: str) -> tuple[bool, bool, int, bool]:
        """Say how narrowly the row applies to a line: by its id, then its name, its slot and its network."""
        has_id = bool(line_id) and self.line_id == line_id
        return has_id, bool(self.line or self.line_id), len(self.slot_labels), bool(self.network)

    def applies_to(self, network: str) -> bool:
        return self.network == network or (bool(self.line or self.line_id) and not self.network)


class PriceList:
    """A `PriceList` reads a table of floors by line, or by network where each has one line.

    `report_titles` maps fields to the report's own titles, which the table may use too.
    """

    def __init__(
        self,
        stream: io.BufferedReader,
        file: str,
        report_titles: Mapping[str, str],
        currency: Currency,
        remarks: Remarks,
    ) -> None:
        self.file = file
        table = read_tables(stream, file, known_keys(report_titles), remarks)[0]
        columns = Columns(table, _find_positions(table, report_titles, remarks))
        prices = columns.numbers(counts=[], amounts=["price"])["price"]
        columns.check_currency(["price"], currency)
        columns.refuse_spreadsheet_errors("price")
        if all(price is None for price in prices):
            remarks.warn("The table of floors has no price in it", file)
        for omitted in columns.omissions.listed():
            if omitted.suspect:
                remarks.warn("A row of the floors has only one cell, and gives no price", few(omitted.places))
        lines = columns.names("line")
        line_ids = columns.names("line_id")
        networks = columns.networks()
        label_columns = [columns.names(field) for field in (*SLOT_FIELDS, "country")]

        self._columns = columns
        self._by_line: dict[str, list[_ListedPrice]] = {}  # under its name and its id, or else under ""
        self._unused: dict[int, str] = {}  # names, by row
        for row, price in enumerate(prices):
            if price is None:
                continue
            if price > caps.PRICE:
                cause = f"{price:g} is over the limit of {caps.PRICE:g}"
                raise columns.error_at(row, "price", cause, "Correct it.")
            labels = frozenset(folded(column[row]) for column in label_columns if column[row])
            entry = _ListedPrice(
                folded(lines[row]), folded(line_ids[row]), folded(networks[row]), labels, price, row
            )
            for name in {entry.line, entry.line_id} - {""} or {""}:
                self._by_line.setdefault(name, []).append(entry)
            self._unused[row] = lines[row] or line_ids[row] or networks[row]

    def mentions(self, key: LineKey) -> bool:
        """Tell whether the list gives a line a floor above 0, in any slot."""
        return any(entry.price for entry in self._entries_for(key))

    def find(self, key: LineKey, slot_labels: Iterable[str]) -> float | None:
        """Return the price in the row that describes a line most closely, or None if no row applies.

        Raise `InputError` if two rows describe it equally well, and disagree.
        """
        labels = set(map(folded, slot_labels))
        line_id = folded(key.id)
        matches = [entry for entry in self._entries_for(key) if entry.slot_labels <= labels]
        if not matches:
            return None
        closest = max(matches, key=lambda entry: entry.specificity(line_id))
        for entry in matches:
            self._unused.pop(entry.row, None)
            if entry.specificity(line_id) == closest.specificity(line_id) and entry.price != closest.price:
                cause = f"the line {key.label} has two prices, {closest.price:g} and {entry.price:g}"
                remedy = "Keep one, or tell them apart with a line, network or slot column."
                raise self._columns.error_at(entry.row, "price", cause, remedy)
        return closest.price

    def warn_of_unused(self, remarks: Remarks) -> None:
        """Name the rows that `find` has not matched to any line."""
        for name in self._unused.values():
            remarks.warn("Some of the given floors match no line of the report", quoted(name))

    def _entries_for(self, key: LineKey) -> list[_ListedPrice]:
        """List the rows that name a line or its network, in the order of the file."""
        names = (folded(key.name), folded(key.id), "")
        named = {entry for name in names for entry in self._by_line.get(name, ())}
        network = folded(key.network)
        return sorted((entry for entry in named if entry.applies_to(network)), key=lambda entry: entry.row)


def prices_option() -> str:
    """Spell the option that gives a table of floors, as the caller would type it."""
    return option("prices=FILE", "--prices FILE")


def _find_positions(table: RawTable, report_titles: Mapping[str, str], remarks: Remarks) -> dict[str, int]:
    """Locate the fields. If no title is known to name the lines, a lone unknown column is taken to."""
    header = table.header
    positions = positions_in_any_layout(header, report_titles)
    candidates = _floor_positions(header, known=[positions.get("price"), positions.get("ecpm")])
    unknown = [
        position
        for position, title in enumerate(header)
        if title and position not in positions.values() and position not in candidates
    ]
    if len(unknown) == 1 and _NAMING_FIELDS.isdisjoint(positions):
        positions["line"] = unknown.pop()
    if not candidates or _NAMING_FIELDS.isdisjoint(positions):
        cause = "a table of floors needs the columns line and price"
        raise InputError(cause, "Add them, and network or slot where names repeat.")

    chosen, *others = candidates
    # An advised waterfall has each line's old price beside its floor.
    passed_over = [position for position in others if header_key(header[position]) != "oldprice"]
    if not any(pattern.fullmatch(header_key(header[chosen])) for pattern in _FLOOR_KEYS[:2]):
        passed_over += unknown  # any of them may be the floors, under a title that we do not know
    case = f"{quoted(header[chosen])} in {table.label}"
    if passed_over:
        remarks.warn(
            "Several columns could hold the floors; to choose another, leave it the only one titled floor",
            f"took {case}, and not {few([quoted(header[position]) for position in passed_over])}",
        )
    else:
        remarks.note("The given floors are those of one column", case)
    return positions | {"price": chosen}


def _floor_positions(header: list[str], known: Iterable[int | None]) -> list[int]:
    """List the columns that may hold the floors, best first. Those `known` to hold a price come last."""
    by_title = (
        position
        for pattern in _FLOOR_KEYS
        for position, title in enumerate(header)
        if pattern.fullmatch(header_key(title))
    )
    return [position for position in dict.fromkeys([*by_title, *known]) if position is not None]
