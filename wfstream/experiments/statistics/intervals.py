"""Intervals for rewards, differences and lifts, at every checkpoint. docs/comparing.md has the formulas."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from wfstream.arrays import Floats
from wfstream.experiments.replicates import COUNT, LARGEST, REGRET, REWARD, SQUARES
from wfstream.experiments.results import Band

ALPHA = 0.05
_MIXTURE_REQUESTS = 500  # the sequence is tightest at about eight times as many, and changes slowly after
_UNSEEN_SALES = 4


class Contrast(NamedTuple):
    """One learner's mean reward less that of a base. The variances are those of the estimates."""

    base: Floats
    difference: Floats
    base_variance: Floats
    variance: Floats
    covariance: Floats  # of the difference with the base
    reach: Floats | float  # how many standard errors the interval spans on each side

    def band(self) -> Band:
        return _around(self.difference, self.variance, self.reach)

    def lift(self) -> Band:
        """Fieller's interval: every lift for which difference - lift * base may well be 0."""
        base, difference, base_variance, variance, covariance, reach = self
        firmness = base**2 - reach**2 * base_variance
        firmness = np.where(firmness > 0, firmness, np.nan)  # the base may be 0, and so the lift unbounded
        spread = base**2 * variance - 2 * base * difference * covariance + difference**2 * base_variance
        spread -= reach**2 * (base_variance * variance - covariance**2)
        middle = (base * difference - reach**2 * covariance) / firmness
        half = reach * np.sqrt(np.maximum(spread, 0)) / firmness
        lift = _ratio(difference, base)
        return Band(lift, np.clip(middle - half, -1, lift), np.maximum(middle + half, lift))

    def is_ahead(self) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        return self.band().low > 1e-12 * self.base  # rounding alone makes no winner


class Evidence(Protocol):
    """Made from totals of the shape [learners, replicates, checkpoints, columns]."""

    def reward(self, learner: int) -> Band: ...

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast: ...


class Paired:
    """Replicates in which every learner met the same demand."""

    def __init__(self, totals: Floats) -> None:
        self._rewards = totals[..., REWARD] / totals[..., COUNT]

    def reward(self, learner: int) -> Band:
        return mean_band(self._rewards[learner])

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast:
        bases = self._rewards[base]
        differences = self._rewards[learner] - bases
        return Contrast(
            base=bases.mean(axis=0),
            difference=differences.mean(axis=0),
            base_variance=_covariance(bases, bases),
            variance=_covariance(differences, differences),
            covariance=_covariance(differences, bases),
            reach=_student(len(bases), alpha),
        )


class Split:
    """Streams that were divided between the learners, pooled.

    The intervals are asymptotic confidence sequences (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas,
    "Time-uniform central limit theory and asymptotic confidence sequences").
    """

    def __init__(self, totals: Floats, top_price: float, luck: Floats) -> None:
        sums = totals.sum(axis=1)
        self._counts, self._means = sums[..., COUNT], _ratio(sums[..., REWARD], sums[..., COUNT])
        scatter = np.maximum(sums[..., SQUARES] - sums[..., REWARD] * self._means, 0)
        # A short sample can miss rare, large sales, and would then look far steadier than it is.
        largest = np.maximum(totals[..., LARGEST].max(axis=(0, 1)), top_price)
        self._within = _ratio(scatter + _UNSEEN_SALES * largest**2, self._counts**2) + luck
        self._streams = streams = totals.shape[1]
        residuals = totals[..., REWARD] - self._means[:, None] * totals[..., COUNT]
        self._between = _ratio(streams * (residuals**2).sum(axis=1), (streams - 1) * self._counts**2)

    def reward(self, learner: int) -> Band:
        reach = _mixture(self._counts[learner], ALPHA)
        return _around(self._means[learner], self._variance(learner, reach, ALPHA), reach)

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast:
        reach, apart = _mixture(np.minimum(self._counts[learner], self._counts[base]), alpha), learner != base
        base_variance = self._variance(base, reach, alpha)
        return Contrast(
            base=self._means[base],
            difference=self._means[learner] - self._means[base],
            base_variance=base_variance,
            variance=apart * (self._variance(learner, reach, alpha) + base_variance),
            covariance=apart * -base_variance,
            reach=reach,
        )

    def _variance(self, learner: int, reach: Floats, alpha: float) -> Floats:
        """Several streams also show a learner's luck in learning, so they get at least Student's interval."""
        student = self._between[learner] * (_student(self._streams, alpha) / reach) ** 2
        return np.asarray(np.fmax(self._within[learner], student))


def luck_of(streams: Floats) -> Floats:
    """How a learner's expected reward varies between streams. Regret shows it without the demand's noise."""
    column = REWARD if np.isnan(streams[..., REGRET]).any() else REGRET
    return np.asarray(np.var(streams[..., column] / np.maximum(streams[..., COUNT], 1), axis=0, ddof=1))


def mean_band(samples: Floats) -> Band:
    """Student's interval for the mean of the rows."""
    return _around(samples.mean(axis=0), _covariance(samples, samples), _student(len(samples), ALPHA))


def _student(replicates: int, alpha: float) -> float:
    return float(stdtrit(replicates - 1, 1 - alpha / 2)) if replicates > 1 else np.nan


def _mixture(requests: Floats, alpha: float) -> Floats:
    """Robbins's normal mixture: a mean ever strays by this many standard errors with chance `alpha`."""
    age = requests / _MIXTURE_REQUESTS
    return np.sqrt(_ratio(1 + age, age) * np.log((1 + age) / alpha**2))


def _covariance(first: Floats, second: Floats) -> Floats:
    """Of the means of paired rows."""
    products = (first - first.mean(axis=0)) * (second - second.mean(axis=0))
    return np.asarray(products.mean(axis=0) / (len(first) - 1 or np.nan))


def _around(mean: Floats, variance: Floats, reach: Floats | float) -> Band:
    half = reach * np.sqrt(variance)
    return Band(mean, mean - half, mean + half)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
