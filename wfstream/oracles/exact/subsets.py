"""The exact optimum for one line per independent buyer, by dynamic programming over sets of buyers.

With S the buyers that are still unused, the most that they can add to the best bid is
`V(S) = max(0, max over a in S and p of gain(a, p) + onward(a, p) V(S - a))`. That takes O(2^K K M) steps.
A set is held as a bit mask of the buyers that are used.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand, Payments
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.oracles.base import NEGLIGIBLE, solve


class Subsets(NamedTuple):
    """`Subsets` holds the tables of the recursion over sets of buyers."""

    value: Floats  # [2^K] what the buyers outside each set can still add
    gain: Floats  # [K, M] what a line adds to the best bid, if it is reached
    onward: Floats  # [K, M] the chance of going on after it


def subsets(demand: Demand) -> Subsets:
    """Allocate the recursion for demand of this shape. `choice.suits_subsets` says where it is exact."""
    _, buyers, levels = demand.accept.shape
    return Subsets(
        value=np.zeros(1 << buyers), gain=np.zeros((buyers, levels)), onward=np.zeros((buyers, levels))
    )


@solve.register(Subsets)
@inline_kernel
def _solve(oracle: Subsets, demand: Demand, lines: Ints) -> int:
    return _optimum(oracle, demand, lines)  # a call, so that each learner does not compile its own copy


@kernel
def _optimum(oracle: Subsets, demand: Demand, lines: Ints) -> int:
    """Fill the tables, write the best waterfall into `lines`, and return its length."""
    value = oracle.value
    gain = oracle.gain
    onward = oracle.onward
    buyers, levels = gain.shape
    for buyer in range(buyers):
        for level in range(levels):
            accept = demand.accept[0, buyer, level]
            onward[buyer, level] = accept * demand.missed[buyer] + (1.0 - accept) * demand.refused[buyer]
            sale = accept * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
            sale += _excess(demand.payments, buyer, level) * demand.won[buyer] * demand.payout[buyer]
            displaced = (1.0 - onward[buyer, level]) * demand.displaced[0, buyer, level]
            gain[buyer, level] = sale * demand.called[0, buyer, level] - displaced

    # Larger masks come first, so a set's supersets are ready before it.
    for used in range(len(value) - 1, -1, -1):
        size = 0
        for buyer in range(buyers):
            size += (used >> buyer) & 1
        best = 0.0
        if size < demand.max_lines:
            for buyer in range(buyers):
                if not (used >> buyer) & 1:
                    rest = value[used | (1 << buyer)]
                    for level in range(levels):
                        total = gain[buyer, level] + onward[buyer, level] * rest
                        if total > best:
                            best = total
        value[used] = best

    # Read the waterfall off. Of lines that tie, the first buyer's dearest wins, whatever the rounding.
    used = 0
    count = 0
    reach = 1.0
    while reach * value[used] > NEGLIGIBLE * value[0]:
        best = 0.0
        for buyer in range(buyers):
            if not (used >> buyer) & 1:
                for level in range(levels - 1, -1, -1):
                    total = gain[buyer, level] + onward[buyer, level] * value[used | (1 << buyer)]
                    if gain[buyer, level] > 0.0 and total > best * (1.0 + NEGLIGIBLE):
                        best = total
                        lines[count, BUYER] = buyer
                        lines[count, LEVEL] = level
        used |= 1 << lines[count, BUYER]
        reach *= onward[lines[count, BUYER], lines[count, LEVEL]]
        count += 1
    return count


@inline_kernel
def _excess(payments: Payments | None, buyer: int, level: int) -> float:
    if payments is None:
        return 0.0
    excess: float = payments.excess[0, buyer, level]
    return excess
