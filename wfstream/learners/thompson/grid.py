"""The prices that the learner offers: the whole grid, unless it is finer than answers could tell apart."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Ints

MOST_LEVELS = 128


class Grid(NamedTuple):
    """Maps between the setting's price levels and the learner's."""

    offered: Ints  # [M] the setting's level for each of the learner's
    nearest: Ints  # the learner's level for each of the setting's, and then M, which stands for no ceiling


def grid_for(count: int) -> Grid:
    """Choose among so many levels. Too fine a grid is thinned most at its top, where steps matter least."""
    levels = np.arange(count)
    offered = levels
    if count > MOST_LEVELS:
        steps = np.arange(MOST_LEVELS)
        offered = steps + (count - MOST_LEVELS) * steps**2 // steps[-1] ** 2
    nearest = np.searchsorted(offered[:-1] + offered[1:], 2 * levels)
    return Grid(offered, np.append(nearest, len(offered)))
