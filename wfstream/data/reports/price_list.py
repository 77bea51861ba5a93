"""A user's table of floors."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.rows import LineKey
from wfstream.data.tables.archives import file_label, open_unpacked
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import SLOT_FIELDS, any_positions, known_keys
from wfstream.data.tables.table import read_tables
from wfstream.errors import InputError
from wfstream.files import StrPath


class ListedPrice(NamedTuple):
    network: str
    slot: frozenset[str]  # ad unit, country and so on
    price: float
    row: int


class PriceList:
    """Floors by line, or by network where each has one line."""

    def __init__(
        self, path: StrPath, titles: Mapping[str, str], currency: Currency, remarks: Remarks
    ) -> None:
        """`titles` are the report's own, which the table may use too."""
        self.file = file_label(path)
        with open_unpacked(path) as stream:
            table = read_tables(stream, self.file, known_keys(titles), remarks)[0]
        positions = any_positions(table.header, titles)
        price = "price" if "price" in positions else "ecpm"
        unknown = [at for at, title in enumerate(table.header) if title and at not in positions.values()]
        if len(unknown) == 1 and not positions.keys() & {"line", "line_id", "network"}:
            positions["line"] = unknown[0]
        if price not in positions or not positions.keys() & {"line", "line_id", "network"}:
            cause = "a table of floors needs the columns line and price"
            raise InputError(cause, "Add them, and network or slot where names repeat.", path)
        try:
            self._columns = columns = Columns(table, positions)
        except InputError as error:
            raise error.within(path) from None
        prices = columns.numbers([], [price])[price]
        columns.check_currency([price], currency)
        lines, networks = columns.names("line" if "line" in columns else "line_id"), columns.names("network")
        labels = zip(*map(columns.names, (*SLOT_FIELDS, "country")), strict=True)
        slots = [frozenset(label.casefold() for label in row if label) for row in labels]
        self._entries: dict[str, list[ListedPrice]] = {}
        self._unused: dict[int, str] = {}
        for row, value in enumerate(prices):
            if value is not None:
                if value > caps.PRICE:
                    raise columns.fault(
                        row, price, f"{value:g} is over the limit of {caps.PRICE:g}", "Correct it."
                    )
                entry = ListedPrice(networks[row].casefold(), slots[row], value, row)
                self._entries.setdefault(lines[row].casefold(), []).append(entry)
                self._unused[row] = lines[row] or networks[row]

    def find(self, key: LineKey, labels: Iterable[str]) -> float | None:
        """The price in the row that describes this line most closely."""
        network, slots = key.network.casefold(), set(map(str.casefold, labels))
        matches = [
            ((bool(name), len(entry.slot), bool(entry.network)), entry)
            for name in {key.name.casefold(), key.id.casefold(), ""}
            for entry in self._entries.get(name, ())
            if (entry.network == network or (name and not entry.network)) and entry.slot <= slots
        ]
        if not matches:
            return None
        closest, first = max(matches, key=lambda match: match[0])
        for closeness, entry in matches:
            self._unused.pop(entry.row, None)
            if closeness == closest and entry.price != first.price:
                cause = f"the line {key.label} has two prices, {entry.price:g} and {first.price:g}"
                remedy = "Keep one, or tell them apart with a line, network or slot column."
                raise self._columns.fault(max(entry.row, first.row), "price", cause, remedy)
        return first.price

    def unused(self) -> Iterable[str]:
        return self._unused.values()
