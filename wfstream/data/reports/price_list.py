"""A user's table of floors."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.archives import file_label, open_unpacked
from wfstream.data.account import Remarks
from wfstream.data.reports.rows import LineKey
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import SLOT_FIELDS, known_keys, positions_in_any_layout
from wfstream.data.tables.table import RawTable, read_tables
from wfstream.errors import InputError
from wfstream.files import StrPath
from wfstream.wording import option

_NAMING_FIELDS = {"line", "line_id", "network"}


class _ListedPrice(NamedTuple):
    """One row of the list. Names are case-folded, and empty where the row gives none."""

    line: str
    network: str
    slot_labels: frozenset[str]  # ad unit, country and so on
    price: float
    row: int

    @property
    def specificity(self) -> tuple[bool, int, bool]:
        """How narrowly the row applies. Naming the line counts most, then the slot, then the network."""
        return bool(self.line), len(self.slot_labels), bool(self.network)

    def applies_to(self, network: str, slot_labels: set[str]) -> bool:
        is_for_any_network = bool(self.line) and not self.network
        return (self.network == network or is_for_any_network) and self.slot_labels <= slot_labels


class PriceList:
    """A `PriceList` reads a table of floors by line, or by network where each has one line.

    `report_titles` maps fields to the report's own titles, which the table may use too.
    """

    def __init__(
        self, path: StrPath, report_titles: Mapping[str, str], currency: Currency, remarks: Remarks
    ) -> None:
        self.file = file_label(path)
        with open_unpacked(path) as stream:
            table = read_tables(stream, self.file, known_keys(report_titles), remarks)[0]
        try:
            columns = Columns(table, _find_positions(table, report_titles))
        except InputError as error:
            raise error.within(path) from None
        price_field = "price" if "price" in columns else "ecpm"
        prices = columns.numbers(counts=[], amounts=[price_field])[price_field]
        columns.check_currency([price_field], currency)
        lines = columns.names("line" if "line" in columns else "line_id")
        networks = columns.names("network")
        label_columns = [columns.names(field) for field in (*SLOT_FIELDS, "country")]

        self._columns = columns
        self._by_line: dict[str, list[_ListedPrice]] = {}
        self._unused: dict[int, str] = {}  # names, by row
        for row, price in enumerate(prices):
            if price is None:
                continue
            if price > caps.PRICE:
                cause = f"{price:g} is over the limit of {caps.PRICE:g}"
                raise columns.error_at(row, price_field, cause, "Correct it.")
            labels = frozenset(column[row].casefold() for column in label_columns if column[row])
            entry = _ListedPrice(lines[row].casefold(), networks[row].casefold(), labels, price, row)
            self._by_line.setdefault(entry.line, []).append(entry)
            self._unused[row] = lines[row] or networks[row]

    def find(self, key: LineKey, slot_labels: Iterable[str]) -> float | None:
        """Return the price in the row that describes a line most closely, or None if no row applies.

        Raise `InputError` if two rows describe it equally well, and disagree.
        """
        network = key.network.casefold()
        labels = {label.casefold() for label in slot_labels}
        matches = [
            entry
            for name in {key.name.casefold(), key.id.casefold(), ""}
            for entry in self._by_line.get(name, ())
            if entry.applies_to(network, labels)
        ]
        if not matches:
            return None
        closest = max(matches, key=lambda entry: entry.specificity)
        for entry in matches:
            self._unused.pop(entry.row, None)
            if entry.specificity == closest.specificity and entry.price != closest.price:
                cause = f"the line {key.label} has two prices, {entry.price:g} and {closest.price:g}"
                remedy = "Keep one, or tell them apart with a line, network or slot column."
                raise self._columns.error_at(max(entry.row, closest.row), "price", cause, remedy)
        return closest.price

    def unused(self) -> Iterable[str]:
        """Return the names in the rows that `find` has not matched to any line."""
        return self._unused.values()


def prices_option() -> str:
    """Spell the option that gives a table of floors, as the caller would type it."""
    return option("prices=FILE", "--prices FILE")


def _find_positions(table: RawTable, report_titles: Mapping[str, str]) -> dict[str, int]:
    """Locate the fields. If no title is known to name the lines, a lone unknown column is taken to."""
    positions = positions_in_any_layout(table.header, report_titles)
    unknown = [
        position
        for position, title in enumerate(table.header)
        if title and position not in positions.values()
    ]
    if len(unknown) == 1 and _NAMING_FIELDS.isdisjoint(positions):
        positions["line"] = unknown[0]
    has_prices = "price" in positions or "ecpm" in positions
    if not has_prices or _NAMING_FIELDS.isdisjoint(positions):
        cause = "a table of floors needs the columns line and price"
        raise InputError(cause, "Add them, and network or slot where names repeat.")
    return positions
