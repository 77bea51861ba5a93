"""Comparing periods: how the level of demand moved, which networks changed alone, and the correlation.

Every period gives points of each buyer's curve. Once a period's valuations and bid rates are scaled by
factors common to all buyers, and correlation is allowed for, a buyer's points should lie on one smooth curve.
The curve is a Gaussian process in the normal score of acceptance against log price, whose likelihood is
maximised.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri, softmax

from wfstream.advice.correlation import normal_density
from wfstream.advice.evidence import Evidence
from wfstream.arrays import Floats, Mask

_FEWEST_COUNTS = 5  # of accepts, and of refusals, that make a point
_MOST_POINTS = 30  # of a buyer; the latest are kept
_USUAL_SLOPE = -1.0  # of a curve, in normal scores for each unit of log price
# How a curve may bend: their size in normal scores, their length in log price, and their chance.
_BENDS = np.array([(0.2, 1, 0.35), (0.6, 1, 0.35), (1.6, 1, 0.27), (1.2, 0.3, 0.03)])
_POINT_ERROR = 0.008  # beyond sampling error, in normal scores
_DRIFT = 0.03  # how far one buyer's curve may move between periods unremarked, in normal scores
_BREAK = 0.3  # the same where it has changed its behaviour
_DRIFT_CHANCE = 0.3
_BREAK_CHANCE = 0.03
_SURE = 0.85  # the chance from which a change is believed
_LEVEL_SCALES = (0.1, 0.04)  # of the Cauchy priors on the log factors of valuations and of bid rates
_MOST_LOG_FACTOR = 1.5
_FACTOR_ERROR = 0.02  # about how closely reports fix a log factor
_POSITION_ERROR = 0.1  # the same for the position among the correlations, which runs from 0 to 1
_SCAN = np.linspace(-0.6, 0.6, 13)  # log factors from which the best is the start
_TEMPERING = 0.5  # of the likelihood of a correlation, since the factors are held at their best


class Levels(NamedTuple):
    """`Levels` says how each period, by its age, differs from the latest."""

    valuations: Floats  # its valuations over the latest period's
    bid_rates: Floats  # the same for bid rates
    correlation_chances: Floats
    changed: dict[str, int]  # the buyers that changed alone, each with the greatest age since it did

    def pooled(self, buyer: str, evidence: Evidence) -> Evidence:
        """Restate a buyer's evidence at the latest level of demand, less any from before it changed."""
        evidence = evidence.lines(np.flatnonzero(evidence.ages <= self.changed.get(buyer, np.inf)))
        accept = _at_bid_rate(evidence.acceptance(), self.bid_rates[evidence.ages])
        dearer = np.where(np.isfinite(evidence.ceilings), np.roll(accept, 1, axis=1), 0)
        fill_rates = (accept - dearer) / np.maximum(1 - dearer, 1e-300)
        offers = np.where(fill_rates > 0, evidence.accepts / np.clip(fill_rates, 1e-300, 1), evidence.offers)
        factors = self.valuations[evidence.ages]
        return evidence._replace(
            prices=evidence.prices / factors, ceilings=evidence.ceilings / factors, offers=offers
        )


class _Points(NamedTuple):
    """The usable points of K buyers, each padded to N, under R correlations."""

    used: Mask  # [K, N]
    ages: Floats  # [K, N]
    log_prices: Floats  # [K, N] less the buyer's mean
    accept: Floats  # [R, K, N]
    log_slopes: Floats  # [R, K, N]
    noise: Floats  # [R, K, N, N] the covariance of the sampling errors of their normal scores


def compare_periods(buyers: Mapping[str, Evidence], correlations: Floats, prior_chances: Floats) -> Levels:
    """Estimate the levels from each buyer's evidence in all periods. The correlations are evenly spaced."""
    earlier = int(max(evidence.ages.max() for evidence in buyers.values()))
    points = _gather_points(list(buyers.values()))
    departures, log_chances = _departures(points, earlier)
    scales = np.repeat(_LEVEL_SCALES, earlier)

    def log_likelihoods(position: float, log_factors: Floats) -> Floats:
        by_age = np.hstack([np.zeros((2, 1)), log_factors.reshape(2, earlier)])
        return _log_likelihoods(points, position, by_age, departures) + log_chances[:, None]

    def cost(unknowns: Floats) -> float:  # the last is the position among the correlations, from 0 to 1
        log_factors = unknowns[:-1]
        fits = logsumexp(log_likelihoods(unknowns[-1], log_factors), axis=0)
        return float(np.log1p((log_factors / scales) ** 2).sum() - fits.sum())

    start = np.append(np.zeros(2 * earlier), 0.35)
    for period in range(earlier):
        start = min((np.where(np.arange(len(start)) == period, value, start) for value in _SCAN), key=cost)
    best = _minimise(cost, start)

    costs = np.array([cost(np.append(best[:-1], at)) for at in np.linspace(0, 1, len(correlations))])
    break_chances = softmax(log_likelihoods(best[-1], best[:-1]), axis=0)[-earlier:]
    valuations, bid_rates = np.exp(best[:-1].reshape(2, earlier).round(4))
    return Levels(
        valuations=np.append(1, valuations),
        bid_rates=np.append(1, bid_rates),
        correlation_chances=softmax(np.log(prior_chances) - _TEMPERING * costs),
        changed={
            buyer: int(chances.argmax())
            for buyer, chances in zip(buyers, break_chances.T, strict=True)
            if chances.sum() > _SURE
        },
    )


def _minimise(cost: Callable[[Floats], float], start: Floats) -> Floats:
    """Search from `start` for the log factors, and last the position, that have the least cost.

    The search runs in units of their usual errors. Otherwise its first step is far too long, it stalls short
    of the minimum, and the misfit that is left passes for a network's reaction.
    """
    factors = len(start) - 1
    units = np.array([_FACTOR_ERROR] * factors + [_POSITION_ERROR])
    bounds = np.array([(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)] * factors + [(0, 1)])
    found = minimize(
        lambda scaled: cost(units * scaled),
        start / units,
        bounds=bounds / units[:, None],
        method="SLSQP",
        options={"ftol": 0.01, "eps": 1e-4},
    )
    return min(np.asarray(units * found.x), start, key=cost)


def _at_bid_rate(accept: Floats, factors: Floats) -> Floats:
    """Divide acceptance by a factor of the bid rate, keeping it below 1."""
    return np.asarray(np.minimum(accept / factors, 1 - (1 - accept) ** 3))


def _gather_points(buyers: list[Evidence]) -> _Points:
    usable = []
    for evidence in buyers:
        counted = np.minimum(evidence.accepts, (evidence.offers - evidence.accepts).min(axis=0))
        is_usable = (counted >= _FEWEST_COUNTS) & (evidence.acceptance().max(axis=0) < 1 - 1e-6)
        usable.append(np.flatnonzero(is_usable)[-_MOST_POINTS:])
    shape = len(buyers[0].offers), len(buyers), max(1, *map(len, usable))
    points = _Points(
        used=np.zeros(shape[1:], dtype=bool),
        ages=np.zeros(shape[1:]),
        log_prices=np.zeros(shape[1:]),
        accept=np.full(shape, 0.5),
        log_slopes=np.zeros(shape),
        noise=np.zeros((*shape, shape[-1])),
    )
    for buyer, (evidence, chosen) in enumerate(zip(buyers, usable, strict=True)):
        if not len(chosen):
            continue
        own = slice(len(chosen))
        lines = evidence.lines(chosen)
        accept = evidence.acceptance()[:, chosen]
        points.used[buyer, own] = True
        points.ages[buyer, own] = lines.ages
        points.log_prices[buyer, own] = np.log(lines.prices) - np.log(lines.prices).mean()
        points.accept[:, buyer, own] = accept
        points.log_slopes[:, buyer, own] = lines.log_slopes

        # By Greenwood's formula, each line's error carries on to the cheaper lines of its period.
        errors = np.sqrt(lines.accepts / (lines.offers * (lines.offers - lines.accepts)))
        carried = np.tril(lines.ages[:, None] == lines.ages)
        effects = ((1 - accept) / normal_density(ndtri(accept)))[..., None] * carried * errors[:, None]
        points.noise[:, buyer, own, own] = effects @ effects.mT
    return points


def _departures(points: _Points, earlier: int) -> tuple[Floats, Floats]:
    """List the ways in which a buyer's periods may differ: covariances [way, K, N, N], and log chances.

    It is steady, or drifts, or changed just after the period of age 1, of age 2, and so on.
    """
    ages = points.ages
    line = 1 + points.log_prices[..., None] * points.log_prices[:, None] / 2  # a shift and a turn
    ways = [0 * line, _DRIFT**2 * line * (ages[..., None] == ages[:, None])]
    for age in range(earlier):
        before = ages > age
        ways.append(ways[1] + _BREAK**2 * line * (before[..., None] & before[:, None]))
    chances = [1 - _DRIFT_CHANCE, _DRIFT_CHANCE, *[_BREAK_CHANCE] * earlier]
    return np.array(ways), np.log(chances)


def _log_likelihoods(points: _Points, position: float, log_factors: Floats, departures: Floats) -> Floats:
    """Return the log likelihood of each buyer's fill rates, for each way of departing: [way, K].

    `position` runs from 0 to 1 through the correlations. `log_factors` is [valuations or bid rates, age].
    """
    rows = np.arange(len(points.accept))
    mix = np.maximum(1 - np.abs(rows - np.clip(position, 0, 1) * rows[-1]), 0)
    accept, log_slopes, noise = (np.tensordot(mix, table, 1) for table in points[-3:])
    shifts, log_rates = log_factors[:, points.ages.astype(int)]
    log_prices = points.log_prices - shifts
    scaled = np.clip(_at_bid_rate(accept, np.exp(log_rates)), 1e-12, 1 - 1e-12)
    scores = ndtri(scaled)
    log_slopes += (scores**2 - ndtri(accept) ** 2) / 2 - log_rates  # for the change of variable

    sizes, lengths, chances = _BENDS.T[..., None, None, None]
    distances = np.sqrt(5) * np.abs(log_prices[..., None] - log_prices[:, None]) / lengths
    bends = sizes**2 * (1 + distances + distances**2 / 3) * np.exp(-distances)  # Matérn's covariance
    straight = 4 + log_prices[..., None] * log_prices[:, None]
    both_used = points.used[..., None] & points.used[:, None]
    diagonal = np.where(points.used, _POINT_ERROR**2, 1)[..., None] * np.eye(points.used.shape[1])
    covariances = both_used * ((bends + straight + noise)[:, None] + departures) + diagonal

    residuals = (points.used * (scores - _USUAL_SLOPE * log_prices))[..., None]
    squares = (residuals * np.linalg.solve(covariances, residuals[None, None])).sum(axis=(-1, -2))
    fits = np.logaddexp.reduce(np.log(chances[..., 0]) - (squares + np.linalg.slogdet(covariances)[1]) / 2)
    return np.asarray(fits + (points.used * log_slopes).sum(axis=1))
