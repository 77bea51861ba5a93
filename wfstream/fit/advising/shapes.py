"""The prior on demand: a fixed library of shapes that a buyer's valuations might have, in log price."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from wfstream.scenario.distributions import Floats

Indices = NDArray[np.intp]

SHAPES = 6000
_START, _STEP, _POINTS = -6.0, 0.03, 350
_HUMP_SHARES = (0.48, 0.47, 0.05)  # of shapes with one, two and three humps
_NARROWING = (0.46, 0.65, 0.65)  # the width of each of several humps, dearest first, against a single one's
_MOST_SKEW = 0.03
# Each pair is the mean and standard deviation of a normal distribution.
_LOG_WIDTH = (-0.52, 0.46)  # of a single hump
_SKEW = (-0.16, 0.27)
_LOG_GAP = (0.1, 0.32)  # between two humps
_LOG_WEIGHT = (0.5, 0.75)  # of a hump, over that of the next dearer one

_TOP = 0.1  # the share of a shape's valuations that lie above its level


@functools.cache
def traits() -> Floats:
    """[trait, shape] standard normal scores for the humps' number, width, skew, gap and weight."""
    return np.random.default_rng(0).normal(size=(5, SHAPES))


@functools.cache
def levels() -> Floats:
    """[shape] the offsets at which the top of the valuations begins."""
    return offset_at(np.arange(SHAPES), np.full(SHAPES, _TOP))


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
    """Every shape's survival at `_POINTS` offsets, end to end.

    A shape mixes up to three humps. A hump is Tukey's g-distribution: a skew of 0 is a lognormal valuation,
    and a negative one has a highest valuation and a long tail towards 0.
    """
    rng, places = np.random.default_rng(1), np.arange(len(_HUMP_SHARES))[:, None, None]

    def per_hump(trait: int, mean: float, spread: float) -> Floats:
        own = rng.normal(size=(len(places), SHAPES, 1))
        return np.asarray(mean + spread * (0.8 * traits()[trait, :, None] + 0.6 * own))

    humps = 1 + np.searchsorted(np.cumsum(_HUMP_SHARES), ndtr(traits()[0, :, None]))
    widths = np.exp(per_hump(1, *_LOG_WIDTH)) * np.where(humps > 1, np.array(_NARROWING)[places], 1)
    skews = np.minimum(per_hump(2, *_SKEW), _MOST_SKEW)
    centres = -np.cumsum(np.exp(per_hump(3, *_LOG_GAP)), axis=0)
    weights = np.exp(np.cumsum(per_hump(4, *_LOG_WEIGHT), axis=0)) * (places < humps)
    weights /= weights.sum(axis=0)
    centres -= (weights * centres).sum(axis=0)
    table = np.zeros((SHAPES, _POINTS))
    for weight, centre, width, skew in zip(weights, centres, widths, skews, strict=True):
        used = weight[:, 0] > 0
        scores = (_START + _STEP * np.arange(_POINTS) - centre[used]) / width[used]
        table[used] += weight[used] * ndtr(-np.log(np.maximum(1 + skew[used] * scores, 1e-30)) / skew[used])
    return np.minimum(table, 1).ravel()
