"""Which rows form one waterfall, and what it is called."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.rows import LineKey, Lines, Segment, Tally
from wfstream.data.tables.layouts import SLOT_FIELDS
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import DEFAULT_SLOT

_ENOUGH_TO_REACH_EVERY_LINE = 1_000  # offers


class SlotLines(NamedTuple):
    lines: Lines
    labels: frozenset[str]  # all that a list of prices may call this slot


def group_slots(segments: Mapping[Segment, Lines], remarks: Remarks) -> dict[str, SlotLines]:
    """A slot for each ad unit, mediation group and so on, split by country only where the lines differ."""
    slots: dict[str, SlotLines] = {}
    unnamed = [segment for segment in segments if not any(segment.slot)]
    if 0 < len(unnamed) < len(segments) and any(map(_called, map(segments.__getitem__, unnamed))):
        remarks.warn(f"Rows without a slot, as below a merged cell, became the slot {quoted(DEFAULT_SLOT)}")
    for parts, members in _split(list(segments), 0, ()):
        countries: dict[str, Lines] = {}
        for segment in members:
            _pour(segments[segment], countries.setdefault(segment.country, {}))
        waterfalls = _by_waterfall(countries)
        for names, lines in waterfalls:
            where = [_countries_label(names)] if len(waterfalls) > 1 else []
            name = " / ".join([*parts, *where]) or DEFAULT_SLOT
            while name in slots:
                name += "'"
            slots[name] = SlotLines(
                lines, frozenset([name, *names, *(x for each in members for x in each.slot)])
            )
            if where:
                remarks.note("Countries whose lines differ are separate slots", quoted(name))
            if len(names) > 1:
                remarks.note(
                    "Countries with the same lines were summed; --column slot=Country keeps them apart"
                )
            _check_size(len(lines), caps.WATERFALL_LINES, f"lines in the slot {quoted(name)}", lines)
            _check_size(len(slots), caps.SLOTS, "slots", lines)
    return slots


def _split(
    segments: list[Segment], level: int, parts: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], list[Segment]]]:
    """A column adds to a slot's name if it is the first with a value, or if it tells slots apart."""
    if level == len(SLOT_FIELDS):
        yield parts, segments
        return
    groups: dict[str, list[Segment]] = {}
    for segment in segments:
        groups.setdefault(segment.slot[level], []).append(segment)
    if parts and len(groups.keys() - {""}) <= 1:
        groups = {"": segments}
    for value, members in groups.items():
        yield from _split(members, level + 1, (*parts, value) if value else parts)


def _by_waterfall(countries: Mapping[str, Lines]) -> list[tuple[list[str], Lines]]:
    """A country joins the first waterfall that has all its lines: small ones lack rows for some."""
    waterfalls: list[tuple[list[str], Lines]] = []
    called = {country: _called(lines) for country, lines in countries.items()}
    known: list[dict[LineKey, int]] = []
    for country in sorted(
        countries, key=lambda each: (-len(called[each]), -sum(called[each].values()), each)
    ):
        own = called[country]
        at = next((at for at, offers in enumerate(known) if _is_part(own, offers)), len(known))
        if at == len(known):
            known.append(own)
            waterfalls.append(([], {}))
            _check_size(
                len(known), caps.COUNTRY_WATERFALLS, "countries with lines of their own", countries[country]
            )
        waterfalls[at][0].append(country)
        _pour(countries[country], waterfalls[at][1])
    return waterfalls


def _called(lines: Lines) -> dict[LineKey, int]:
    return {
        key: tally.count("offers")
        for key, tally in lines.items()
        if tally.count("offers") and not (key.marked_bidder or tally.count("bids"))
    }


def _is_part(own: Mapping[LineKey, int], whole: Mapping[LineKey, int]) -> bool:
    if not own.keys() <= whole.keys():
        return False
    is_small = max(own.values(), default=0) < _ENOUGH_TO_REACH_EVERY_LINE
    return is_small or max(whole, key=whole.__getitem__) in own


def _pour(lines: Lines, into: Lines) -> None:
    for key, tally in lines.items():
        into.setdefault(key, Tally()).absorb(tally)


def _countries_label(names: list[str]) -> str:
    return (names[0] or "other") + (f" and {len(names) - 1} more" if len(names) > 1 else "")


def _check_size(size: int, cap: int, noun: str, lines: Lines) -> None:
    if size > cap:
        file = next(iter(next(iter(lines.values())).origins)).table.source
        remedy = "Check the columns: a price is a line's floor, and a slot has one waterfall."
        raise InputError(f"the {noun} are over the limit of {cap:,}", remedy, file)
