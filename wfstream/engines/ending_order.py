"""Puts the compiled engine's outcomes, which come in the order of arrival, in the order of their endings."""

from collections.abc import Callable

import numpy as np

from wfstream.arrays import Ints
from wfstream.scores.outcomes import Outcomes
from wfstream.scores.scorer import Played
from wfstream.waterfall import Waterfall


class EndingOrder:
    """Keeps the outcome of each request until it has ended. Those that end together stay as they arrived.

    `named` turns rows of [buyer, level], of which there are at most `capacity`, into a waterfall.
    """

    def __init__(self, named: Callable[[Ints], Waterfall], capacity: int) -> None:
        self._named = named
        # Of each open request: its end, the arrays of `Outcomes`, and its waterfall.
        self._ends = np.zeros(0, np.int64)
        self._columns = [np.zeros(0, kind) for kind in (np.int64, np.int64, np.int64, float, np.int64, float)]
        self._lines = np.zeros((0, capacity, 2), np.int64)
        self._lengths = np.zeros(0, np.int64)

    def add(self, outcomes: Outcomes, played: Played, arrivals: Ints) -> Outcomes:
        """Take requests that arrived at these ticks, and return all that had ended when the last one did."""
        kept = len(self._ends)
        ends = np.append(self._ends, arrivals + outcomes.waits)
        columns = [np.append(old, new) for old, new in zip(self._columns, outcomes[:-1], strict=True)]
        kept_waterfall = self._waterfalls()
        has_ended = ends <= arrivals[-1]

        still_open = ~has_ended
        entries = played.entries[still_open[kept:]]
        self._ends = ends[still_open]
        self._columns = [column[still_open] for column in columns]
        self._lines = np.concatenate([self._lines[still_open[:kept]], played.lines[entries]])
        self._lengths = np.append(self._lengths[still_open[:kept]], played.lengths[entries])

        order = np.argsort(ends, kind="stable")[: has_ended.sum()]
        return _rows(
            columns, order, lambda row: kept_waterfall(row) if row < kept else outcomes.waterfall(row - kept)
        )

    def rest(self) -> Outcomes:
        """Return the requests that were still open at the last arrival."""
        return _rows(self._columns, np.argsort(self._ends, kind="stable"), self._waterfalls())

    def _waterfalls(self) -> Callable[[int], Waterfall]:
        lines, lengths = self._lines, self._lengths
        return lambda row: self._named(lines[row, : lengths[row]])


def _rows(columns: list[np.ndarray], order: Ints, waterfall: Callable[[int], Waterfall]) -> Outcomes:
    return Outcomes._make([*(column[order] for column in columns), lambda row: waterfall(order.item(row))])
