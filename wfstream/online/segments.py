"""Keeps a slot's counts apart by the requests' features, and finds the segments in which demand differs."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from scipy.special import chdtrc, xlogy

from wfstream.eventlog.external import plain_name
from wfstream.online.counts import Counts, total_of
from wfstream.waterfall import Waterfall

Cell = tuple[tuple[str, str], ...]  # the names and values of some categories, in order of name

_HALVING_REQUESTS = 100_000  # a slot's counts are halved this often, so that they follow a market that moves
_MOST_BEGINNINGS = 500  # in a cell, of which the latest half are then kept
_MOST_KEPT_VALUES = 16  # of a feature, once there are too many cells
_LEAST_SHARE = 0.05  # of a slot's requests, in a main segment
_FEWEST_REQUESTS = 200  # in a main segment
_SIGNIFICANCE = 1e-4


class SegmentedCounts(msgspec.Struct):
    """A `SegmentedCounts` has a slot's counts for each combination of categories. Rare ones are merged.

    Attributes:
        arrivals: How many requests the slot has had.
        cells: The counts of each combination. A value that is not told apart is left out of its `Cell`.
        kept_values: The values that are still told apart, for each feature that had too many.
        floors: The bidders' floors in the latest request that stated its waterfall.
    """

    arrivals: int = 0
    cells: dict[Cell, Counts] = {}
    kept_values: dict[str, tuple[str, ...]] = {}
    floors: Waterfall = ()

    def add_request(self, features: Mapping[str, Any], most_cells: int) -> Cell:
        """Count a request, and return its cell."""
        self.arrivals += 1
        if self.arrivals % _HALVING_REQUESTS == 0:
            self.cells = {cell: total_of([counts], 0.5) for cell, counts in self.cells.items()}
        while len(self.cells) > most_cells:
            self._merge_rare_values()
        cell = _categories(features)
        counts = self.counts_of(cell)
        counts.requests += 1
        counts.features = counts.features or dict(features)
        if len(counts.beginnings) > _MOST_BEGINNINGS:
            latest = heapq.nlargest(
                _MOST_BEGINNINGS // 2, counts.beginnings.items(), key=lambda item: item[1]
            )
            counts.beginnings = dict(latest)
        return cell

    def counts_of(self, cell: Cell) -> Counts:
        """Return the counts to which a request with these categories belongs."""
        if self.kept_values:
            cell = self._without_rare_values(cell)
        return self.cells.get(cell) or self.cells.setdefault(cell, Counts())

    def segments(self) -> list[tuple[dict[str, str], Counts]]:
        """List the main segments with their counts, or none if no feature bears on the answers.

        A request belongs to the first whose values it has. Segments do not share requests.
        """
        requests = sum(counts.requests for counts in self.cells.values())
        found = list(_split({}, self.cells, max(_LEAST_SHARE * requests, _FEWEST_REQUESTS)))
        return found if len(found) > 1 else []

    def _without_rare_values(self, cell: Cell) -> Cell:
        return tuple((name, value) for name, value in cell if value in self.kept_values.get(name, (value,)))

    def _merge_rare_values(self) -> None:
        """Stop telling apart the rarer values of the feature that has the most."""
        requests = _requests_by_value(self.cells)
        name = max(requests, key=lambda name: len(requests[name]))
        commonest = requests[name].most_common(min(len(requests[name]) // 2, _MOST_KEPT_VALUES))
        self.kept_values[name] = tuple(value for value, _ in commonest)
        merged = defaultdict(list)
        for cell, counts in self.cells.items():
            merged[self._without_rare_values(cell)].append(counts)
        self.cells = {cell: total_of(groups) for cell, groups in merged.items()}


def _categories(features: Mapping[str, Any]) -> Cell:
    """Pick out the features that are text or booleans."""
    return tuple(
        (name, plain_name(value) if isinstance(value, str) else str(value).lower())
        for name, value in sorted(features.items())
        if isinstance(value, str | bool)
    )


def _requests_by_value(cells: Mapping[Cell, Counts]) -> dict[str, Counter[str]]:
    requests: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, counts in cells.items():
        for name, value in cell:
            requests[name][value] += math.ceil(counts.requests)
    return requests


def _split(
    values: dict[str, str], cells: Mapping[Cell, Counts], fewest: float
) -> Iterator[tuple[dict[str, str], Counts]]:
    """Split cells by the feature that best explains their answers, and then each main value's likewise."""
    splits = {}
    for name, requests in _requests_by_value(cells).items():
        groups: dict[str | None, dict[Cell, Counts]] = {
            value: {} for value, count in requests.most_common() if count >= fewest
        }
        for cell, counts in cells.items():
            value = dict(cell).get(name)
            groups.setdefault(value if value in groups else None, {})[cell] = counts
        if evidence := _evidence_of_difference([total_of(group.values()) for group in groups.values()]):
            splits[evidence, name] = groups
    if not splits:
        yield values, total_of(cells.values())
        return
    evidence, name = max(splits)
    for value, group in splits[evidence, name].items():
        if value is None:
            yield values, total_of(group.values())
        else:
            yield from _split(values | {name: value}, group, fewest)


def _evidence_of_difference(groups: list[Counts]) -> float:
    """Return the G statistic for the groups' fill rates less its mean, or 0 if it could be chance."""
    pooled = total_of(groups)
    statistic = 2 * (sum(map(_log_likelihood, groups)) - _log_likelihood(pooled))
    degrees = sum(len(group.calls) for group in groups) - len(pooled.calls)
    return statistic - degrees if degrees and chdtrc(degrees, statistic) < _SIGNIFICANCE else 0.0


def _log_likelihood(counts: Counts) -> float:
    """Return the log of the chance of the answers, at each call's own fill rate."""
    return float(
        sum(
            xlogy(call.accepts, call.accepts / call.answers)
            + xlogy(call.rejects, call.rejects / call.answers)
            for call in counts.calls.values()
            if call.answers
        )
    )
