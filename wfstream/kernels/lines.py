"""A waterfall as kernels hold it: rows of [buyer, level], which index the buyers and the prices."""

from collections.abc import Sequence

import numpy as np

from wfstream.arrays import Ints
from wfstream.kernels.jit import inline_kernel
from wfstream.waterfall import Line, Waterfall

BUYER, LEVEL = 0, 1
NO_FLOOR = -1  # in place of the level of a bidder's floor


def empty_lines(capacity: int) -> Ints:
    """Make room for a waterfall of at most so many lines."""
    return np.zeros((capacity, 2), dtype=np.int64)


@inline_kernel
def copy_lines(source: Ints, count: int, lines: Ints) -> int:
    """Copy the first `count` rows of `source` into `lines`, and return `count`."""
    for at in range(count):
        lines[at, BUYER], lines[at, LEVEL] = source[at, BUYER], source[at, LEVEL]
    return count


def named_lines(lines: Ints, buyers: Sequence[str], prices: Sequence[float]) -> Waterfall:
    """Turn rows of indices into a waterfall of names and prices."""
    return tuple(Line(buyers[buyer], prices[level]) for buyer, level in lines.tolist())
