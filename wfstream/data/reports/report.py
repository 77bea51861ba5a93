"""Reading a set of mediation reports."""

from collections.abc import Mapping, Sequence

import msgspec

from wfstream import caps
from wfstream.data.account import Reading, Remarks
from wfstream.data.auctions.ipinyou import recognise_log
from wfstream.data.reports.completeness import check_complete
from wfstream.data.reports.floors import Floors
from wfstream.data.reports.observed import ObservedSlot
from wfstream.data.reports.price_list import PriceList
from wfstream.data.reports.rows import tally_rows
from wfstream.data.reports.slots import group_slots
from wfstream.data.reports.waterfalls import observe_slot
from wfstream.data.tables.archives import open_unpacked
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.layouts import PLAIN
from wfstream.data.tables.sources import Files, Source, file_list, read_sources, without_copies
from wfstream.errors import InputError, quoted
from wfstream.files import StrPath
from wfstream.scenario.model import REWARD_PER_MONEY, PriceUnit


class Report(msgspec.Struct, frozen=True):
    slots: dict[str, ObservedSlot]  # busiest first
    price_unit: PriceUnit
    currency: str | None
    reading: Reading

    @property
    def per_money(self) -> int:
        """The price of an impression that earns one unit of money."""
        return REWARD_PER_MONEY[self.price_unit]


def read_reports(
    files: Files, *, columns: Mapping[str, str] | None = None, prices: StrPath | None = None
) -> Report:
    """Today's waterfalls. `columns` maps fields to the files' titles. `prices` is a table of floors."""
    remarks, sources = Remarks(), list[Source]()
    for file in file_list(files):
        with open_unpacked(file) as stream:
            if not columns and recognise_log(stream.peek()):
                cause = "this is an iPinYou impression log, which has no waterfall lines"
                raise InputError(
                    cause, "Give a mediation report, or make a scenario of this with `wfstream fit`."
                )
            sources += read_sources(stream, file, columns or {}, remarks)
    return assemble_report(without_copies(sources, remarks), prices, remarks)


def assemble_report(sources: Sequence[Source], prices: StrPath | None, remarks: Remarks) -> Report:
    for source in sources:
        check_complete(source, has_price_list=prices is not None)
    currency = Currency()
    grouped = group_slots(tally_rows(sources, currency, remarks), remarks)
    listed = None if prices is None else PriceList(prices, sources[0].columns.titles, currency, remarks)
    floors = Floors(grouped, listed, currency, remarks)
    observed = {name: observe_slot(name, slot, floors, remarks) for name, slot in grouped.items()}
    slots = {name: slot for name, slot in observed.items() if slot}
    _check_slots(slots, sources[0])
    for name in listed.unused() if listed else ():
        remarks.warn("Some of the given floors match no line of the report", quoted(name))
    unit = _price_unit(slots, sources, remarks)
    readings = [source.reading(source.layout.name, floors.sources(source.columns)) for source in sources]
    busiest = dict(sorted(slots.items(), key=lambda item: (-item[1].requests, item[0])))
    return Report(busiest, unit, currency.code, Reading(tuple(readings), remarks.notes, remarks.warnings))


def _check_slots(slots: Mapping[str, ObservedSlot], first: Source) -> None:
    file = first.columns.table.source
    if not slots:
        cause = (
            f"read as {first.layout.name}, it has no fixed-price line: {first.columns.omissions.summary()}"
        )
        raise InputError(cause, f"{first.layout.export}. Floors can be given with --prices FILE.", file)
    if len({line.buyer for slot in slots.values() for line in slot.lines}) >= caps.NETWORKS:
        raise InputError(f"the networks reach the limit of {caps.NETWORKS:,}", "Check the columns.", file)


def _price_unit(slots: Mapping[str, ObservedSlot], sources: Sequence[Source], remarks: Remarks) -> PriceUnit:
    """Platforms quote CPM. The plain form may not, which its revenue shows."""
    paid = [line for slot in slots.values() for line in slot.lines if line.revenue]
    at_floors = sum(line.price * line.shown for line in paid)
    ratio = sum(line.revenue or 0 for line in paid) / at_floors if at_floors else None
    is_plain = all(source.layout is PLAIN for source in sources)
    if ratio is None:
        if is_plain:
            remarks.note("Prices are taken as CPM, since there is no revenue to show their unit")
        return "cpm"
    if is_plain and 0.1 < ratio < 10:
        remarks.note("Prices are taken as per impression, since revenue is near price times impressions")
        return "impression"
    if not 0.5 < 1000 * ratio < 4:
        remarks.warn(f"Observed eCPM is {1000 * ratio:.3g} times the floors, so check the units of both")
    return "cpm"
