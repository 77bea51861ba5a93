"""A table of recorded bids, of any length: request, network, price, and optionally slot and features."""

import io
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.account import FileReading, Omissions, Remarks
from wfstream.data.auctions.price_table import check_no_refusals
from wfstream.data.auctions.recorder import BATCH_ROWS, BidRows, TraceRecorder
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import column_option, header_key
from wfstream.data.tables.names import Spellings
from wfstream.data.tables.numbers import is_rounded_id
from wfstream.data.tables.table import RawTable, stream_tables
from wfstream.errors import InputError, quoted, suggest
from wfstream.wording import few, option

# The possible titles of each field, best first.
_TITLES = {
    "request": "request|request id|bid request id|auction|auction id|impression|impression id|imp id|bid id",
    "network": "network|network name|buyer|buyer name|bidder|bidder name|bidder code|ad source|ad network|"
    "network id|buyer id",
    "price": "price|bid|bid price|valuation|cpm|bid cpm|ecpm",
    "slot": "slot|slot name|ad slot|ad unit|ad unit name|ad unit code|slot id|ad unit id",
    "currency": "currency|currency code",
}
_KEYS = {field: [header_key(title) for title in titles.split("|")] for field, titles in _TITLES.items()}
_REQUIRED = ("request", "network", "price")


class BidTableReader:
    """A `BidTableReader` adds tables to one trace. `user_titles` maps fields to the user's titles."""

    def __init__(self, recorder: TraceRecorder, user_titles: Mapping[str, str], remarks: Remarks) -> None:
        for field in user_titles:
            if field not in _TITLES:
                place = option("columns", "--column")
                raise InputError(
                    f"a trace has no field {quoted(field)}", suggest(field, _TITLES), place=place
                )
        self.currency = Currency()
        self._recorder = recorder
        self._user_titles = user_titles
        self._remarks = remarks
        self._spellings = Spellings(remarks)

    def read(self, stream: io.BufferedReader, file: str) -> Iterator[FileReading]:
        """Record each table of a file, and yield its account."""
        named = [*self._user_titles.values(), *self._recorder.features]
        keys = {*itertools.chain(*_KEYS.values()), *map(header_key, named)} - {""}
        for table in stream_tables(stream, file, keys, self._remarks):
            try:
                yield self._read_table(table)
            except InputError as error:
                raise error.within(table.label) from None

    def _read_table(self, table: RawTable) -> FileReading:
        positions = self._positions(table.header)
        omissions = Omissions()
        used = 0
        rows = iter(table.rows)
        while batch := list(itertools.islice(rows, BATCH_ROWS)):
            columns = Columns(table._replace(rows=batch), positions, required=_REQUIRED)
            if not used:
                check_no_refusals(columns, self._remarks)
            columns.omissions = omissions.joined(columns.omissions)
            used += self._record(columns)
        if not used:
            raise InputError(
                f"this table of bids is empty: {omissions.summary()}", "Give a row for each bid."
            )
        return FileReading(
            file=table.label,
            layout="table of bids",
            encoding=table.encoding,
            columns=columns.titles,
            prices_from=(f"column {quoted(columns.titles['price'])}",),
            rows=used + omissions.rows,
            used=used,
            left_out=omissions.listed(),
            ignored_columns=columns.ignored_titles,
        )

    def _positions(self, header: Sequence[str]) -> dict[str, int]:
        """Locate the fields and the features in a header."""
        keys = [header_key(title) for title in header]
        positions = {field: column_named(header, title) for field, title in self._user_titles.items()}
        features = {_field_of(name): column_named(header, name) for name in self._recorder.features}
        for field, wanted in _KEYS.items():
            if field in positions:
                continue
            found = [at for key in wanted for at in range(len(keys)) if keys[at] == key]
            # A feature such as `slotid` is not also the slot, unless it is called just that.
            taken = {*positions.values(), *(at for at in features.values() if keys[at] != field)}
            found = [at for at in found if at not in taken]
            if found:
                positions[field] = found[0]
                self._remark_on_rivals(field, [header[at] for at in found])
            elif field in _REQUIRED:
                remedy = f"Give the columns request, network and price, or pass {column_option(field)}."
                raise InputError(f"a trace needs a column {quoted(field)}, and there is none", remedy)
        for at in (*positions.values(), *features.values()):
            if header.count(header[at]) > 1:
                raise InputError(f"the column {quoted(header[at])} is there twice", "Rename or remove one.")
        return positions | features

    def _remark_on_rivals(self, field: str, titles: Sequence[str]) -> None:
        taken, *rivals = map(quoted, titles)
        if rivals:
            self._remarks.note(
                f"Several columns could be the {field}; {column_option(field)} chooses another",
                f"took {taken}, and not {few(rivals)}",
            )

    def _record(self, columns: Columns) -> int:
        """Hand a batch's usable rows to the recorder, and return their number."""
        numeric = [_field_of(name) for name, is_number in self._recorder.features.items() if is_number]
        columns.refuse_spreadsheet_errors("request", "network", "slot", "price")
        numbers = columns.numbers(counts=[], amounts=["price", *numeric], signed=numeric)
        columns.check_currency(["price"], self.currency)
        prices = np.array(numbers["price"], float)
        if len(too_high := np.flatnonzero(prices > caps.PRICE)):
            cause = f"{prices[too_high[0]]:g} is over the limit of {caps.PRICE:g}"
            raise columns.error_at(int(too_high[0]), "price", cause, "Correct it, or remove the row.")
        if len(blanks := np.flatnonzero(np.isnan(prices))):
            self._remarks.note("A row without a price was taken as no bid", columns.table.label)
            prices[blanks] = 0.0

        requests = columns.names("request")
        networks = self._spellings.unified("network", columns.names("network"))
        rows = _usable_rows(columns, requests, networks, prices)

        def texts(cells: list[str]) -> list[str]:
            return cells if len(rows) == len(cells) else [cells[row] for row in rows]

        features: dict[str, Sequence[str] | Floats] = {}
        for name in self._recorder.features:
            field = _field_of(name)
            is_number = field in numeric
            features[name] = (
                np.array(numbers[field], float)[rows] if is_number else texts(columns.names(field))
            )
        self._recorder.add(
            BidRows(
                requests=texts(requests),
                networks=texts(networks),
                prices=prices[rows],
                slots=texts(self._spellings.unified("slot", columns.names("slot"))),
                features=features,
                error_at=lambda row, cause, remedy: columns.error_at(rows[row], None, cause, remedy),
            )
        )
        return len(rows)


def column_named(header: Sequence[str], title: str) -> int:
    """Return the position of a column that the user named, whatever its case and spacing."""
    if title in header:
        return header.index(title)
    keys = [header_key(each) for each in header]
    if header_key(title) and header_key(title) in keys:
        return keys.index(header_key(title))
    raise InputError(f"there is no column {quoted(title)}", suggest(title, filter(None, header)))


def _field_of(feature: str) -> str:
    """Name a feature among the fields, where it must not be taken for one such as "country"."""
    return f"feature {feature}"


def _usable_rows(columns: Columns, requests: list[str], networks: list[str], prices: Floats) -> list[int]:
    """List the rows that have a request, and a network if they have a price. Record the rest as omitted."""
    if "+" in "".join(requests):
        for row in (row for row, request in enumerate(requests) if is_rounded_id(request)):
            cause = f"a spreadsheet has rounded the id to {quoted(requests[row])}, which merges requests"
            raise columns.error_at(row, "request", cause, "Export the table again, with the ids as text.")
    if all(requests) and all(networks):
        return list(range(len(requests)))
    rows = []
    for row, (request, network) in enumerate(zip(requests, networks, strict=True)):
        if not request:
            columns.omissions.add("no request", columns.place(row), suspect=True)
        elif not network and prices[row]:
            columns.omissions.add("no network", columns.place(row), suspect=True)
        else:
            rows.append(row)
    return rows
