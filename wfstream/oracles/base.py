"""What every oracle has in common."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import generic, inline_kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines

NEGLIGIBLE = 1e-12  # a share of the reward that rounding could account for
# Numba compiles a kernel once more for each literal integer that it is passed. These are not literals to it.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))


@generic
def solve(oracle: Any, demand: Demand, lines: Ints) -> int:
    """Write a waterfall into `lines`, which has `demand.max_lines` rows, and return its length.

    An oracle is a named tuple of working space, made for demand of one shape. The result depends on
    `demand` alone, and a learner's optimistic `accept` may rise with the price.
    """
    raise NotImplementedError


def solve_once(make: Callable[[Demand], Any], demand: Demand) -> Ints:
    lines = empty_lines(demand.max_lines)
    return lines[: solve(make(demand), demand, lines)]


def relative_prices(demand: Demand) -> Floats:
    """Prices as shares of the highest, rounded so that no tie depends on the price unit."""
    return np.round(demand.prices / float(demand.prices[-1] or 1.0), 10)


@inline_kernel
def rank_by_price(levels: Ints, scores: Floats, max_lines: int, lines: Ints) -> int:
    """One line per buyer, dearest first and then in buyer order. Over `max_lines`, the lowest scores go."""
    count = 0
    for buyer in range(len(levels)):
        if max_lines < len(levels):
            ahead = 0
            for other in range(len(levels)):
                ahead += scores[other] > scores[buyer] or (scores[other] == scores[buyer] and other < buyer)
            if ahead >= max_lines:
                continue
        at = count
        while at > 0 and lines[at - 1, LEVEL] < levels[buyer]:
            lines[at, BUYER], lines[at, LEVEL] = lines[at - 1, BUYER], lines[at - 1, LEVEL]
            at -= 1
        lines[at, BUYER], lines[at, LEVEL] = buyer, levels[buyer]
        count += 1
    return count
