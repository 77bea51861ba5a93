"""A table of observed prices: network, price, and optionally count and slot."""

from wfstream import caps
from wfstream.data.account import FileReading, Remarks
from wfstream.data.auctions.wins import Wins
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN, column_option
from wfstream.data.tables.numbers import parse_number
from wfstream.data.tables.sources import SourceTable
from wfstream.data.tables.table import cell_text
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import DEFAULT_SLOT

_REPORT_FIELDS = ("offers", "accepts", "line", "impressions", "revenue")


def is_price_table(source: SourceTable) -> bool:
    """Tell whether a table lists observed prices, and is not a mediation report."""
    columns = source.columns
    if source.layout is not PLAIN or "network" not in columns or "price" not in columns:
        return False
    if any(field in columns for field in _REPORT_FIELDS):
        return False
    # Two unknown columns of numbers are more likely a report's offers and accepts, under other names.
    return "count" in columns or len(_ignored_numeric_titles(columns)) < 2


def count_prices(source: SourceTable, wins: Wins, currency: Currency, remarks: Remarks) -> FileReading:
    """Add each row of a table of prices to `wins`, and return the account of the table."""
    columns = source.columns
    values = columns.numbers(counts=["count"], amounts=["price"])
    columns.check_currency(["price"], currency)
    if "count" not in columns:
        for title in _ignored_numeric_titles(columns):
            remarks.warn(
                f"Each row counts once; if a column holds counts, pass {column_option('count')}",
                quoted(title),
            )
    slots = columns.names("slot" if "slot" in columns else "slot_id")

    def required(row: int, field: str, cap: float) -> float:
        value = values[field][row]
        if value is None or value > cap:
            cause = "the cell is empty" if value is None else f"{value:g} is over the limit of {cap:g}"
            raise columns.error_at(row, field, cause, "Correct it, or remove the row.")
        return value

    for row, network in enumerate(columns.names("network")):
        if not network:
            columns.omissions.add("no network", columns.place(row), suspect=True)
            continue
        price = required(row, "price", caps.PRICE)
        count = required(row, "count", caps.REQUESTS) if "count" in columns else 1
        wins.add(slots[row] or DEFAULT_SLOT, network, price, count)
    if columns.omissions.rows == columns.rows_read:
        cause = f"this table of prices is empty: {columns.omissions.summary()}"
        raise InputError(cause, "Give a row for each price.", source.label)
    return source.reading("table of prices", prices_from=[f"column {quoted(columns.titles['price'])}"])


def _ignored_numeric_titles(columns: Columns) -> list[str]:
    """List the titles of the unknown columns that have a number in their first rows."""
    first_rows = columns.sample[:5]
    return [
        title
        for position, title in enumerate(columns.table.header)
        if title in columns.ignored_titles
        and any(parse_number(cell_text(row[position])) for row in first_rows)
    ]
