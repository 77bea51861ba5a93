"""What a report lacks, and how to export one that has it."""

from contextlib import suppress

from wfstream.data.tables.layouts import NEEDED, PLAIN
from wfstream.data.tables.sources import Source
from wfstream.errors import InputError, quoted
from wfstream.wording import counted, few

_MEANINGS = {
    "network": "the network of each row",
    "line": "the line (instance or placement) of each row",
    "price": "the price of each line",
    "offers": "the offers (requests that reached the line)",
    "accepts": "the accepts (requests that it filled)",
}


def check_complete(source: Source, *, has_price_list: bool) -> None:
    columns, layout = source.columns, source.layout
    table = columns.table
    if not columns.titles:
        titles = few([quoted(title) for title in table.header if title], 12)
        raise InputError(
            "this is the wrong kind of file, or an unknown layout: no header was recognised "
            f"(the likeliest has {titles or 'no names'})",
            f"{PLAIN.export}, or name yours with --column, as in --column offers=NAME.",
            table.source,
        )
    missing = [field for field in NEEDED if field not in columns]
    if not ("line" in columns or "line_id" in columns or "price" in columns or has_price_list):
        if layout is not PLAIN:
            missing.insert("network" in missing, "line")
        elif "ecpm" not in columns:
            missing.insert("network" in missing, "price")
    if missing:
        whole = "has no row per waterfall line: it " if {"network", "line"} & set(missing) else ""
        lack = f"{whole}lacks {'; '.join(_MEANINGS[field] for field in missing)}"
        remedy = f"{layout.export}. If a column has another name, pass --column {missing[0]}=NAME."
    elif not len(columns):
        lack = "has a header and no rows, so no waterfall lines"
        remedy = f"{layout.export}, for a period and filters that have traffic."
    else:
        return
    raise InputError(f"{_what_was_read(source)}. It {lack}", remedy, table.source)


def _what_was_read(source: Source) -> str:
    columns = source.columns
    titles = {field: quoted(title) for field, title in columns.titles.items()}
    with suppress(InputError):  # what is missing matters more than a bad cell
        for field, values in columns.numbers(["offers", "accepts", "impressions"], ["revenue"]).items():
            total = sum(filter(None, values)) / (
                1e6 if field == "revenue" and source.layout.millionths else 1
            )
            if total:
                titles[field] += f" (in all {total:,.{2 * (field == 'revenue')}f})"
    encoding = f", {columns.table.encoding}" if columns.table.encoding else ""
    rows = counted(len(columns), "row")
    return f"read as {source.layout.name} ({rows}{encoding}) with the columns {', '.join(titles.values())}"
