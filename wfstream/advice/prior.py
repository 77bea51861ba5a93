"""The prior on demand: a fixed library of shapes that a buyer's valuations might have, in log price."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import betainc, gammaincc, ndtr

from wfstream.arrays import Floats, Indices

FAMILIES, PER_FAMILY = 8, 1000
SHAPES = FAMILIES * PER_FAMILY
_START, _STEP, _POINTS = -6.0, 0.03, 350
_PRICES = np.exp(_START + _STEP * np.arange(_POINTS))
_NARROWING = 0.75  # of the dearer of two humps


def survival(shapes: Indices, offsets: Floats) -> tuple[Floats, Floats]:
    """The chance of a log valuation at least this far above each shape's centre, and its density there."""
    place = np.clip((offsets - _START) / _STEP, 0, _POINTS - 1.000001)
    whole = place.astype(np.intp)
    at = shapes * _POINTS + whole
    left = _table().take(at)
    drop = left - _table()[1:].take(at)
    return left - (place - whole) * drop, drop / _STEP


def offset_at(shapes: Indices, tails: Floats) -> Floats:
    """The inverse of `survival`."""
    table, first = _table(), shapes * _POINTS
    low, high = first, first + _POINTS - 1
    for _ in range(_POINTS.bit_length()):
        middle = (low + high) // 2
        above = table[middle] > tails
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    part = np.clip((table[low] - tails) / np.maximum(table[low] - table[high], 1e-300), 0, 1)
    return np.asarray(_START + _STEP * (low - first + part))


@functools.cache
def _table() -> Floats:
    """Every shape's survival at `_POINTS` offsets, end to end and family by family.

    A shape's centre is its mean valuation. Bounded shapes share their bound, so that holds on average.
    """
    rng = np.random.default_rng(1)

    def between(low: float, high: float) -> Floats:
        """Lognormal, and in this range for 95% of a family's shapes."""
        return rng.lognormal(np.log(low * high) / 2, np.log(high / low) / 4, (PER_FAMILY, 1))

    def share(low_odds: float, high_odds: float) -> Floats:
        return 1 - 1 / (1 + between(low_odds, high_odds))

    def two_humps(hump: Callable[[Floats, Floats], Floats], narrow: float, wide: float) -> Floats:
        dear, apart = share(0.12, 2), between(1.8, 7)
        mean = 1 / (1 - dear + dear * apart)
        cheaper = hump(mean, between(narrow, wide))
        return (1 - dear) * cheaper + dear * hump(mean * apart, _NARROWING * between(narrow, wide))

    one, dear = np.ones(1), share(0.12, 2)
    families = [
        _lognormal(one, between(0.25, 1.6)),
        _gamma(one, between(0.25, 1.2)),
        _gamma(one, between(0.6, 1.6)),  # many valuations near 0
        _bounded((one, share(0.2, 2), between(3, 20))),
        two_humps(_lognormal, 0.12, 0.5),
        two_humps(_lognormal, 0.3, 0.9),
        two_humps(_gamma, 0.2, 0.7),
        _bounded((1 - dear, share(0.12, 0.6), between(6, 30)), (dear, share(1.2, 6), between(6, 30))),
    ]
    return np.clip(families, 0, 1).ravel()


def _lognormal(mean: Floats, variation: Floats) -> Floats:
    """`variation` is the standard deviation over the mean."""
    sigma = np.sqrt(np.log1p(variation**2))
    return np.asarray(ndtr(np.log(mean / _PRICES) / sigma - sigma / 2))


def _gamma(mean: Floats, variation: Floats) -> Floats:
    return np.asarray(gammaincc(variation**-2, _PRICES / mean / variation**2))


def _bounded(*humps: tuple[Floats, Floats, Floats]) -> Floats:
    """Beta distributions, each with a weight, a mean as a share of the bound, and a concentration."""
    of_bound = _PRICES * np.mean(sum(weight * mean for weight, mean, _ in humps))
    below = np.maximum(1 - of_bound, 0)
    parts = (weight * betainc((1 - mean) * size, mean * size, below) for weight, mean, size in humps)
    return np.asarray(sum(parts))
