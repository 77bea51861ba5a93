"""One buyer's best lines against the others', by dynamic programming over its bands."""

from typing import NamedTuple

import numpy as np

from wfstream.advice.constraints import SlotConstraints
from wfstream.advice.gains import Bands, band_gains, bands_of, rivals_of
from wfstream.advice.tables import DemandTables
from wfstream.arrays import Indices, Mask

_MOST_KEPT_NUMBERS = 20_000_000  # in the bands that are kept for later turns
_NEGLIGIBLE_ACCEPTANCE = 1e-4  # as a share of the buyer's highest


class _Choices(NamedTuple):
    """The N prices that one buyer's lines may have, and the bands between them that skip no pinned line."""

    levels: Indices  # [N]
    cells: Indices  # of the bands in a table [price, ceiling], whose last column is no ceiling
    bands: Bands


class Replies:
    """`Replies` finds a buyer's best lines on an estimate, within the limits and at a cost for changes."""

    def __init__(self, estimate: DemandTables, allowed: SlotConstraints, change_cost: float) -> None:
        self.estimate = estimate
        self._allowed = allowed
        self._change_cost = change_cost
        self._choices: dict[int, _Choices] = {}

    def best(self, chosen: Mask, buyer: int, most_lines: int) -> Mask:
        """Return at most so many best lines for one buyer, [M], while the others keep those `chosen`."""
        allowed = self._allowed
        levels, cells, bands = self._choices_of(buyer)
        today = allowed.today[buyer, levels]
        gains = np.full((len(levels), len(levels) + 1), -np.inf)
        gains.flat[cells] = band_gains(rivals_of(self.estimate, chosen, buyer), bands)
        # The changes are as many as today's lines or the new ones, whichever are more, less those kept.
        gains[today] += self._change_cost

        # Add lines from the dearest down. `totals` holds the best gain so far, by the price of the last line.
        totals = np.append(np.full(len(levels), -np.inf), 0)
        pinned = np.flatnonzero(allowed.pinned[buyer, levels])
        may_end = np.arange(len(totals)) <= pinned.min(initial=len(levels))
        ceilings = []
        endings = []  # the score, count and last price of the best lines, for each count
        for count in range(min(most_lines, len(levels)) + 1):
            if count:
                extended = gains + totals
                ceilings.append(extended.argmax(axis=1))
                totals = np.append(extended[np.arange(len(levels)), ceilings[-1]], -np.inf)
            last = int(np.where(may_end, totals, -np.inf).argmax())
            if may_end[last]:
                endings.append((totals[last] - self._change_cost * max(count, today.sum()), count, last))

        _, count, last = max(endings, key=lambda ending: ending[0])
        lines = np.zeros(chosen.shape[1], dtype=bool)
        for ceiling_of in reversed(ceilings[:count]):
            lines[levels[last]] = True
            last = ceiling_of[last]
        return lines

    def _choices_of(self, buyer: int) -> _Choices:
        if buyer in self._choices:
            return self._choices[buyer]
        accept = self.estimate.accept[buyer, :-1, 0] @ self.estimate.weights
        may_sell = accept > _NEGLIGIBLE_ACCEPTANCE * accept[0]
        levels = np.flatnonzero(self._allowed.today[buyer] | (may_sell & self._allowed.usable))
        lows, highs = np.triu_indices(len(levels) + 1, k=1)
        pins_below = np.append(0, self._allowed.pinned[buyer, levels].cumsum())
        keeps_pins = pins_below[highs] == pins_below[lows + 1]
        lows = lows[keeps_pins]
        highs = highs[keeps_pins]
        ceilings = np.append(levels, len(self.estimate.prices))[highs]
        bands = bands_of(self.estimate, buyer, levels[lows], ceilings)
        choices = _Choices(levels, lows * (len(levels) + 1) + highs, bands)
        if bands.factors.size * len(self.estimate.buyers) <= _MOST_KEPT_NUMBERS:
            self._choices[buyer] = choices
        return choices
