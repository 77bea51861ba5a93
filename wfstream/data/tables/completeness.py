"""Whether tables hold all the rows of their report, as far as their pages, footers and totals tell.

A waterfall that lacks some lines looks like another waterfall, so its advice is wrong and not just vague.
"""

from collections.abc import Mapping, Sequence

from wfstream.data.account import Remarks
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.envelopes import Page
from wfstream.data.tables.sources import SourceTable
from wfstream.errors import InputError, quoted
from wfstream.wording import counted, few

_MOST_ADMOB_ROWS = 100_000  # its API cuts a report here, and has no pages
_TOTAL_TOLERANCE = 1.01
_GIVE_ALL_PAGES = "Download every page, and name all the files together."
_SPLIT_THE_PERIOD = "Export shorter periods, and name all the files together."

_TablePages = list[tuple[Columns, Page]]


def check_nothing_missing(sources: Sequence[SourceTable], remarks: Remarks) -> None:
    """Raise `InputError` if rows are surely missing from the tables together, and warn if some may be.

    Call it once the rows that pages share have been counted, in each table's `repeated_rows`.
    """
    pages = [(source.columns, page) for source in sources for page in source.columns.table.pages]
    by_total: dict[int, _TablePages] = {}  # the pages of one report state the same total
    for columns, page in pages:
        for warning in page.warnings:
            remarks.warn("The report came with a warning", f"{columns.table.label}: {warning}")
        if page.total_rows:
            by_total.setdefault(page.total_rows, []).append((columns, page))
    for total, same_report in by_total.items():
        _check_row_count(total, same_report, remarks)
    _check_page_numbers(pages)
    for source in sources:
        is_counted = any(page.total_rows for page in source.columns.table.pages)
        if source.layout.money_in_millionths and len(source.columns) == _MOST_ADMOB_ROWS and not is_counted:
            remarks.warn(
                f"AdMob cuts a report at {_MOST_ADMOB_ROWS:,} rows, so some may be missing. "
                + _SPLIT_THE_PERIOD.removesuffix("."),
                source.label,
            )


def check_total_row(columns: Columns, values: Mapping[str, Sequence[float | None]], remarks: Remarks) -> None:
    """Warn if a table's own total is more than its rows add up to.

    Offers are not compared, since a platform's total counts a request once, however many lines it met.
    """
    for field in ("impressions", "accepts"):
        added = sum(filter(None, values[field]))
        if (stated := columns.largest_total(field)) > _TOTAL_TOLERANCE * added:
            remarks.warn(
                "A total is more than its rows add up to, so rows may be missing, and the result wrong",
                f"{columns.table.label}: {quoted(columns.titles[field])} is {stated:,.0f} in all, "
                f"and {added:,.0f} in the rows",
            )
            return


def _check_row_count(total: int, pages: _TablePages, remarks: Remarks) -> None:
    tables = dict.fromkeys(columns for columns, _ in pages)
    rows = sum(columns.rows_read if page.rows is None else page.rows for columns, page in pages)
    distinct_rows = rows - sum(columns.repeated_rows for columns in tables)
    is_exact = any(page.total_is_exact for _, page in pages)
    if distinct_rows >= total or any(page.rows == total for _, page in pages):
        return
    file = next(iter(tables)).table.label
    counts = f"{counted(distinct_rows, 'row')} of the {total:,} that it states"
    if is_exact:
        raise InputError(f"the report is incomplete: it has {counts}", _GIVE_ALL_PAGES, file)
    if any(page.rows == _MOST_ADMOB_ROWS for _, page in pages):
        raise InputError(
            f"the report was cut at the platform's limit: it has {counts}", _SPLIT_THE_PERIOD, file
        )
    remarks.warn(
        "A report may be incomplete, and then the result is wrong. Export it again, in full",
        f"{file} has {counts}",
    )


def _check_page_numbers(pages: _TablePages) -> None:
    """Raise `InputError` if a numbered page is absent, or if every page points to a further one."""
    if not pages:
        return
    first_table, _ = pages[0]
    numbers = {page.number for _, page in pages if page.number is not None}
    if numbers:
        first = min(*numbers, 1)  # some platforms count from 0
        last = max(*numbers, *(first + (page.total_pages or 0) - 1 for _, page in pages))
        if len(numbers) < last - first + 1:
            given = few([str(number) for number in sorted(numbers)], 8)
            cause = (
                f"the report is incomplete: of {last - first + 1:,} pages or more, it has only page {given}"
            )
            raise InputError(cause, _GIVE_ALL_PAGES, first_table.table.label)
    if all(page.has_next for _, page in pages):
        cause = "the report is incomplete: it points to a next page, which was not given"
        raise InputError(cause, _GIVE_ALL_PAGES, first_table.table.label)
