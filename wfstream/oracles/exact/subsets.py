"""The exact optimum for one line per independent buyer, by dynamic programming over sets of buyers.

`V(S) = max(0, max over a in S and p of gain(a, p) + onward(a, p) V(S - a))`, in O(2^K K M).
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.oracles.base import NEGLIGIBLE, solve


class Subsets(NamedTuple):
    value: Floats  # [2^K] what the buyers outside each set can still add
    gain: Floats  # [K, M] what a line adds to the best bid, if it is reached
    onward: Floats  # [K, M] the chance of going on after it


def subsets(demand: Demand) -> Subsets:
    shape = demand.accept.shape[1:]
    return Subsets(np.zeros(1 << shape[0]), np.zeros(shape), np.zeros(shape))


@solve.register(Subsets)
@inline_kernel
def _solve(oracle: Subsets, demand: Demand, lines: Ints) -> int:
    return _optimum(oracle, demand, lines)


@kernel
def _optimum(oracle: Subsets, demand: Demand, lines: Ints) -> int:
    value, gain, onward = oracle
    buyers, levels = gain.shape
    for buyer in range(buyers):
        for level in range(levels):
            accept = demand.accept[0, buyer, level]
            onward[buyer, level] = accept * demand.missed[buyer] + (1.0 - accept) * demand.refused[buyer]
            sale = accept * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
            displaced = (1.0 - onward[buyer, level]) * demand.displaced[0, buyer, level]
            gain[buyer, level] = sale * demand.called[0, buyer, level] - displaced
    for used in range(len(value) - 1, -1, -1):
        best, size = 0.0, 0
        for buyer in range(buyers):
            size += used >> buyer & 1
        if size < demand.max_lines:
            for buyer in range(buyers):
                if not used >> buyer & 1:
                    rest = value[used | 1 << buyer]
                    for level in range(levels):
                        total = gain[buyer, level] + onward[buyer, level] * rest
                        if total > best:
                            best = total
        value[used] = best
    # Of the lines that tie for each place, the first buyer's dearest wins, whatever the rounding.
    used, count, reach = 0, 0, 1.0
    while reach * value[used] > NEGLIGIBLE * value[0]:
        best = 0.0
        for buyer in range(buyers):
            if not used >> buyer & 1:
                for level in range(levels - 1, -1, -1):
                    total = gain[buyer, level] + onward[buyer, level] * value[used | 1 << buyer]
                    if gain[buyer, level] > 0.0 and total > best * (1.0 + NEGLIGIBLE):
                        best, lines[count, BUYER], lines[count, LEVEL] = total, buyer, level
        used |= 1 << lines[count, BUYER]
        reach *= onward[lines[count, BUYER], lines[count, LEVEL]]
        count += 1
    return count
