"""Intervals for rewards, differences and lifts, at every checkpoint. docs/comparing.md has the formulas."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from wfstream.arrays import Floats, Mask
from wfstream.experiments.results import Band
from wfstream.scores.checkpoints import CheckpointTotals

ALPHA = 0.05  # the chance that an interval misses
_MIXTURE_REQUESTS = 500  # the sequence is tightest at about eight times as many, and changes slowly after
_UNSEEN_SALES = 4  # how many sales at the top price are added to a sample's squared deviations


class Contrast(NamedTuple):
    """A `Contrast` estimates one learner's mean reward less that of a base learner, at each checkpoint."""

    base: Floats  # the base learner's mean reward
    difference: Floats
    base_variance: Floats  # the squared standard error of `base`
    variance: Floats  # the squared standard error of `difference`
    covariance: Floats  # of those two estimates
    critical_value: Floats | float  # how many standard errors an interval spans on each side

    def band(self) -> Band:
        """Return the difference with its interval."""
        return _symmetric_band(self.difference, self.variance, self.critical_value)

    def lift(self) -> Band:
        """Return difference / base, with Fieller's interval.

        That holds every lift for which `difference - lift * base` is within `critical_value` standard errors
        of 0. Its ends are the roots of a quadratic.
        """
        critical_squared = self.critical_value**2
        denominator = self.base**2 - critical_squared * self.base_variance
        # Where the base cannot be told from 0, the lift has no bound.
        denominator = np.where(denominator > 0, denominator, np.nan)
        discriminant = (
            self.base**2 * self.variance
            - 2 * self.base * self.difference * self.covariance
            + self.difference**2 * self.base_variance
            - critical_squared * (self.base_variance * self.variance - self.covariance**2)
        )
        centre = (self.base * self.difference - critical_squared * self.covariance) / denominator
        half_width = self.critical_value * np.sqrt(np.maximum(discriminant, 0)) / denominator
        lift = ratio_or_nan(self.difference, self.base)
        low = np.clip(centre - half_width, -1, lift)  # a learner cannot lose more than everything
        high = np.maximum(centre + half_width, lift)
        return Band(lift, low, high)

    def is_ahead(self) -> Mask:
        """Say at each checkpoint whether the whole interval lies above 0, by more than rounding."""
        return self.band().low > 1e-12 * self.base


class Estimator(Protocol):
    """An `Estimator` gives intervals from totals of the shape [learners, replicates, checkpoints]."""

    def reward(self, learner: int) -> Band:
        """Estimate the mean reward of the learner at this position."""

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast:
        """Estimate a learner's lead over `base`, for intervals that miss with chance `alpha`."""


class PairedEstimator(Estimator):
    """A `PairedEstimator` gives Student's intervals over replicates in which learners met one demand."""

    def __init__(self, totals: CheckpointTotals) -> None:
        self._mean_rewards = totals.reward / totals.served

    def reward(self, learner: int) -> Band:
        """Average the learner's mean rewards over the replicates."""
        return mean_band(self._mean_rewards[learner])

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast:
        """Take the difference within each replicate, where the demand's noise largely cancels."""
        base_rewards = self._mean_rewards[base]
        differences = self._mean_rewards[learner] - base_rewards
        return Contrast(
            base=base_rewards.mean(axis=0),
            difference=differences.mean(axis=0),
            base_variance=_covariance_of_means(base_rewards, base_rewards),
            variance=_covariance_of_means(differences, differences),
            covariance=_covariance_of_means(differences, base_rewards),
            critical_value=_student_critical_value(len(base_rewards), alpha),
        )


class SplitEstimator(Estimator):
    """A `SplitEstimator` pools streams of traffic that were each divided between the learners.

    Its intervals hold at all checkpoints at once. They are asymptotic confidence sequences (Waudby-Smith,
    Arbour, Sinha, Kennedy and Ramdas, "Time-uniform central limit theory and asymptotic confidence
    sequences").

    Args:
        totals: The runs, with one replicate for each stream.
        top_price: The highest price of the grid.
        learning_variances: What to add to the squared standard error, by learner and checkpoint.
    """

    def __init__(self, totals: CheckpointTotals, top_price: float, learning_variances: Floats) -> None:
        self._streams = totals.served.shape[1]
        self._served = totals.served.sum(axis=1)
        reward = totals.reward.sum(axis=1)
        self._means = ratio_or_nan(reward, self._served)

        squared_deviations = np.maximum(totals.squared_reward.sum(axis=1) - reward * self._means, 0)
        # A short sample can miss rare, large sales, and would then look far steadier than it is.
        largest_sale = np.maximum(totals.largest_reward.max(axis=(0, 1)), top_price)
        squared_deviations += _UNSEEN_SALES * largest_sale**2
        self._variance_within = ratio_or_nan(squared_deviations, self._served**2) + learning_variances

        residuals = totals.reward - self._means[:, None] * totals.served
        self._variance_between = ratio_or_nan(
            self._streams * (residuals**2).sum(axis=1), (self._streams - 1) * self._served**2
        )

    def reward(self, learner: int) -> Band:
        """Average the learner's reward over all the requests that it served."""
        critical_value = _sequence_critical_value(self._served[learner], ALPHA)
        variance = self._variance(learner, critical_value, ALPHA)
        return _symmetric_band(self._means[learner], variance, critical_value)

    def contrast(self, learner: int, base: int, alpha: float = ALPHA) -> Contrast:
        """Take the difference of two arms. They share no request, so their variances add."""
        fewer_served = np.minimum(self._served[learner], self._served[base])
        critical_value = _sequence_critical_value(fewer_served, alpha)
        base_variance = self._variance(base, critical_value, alpha)
        if learner == base:
            variance = covariance = np.where(np.isnan(base_variance), np.nan, 0.0)
        else:
            variance = self._variance(learner, critical_value, alpha) + base_variance
            covariance = -base_variance
        return Contrast(
            base=self._means[base],
            difference=self._means[learner] - self._means[base],
            base_variance=base_variance,
            variance=variance,
            covariance=covariance,
            critical_value=critical_value,
        )

    def _variance(self, learner: int, critical_value: Floats, alpha: float) -> Floats:
        """Return a mean's squared standard error, raised to give at least Student's interval over streams.

        Only the spread between streams shows that a learner settles on different waterfalls in each.
        """
        scale = _student_critical_value(self._streams, alpha) / critical_value
        between = self._variance_between[learner] * scale**2  # NaN for one stream, which `fmax` ignores
        return np.asarray(np.fmax(self._variance_within[learner], between))


def learning_variance(streams: CheckpointTotals) -> Floats:
    """Estimate the variance of a learner's expected reward per request, from its totals on several streams.

    Regret shows it without the demand's noise, so reward is used only where regret is unknown.
    """
    sums = streams.reward if np.isnan(streams.regret).any() else streams.regret
    return np.asarray(np.var(sums / np.maximum(streams.served, 1), axis=0, ddof=1))


def mean_band(samples: Floats) -> Band:
    """Return the mean of the rows, with Student's interval."""
    variance = _covariance_of_means(samples, samples)
    return _symmetric_band(samples.mean(axis=0), variance, _student_critical_value(len(samples), ALPHA))


def ratio_or_nan(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN wherever the denominator is not above 0."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _student_critical_value(samples: int, alpha: float) -> float:
    return float(stdtrit(samples - 1, 1 - alpha / 2)) if samples > 1 else np.nan


def _sequence_critical_value(requests: Floats, alpha: float) -> Floats:
    """Return the standard errors by which a running mean ever strays with chance `alpha`.

    This is the boundary of Robbins's normal mixture.
    """
    scaled = requests / _MIXTURE_REQUESTS
    return np.sqrt(ratio_or_nan(1 + scaled, scaled) * np.log((1 + scaled) / alpha**2))


def _covariance_of_means(first: Floats, second: Floats) -> Floats:
    """Estimate the covariance of the means of two samples whose rows are paired. One row gives NaN."""
    products = (first - first.mean(axis=0)) * (second - second.mean(axis=0))
    degrees_of_freedom = len(first) - 1 if len(first) > 1 else np.nan
    return np.asarray(products.mean(axis=0) / degrees_of_freedom)


def _symmetric_band(mean: Floats, variance: Floats, critical_value: Floats | float) -> Band:
    half_width = critical_value * np.sqrt(variance)
    return Band(mean, mean - half_width, mean + half_width)
