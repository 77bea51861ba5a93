"""Weighted samples of the scales that features and the cycle give to networks' valuations.

They are evenly spread and not random, so every run of a market has the same ones, whatever its seed.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.scenario.model import Cycle, Feature, Scenario

SAMPLE_SIZE = 1 << 14
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class ScaleSample(NamedTuple):
    """A `ScaleSample` holds n kinds of request."""

    scales: Floats  # [networks, n]
    weights: Floats  # [n] summing to 1


def spread_evenly(numbers: Ints, step: float = _GOLDEN_RATIO) -> Floats:
    """Map whole numbers to fractions, such that any run of them covers the range from 0 to 1 evenly."""
    return np.asarray((0.5 + (numbers & 0xFFFFFFFF) * step) % 1.0)


def sample_features(scenario: Scenario) -> ScaleSample:
    """List every combination of the features' scales if there are few, and otherwise sample them."""
    features = [feature for feature in scenario.features.values() if feature.moves_demand]
    categories = [_distinct_values(scenario, feature) for feature in features if feature.values]
    numbers = [feature for feature in features if not feature.values]
    sizes = [len(category.weights) for category in categories]
    if not numbers and math.prod(sizes) <= SAMPLE_SIZE:
        chosen = np.array(list(itertools.product(*map(range, sizes))), dtype=np.int64).T
        factors = [
            ScaleSample(each.scales[:, at], each.weights[at])
            for each, at in zip(categories, chosen, strict=True)
        ]
    else:
        draws = (spread_evenly(np.arange(SAMPLE_SIZE), step) for step in _steps(len(features)))
        factors = [_sample_number(scenario, feature, next(draws)) for feature in numbers]
        factors += [_sample_category(category, next(draws)) for category in categories]
    scales = np.ones((len(scenario.networks), 1))
    weights = np.ones(1)
    for factor in factors:
        scales = np.minimum(scales * factor.scales, caps.PRICE)
        weights = weights * factor.weights
        weights /= weights.sum()
    return ScaleSample(scales, weights)


def with_cycle(sample: ScaleSample, cycle: Cycle | None) -> ScaleSample:
    """Spread a sample over a whole cycle, repeating it if it is small."""
    if cycle is None:
        return sample
    size = len(sample.weights)
    repeats = min(SAMPLE_SIZE // size, cycle.requests)
    starts = np.repeat(spread_evenly(np.arange(size)), repeats)
    phases = (starts + np.tile(np.arange(repeats), size)) / repeats
    factors = np.exp(cycle.amplitude * height_in_cycle(cycle, (phases * cycle.requests).astype(np.int64)))
    scales = np.repeat(sample.scales, repeats, axis=1) * factors
    return ScaleSample(scales, np.repeat(sample.weights, repeats) / repeats)


def height_in_cycle(cycle: Cycle, requests: Ints) -> Floats:
    """Return the sine of each request's phase."""
    return np.sin(2 * np.pi * (requests % cycle.requests) / cycle.requests)


def _steps(count: int) -> list[float]:
    """List steps for `spread_evenly` that are independent of each other and of its default."""
    primes = (n for n in itertools.count(2) if n != 5 and all(n % factor for factor in range(2, n)))
    return [math.sqrt(prime) % 1.0 for prime in itertools.islice(primes, count)]


def _distinct_values(scenario: Scenario, feature: Feature) -> ScaleSample:
    """Merge the values of a category that scale alike, and put them in the order of their mean scale."""
    scales = np.array([feature.scales_of(name) for name in scenario.networks])
    scales, kinds = np.unique(scales, axis=1, return_inverse=True)
    weights = np.bincount(kinds.ravel(), feature.shares).astype(float)
    order = np.argsort(scales.mean(axis=0), kind="stable")
    order = order[weights[order] > 0]
    return ScaleSample(scales[:, order], weights[order])


def _sample_category(category: ScaleSample, draws: Floats) -> ScaleSample:
    """Draw dear values more often than they occur, since they earn more, and weigh them down to match."""
    means = category.scales.mean(axis=0)
    favour = np.sqrt(means + (0.1 * (means @ category.weights) or 1.0))
    ends = np.cumsum(category.weights * favour)
    chosen = np.searchsorted(ends[:-1], draws * ends[-1])
    return ScaleSample(category.scales[:, chosen], 1 / favour[chosen])


def _sample_number(scenario: Scenario, feature: Feature, draws: Floats) -> ScaleSample:
    """Draw a number from a normal distribution that is shifted toward dear values, for the same reason."""
    from scipy.special import ndtri

    effects = np.array([feature.effect_on(name) for name in scenario.networks])
    shift = np.clip(effects.mean() / 2, -1.0, 1.0)
    numbers = ndtri(draws) + shift
    return ScaleSample(np.exp(np.outer(effects, numbers)), np.exp(-shift * numbers))
