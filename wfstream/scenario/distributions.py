"""Distributions of valuations and of durations.

SciPy is imported where it is used, since it is slow to load and many scenarios do not need it.
"""

import itertools
from typing import Annotated

import msgspec
import numpy as np

from wfstream import caps
from wfstream.arrays import Floats

Amount = Annotated[float, msgspec.Meta(ge=0, le=caps.PRICE)]
Positive = Annotated[float, msgspec.Meta(gt=0, le=caps.PRICE)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]

# Grid prices are rounded to 12 digits, which must not lift one above an equal valuation.
PRICE_TOLERANCE = 1 - 1e-11


class Distribution(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind", tag=str.lower):
    """A `Distribution` describes a random amount that is never negative.

    A subclass's name, in lower case, is its `kind` in a scenario file, and its fields are the other keys.
    """

    def survival(self, x: Floats) -> Floats:
        """Return the chance of a value of at least x, for each x."""
        raise NotImplementedError

    def value_at(self, tail: Floats) -> Floats:
        """Invert `survival`: return the value that is reached with each chance. Uniform draws sample it."""
        raise NotImplementedError

    def corners(self) -> tuple[float, ...]:
        """List the values at which `survival` jumps or bends, which a table of quantiles might miss."""
        return ()


class Beta(Distribution, frozen=True):
    """A `Beta` has the shape parameters `a` and `b`, and is stretched to lie between 0 and `scale`."""

    a: Positive
    b: Positive
    scale: Positive = 1.0

    def survival(self, x: Floats) -> Floats:
        from scipy.special import betainc

        return np.asarray(betainc(self.b, self.a, 1 - np.minimum(x, self.scale) / self.scale))

    def value_at(self, tail: Floats) -> Floats:
        from scipy.special import betaincinv

        return np.asarray(self.scale * betaincinv(self.a, self.b, 1 - tail))


class Uniform(Distribution, frozen=True):
    """A `Uniform` makes every value between `low` and `high` equally likely."""

    low: Amount
    high: Amount

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) is not below high ({self.high})", "Lower it, or use 'fixed'.")

    def survival(self, x: Floats) -> Floats:
        return (self.high - np.clip(x, self.low, self.high)) / (self.high - self.low)

    def value_at(self, tail: Floats) -> Floats:
        return self.high - tail * (self.high - self.low)


class Lognormal(Distribution, frozen=True):
    """A `Lognormal` has a normal logarithm, with mean log(`median`) and standard deviation `sigma`."""

    median: Positive
    sigma: Annotated[float, msgspec.Meta(gt=0, le=10)]

    def survival(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(ndtr(-np.log(x / self.median) / self.sigma))

    def value_at(self, tail: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(self.median * np.exp(-self.sigma * ndtri(tail)))


class Exponential(Distribution, frozen=True):
    """An `Exponential` is a waiting time that is as likely to end at any moment, however long it has run."""

    mean: Positive

    def survival(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-x / self.mean)

    def value_at(self, tail: Floats) -> Floats:
        return -self.mean * np.log(tail)


class Fixed(Distribution, frozen=True):
    """A `Fixed` is not random at all: it is always `value`."""

    value: Amount

    def survival(self, x: Floats) -> Floats:
        return (x * PRICE_TOLERANCE <= self.value).astype(float)

    def value_at(self, tail: Floats) -> Floats:
        return np.full_like(tail, self.value)

    def corners(self) -> tuple[float, ...]:
        return (self.value,)


class Histogram(Distribution, frozen=True):
    """A `Histogram` takes exactly the given values, each with a chance in proportion to its weight."""

    values: tuple[Amount, ...]
    weights: tuple[Amount, ...]

    def __post_init__(self) -> None:
        _check_pairs("values", self.values, "weights", self.weights)
        if not any(self.weights):
            raise ValueError("every weight is 0", "Give at least one value a weight.")

    def survival(self, x: Floats) -> Floats:
        values, tails = self._tails()
        return tails[np.searchsorted(values, x * PRICE_TOLERANCE)]

    def value_at(self, tail: Floats) -> Floats:
        values, tails = self._tails()
        reached = np.searchsorted(-tails, -tail)  # negated, since the tails fall
        return values[np.maximum(reached - 1, 0)]

    def corners(self) -> tuple[float, ...]:
        return self.values

    def _tails(self) -> tuple[Floats, Floats]:
        """Return the values, rising, and the chance of reaching each, with a last 0 for anything higher."""
        order = np.argsort(self.values)
        weights = np.array(self.weights)[order]
        weight_at_or_above = np.cumsum(weights[::-1])[::-1]
        tails = weight_at_or_above / weight_at_or_above[0]
        return np.array(self.values)[order], np.append(tails, 0.0)


class Curve(Distribution, frozen=True):
    """A `Curve` is a demand curve: `accept` gives the chance that each of `prices` is accepted.

    It is linear between the points, starts from 1 at price 0, and is 0 above the last point.
    """

    prices: tuple[Amount, ...]
    accept: tuple[Share, ...]

    def __post_init__(self) -> None:
        _check_pairs("prices", self.prices, "accept", self.accept)
        points = zip(self.prices, self.accept, strict=True)
        for (low, accept_low), (high, accept_high) in itertools.pairwise(points):
            if high <= low:
                raise ValueError(f"the price {high} follows {low}", "List prices in rising order, once each.")
            if accept_high > accept_low:
                raise ValueError(
                    f"the demand curve rises, from {accept_low} at price {low} to {accept_high} at {high}",
                    "Acceptance must fall or stay level as the price rises.",
                )

    def survival(self, x: Floats) -> Floats:
        prices, accept = self._points()
        within_curve = x * PRICE_TOLERANCE <= prices[-1]
        chances = np.where(within_curve, np.interp(x, prices, accept), 0.0)
        return np.where(x == 0, 1.0, chances)

    def value_at(self, tail: Floats) -> Floats:
        prices, accept = self._points()
        return np.interp(tail, accept[::-1], prices[::-1])

    def corners(self) -> tuple[float, ...]:
        return self.prices

    def _points(self) -> tuple[Floats, Floats]:
        """Return the prices and their chances, with a point at price 0 added if there is none."""
        if self.prices[0] == 0:
            return np.array(self.prices), np.array(self.accept)
        return np.array((0.0, *self.prices)), np.array((1.0, *self.accept))


class Recorded(Distribution, frozen=True):
    """A `Recorded` stands for a network's prices in the scenario's trace. It has no formula."""


def _check_pairs(key: str, entries: tuple[float, ...], other_key: str, others: tuple[float, ...]) -> None:
    if not entries or len(entries) != len(others):
        raise ValueError(
            f"{key} has {len(entries)} entries and {other_key} has {len(others)}",
            "Give both the same number, at least one.",
        )


Valuation = Beta | Uniform | Lognormal | Fixed | Histogram | Curve | Recorded
Duration = Fixed | Exponential | Lognormal | Histogram
