"""What every oracle has in common: the kernel `solve`, and the paper's way of ordering lines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import generic, inline_kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines

NEGLIGIBLE = 1e-12  # a share of the reward that rounding could account for


@generic
def solve(oracle: Any, demand: Demand, lines: Ints) -> int:
    """Write a waterfall into `lines`, which has `demand.max_lines` rows, and return its length.

    An oracle is a named tuple of working space, made for demand of one shape, and its type selects the
    method. The result depends on `demand` alone. A learner's optimistic `accept` may rise with the price.
    """
    raise NotImplementedError


def solve_once(make_oracle: Callable[[Demand], Any], demand: Demand) -> Ints:
    """Make an oracle for this demand, and return its waterfall as rows of [buyer, level]."""
    lines = empty_lines(demand.max_lines)
    count = solve(make_oracle(demand), demand, lines)
    return lines[:count]


def relative_prices(demand: Demand) -> Floats:
    """Return the prices as shares of the highest, rounded so that no tie depends on the price unit."""
    highest = float(demand.prices[-1]) or 1.0
    return np.round(demand.prices / highest, 10)


@inline_kernel
def rank_by_price(levels: Ints, scores: Floats, max_lines: int, lines: Ints) -> int:
    """Write one line for each buyer, at its entry in `levels`, into `lines`, and return their number.

    They go dearest first, and then in buyer order. Over `max_lines`, those with the lowest `scores` are cut.
    """
    count = 0
    for buyer in range(len(levels)):
        if max_lines < len(levels):
            ahead = 0
            for other in range(len(levels)):
                if scores[other] > scores[buyer] or (scores[other] == scores[buyer] and other < buyer):
                    ahead += 1
            if ahead >= max_lines:
                continue
        at = count
        while at > 0 and lines[at - 1, LEVEL] < levels[buyer]:
            lines[at, BUYER] = lines[at - 1, BUYER]
            lines[at, LEVEL] = lines[at - 1, LEVEL]
            at -= 1
        lines[at, BUYER] = buyer
        lines[at, LEVEL] = levels[buyer]
        count += 1
    return count
