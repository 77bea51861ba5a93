"""Reading a set of mediation reports, or saying what they lack and how to export it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import msgspec

from wfstream import caps
from wfstream.archives import file_label, open_unpacked
from wfstream.data.account import Reading, Remarks
from wfstream.data.auctions.ipinyou import recognise_log
from wfstream.data.reports.bidders import mark_bidders
from wfstream.data.reports.configured_prices import Configuration
from wfstream.data.reports.floors import Floors
from wfstream.data.reports.observed import ObservedSlot
from wfstream.data.reports.periods import mark_periods
from wfstream.data.reports.price_list import PriceList, prices_option
from wfstream.data.reports.rows import read_rows, sum_rows
from wfstream.data.reports.slots import SlotLines, group_slots
from wfstream.data.reports.waterfalls import observe_slot
from wfstream.data.tables.completeness import check_nothing_missing
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN, REQUIRED_FIELDS, column_option
from wfstream.data.tables.sources import (
    Files,
    SourceTable,
    check_is_table,
    file_list,
    read_sources,
    without_copies,
)
from wfstream.demand.counts import revenue_over_floors
from wfstream.errors import InputError, quoted
from wfstream.filekinds import FileKind, kind_of, wrong_kind
from wfstream.files import StrPath
from wfstream.scenario.model import REWARD_PER_MONEY, PriceUnit
from wfstream.wording import counted, few, option

_TITLES_SHOWN = 40
_FIELD_MEANINGS = {
    "network": "the network of each row",
    "line": "the line (instance or placement) of each row",
    "price": "the price of each line",
    "offers": "the offers (requests that reached the line)",
    "accepts": "the accepts (requests that it filled)",
}


class Report(msgspec.Struct, frozen=True):
    """A `Report` holds today's waterfall in each slot, from one or more files, and how they were read."""

    slots: dict[str, ObservedSlot]  # busiest first
    price_unit: PriceUnit
    currency: str | None
    reading: Reading

    @property
    def per_money(self) -> int:
        """The price of an impression that earns one unit of money."""
        return REWARD_PER_MONEY[self.price_unit]


def read_reports(
    files: Files,
    *,
    columns: Mapping[str, str] | None = None,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
) -> Report:
    """Read mediation reports as one, and return today's waterfalls.

    `columns` maps fields to the files' titles. `prices` is the path of a table of floors or of a platform's
    configuration. `bidders` names networks or lines that bid.
    """
    remarks = Remarks()
    sources: list[SourceTable] = []
    for file in file_list(files):
        with open_unpacked(file) as stream:
            if not columns and recognise_log(stream.peek()):
                raise wrong_kind(FileKind.IPINYOU_LOG, "a mediation report")
            check_is_table(stream, "a mediation report")
            sources += read_sources(stream, file, columns or {}, remarks)
    return assemble_report(without_copies(sources, remarks), prices, bidders, remarks)


def assemble_report(
    sources: Sequence[SourceTable], prices: StrPath | None, bidders: str | Iterable[str], remarks: Remarks
) -> Report:
    """Make one report of tables that have been read. `prices` and `bidders` are as for `read_reports`."""
    for source in sources:
        _check_complete(source, has_price_list=prices is not None)
    currency = Currency()
    grouped, price_list = group_lines(sources, prices, bidders, currency, remarks)
    floors = Floors(grouped, price_list, currency, remarks)
    slots = {}
    for name, lines in grouped.items():
        if slot := observe_slot(name, lines, floors, remarks):
            slots[name] = slot
    _check_slots(slots, sources[0])
    if price_list:
        price_list.warn_of_unused(remarks)
    price_unit = _price_unit(slots, sources, remarks)
    files = tuple(source.reading(source.layout.name, floors.origins(source.columns)) for source in sources)
    busiest_first = sorted(slots, key=lambda name: (-slots[name].requests, name))
    return Report(
        slots={name: slots[name] for name in busiest_first},
        price_unit=price_unit,
        currency=currency.code,
        reading=Reading(files, remarks.notes, remarks.warnings),
    )


def group_lines(
    sources: Sequence[SourceTable],
    prices: StrPath | None,
    bidders: str | Iterable[str],
    currency: Currency,
    remarks: Remarks,
) -> tuple[dict[str, SlotLines], PriceList | None]:
    """Sum the tables' rows into each slot's lines and bidders, and read any table of floors."""
    segments = sum_rows(mark_periods(read_rows(sources, currency, remarks)), remarks)
    check_nothing_missing(sources, remarks)
    price_list = None
    if prices is not None:
        with open_unpacked(prices) as stream:
            if kind_of(stream.peek()) is FileKind.CONFIGURATION:
                segments = Configuration(stream, file_label(prices), currency, remarks).applied_to(segments)
            else:
                check_is_table(stream, "a table of floors or a configuration", FileKind.ADVISED_WATERFALL)
                price_list = PriceList(
                    stream, file_label(prices), sources[0].columns.titles, currency, remarks
                )
    named_bidders = [bidders] if isinstance(bidders, str) else list(bidders)
    layouts = {source.columns: source.layout for source in sources}
    grouped = group_slots(mark_bidders(segments, named_bidders, layouts, price_list, remarks), remarks)
    return grouped, price_list


def _check_complete(source: SourceTable, *, has_price_list: bool) -> None:
    """Raise `InputError` if a table lacks columns or rows, saying how to export one that has them."""
    columns = source.columns
    if not columns.titles:
        titles = few([quoted(title) for title in columns.table.header if title], _TITLES_SHOWN)
        raise InputError(
            "this is the wrong kind of file, or an unknown layout: no header was recognised "
            f"(the likeliest has {titles or 'no names'})",
            f"{PLAIN.how_to_export}, or name yours with {option('`columns`', '--column')}, "
            f"as in {column_option('offers')}.",
            source.label,
        )
    how_to_export = source.layout.how_to_export
    if missing := _missing_fields(source, has_price_list=has_price_list):
        lack = f"lacks {'; '.join(_FIELD_MEANINGS[field] for field in missing)}"
        if unknown := [quoted(title) for title in columns.ignored_titles]:
            lack += f". These titles were not recognised: {few(unknown, _TITLES_SHOWN)}"
        remedy = f"{how_to_export}. If a column has another name, pass {column_option(missing[0])}"
        remedy += f", and likewise for {', '.join(missing[1:])}." if missing[1:] else "."
        if "price" in columns and "offers" in missing and "accepts" in missing:
            remedy += (
                f" A table of floors goes beside a report, as {prices_option()}. To fit prices that were "
                "paid, keep only the columns network, price, count and slot."
            )
    elif len(columns) == 0:
        lack = "has a header and no rows, so no waterfall lines"
        remedy = f"{how_to_export}, for a period and filters that have traffic."
    else:
        return
    raise InputError(f"{_what_was_read(source)}. It {lack}", remedy, source.label)


def _missing_fields(source: SourceTable, *, has_price_list: bool) -> list[str]:
    """List the fields that a table needs and lacks, in the order of `_FIELD_MEANINGS`."""
    columns = source.columns
    needed = set(REQUIRED_FIELDS)
    tells_lines_apart = has_price_list or any(field in columns for field in ("line", "line_id", "price"))
    if not tells_lines_apart:
        if source.layout is not PLAIN:
            needed.add("line")
        elif "ecpm" not in columns:
            needed.add("price")
    return [field for field in _FIELD_MEANINGS if field in needed and field not in columns]


def _what_was_read(source: SourceTable) -> str:
    """Describe a table's layout, size and columns, with totals by which the user can recognise it."""
    columns = source.columns
    titles = {field: quoted(title) for field, title in columns.titles.items()}
    with suppress(InputError):  # what is missing matters more than a bad cell
        numbers = columns.numbers(counts=["offers", "accepts", "impressions"], amounts=["revenue"])
        for field, values in numbers.items():
            total = sum(filter(None, values))
            if field == "revenue" and source.layout.money_in_millionths:
                total /= 1e6
            if total:
                decimals = 2 if field == "revenue" else 0
                titles[field] += f" (in all {total:,.{decimals}f})"
    encoding = f", {columns.table.encoding}" if columns.table.encoding else ""
    rows = counted(len(columns), "row")
    return f"read as {source.layout.name} ({rows}{encoding}) with the columns {', '.join(titles.values())}"


def _check_slots(slots: Mapping[str, ObservedSlot], first: SourceTable) -> None:
    """Raise `InputError`, naming the `first` table, if there is no line at all, or too many networks."""
    if not slots:
        omitted = first.columns.omissions.summary()
        cause = f"read as {first.layout.name}, it has no fixed-price line: {omitted}"
        remedy = f"{first.layout.how_to_export}. Floors can be given with {prices_option()}."
        raise InputError(cause, remedy, first.label)
    networks = {line.buyer for slot in slots.values() for line in slot.lines}
    simulated_bidders = 1 if any(slot.bidders for slot in slots.values()) else 0  # one stands for them all
    if len(networks) + simulated_bidders > caps.NETWORKS:
        cause = f"the networks are over the limit of {caps.NETWORKS:,}"
        raise InputError(cause, "Check the columns.", first.label)


def _price_unit(
    slots: Mapping[str, ObservedSlot], sources: Sequence[SourceTable], remarks: Remarks
) -> PriceUnit:
    """Decide whether prices are CPM, as platforms' are, or for one impression, as the plain form's may be."""
    paid = [line for slot in slots.values() for line in slot.lines if line.revenue]
    ratio = revenue_over_floors(
        prices=[line.price for line in paid],
        impressions=[line.shown for line in paid],
        revenues=[line.revenue for line in paid],
    )
    is_plain = all(source.layout is PLAIN for source in sources)
    if ratio is None:
        if is_plain:
            remarks.note("Prices are taken as CPM, since there is no revenue to show their unit")
        return "cpm"
    if is_plain and 0.1 < ratio < 10:
        remarks.note("Prices are taken as per impression, since revenue is near price times impressions")
        return "impression"
    ecpm_over_floor = 1000 * ratio
    if not 0.5 < ecpm_over_floor < 4:
        remarks.warn(f"Observed eCPM is {ecpm_over_floor:.3g} times the floors, so check the units of both")
    return "cpm"
