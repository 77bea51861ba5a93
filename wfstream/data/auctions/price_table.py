"""A table of observed prices: network, price, and optionally count and slot."""

from wfstream import caps
from wfstream.data.account import FileReading, Remarks
from wfstream.data.auctions.wins import Wins
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN
from wfstream.data.tables.numbers import parse_number
from wfstream.data.tables.sources import Source
from wfstream.data.tables.table import cell_text
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import DEFAULT_SLOT


def is_price_table(source: Source) -> bool:
    """Two unknown columns of numbers are more likely a report's offers and accepts, under other names."""
    columns = source.columns
    if source.layout is not PLAIN or "network" not in columns or "price" not in columns:
        return False
    if any(field in columns for field in ("offers", "accepts", "line", "impressions", "revenue")):
        return False
    return "count" in columns or len(_other_numbers(columns)) < 2


def count_prices(source: Source, wins: Wins, currency: Currency, remarks: Remarks) -> FileReading:
    columns = source.columns
    values = columns.numbers(["count"], ["price"])
    columns.check_currency(["price"], currency)
    if "count" not in columns:
        for title in _other_numbers(columns):
            remarks.warn(
                "Each row counts once; if a column holds counts, pass --column count=NAME", quoted(title)
            )
    slots = columns.names("slot" if "slot" in columns else "slot_id")
    for row, (slot, network, price, count) in enumerate(
        zip(slots, columns.names("network"), values["price"], values["count"], strict=True)
    ):
        if not network:
            columns.omissions.add("no network", columns.place(row), suspect=True)
            continue
        for field, value, cap in (("price", price, caps.PRICE), ("count", count, caps.REQUESTS)):
            if field in columns and (value is None or value > cap):
                cause = "the cell is empty" if value is None else f"{value:g} is over the limit of {cap:g}"
                raise columns.fault(row, field, cause, "Correct it, or remove the row.")
        wins.add(slot or DEFAULT_SLOT, network, price or 0.0, 1 if count is None else count)
    if columns.omissions.rows == columns.rows_read:
        cause = f"this table of prices is empty: {columns.omissions.summary()}"
        raise InputError(cause, "Give a row for each price.", columns.table.source)
    return source.reading("table of prices", [f"column {quoted(columns.titles['price'])}"])


def _other_numbers(columns: Columns) -> list[str]:
    return [
        title
        for at, title in enumerate(columns.table.header)
        if title in columns.ignored and any(parse_number(cell_text(row[at])) for row in columns.sample[:5])
    ]
