"""Which rows belong to one period: a run of days, a file or an A/B group in which the waterfall was the same.

Rows that share a day, an A/B group and a file are a *batch*. Each batch joins the period just before it,
unless one of the two lacks a line that it could not have missed, or lines have changed places.
"""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from wfstream.data.reports.dates import in_time_order
from wfstream.data.reports.rows import LineKey, Period, TableRows
from wfstream.data.reports.slots import in_other_order, slot_names
from wfstream.errors import quoted

MOST_PERIODS = 6  # of a slot; older ones are left out

_TELLING_OFFERS = 30  # that a line would have had, for its absence to mean that another took its place
_TELLING_ACCEPTS = 20  # the same where none took its place. Some platforms omit lines that showed nothing
_CHAINED_LINES = 0.8  # the share of lines that get what the last refused, if files are pages of one report
_CONTROL_GROUP = re.compile(r"|.*(?:control|default|baseline|original).*", re.IGNORECASE)


_CountryLine = tuple[str, LineKey]


class _BatchKey(NamedTuple):
    date: str
    group: str
    table: int


@dataclass(slots=True)
class _Run:
    """Some batches, and the sums over them for each country and line."""

    keys: list[_BatchKey]
    offers: dict[_CountryLine, int] = field(default_factory=dict)
    accepts: dict[_CountryLine, int] = field(default_factory=dict)

    def add(self, line: _CountryLine, offers: int, accepts: int) -> None:
        self.offers[line] = self.offers.get(line, 0) + offers
        self.accepts[line] = self.accepts.get(line, 0) + accepts

    def absorb(self, other: "_Run") -> None:
        self.keys += other.keys
        for (line, offers), accepts in zip(other.offers.items(), other.accepts.values(), strict=True):
            self.add(line, offers, accepts)

    def offers_in(self, country: str) -> dict[LineKey, int]:
        return {line: offers for (where, line), offers in self.offers.items() if where == country}

    def requests(self) -> dict[str, int]:
        """Map each country to the offers of its busiest line."""
        requests: dict[str, int] = {}
        for (country, _), offers in self.offers.items():
            requests[country] = max(requests.get(country, 0), offers)
        return requests


def mark_periods(tables: Sequence[TableRows]) -> list[TableRows]:
    """Give each row's segment its period, if its slot has several. Rows that fit none are left out."""
    names = slot_names({row.segment.slot for _, rows in tables for row in rows})
    batches: dict[tuple[str, ...], dict[_BatchKey, _Run]] = {}
    country_lines: dict[_CountryLine, _CountryLine] = {}  # so that all batches share each one
    for table, (_, rows) in enumerate(tables):
        for (date, segment), neighbours in groupby(rows, attrgetter("date", "segment")):
            key = _BatchKey(date, segment.test_group, table)
            own = batches.setdefault(names[segment.slot], {})
            if (batch := own.get(key)) is None:
                batch = own[key] = _Run([key])
            for row in neighbours:
                if row.offers and not row.key.marked_bidder and not row.bids:
                    line = segment.country, row.key
                    batch.add(country_lines.setdefault(line, line), int(row.offers), int(row.accepts or 0))

    dates = in_time_order(dict.fromkeys(row.date for _, rows in tables for row in rows))
    date_ranks = {date: rank for rank, date in enumerate(dates)}
    labels = [source.label for source, _ in tables]
    periods: dict[tuple[tuple[str, ...], _BatchKey], Period | str] = {}
    for name, own in batches.items():
        runs = _runs(own, date_ranks)
        if len(runs) > 1:
            periods |= {(name, key): period for key, period in _periods(runs, labels)}
    if not periods:
        return list(tables)

    in_period = functools.cache(lambda segment, period: segment._replace(period=period))
    marked = []
    for table, (source, rows) in enumerate(tables):
        kept = []
        for row in rows:
            key = _BatchKey(row.date, row.segment.test_group, table)
            period = periods.get((names[row.segment.slot], key), Period())
            if isinstance(period, str):
                source.columns.omissions.add(period, source.columns.place(row.position))
            else:
                row.segment = in_period(row.segment, period)
                kept.append(row)
        marked.append(TableRows(source, kept))
    return marked


def _runs(batches: dict[_BatchKey, _Run], date_ranks: dict[str, int]) -> list[_Run]:
    """Join one slot's batches into runs with the same waterfall, and list those by when they end."""
    is_dated = all(key.date for key in batches)

    def order(key: _BatchKey) -> tuple[int, int, bool, str, int]:
        is_test = not _CONTROL_GROUP.fullmatch(key.group)
        return 0 if is_dated else key.table, date_ranks[key.date], is_test, key.group, key.table

    whole: dict[tuple[str, str], list[_Run]] = {}  # with the pages of one report joined
    for key in sorted(batches, key=order):
        earlier = whole.setdefault((key.date, key.group), [])
        if earlier and _are_pages(earlier[-1], batches[key]):
            earlier[-1].absorb(batches[key])
        else:
            earlier.append(batches[key])

    runs: list[_Run] = []
    last_dates: dict[str, tuple[str, str]] = {}  # of each group: its latest date, and the one before
    for batch in sorted((each for own in whole.values() for each in own), key=lambda run: order(run.keys[0])):
        date, group, _ = batch.keys[0]
        latest, previous = last_dates.get(group, (date, date))
        recent = last_dates[group] = (date, previous if date == latest else latest)
        ongoing = (
            run for run in reversed(runs) if run.keys[-1].group == group and run.keys[-1].date in recent
        )
        if same := next((run for run in ongoing if not _differ(run, batch)), None):
            same.absorb(batch)
        else:
            runs.append(batch)
    return sorted(runs, key=lambda run: order(run.keys[-1]))


def _lacking(run: _Run, other: _Run) -> tuple[float, float]:
    """Return the most offers and accepts that `other` would have had at a line that only `run` has."""
    missing = run.offers.keys() - other.offers.keys()
    if not missing:
        return 0, 0
    requests = run.requests()
    other_requests = other.requests()
    scales = {line: min(other_requests.get(line[0], 0) / max(requests[line[0]], 1), 1) for line in missing}
    return (
        max(run.offers[line] * scale for line, scale in scales.items()),
        max(run.accepts[line] * scale for line, scale in scales.items()),
    )


def _differ(first: _Run, second: _Run) -> bool:
    """Say whether two runs cannot have had the same waterfall."""
    offers, accepts = zip(_lacking(first, second), _lacking(second, first), strict=True)
    if min(offers) >= _TELLING_OFFERS or max(accepts) >= _TELLING_ACCEPTS:
        return True
    requests = second.requests()
    busiest = max(requests, key=requests.__getitem__, default="")
    return in_other_order(first.offers_in(busiest), second.offers_in(busiest))


def _are_pages(first: _Run, second: _Run) -> bool:
    """Say whether two files' rows for one day, or for no stated day, are parts of one waterfall."""
    networks = [{(country, key.network) for country, key in run.offers} for run in (first, second)]
    if 2 * len(networks[0] & networks[1]) < len(networks[0] | networks[1]):
        return True
    shared = first.offers.keys() & second.offers.keys()
    if any(first.offers[line] != second.offers[line] for line in shared):
        return False
    offers = first.offers | second.offers
    accepts = first.accepts | second.accepts
    lines = sorted(offers, key=lambda line: (line[0], -offers[line], accepts[line]))
    ratios = [
        offers[later] / max(offers[earlier] - accepts[earlier], 1)
        for earlier, later in pairwise(lines)
        if earlier[0] == later[0]
    ]
    chained = sum(ratio <= 1 for ratio in ratios)
    return chained >= _CHAINED_LINES * len(ratios) and min(ratios, default=1) > 0.5


def _periods(runs: list[_Run], labels: Sequence[str]) -> Iterable[tuple[_BatchKey, Period | str]]:
    """Yield each batch's period, or the reason to leave it out."""
    changeovers = [
        run
        for before, run, after in zip(runs, runs[1:], runs[2:], strict=False)
        if _is_changeover(before, run, after)
    ]
    for run in changeovers:
        yield from ((key, "a day on which the waterfall changed") for key in run.keys)
    runs = [run for run in runs if not any(run is other for other in changeovers)]
    names = [_name(run) for run in runs]
    for age, (run, name) in enumerate(zip(runs[::-1], names[::-1], strict=True)):
        if not name or names.count(name) > 1:
            name = f"{name} {labels[run.keys[-1].table]}".strip()
        period = (
            Period(age, name) if age < MOST_PERIODS else f"older than a slot's last {MOST_PERIODS} waterfalls"
        )
        yield from ((key, period) for key in run.keys)


def _is_changeover(before: _Run, run: _Run, after: _Run) -> bool:
    """Say whether a run is one day that has the lines both of the days before and of those after."""
    if len({key.date for key in run.keys}) > 1 or not run.keys[0].date:
        return False
    has_both = all(_lacking(other, run)[1] < _TELLING_ACCEPTS for other in (before, after))
    replaced = min(_lacking(before, after)[0], _lacking(after, before)[0]) >= _TELLING_OFFERS
    return has_both and replaced and before.keys[0].group == run.keys[0].group == after.keys[0].group


def _name(run: _Run) -> str:
    """Name a run by its days and its group, as far as it has them."""
    days = " to ".join(dict.fromkeys([run.keys[0].date, run.keys[-1].date]))
    group = f"group {quoted(run.keys[0].group)}" if run.keys[0].group else ""
    return f"{days} {group}".strip()
