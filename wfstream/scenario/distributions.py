"""Distributions of valuations and of durations.

Each has `survival(x)`, the chance of a value of at least x, and `value_at(tail)`, its inverse.
"""

from typing import Annotated

import msgspec
import numpy as np

from wfstream import caps
from wfstream.arrays import Floats

Amount = Annotated[float, msgspec.Meta(ge=0, le=caps.PRICE)]
Positive = Annotated[float, msgspec.Meta(gt=0, le=caps.PRICE)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]

# Grid prices are rounded to 12 digits, which must not lift one above an equal valuation.
_ROUNDING = 1 - 1e-11


class Distribution(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind", tag=str.lower):
    def survival(self, x: Floats) -> Floats:
        raise NotImplementedError

    def value_at(self, tail: Floats) -> Floats:
        raise NotImplementedError

    def corners(self) -> tuple[float, ...]:
        """Values at which a table of `survival` jumps or bends, and which quantiles might step over."""
        return ()


class Beta(Distribution, frozen=True):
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
    mean: Positive

    def survival(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-x / self.mean)

    def value_at(self, tail: Floats) -> Floats:
        return -self.mean * np.log(tail)


class Fixed(Distribution, frozen=True):
    value: Amount

    def survival(self, x: Floats) -> Floats:
        return (x * _ROUNDING <= self.value).astype(float)

    def value_at(self, tail: Floats) -> Floats:
        return np.full_like(tail, self.value)

    def corners(self) -> tuple[float, ...]:
        return (self.value,)


class Histogram(Distribution, frozen=True):
    """Takes exactly the given values, each with a chance in proportion to its weight."""

    values: tuple[Amount, ...]
    weights: tuple[Amount, ...]

    def __post_init__(self) -> None:
        _check_pairs("values", self.values, "weights", self.weights)
        if not any(self.weights):
            raise ValueError("every weight is 0", "Give at least one value a weight.")

    def survival(self, x: Floats) -> Floats:
        values, tails = self._tails()
        return tails[np.searchsorted(values, x * _ROUNDING)]

    def value_at(self, tail: Floats) -> Floats:
        values, tails = self._tails()
        return values[np.maximum(np.searchsorted(-tails, -tail) - 1, 0)]

    def corners(self) -> tuple[float, ...]:
        return self.values

    def _tails(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.values)
        tails = np.cumsum(np.array(self.weights)[order][::-1])[::-1]
        return np.array(self.values)[order], np.append(tails / tails[0], 0.0)


class Curve(Distribution, frozen=True):
    """Acceptance that is linear between points, from 1 at price 0, and is 0 above the last point."""

    prices: tuple[Amount, ...]
    accept: tuple[Share, ...]

    def __post_init__(self) -> None:
        _check_pairs("prices", self.prices, "accept", self.accept)
        for at in range(1, len(self.prices)):
            low, high = self.prices[at - 1 : at + 1]
            if high <= low:
                raise ValueError(f"the price {high} follows {low}", "List prices in rising order, once each.")
            if self.accept[at] > self.accept[at - 1]:
                raise ValueError(
                    f"the demand curve rises, from {self.accept[at - 1]} at price {low} "
                    f"to {self.accept[at]} at {high}",
                    "Acceptance must fall or stay level as the price rises.",
                )

    def survival(self, x: Floats) -> Floats:
        prices, accept = self._points()
        return np.where(x == 0, 1.0, np.interp(x, prices, accept) * (x * _ROUNDING <= prices[-1]))

    def value_at(self, tail: Floats) -> Floats:
        prices, accept = self._points()
        return np.interp(tail, accept[::-1], prices[::-1])

    def corners(self) -> tuple[float, ...]:
        return self.prices

    def _points(self) -> tuple[Floats, Floats]:
        if self.prices[0] == 0:
            return np.array(self.prices), np.array(self.accept)
        return np.array((0.0, *self.prices)), np.array((1.0, *self.accept))


def _check_pairs(first: str, firsts: tuple[float, ...], second: str, seconds: tuple[float, ...]) -> None:
    if not firsts or len(firsts) != len(seconds):
        raise ValueError(
            f"{first} has {len(firsts)} entries and {second} has {len(seconds)}",
            "Give both the same number, at least one.",
        )


Valuation = Beta | Uniform | Lognormal | Fixed | Histogram | Curve
Duration = Fixed | Exponential | Lognormal
