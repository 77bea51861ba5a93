"""The paper's greedy oracle: each buyer gets the price p that maximises u(a, p) p, dearest first."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel
from wfstream.oracles.base import rank_by_price, relative_prices, solve


class Greedy(NamedTuple):
    """`Greedy` holds the prices, and each buyer's choice in the last solve."""

    prices: Floats  # [M] as shares of the highest
    levels: Ints  # [K] each buyer's best price
    scores: Floats  # [K] u(a, p) p there


def greedy(demand: Demand) -> Greedy:
    """Allocate the greedy oracle for these prices and buyers, for use with `solve`."""
    buyers = len(demand.keep)
    return Greedy(
        prices=relative_prices(demand), levels=np.zeros(buyers, dtype=np.int64), scores=np.zeros(buyers)
    )


@solve.register(Greedy)
@inline_kernel
def _solve(oracle: Greedy, demand: Demand, lines: Ints) -> int:
    for buyer in range(len(oracle.levels)):
        best_level = 0
        best_score = -1.0
        for level in range(len(oracle.prices)):
            score = demand.accept[0, buyer, level] * oracle.prices[level]
            if score > best_score:
                best_level = level
                best_score = score
        oracle.levels[buyer] = best_level
        oracle.scores[buyer] = best_score
    return rank_by_price(oracle.levels, oracle.scores, demand.max_lines, lines)
