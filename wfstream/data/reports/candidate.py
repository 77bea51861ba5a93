"""A table of waterfalls that the publisher proposes, with a row for each line in the order of calls."""

from collections.abc import Iterable, Mapping, Sequence

from wfstream import caps
from wfstream.archives import file_label, open_unpacked
from wfstream.data.account import Remarks
from wfstream.data.reports.observed import ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.data.tables.columns import Columns
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import known_keys, positions_in_any_layout
from wfstream.data.tables.names import folded
from wfstream.data.tables.sources import check_is_table
from wfstream.data.tables.table import read_tables
from wfstream.errors import InputError, quoted, suggest
from wfstream.filekinds import FileKind
from wfstream.files import StrPath
from wfstream.waterfall import Line, Waterfall, round_price

_FORM = (
    "Give a row for each line, in the order of calls, with the columns network, price and optionally slot."
)


def read_candidates(
    path: StrPath, report: Report, auctions: Mapping[str, Sequence[str]], remarks: Remarks
) -> dict[str, Waterfall]:
    """Return the proposed waterfall of each slot that has one. A row without a slot is for every slot.

    `auctions` has the bidders of each slot that has no lines. There, a row gives a bidder's floor.
    Names are matched to the report's in any case and spacing.
    """
    with open_unpacked(path) as stream:
        check_is_table(stream, "a table of networks and prices", FileKind.ADVISED_WATERFALL)
        table = read_tables(stream, file_label(path), known_keys({}), remarks)[0]
        positions = positions_in_any_layout(table.header, {})
        if missing := [field for field in ("network", "price") if field not in positions]:
            raise InputError(f"a candidate needs the column {' and '.join(missing)}", _FORM)
        columns = Columns(table, positions)
        for omitted in columns.omissions.listed():
            if omitted.suspect:  # without that line, another waterfall would be valued
                remedy = f"Complete or remove it. {_FORM}"
                raise InputError("the row has only one cell", remedy, place=omitted.places[0])
        if not len(columns):
            raise InputError("the candidate has no lines", _FORM)
        prices = _read_prices(columns, report, remarks)

    waterfalls: dict[str, list[Line]] = {}
    for row, (slot_name, network) in enumerate(zip(columns.names("slot"), columns.networks(), strict=True)):
        slots = [*report.slots, *auctions]
        if slot_name:
            if (match := _matching(slot_name, slots)) is None:
                cause = f"the report has no slot {quoted(slot_name)}"
                raise columns.error_at(row, "slot", cause, suggest(slot_name, slots))
            slots = [match]
        for name in slots:
            lines = waterfalls.setdefault(name, [])
            if name in auctions:
                line = Line(_known_bidder(columns, row, network, name, auctions[name], lines), prices[row])
            else:
                line = Line(_known_buyer(columns, row, network, name, report.slots[name]), prices[row])
            if line in lines:
                cause = f"{quoted(line.buyer)} at {line.price:g} is there twice"
                raise columns.error_at(
                    row, "price", cause, "Remove one, or tell them apart with a slot column."
                )
            if len(lines) == caps.WATERFALL_LINES:
                cause = f"the lines are over the limit of {caps.WATERFALL_LINES:,}"
                raise columns.error_at(row, "network", cause, _FORM)
            lines.append(line)
    return {name: tuple(lines) for name, lines in waterfalls.items()}


def _read_prices(columns: Columns, report: Report, remarks: Remarks) -> list[float]:
    numbers = columns.numbers(counts=[], amounts=["price"])["price"]
    currency = Currency()
    columns.check_currency(["price"], currency)
    if currency.code and report.currency and not currency.admits(report.currency):
        remarks.warn("The candidate's prices are not in the report's currency, and were not converted")
    prices = []
    for row, price in enumerate(numbers):
        if price is None:
            raise columns.error_at(row, "price", columns.why_blank(row, "price"), "Give the line's floor.")
        if price > caps.PRICE:
            raise columns.error_at(
                row, "price", f"{price:g} is over the limit of {caps.PRICE:g}", "Correct it."
            )
        prices.append(round_price(price))
    return prices


def _known_buyer(columns: Columns, row: int, network: str, slot_name: str, slot: ObservedSlot) -> str:
    """Return the report's name for a network, or raise `InputError` if the slot has no line of it."""
    buyers = sorted({line.buyer for period in (*slot.earlier, slot) for line in period.lines})
    if buyer := _matching(network, buyers):
        return buyer
    cause = f"the report has no line of {quoted(network)} in the slot {quoted(slot_name)}"
    remedy = suggest(network, buyers)
    if _matching(network, (bidder.buyer for bidder in slot.bidders)):
        remedy = "It is a bidder there, and bids beside any waterfall. Leave it out."
    raise columns.error_at(row, "network", f"{cause}, so its demand is unknown", remedy)


def _known_bidder(
    columns: Columns, row: int, network: str, slot_name: str, bidders: Sequence[str], so_far: Iterable[Line]
) -> str:
    """Return the log's name for a bidder, or raise `InputError` if it is unknown or already has a floor."""
    bidder = _matching(network, bidders)
    if bidder is None:
        cause = f"the log has no bidder {quoted(network)} in the slot {quoted(slot_name)}"
        raise columns.error_at(row, "network", cause, suggest(network, bidders))
    if any(line.buyer == bidder for line in so_far):
        cause = f"the bidder {quoted(bidder)} has two floors in the slot {quoted(slot_name)}"
        raise columns.error_at(row, "network", cause, "Remove one, or tell them apart with a slot column.")
    return bidder


def _matching(typed: str, names: Iterable[str]) -> str | None:
    """Find the name that is meant. Our own CSV files put an apostrophe before anything like a formula."""
    spellings = folded(typed), folded(typed.removeprefix("'"))
    by_spelling = {folded(name): name for name in names}
    return next((by_spelling[spelling] for spelling in spellings if spelling in by_spelling), None)
