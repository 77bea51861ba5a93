"""Finds the waterfall that earns most from recorded requests, with the networks' real dependence.

A local search, restarted from random changes, finds a good one. Branch and bound then improves or proves
it, if it ends within the allowed work. Work is counted and not timed, so the result is the same everywhere.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.oracles.base import NEGLIGIBLE
from wfstream.scores.hindsight.sales import (
    DISPLACED,
    FLAT,
    PER_PRICE,
    Requests,
    Terms,
    add_insertions,
    keep_unsold,
)
from wfstream.streams import stream_key, uniform
from wfstream.waterfall import Limits

Lines = list[tuple[int, int]]  # of (buyer, level). One of a bidder is its floor

# A unit of work is one network's valuation of one request.
_WORK_OF_A_PASS = 2_000  # apart from its requests
_WORK_OF_A_BOUND = 600
_RESTARTS = 60
_MOST_PROVEN_LINES = 50  # and floors


class _OutOfWork(Exception):
    """This ends a proof that has used all the work it was allowed."""


class HindsightSearch:
    """A `HindsightSearch` looks for the best waterfall on a grid, for one set of requests.

    Attributes:
        best: The best waterfall so far.
    """

    def __init__(self, terms: Terms, requests: Requests, limits: Limits, *, with_floors: bool) -> None:
        self._terms = terms
        self._requests = requests
        self._rows = np.arange(len(requests.slots))
        self._levels = len(terms.prices)
        self._capacity = limits.capacity(terms.buyers, self._levels)
        self._per_buyer = min(limits.max_lines_per_buyer, self._levels)
        self._floor_bidders = range(terms.buyers, len(terms.keep) if with_floors else 0)
        self._rounding = NEGLIGIBLE * float(requests.weights @ requests.valuations.max(axis=1))
        self._work_left = 0.0
        self._random = (uniform(stream_key(0, "hindsight"), counter) for counter in itertools.count())
        self.best: Lines = []
        self._best_total = self._total([])

    def improve(self, work: float) -> None:
        """Climb to a waterfall that no change of one line improves, then restart near it while work lasts."""
        self._work_left = work
        self._climb([])
        for _ in range(_RESTARTS if self._capacity + len(self._floor_bidders) > 1 else 0):
            if self._work_left < 0:
                break
            self._climb(self._shaken(self.best))

    def prove(self, work: float) -> bool:
        """Look at or rule out every waterfall, and say whether that ended within the work."""
        lines = self._capacity + len(self._floor_bidders)
        if lines > _MOST_PROVEN_LINES or float(self._levels) ** (lines - 1) > work:  # it would never end
            return False
        self._work_left = work
        order = self._order_of_lines()
        try:
            for floors in self._all_floors():
                self._branch(floors, [], self._rows, self._total(floors), order)
        except _OutOfWork:
            return False
        return True

    def tidied(self) -> Lines:
        """Return the best waterfall without lines that add nothing, and with its floors last."""
        lines = self.best
        for line in self.best:
            rest = [other for other in lines if other != line]
            if self._total(rest) >= self._best_total - self._rounding:
                lines = rest
        return self._calls(lines) + sorted(line for line in lines if line[0] >= self._terms.buyers)

    def _climb(self, lines: Lines) -> None:
        total = self._total(lines)
        while True:
            before = total
            while (longer := self._with_best_line(lines)) != lines:
                lines = longer
            for line in self._calls(lines):
                lines = self._with_best_line([other for other in lines if other != line])
            for bidder in self._floor_bidders:
                rest = [line for line in lines if line[0] != bidder]
                lines = max([rest, *([*rest, (bidder, at)] for at in range(self._levels))], key=self._total)
            total = self._total(lines)
            if total <= before + self._rounding or self._work_left < 0:
                break
        self._consider(lines, total)

    def _with_best_line(self, lines: Lines) -> Lines:
        """Insert the line that adds most, where it adds most. If none adds anything, change nothing."""
        calls = self._calls(lines)
        if len(calls) >= self._capacity:
            return lines
        takings, displaced = self._insertions(self._rows, lines)
        gains = np.cumsum((takings - displaced)[::-1], axis=0)[::-1]
        gains[:, self._lines_left(calls) == 0] = 0.0
        for buyer, level in calls:
            gains[:, buyer, level] = 0.0
        place, buyer, level = map(int, np.unravel_index(gains.argmax(), gains.shape))
        if gains[place, buyer, level] <= self._rounding:
            return lines
        return [*lines[:place], (buyer, level), *lines[place:]]

    def _shaken(self, lines: Lines) -> Lines:
        """Drop up to three lines or floors at random, and add a random one or two."""
        shaken = list(lines)
        for _ in range(min(1 + self._draw(3), len(shaken))):
            shaken.pop(self._draw(len(shaken)))
        for _ in range(1 + self._draw(2)):
            calls = self._calls(shaken)
            free = np.flatnonzero(self._lines_left(calls)).tolist() if len(calls) < self._capacity else []
            free += [bidder for bidder in self._floor_bidders if bidder not in dict(shaken)]
            if free and (line := (free[self._draw(len(free))], self._draw_level(lines))) not in shaken:
                shaken.insert(sum(level > line[1] for _, level in shaken), line)
        return shaken

    def _draw_level(self, lines: Lines) -> int:
        """Draw a level up to twice the highest in use, since a grid may reach far above most prices."""
        highest = max((level for _, level in lines), default=self._levels)
        return self._draw(min(2 * highest + 1, self._levels))

    def _draw(self, count: int) -> int:
        return int(next(self._random) * count)

    def _all_floors(self) -> Iterator[Lines]:
        choices = [[None, *range(self._levels)] for _ in self._floor_bidders]
        for levels in itertools.product(*choices):
            yield [
                (bidder, at) for bidder, at in zip(self._floor_bidders, levels, strict=True) if at is not None
            ]

    def _order_of_lines(self) -> Ints | None:
        """Rank all lines as [buyer, level], if each has one reward: the best order is then by that."""
        terms = self._terms
        members = slice(0, terms.first_member[terms.buyers])
        slots = np.unique(self._requests.slots)
        first = terms.payout[slots[0], terms.first_member[: terms.buyers]]
        uniform_payouts = np.repeat(first, np.diff(terms.first_member[: terms.buyers + 1]))
        if terms.share[slots, members].any() or (terms.payout[slots, members] != uniform_payouts).any():
            return None
        rewards = np.outer(first, terms.prices)
        return np.argsort(np.argsort(-rewards.ravel(), kind="stable")).reshape(rewards.shape)

    def _branch(self, floors: Lines, calls: Lines, rows: Ints, total: float, order: Ints | None) -> None:
        """Search all waterfalls that begin with `calls`, which earn `total` and leave `rows` to the bids.

        A later line meets only some of these rows, so what it takes from all of them bounds what it adds.
        """
        if self._work_left < 0:
            raise _OutOfWork
        self._consider(calls + floors, total)
        room = self._capacity - len(calls)
        if not room:
            return
        takings, displaced = (sums[-1] for sums in self._insertions(rows, floors))
        lines_left = self._lines_left(calls)
        allowed = (takings > self._rounding) & (lines_left > 0)[:, None]
        if order is not None and calls:
            allowed &= order > order[calls[-1]]
        gains = np.where(allowed, takings - displaced, -np.inf)
        # A line that is shown less often than a bid may lose on some rows, which an earlier line may remove.
        upside = np.where(allowed, takings if self._lines_may_lose else gains, 0.0).clip(0)
        most_after = _most_added(upside, lines_left, room - 1)
        for index in np.argsort(-gains, axis=None, kind="stable").tolist():
            line = divmod(index, self._levels)
            reached = total + gains[line]
            if reached + most_after <= self._best_total + self._rounding:
                break
            if room == 1:
                self._consider([*calls, line, *floors], reached)
                break
            self._work_left -= _WORK_OF_A_BOUND
            later = upside if order is None else np.where(order > order[line], upside, 0.0)
            most = _most_added(later, self._lines_left([*calls, line]), room - 1)
            if reached + most > self._best_total + self._rounding:
                _, unsold = self._play(rows, [line, *floors])
                self._branch(floors, [*calls, line], unsold, reached, order)

    @functools.cached_property
    def _lines_may_lose(self) -> bool:
        terms = self._terms
        if terms.buyers == len(terms.keep):
            return False
        shown = terms.payout[np.unique(self._requests.slots)] / np.repeat(
            terms.keep, np.diff(terms.first_member)
        )
        first_bidder = terms.first_member[terms.buyers]
        return bool(shown[:, :first_bidder].min() < shown[:, first_bidder:].max())

    def _consider(self, lines: Lines, total: float) -> None:
        if total > self._best_total + self._rounding:
            self.best = lines
            self._best_total = total

    def _calls(self, lines: Lines) -> Lines:
        return [line for line in lines if line[0] < self._terms.buyers]

    def _lines_left(self, calls: Lines) -> Ints:
        left = np.full(self._terms.buyers, self._per_buyer)
        for buyer, count in Counter(buyer for buyer, _ in calls).items():
            left[buyer] -= count
        return left

    def _total(self, lines: Lines) -> float:
        total, _ = self._play(self._rows, lines)
        return total

    def _play(self, rows: Ints, lines: Lines) -> tuple[float, Ints]:
        """Return what a waterfall earns from some rows, and those that none of its lines sold."""
        self._work_left -= _WORK_OF_A_PASS / 2 + len(rows) * (1 + len(lines)) / 4
        unsold = np.empty_like(rows)
        total, count = keep_unsold(self._terms, self._requests, rows, _as_array(lines), unsold)
        return total, unsold[:count]

    def _insertions(self, rows: Ints, lines: Lines) -> tuple[Floats, Floats]:
        """Return what each line would take, and displace, of the rows that end at each place."""
        steps = np.zeros((3, len(lines) + 1, self._terms.buyers, self._levels + 1))
        self._work_left -= _WORK_OF_A_PASS + len(rows) * len(self._terms.network) + steps.size / 4
        add_insertions(self._terms, self._requests, rows, _as_array(lines), steps)
        sums = np.cumsum(steps[..., :-1], axis=-1)
        return sums[PER_PRICE] * self._terms.prices + sums[FLAT], sums[DISPLACED]


def _most_added(upside: Floats, lines_left: Ints, room: int) -> float:
    """Bound what `room` more lines can add, if none adds more than its `upside`."""
    best_first = sorted(np.repeat(upside.max(axis=1), lines_left).tolist(), reverse=True)
    return float(sum(best_first[:room]))


def _as_array(lines: Lines) -> Ints:
    return np.array(lines, np.int64).reshape(-1, 2)
