"""The price of each line. Platforms do not report it, so it comes from the best source at hand."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.errors import InputError, quoted
from wfstream.files import StrPath
from wfstream.fit.reading import Remarks, counted
from wfstream.fit.reports.line_names import bare_numbers_are_prices, bare_price, is_near, marked_price
from wfstream.fit.reports.slots import SlotLines
from wfstream.fit.reports.tallies import LineKey, Tally
from wfstream.fit.sources import read_sources
from wfstream.fit.tables.columns import Columns, Currency
from wfstream.fit.tables.unpacking import open_unpacked


class ListedPrice(NamedTuple):
    network: str
    slot: str
    price: float
    row: int


class PriceList:
    """A user's table of floors, by line, or by network where each has one line."""

    def __init__(self, path: StrPath, currency: Currency, remarks: Remarks) -> None:
        self.file = str(path)
        with open_unpacked(path) as stream:
            self._columns = columns = next(read_sources(stream, path, {}, remarks)).columns
        price = "price" if "price" in columns else "ecpm"
        if price not in columns or not any(field in columns for field in ("line", "line_id", "network")):
            cause = "a table of floors needs the columns line and price"
            raise InputError(cause, "Add them, and network or slot where names repeat.", path)
        prices = columns.numbers([], [price])[price]
        columns.check_currency([price], currency)
        lines, networks, slots = (
            _first_given(columns, *fields)
            for fields in (("line", "line_id"), ("network",), ("slot", "slot_id", "group", "country"))
        )
        self._entries: dict[str, list[ListedPrice]] = {}
        self._unused: dict[int, str] = {}
        for row, value in enumerate(prices):
            if value is not None:
                if value > caps.PRICE:
                    raise columns.fault(
                        row, price, f"{value:g} is over the limit of {caps.PRICE:g}", "Correct it."
                    )
                entry = ListedPrice(networks[row].casefold(), slots[row].casefold(), value, row)
                self._entries.setdefault(lines[row].casefold(), []).append(entry)
                self._unused[row] = lines[row] or networks[row]

    def find(self, key: LineKey, labels: Iterable[str]) -> float | None:
        """The price in the row that describes this line most closely."""
        network, slots = key.network.casefold(), {"", *map(str.casefold, labels)}
        matches = [
            ((bool(name), bool(entry.slot), bool(entry.network)), entry)
            for name in {key.name.casefold(), key.id.casefold(), ""}
            for entry in self._entries.get(name, ())
            if (entry.network == network or (name and not entry.network)) and entry.slot in slots
        ]
        if not matches:
            return None
        closest, first = max(matches)
        for closeness, entry in matches:
            self._unused.pop(entry.row, None)
            if closeness == closest and entry.price != first.price:
                cause = f"the line {line_label(key)} has two prices, {entry.price:g} and {first.price:g}"
                remedy = "Keep one, or tell them apart with a line, network or slot column."
                raise self._columns.fault(max(entry.row, first.row), "price", cause, remedy)
        return first.price

    def unused(self) -> Iterable[str]:
        return self._unused.values()


class Floors:
    """Finds prices, and keeps count of where they came from."""

    def __init__(
        self, slots: Mapping[str, SlotLines], listed: PriceList | None, currency: Currency, remarks: Remarks
    ) -> None:
        self._listed, self._currency, self._remarks = listed, currency, remarks
        self._sources: dict[Columns, Counter[str]] = {}
        self._trusts_bare_numbers = bare_numbers_are_prices(
            (key.name, observed_ecpm(tally))
            for slot in slots.values()
            for key, tally in slot.lines.items()
            if not key.marked_bidder
        )

    def price(self, key: LineKey, tally: Tally, labels: Iterable[str]) -> float | None:
        columns = next(iter(tally.origins))
        if self._listed and (price := self._listed.find(key, labels)) is not None:
            source = f"the file {self._listed.file}"
        elif (price := key.price) is not None:
            source = f"column {quoted(columns.titles['price'])}"
        elif (price := self._named_price(key, tally)) is not None:
            source = "line names"
        elif price := observed_ecpm(tally):
            source, price = "observed eCPM", float(f"{min(price, caps.PRICE):.5g}")
            self._remarks.warn(
                "Observed eCPM stands in for floors, which may be lower; --prices FILE gives the real ones",
                line_label(key),
            )
        else:
            return None
        for columns in tally.origins:
            self._sources.setdefault(columns, Counter())[source] += 1
        return price

    def sources(self, columns: Columns) -> list[str]:
        found = self._sources.get(columns, Counter())
        return [f"{source} ({counted(lines, 'line')})" for source, lines in found.most_common()]

    def _named_price(self, key: LineKey, tally: Tally) -> float | None:
        try:
            marked = marked_price(key.name)
        except InputError as error:
            raise tally.fault("line", error.cause, error.remedy) from None
        if marked:
            if not self._currency.admits(marked.sign):
                self._remarks.warn(
                    "Floors in line names are not in the report's currency, and were not converted",
                    quoted(key.name),
                )
            return marked.price
        price, ecpm = bare_price(key.name), observed_ecpm(tally)
        return price if self._trusts_bare_numbers and price and is_near(price, ecpm or price) else None


def observed_ecpm(tally: Tally) -> float | None:
    """From the eCPM column if there is one, since revenue is rounded to cents."""
    revenue, impressions = tally.total("revenue"), tally.total("impressions")
    shown = tally.count("accepts") if impressions is None else impressions
    return tally.mean("ecpm") or (1000 * revenue / shown if revenue and shown else None)


def line_label(key: LineKey) -> str:
    return quoted(f"{key.network} {key.name or key.id}".strip())


def _first_given(columns: Columns, *fields: str) -> list[str]:
    return [next(filter(None, names), "") for names in zip(*map(columns.names, fields), strict=True)]
