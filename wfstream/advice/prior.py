"""The prior on demand: what a slot's curves might be, before any count is seen.

A buyer's curve is a shape from a fixed library, shifted to a centre on the scale of log price, and scaled by
a bid rate, which is the share of requests that the buyer values at all.

The prior is hierarchical, since the buyers of one slot tend to be alike:

- A buyer's kind is its family of shapes together with its band of bid rates. A slot belongs to one component
  of a mixture, which favours some kinds.
- A slot has a common centre, with which its buyers' centres are correlated.

Given the component, the common centre and the correlation, buyers are independent.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincc, ndtr

from wfstream.arrays import Floats, Indices, Mask

# The library of shapes. Each is a table of survival at evenly spaced offsets from its centre, in log price.
_FAMILIES = 8
_SHAPES_PER_FAMILY = 1000
SHAPES = _FAMILIES * _SHAPES_PER_FAMILY
_FIRST_OFFSET = -6.0
_OFFSET_STEP = 0.03
_OFFSETS = 350
_RELATIVE_PRICES = np.exp(_FIRST_OFFSET + _OFFSET_STEP * np.arange(_OFFSETS))
_DEAR_HUMP_NARROWING = 0.75  # the dearer of two humps has this times the usual variation

# One buyer.
CENTRE_SPREAD = 1.6  # the standard deviation of its centre around the mean log price tried
ALWAYS_BIDS = 0.5  # the chance of a bid rate of 1
BID_RATE_POWER = 0.8  # other bid rates are Beta(this, 1)
_BID_RATE_BANDS = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1])  # where each band starts

# The buyers of one slot. The entries of each tuple are equally likely.
_ONLY_ALWAYS = (1, 2)  # a range of bid rates that holds only 1. It is listed four times, being common
_BID_RATE_RANGES = (
    (0, 0.1),
    (0, 0.35),
    (0.03, 0.5),
    (0.2, 0.8),
    (0.2, 1),
    (0.5, 1),
    (0, 2),
    *[_ONLY_ALWAYS] * 4,
)
_CENTRE_CORRELATIONS = (0.0, 0.75, 0.92, 0.97, 0.995)
_OUTLYING_KIND = 0.03  # the chance that a buyer ignores its slot's component
_OUTLYING_CENTRE = 1e-4  # the chance that it ignores the common centre
CENTRE_GRID = np.linspace(-4, 4, 121)  # for buyers' centres, in units of `CENTRE_SPREAD`
_COMMON_CENTRE_GRID = np.linspace(-3, 3, 49)


class Survival(NamedTuple):
    """A `Survival` holds the chance of a log valuation above some point, and the density at that point."""

    chance: Floats
    density: Floats


class CentrePrior(NamedTuple):
    """A `CentrePrior` has a row for each pairing of a correlation with a common centre."""

    weights: Floats  # [pairing] in proportion to its prior chance
    ratios: Floats  # [pairing, centre] how many times likelier it makes each point of `CENTRE_GRID`


class _BetaHump(NamedTuple):
    weight: Floats
    mean: Floats  # as a share of the highest possible valuation
    concentration: Floats


def survival(shapes: Indices, offsets: Floats) -> Survival:
    """Look up each shape at an offset above its centre, interpolating between the points of its table."""
    position = np.clip((offsets - _FIRST_OFFSET) / _OFFSET_STEP, 0, _OFFSETS - 1.000001)
    point = position.astype(np.intp)
    at = shapes * _OFFSETS + point
    left = _library().take(at)
    drop = left - _library()[1:].take(at)
    return Survival(chance=left - (position - point) * drop, density=drop / _OFFSET_STEP)


def inverse_survival(shapes: Indices, chances: Floats) -> Floats:
    """Find, by bisection, the offset at which each shape's `survival` has the given chance."""
    library = _library()
    first = shapes * _OFFSETS
    last = first + _OFFSETS - 2
    low = first
    for bit in reversed(range(_OFFSETS.bit_length())):
        further = np.minimum(low + (1 << bit), last)
        low = low + (further - low) * (library.take(further) > chances)  # faster than `np.where`
    high = low + 1
    along = np.clip((library[low] - chances) / np.maximum(library[low] - library[high], 1e-300), 0, 1)
    return np.asarray(_FIRST_OFFSET + _OFFSET_STEP * (low - first + along))


def kinds_of(shapes: Indices, bid_rates: Floats) -> Indices:
    """Number each curve by its family and its band of bid rates, as the columns of `component_ratios` are."""
    families = shapes // _SHAPES_PER_FAMILY
    bands = _BID_RATE_BANDS.searchsorted(bid_rates, side="right") - 1
    return families * len(_BID_RATE_BANDS) + bands


@functools.cache
def component_ratios() -> Floats:
    """Return how many times likelier each component of the mixture makes each kind: [component, kind].

    A component favours one or two families, and one range of bid rates. All are equally likely.
    """
    family_pairs = list(itertools.combinations_with_replacement(np.eye(_FAMILIES), 2))
    favoured_families = np.array(family_pairs).max(axis=1)
    family_chances = np.full(_FAMILIES, 1 / _FAMILIES)
    favoured_bands = np.array(
        [(low <= _BID_RATE_BANDS) & (high > _BID_RATE_BANDS) for low, high in _BID_RATE_RANGES]
    )
    band_chances = np.append((1 - ALWAYS_BIDS) * np.diff(_BID_RATE_BANDS**BID_RATE_POWER), ALWAYS_BIDS)
    family_ratios = _ratios_favouring(favoured_families, family_chances)
    band_ratios = _ratios_favouring(favoured_bands, band_chances)
    return np.asarray(np.kron(family_ratios, band_ratios))


@functools.cache
def centre_prior() -> CentrePrior:
    """Tabulate how a slot's common centre bears on its buyers' centres, which alone are standard normal."""
    pairings = np.array(list(itertools.product(_CENTRE_CORRELATIONS, _COMMON_CENTRE_GRID)))
    correlation, common = pairings.T[..., None]
    squared_distance = (CENTRE_GRID - np.sqrt(correlation) * common) ** 2 / (1 - correlation)
    ratios = np.exp((CENTRE_GRID**2 - squared_distance) / 2) / np.sqrt(1 - correlation)
    return CentrePrior(weights=np.exp(-(common.ravel() ** 2) / 2), ratios=ratios + _OUTLYING_CENTRE)


def _ratios_favouring(favoured: Floats | Mask, chances: Floats) -> Floats:
    """Return how many times likelier each choice is, when all but outliers keep to a row's favoured ones."""
    return np.asarray((1 - _OUTLYING_KIND) * favoured / (favoured @ chances)[:, None] + _OUTLYING_KIND)


@functools.cache
def _library() -> Floats:
    """Make every shape's table of survival, end to end and family by family, from a fixed seed.

    A shape's centre is its mean valuation. Bounded shapes share their bound, so that holds on average.
    """
    rng = np.random.default_rng(1)

    def between(low: float, high: float) -> Floats:
        """Draw a lognormal parameter for each shape of a family, 95% of them in this range."""
        return rng.lognormal(np.log(low * high) / 2, np.log(high / low) / 4, (_SHAPES_PER_FAMILY, 1))

    def share_with_odds(low: float, high: float) -> Floats:
        return 1 - 1 / (1 + between(low, high))

    def two_humps(hump: Callable[[Floats, Floats], Floats], narrow: float, wide: float) -> Floats:
        dear_share = share_with_odds(0.12, 2)
        ratio_of_means = between(1.8, 7)
        cheap_mean = 1 / (1 - dear_share + dear_share * ratio_of_means)
        cheap = hump(cheap_mean, between(narrow, wide))
        dear = hump(cheap_mean * ratio_of_means, _DEAR_HUMP_NARROWING * between(narrow, wide))
        return (1 - dear_share) * cheap + dear_share * dear

    one = np.ones(1)
    dear_beta_share = share_with_odds(0.12, 2)
    families = [
        _lognormal(one, between(0.25, 1.6)),
        _gamma(one, between(0.25, 1.2)),
        _gamma(one, between(0.6, 1.6)),  # many valuations near 0
        _bounded(_BetaHump(one, share_with_odds(0.2, 2), between(3, 20))),
        two_humps(_lognormal, 0.12, 0.5),
        two_humps(_lognormal, 0.3, 0.9),
        two_humps(_gamma, 0.2, 0.7),
        _bounded(
            _BetaHump(1 - dear_beta_share, share_with_odds(0.12, 0.6), between(6, 30)),
            _BetaHump(dear_beta_share, share_with_odds(1.2, 6), between(6, 30)),
        ),
    ]
    return np.clip(families, 0, 1).ravel()


def _lognormal(mean: Floats, variation: Floats) -> Floats:
    """Tabulate lognormal survival. `variation` is the standard deviation over the mean."""
    sigma = np.sqrt(np.log1p(variation**2))
    return np.asarray(ndtr(np.log(mean / _RELATIVE_PRICES) / sigma - sigma / 2))


def _gamma(mean: Floats, variation: Floats) -> Floats:
    """Tabulate gamma survival, with the same parameters."""
    return np.asarray(gammaincc(variation**-2, _RELATIVE_PRICES / mean / variation**2))


def _bounded(*humps: _BetaHump) -> Floats:
    """Tabulate the survival of a mixture of beta distributions."""
    share_of_bound = _RELATIVE_PRICES * np.mean(sum(hump.weight * hump.mean for hump in humps))
    headroom = np.maximum(1 - share_of_bound, 0)
    parts = (
        hump.weight * betainc((1 - hump.mean) * hump.concentration, hump.mean * hump.concentration, headroom)
        for hump in humps
    )
    return np.asarray(sum(parts))
