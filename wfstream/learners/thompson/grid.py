"""The prices that the learner offers: the whole grid, unless it is finer than answers could tell apart."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints

MOST_LEVELS = 128


class Grid(NamedTuple):
    """The learner's price levels, and maps between them and the setting's."""

    offered: Ints  # [M] the setting's level for each of the learner's
    nearest: Ints  # the learner's level for each of the setting's, and then M, which stands for no ceiling
    prices: Floats  # [M] as shares of the highest, rounded so that no tie depends on the price unit
    asked: Floats  # the setting's prices, in their own unit
    top: float  # the highest of those, or 1 if that is 0


def grid_for(prices: Floats) -> Grid:
    """Choose among some prices. Too fine a grid is thinned most at its top, where steps matter least."""
    count = len(prices)
    levels = np.arange(count)
    offered = levels
    if count > MOST_LEVELS:
        steps = np.arange(MOST_LEVELS)
        offered = steps + (count - MOST_LEVELS) * steps**2 // steps[-1] ** 2
    nearest = np.searchsorted(offered[:-1] + offered[1:], 2 * levels)
    top = float(prices[-1] or 1.0)
    return Grid(offered, np.append(nearest, len(offered)), np.round(prices[offered] / top, 10), prices, top)
