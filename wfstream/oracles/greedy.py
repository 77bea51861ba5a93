"""The paper's greedy oracle: each buyer gets the price p that maximises u(a, p) p, dearest first."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel
from wfstream.oracles.base import rank_by_price, relative_prices, solve


class Greedy(NamedTuple):
    prices: Floats
    levels: Ints
    scores: Floats


def greedy(demand: Demand) -> Greedy:
    buyers = len(demand.keep)
    return Greedy(relative_prices(demand), np.zeros(buyers, dtype=np.int64), np.zeros(buyers))


@solve.register(Greedy)
@inline_kernel
def _solve(oracle: Greedy, demand: Demand, lines: Ints) -> int:
    for buyer in range(len(oracle.levels)):
        best, best_score = 0, -1.0
        for level in range(len(oracle.prices)):
            score = demand.accept[0, buyer, level] * oracle.prices[level]
            if score > best_score:
                best, best_score = level, score
        oracle.levels[buyer], oracle.scores[buyer] = best, best_score
    return rank_by_price(oracle.levels, oracle.scores, demand.max_lines, lines)
