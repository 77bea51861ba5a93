"""A waterfall as kernels hold it."""

from collections.abc import Sequence

import numpy as np

from wfstream.arrays import Ints
from wfstream.kernels.jit import inline_kernel
from wfstream.waterfall import Line, Waterfall

# Kernels hold a waterfall as rows of [buyer, level]: indices into the buyers and into `Demand.prices`.
BUYER, LEVEL = 0, 1


def empty_lines(capacity: int) -> Ints:
    return np.zeros((capacity, 2), dtype=np.int64)


@inline_kernel
def copy_lines(source: Ints, count: int, lines: Ints) -> int:
    for at in range(count):
        lines[at, BUYER], lines[at, LEVEL] = source[at, BUYER], source[at, LEVEL]
    return count


def named_lines(lines: Ints, buyers: Sequence[str], prices: Sequence[float]) -> Waterfall:
    return tuple(Line(buyers[buyer], prices[level]) for buyer, level in lines.tolist())
