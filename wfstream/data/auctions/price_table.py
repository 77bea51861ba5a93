"""A table of observed prices: network, price, and optionally count and slot."""

import re
from itertools import permutations

from wfstream import caps
from wfstream.data.account import FileReading, Remarks
from wfstream.data.auctions.wins import Wins
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN, column_option, header_key
from wfstream.data.tables.names import Spellings, folded
from wfstream.data.tables.numbers import parse_number
from wfstream.data.tables.sources import SourceTable
from wfstream.data.tables.table import cell_text
from wfstream.errors import InputError, quoted
from wfstream.filekinds import FileKind, wrong_kind
from wfstream.scenario.model import DEFAULT_SLOT

# The last words of titles whose numbers count nothing.
_NOT_A_COUNT = re.compile(
    r"(?:(?:^|[\W_])(?i:id|ms|ts|no|age|user|row)|[a-z](?:Id|ID|Ms)"
    r"|(?i:time|stamp|year|hour|minute|seconds?|millis|latency|width|height|index|rank|position|version"
    r"|auction|request|unnamed: \d+))\W*$"
)
_OUTCOME_KEYS = ("event", "status", "outcome", "result", "answer", "response", "type", "accepted", "filled")
_REFUSAL = re.compile(r"offer(?:ed)?|reject(?:ed)?|refused|declined|(?:no|un).?fill(?:ed)?|unsold|false|no|0")


def is_price_table(source: SourceTable) -> bool:
    """Tell whether a table lists observed prices, and is not a mediation report that lacks some titles."""
    columns = source.columns
    if "network" not in columns or "price" not in columns or "offers" in columns or "accepts" in columns:
        return False
    if "count" in columns:
        return True
    if source.layout is not PLAIN and header_key(columns.titles["price"]) != "price":
        return False
    return not _has_one_price_a_line(columns) and not _may_have_offers_and_accepts(columns)


def count_prices(
    source: SourceTable, wins: Wins, currency: Currency, spellings: Spellings, remarks: Remarks
) -> FileReading:
    """Add each row of a table of prices to `wins`, and return the account of the table."""
    columns = source.columns
    _check_prices_were_paid(columns, remarks)
    count_field = _count_field(columns, remarks)
    values = columns.numbers(counts=[count_field], amounts=["price"])
    columns.check_currency(["price"], currency)
    columns.refuse_spreadsheet_errors("network", "slot")
    slots = spellings.unified("slot", columns.names("slot" if "slot" in columns else "slot_id"))

    def required(row: int, field: str, cap: float) -> float:
        value = values[field][row]
        if value is None or value > cap:
            cause = (
                columns.why_blank(row, field) if value is None else f"{value:g} is over the limit of {cap:g}"
            )
            raise columns.error_at(row, field, cause, "Correct it, or remove the row.")
        return value

    for row, network in enumerate(spellings.unified("network", columns.networks())):
        if not network:
            columns.omissions.add("no network", columns.place(row), suspect=True)
            continue
        price = required(row, "price", caps.PRICE)
        count = required(row, count_field, caps.REQUESTS) if count_field in columns else 1
        wins.add(slots[row] or DEFAULT_SLOT, network, price, count)
    if columns.omissions.rows == columns.rows_read:
        cause = f"this table of prices is empty: {columns.omissions.summary()}"
        raise InputError(cause, "Give a row for each price.", source.label)
    return source.reading("table of prices", prices_from=[f"column {quoted(columns.titles['price'])}"])


def _count_field(columns: Columns, remarks: Remarks) -> str:
    """Choose the field that says how often each price was paid, and say so unless it is the `count`."""
    if "count" in columns:
        return "count"
    if "impressions" in columns:
        remarks.note(
            f"Each price counts as often as its impressions; for other counts, pass {column_option('count')}",
            quoted(columns.titles["impressions"]),
        )
        return "impressions"
    for title in _possible_counts(columns):
        remarks.warn(
            f"Each row counts once; if a column holds counts, pass {column_option('count')}", quoted(title)
        )
    return "count"


def check_no_refusals(columns: Columns, remarks: Remarks) -> None:
    """Refuse a log of events, and warn if any other column says that a price was refused."""
    for position, title in enumerate(columns.table.header):
        if header_key(title) not in _OUTCOME_KEYS:
            continue
        outcomes = {cell_text(row[position]).lower() for row in columns.sample}
        if header_key(title) == "event" and outcomes & {"offer", "reject"}:
            raise wrong_kind(FileKind.EVENT_TABLE, "a table of prices").within(columns.table.label)
        for outcome in sorted(filter(_REFUSAL.fullmatch, outcomes)):
            remarks.warn(
                "Every row was taken as a price that its network would pay, so remove any that it refused",
                f"{quoted(title)} is {quoted(outcome)}",
            )


def _check_prices_were_paid(columns: Columns, remarks: Remarks) -> None:
    """Refuse or warn of any sign that the prices were only asked for."""
    check_no_refusals(columns, remarks)
    if "floor" in header_key(columns.titles["price"]) or "revenue" in columns or "line" in columns:
        remarks.warn(
            "The prices were taken as those that networks paid. If they are the floors of a waterfall, "
            "add each line's offers and accepts",
            columns.table.label,
        )


def _has_one_price_a_line(columns: Columns) -> bool:
    """Tell whether the rows name lines whose price never varies, as floors do not."""
    if "line" not in columns:
        return False
    names = (map(folded, columns.names(field)) for field in ("network", "slot", "line"))
    lines = list(zip(*names, strict=True))
    return len(set(zip(lines, columns.names("price"), strict=True))) == len(set(lines))


def _may_have_offers_and_accepts(columns: Columns) -> bool:
    """Tell whether one unknown column of counts is never below another, or below the impressions."""
    unknown = _possible_counts(columns)
    pairs = list(permutations(unknown.values(), 2))
    if impressions := _whole_numbers(columns, columns.titles.get("impressions")):
        pairs += [(counts, impressions) for counts in unknown.values()]
    return any(all(offers >= accepts for offers, accepts in zip(*pair, strict=True)) for pair in pairs)


def _possible_counts(columns: Columns) -> dict[str, list[float]]:
    """Map the titles of the unknown columns that may hold counts to their values in the first rows."""
    titles = (title for title in columns.ignored_titles if not _NOT_A_COUNT.search(title))
    return {title: numbers for title in titles if (numbers := _whole_numbers(columns, title))}


def _whole_numbers(columns: Columns, title: str | None) -> list[float] | None:
    """Return a column's first values, with 0 for an empty cell, or None unless all are whole numbers."""
    if title is None:
        return None
    position = columns.table.header.index(title)
    numbers = []
    for row in columns.sample:
        written = parse_number(cell_text(row[position]) or "0")
        if written is None or not max(written.values.values()).is_integer():
            return None
        numbers.append(max(written.values.values()))
    return numbers if any(numbers) else None
