"""Which rows form one waterfall, and what it is called."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.reports.rows import LineKey, LineTotals, Period, Segment, TotalsByLine, is_bidder
from wfstream.data.tables.layouts import SLOT_FIELDS, column_option
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import DEFAULT_SLOT

_ENOUGH_TO_REACH_EVERY_LINE = 1_000  # offers
# Two lines have changed places if one had more offers and now has fewer, and their ratio moved this much.
_TELLING_RATIO = 1.2


class SlotLines(NamedTuple):
    """`SlotLines` holds the summed rows of one slot, before its lines have prices or an order."""

    lines: TotalsByLine
    labels: frozenset[str]  # all that a list of prices may call this slot
    period: str = ""  # the name of the period that the lines are from, if the slot has several
    test_group: str = ""
    earlier: tuple["SlotLines", ...] = ()  # the other periods, oldest first


class _CountryGroup(NamedTuple):
    """Countries that share a waterfall, and the sums of their lines."""

    countries: list[str]
    lines: TotalsByLine
    first_offers: dict[LineKey, int]  # of the first country, which has all the lines

    @property
    def label(self) -> str:
        first = self.countries[0] or "other"
        others = len(self.countries) - 1
        return f"{first} and {others} more" if others else first


def group_slots(segments: Mapping[Segment, TotalsByLine], remarks: Remarks) -> dict[str, SlotLines]:
    """Make a named slot of each ad unit, mediation group and so on, split by country where lines differ."""
    unnamed = [lines for segment, lines in segments.items() if not any(segment.slot)]
    if len(unnamed) < len(segments) and any(map(_offers_by_line, unnamed)):
        remarks.warn(f"Rows without a slot, as below a merged cell, became the slot {quoted(DEFAULT_SLOT)}")
    names = slot_names(segment.slot for segment in segments)
    by_name: dict[tuple[str, ...], dict[Period, list[Segment]]] = {}
    for segment in segments:
        by_name.setdefault(names[segment.slot], {}).setdefault(segment.period, []).append(segment)
    slots: dict[str, SlotLines] = {}
    for (_, *name_parts), by_period in by_name.items():
        members, *earlier = (by_period[period] for period in sorted(by_period))
        groups = _group_countries(_by_country(segments, members))
        is_split = len(groups) > 1
        unclaimed = [_by_country(segments, period) for period in earlier]
        for group in groups:
            parts = (*name_parts, group.label) if is_split else name_parts
            name = " / ".join(parts) or DEFAULT_SLOT
            while name in slots:
                name += "'"
            periods = [_period_lines(name, members, group)]
            for period, by_country in zip(earlier, unclaimed, strict=True):
                if same_countries := _claim_countries(
                    by_country, group.countries if is_split else by_country
                ):
                    periods.append(_period_lines(name, period, same_countries))
            slots[name] = _with_earlier(periods)
            if is_split:
                remarks.note("Countries whose lines differ are separate slots", quoted(name))
            if len(group.countries) > 1:
                by_country_option = column_option("slot", "Country")
                remarks.note(
                    f"Countries with the same lines were summed; {by_country_option} keeps them apart"
                )
            _check_size(
                len(group.lines), caps.WATERFALL_LINES, f"lines in the slot {quoted(name)}", group.lines
            )
            _check_size(len(slots), caps.SLOTS, "slots", group.lines)
        for totals in (totals for each in unclaimed for lines in each.values() for totals in lines.values()):
            totals.leave_out("an earlier period, in countries that are not those of a waterfall of today")
    return slots


def slot_names(slots: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], tuple[str, ...]]:
    """Map the values of `SLOT_FIELDS` to their slot: a number that tells it apart, then its name's parts."""
    return {
        values: (str(number), *name_parts)
        for number, (name_parts, members) in enumerate(_split_by_slot_fields(list(dict.fromkeys(slots))))
        for values in members
    }


def in_other_order(first: Mapping[LineKey, int], second: Mapping[LineKey, int]) -> bool:
    """Say whether the offers of two periods show that some two lines have changed places."""
    busy = [key for key in first if max(first[key], second.get(key, 0)) >= _ENOUGH_TO_REACH_EVERY_LINE]
    counts = [(first[key], second[key]) for key in busy if key in second]
    if len(counts) < 2:
        return False
    before, after = np.transpose(counts)
    was_earlier = before[:, None] > before + 5 * np.sqrt(before)
    is_later = after > after[:, None] + 5 * np.sqrt(after[:, None])
    shares = after / before
    return bool((was_earlier & is_later & (shares > _TELLING_RATIO * shares[:, None])).any())


def _split_by_slot_fields(
    slots: list[tuple[str, ...]], level: int = 0, name_parts: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], list[tuple[str, ...]]]]:
    """Split values of `SLOT_FIELDS` by each from `level` on, and yield each group with its name's parts.

    A field adds to the name if it is the first with a value, or if it tells slots apart. A/B groups, which
    come last, are periods of one slot.
    """
    if SLOT_FIELDS[level] == "test":
        yield name_parts, slots
        return
    by_value: dict[str, list[tuple[str, ...]]] = {}
    for values in slots:
        by_value.setdefault(values[level], []).append(values)
    if name_parts and len(by_value.keys() - {""}) <= 1:
        by_value = {"": slots}
    for value, members in by_value.items():
        yield from _split_by_slot_fields(members, level + 1, (*name_parts, value) if value else name_parts)


def _by_country(
    segments: Mapping[Segment, TotalsByLine], members: Iterable[Segment]
) -> dict[str, TotalsByLine]:
    by_country: dict[str, TotalsByLine] = {}
    for segment in members:
        _add_lines(segments[segment], into=by_country.setdefault(segment.country, {}))
    return by_country


def _claim_countries(by_country: dict[str, TotalsByLine], wanted: Collection[str]) -> _CountryGroup | None:
    """Take out of an earlier period the fullest group of the wanted countries that shared a waterfall."""
    groups = _group_countries({country: lines for country, lines in by_country.items() if country in wanted})
    if not groups:
        return None
    for country in groups[0].countries:
        del by_country[country]
    return groups[0]


def _period_lines(name: str, members: Sequence[Segment], group: _CountryGroup) -> SlotLines:
    field_values = {value for segment in members for value in segment.slot}
    labels = frozenset([name, *group.countries, *field_values])
    return SlotLines(group.lines, labels, members[0].period.name, members[0].test_group)


def _with_earlier(periods: Sequence[SlotLines]) -> SlotLines:
    """Make one slot of its periods, latest first. Neighbours that have the same lines are summed."""
    distinct = [periods[0]]
    for period in periods[1:]:
        later = distinct[-1]
        offers = _offers_by_line(period.lines)
        later_offers = _offers_by_line(later.lines)
        is_same = offers.keys() == later_offers.keys() and not in_other_order(offers, later_offers)
        # A table of floors may yet give one name a price for each A/B group.
        has_floors = all(key.price is not None or key.configured_price is not None for key in offers)
        if is_same and (has_floors or period.test_group == later.test_group):
            _add_lines(period.lines, into=later.lines)
            distinct[-1] = later._replace(period=f"{period.period} and {later.period}")
        else:
            distinct.append(period)
    return distinct[0]._replace(earlier=tuple(distinct[:0:-1]))


def _group_countries(by_country: Mapping[str, TotalsByLine]) -> list[_CountryGroup]:
    """Put each country in the first group whose waterfall it shares, taking those with most lines first."""
    offers = {country: _offers_by_line(lines) for country, lines in by_country.items()}

    def fullest_first(country: str) -> tuple[int, int, str]:
        return -len(offers[country]), -sum(offers[country].values()), country

    groups: list[_CountryGroup] = []
    for country in sorted(by_country, key=fullest_first):
        group = next((each for each in groups if _shares_waterfall(offers[country], each.first_offers)), None)
        if group is None:
            group = _CountryGroup(countries=[], lines={}, first_offers=offers[country])
            groups.append(group)
            _check_size(
                len(groups), caps.COUNTRY_WATERFALLS, "countries with lines of their own", by_country[country]
            )
        group.countries.append(country)
        _add_lines(by_country[country], into=group.lines)
    return groups


def _offers_by_line(lines: TotalsByLine) -> dict[LineKey, int]:
    """Count the offers of each fixed-price line that had any."""
    return {
        key: totals.offers.count
        for key, totals in lines.items()
        if totals.offers.count and not is_bidder(key, totals)
    }


def _shares_waterfall(offers: Mapping[LineKey, int], fuller: Mapping[LineKey, int]) -> bool:
    """Tell whether a country's offers could come from the waterfall that gave the `fuller` ones.

    A country may lack rows for some lines, but only a small one may lack the line that is called first.
    """
    if not offers.keys() <= fuller.keys():
        return False
    if max(offers.values(), default=0) < _ENOUGH_TO_REACH_EVERY_LINE:
        return True
    first_line = max(fuller, key=lambda key: fuller[key])
    return first_line in offers


def _add_lines(lines: TotalsByLine, into: TotalsByLine) -> None:
    for key, totals in lines.items():
        into.setdefault(key, LineTotals()).absorb(totals)


def _check_size(size: int, cap: int, noun: str, lines: TotalsByLine) -> None:
    """Raise `InputError` if `size` passes `cap`, naming the file that the first of `lines` came from."""
    if size > cap:
        first_line = next(iter(lines.values()))
        remedy = "Check the columns: a price is a line's floor, and a slot has one waterfall."
        raise InputError(
            f"the {noun} are over the limit of {cap:,}", remedy, first_line.first_table.table.label
        )
