"""Bending drawn curves until they agree with all of a buyer's evidence.

Curves here are [price, draw], at rising prices that include those of the buyer's lines. `Evidence` has a row
for each draw, in place of one for each correlation.
"""

import numpy as np

from wfstream.advice.evidence import Evidence
from wfstream.advice.payment_rules import BID_SHARE, MARK_UP, SURPLUS, Rules
from wfstream.arrays import Floats
from wfstream.fit.bid_share import through_points
from wfstream.fit.payments import excess_weights

_SHAPE_PRIOR_OFFERS = 10  # a shape's own fill rate counts as this many offers
_STEPS = 3  # of Gauss and Newton's method
_WAVES = 30  # the cosines of which a bend is made
_BEND_SIZE = 0.3  # the standard deviation of a bend, in log hazard
_BEND_LENGTH = 0.5  # over which it varies, in log price
_ROUGHNESS = 0.5  # the size of the random bend from which each draw starts, as a share of `_BEND_SIZE`
_MOST_BEND = 4.0
_SHARE_SPREAD = 0.06  # how far a share may move from its option's
_FILL_DRIFT = (0.015, 0.03)  # the least error of a log hazard: in the latest period, and in others
_EXCESS_DRIFT = (0.015, 0.03)  # the same of a log excess
_LEAST_EXCESS = 0.02  # is added to an excess before its logarithm is taken
_OUTLIER_ERRORS = 5  # an eCPM that is further off counts for less, since its rule may be none of ours


def fill_rates(acceptance: Floats) -> Floats:
    """Undo `product_limit`: turn acceptance at falling prices, [price, curve], into the lines' fill rates."""
    dearer = np.vstack([np.zeros_like(acceptance[:1]), acceptance[:-1]])
    return np.clip((acceptance - dearer + 1e-24) / (1 - dearer + 1e-24), 0, 1)


def bend_to_counts(curves: Floats, prices: Floats, lines: Evidence, rng: np.random.Generator) -> Floats:
    """Stretch each curve between each two floors of one period, to fit its counts within sampling error."""
    # Draw each line's true fill rate from a beta posterior, whose prior is the curve's own fill rate.
    prior_accepts = _SHAPE_PRIOR_OFFERS * fill_rates(curves[prices.searchsorted(lines.prices)])
    accepts = lines.accepts[:, None] + prior_accepts
    refusals = (lines.offers - lines.accepts).T + _SHAPE_PRIOR_OFFERS - prior_accepts
    accept = 1 - np.cumprod(1 - rng.beta(accepts + 0.05, refusals + 0.05), axis=0)
    return through_points(curves, prices, lines.prices, accept)


def bend_smoothly(
    curves: Floats, prices: Floats, evidence: Evidence, rules: Rules, rng: np.random.Generator
) -> tuple[Floats, Rules]:
    """Bend each curve, and move its share, as little as will fit the fill rates and eCPMs of all periods.

    A curve is written as hazards, -log(1 - acceptance), summed from the highest price down. A bend multiplies
    them by the exponential of a smooth function, so the curve still falls. Each draw solves its own problem
    of least squares, with its own random errors, which is known as randomised maximum likelihood.
    """
    draws = curves.shape[1]
    # A little of a broad curve is mixed in, so that a flat stretch can take a drop too.
    falling = (1 - 1e-4) * curves + 1e-4 / (1 + (prices[:, None] / evidence.prices.max()) ** 4)
    hazards = np.maximum(-np.diff(-np.log1p(-np.minimum(falling, 1 - 1e-12)), axis=0, append=0), 1e-15)
    waves = _waves(np.log(prices))
    targets, errors = _observations(evidence)
    is_ecpm = np.arange(targets.shape[1]) >= len(evidence.prices)
    targets += errors * rng.normal(size=targets.shape)

    # The unknowns have standard normal priors. They are the waves' sizes, and last the move of the share.
    start = _ROUGHNESS * rng.normal(size=(draws, _WAVES + 1))
    unknowns = start

    def bent() -> tuple[Floats, Rules]:
        bends = np.clip(waves @ unknowns[:, :-1].T, -_MOST_BEND, _MOST_BEND)
        moved = np.clip(rules.shares + _SHARE_SPREAD * unknowns[:, -1], 0, 1)
        shares = np.where(rules.rules == MARK_UP, rules.shares, moved)
        return hazards * np.exp(bends), rules._replace(shares=shares)

    for _ in range(_STEPS):
        predicted, slopes = _predictions(*bent(), prices, waves, evidence)
        misses = targets - predicted
        variances = errors**2 + is_ecpm * (misses / _OUTLIER_ERRORS) ** 2
        covariances = slopes @ slopes.mT + variances[..., None] * np.eye(len(is_ecpm))
        from_start = misses[..., None] + slopes @ (unknowns - start)[..., None]
        unknowns = start + (slopes.mT @ np.linalg.solve(covariances, from_start))[..., 0]
    bent_hazards, bent_rules = bent()
    return -np.expm1(-_sums_from_above(bent_hazards)), bent_rules


def _sums_from_above(values: Floats) -> Floats:
    return values[::-1].cumsum(axis=0)[::-1]


def _waves(log_prices: Floats) -> Floats:
    """Return cosines, [price, wave], whose sum with standard normal sizes is a Matérn process."""
    frequencies = np.pi * np.arange(_WAVES) / np.ptp(log_prices)
    variances = (3 + (_BEND_LENGTH * frequencies) ** 2) ** -2
    sizes = _BEND_SIZE * np.sqrt(2 * variances / variances.sum())
    return np.asarray(sizes * np.cos(np.outer(log_prices - log_prices[0], frequencies)))


def _observations(evidence: Evidence) -> tuple[Floats, Floats]:
    """Return each line's log hazard and then each known log excess, [draw, observation], and their errors."""
    is_earlier = (evidence.ages > 0).astype(int)
    refusals = evidence.offers - evidence.accepts + 0.5
    hazards = np.log((evidence.offers + 0.5) / refusals) + 1 / evidence.offers
    sampling_variances = (evidence.accepts + 1) / (evidence.offers * refusals * hazards**2)
    hazard_errors = np.sqrt(sampling_variances + np.take(_FILL_DRIFT, is_earlier) ** 2)

    known = np.isfinite(evidence.excess)
    excess = evidence.excess[known] + _LEAST_EXCESS
    excess_errors = np.hypot(evidence.excess_error[known] / excess, np.take(_EXCESS_DRIFT, is_earlier[known]))
    every_draw = (len(hazards), 1)
    return (
        np.hstack([np.log(hazards), np.tile(np.log(excess), every_draw)]),
        np.hstack([hazard_errors, np.tile(excess_errors, every_draw)]),
    )


def _predictions(
    hazards: Floats, rules: Rules, prices: Floats, waves: Floats, evidence: Evidence
) -> tuple[Floats, Floats]:
    """Predict the `_observations`, and their slopes against the unknowns: [draw, observation, unknown]."""
    known = np.isfinite(evidence.excess)
    count = len(known) + known.sum()
    predicted = np.empty((hazards.shape[1], count))
    slopes = np.zeros((hazards.shape[1], count, _WAVES + 1))
    ecpm_places = len(known) + known.cumsum() - 1
    bands = zip(prices.searchsorted(evidence.prices), prices.searchsorted(evidence.ceilings), strict=True)
    for line, (low, high) in enumerate(bands):
        band = hazards[low:high]
        offers = evidence.offers[:, line]
        total = band.sum(axis=0) + 1 / offers
        most = np.log(2 * offers + 1) + 1 / offers  # that these offers could show
        predicted[:, line] = np.log(np.minimum(total, most))
        slopes[:, line, :-1] = (band / total).T @ waves[low:high]
        if known[line] and high > low:
            ratios = prices[low : high + 1] / prices[low]
            excess, by_hazard, by_share = _band_excess(band, ratios, evidence.tilts[:, line], rules)
            excess += _LEAST_EXCESS
            predicted[:, ecpm_places[line]] = np.log(excess)
            slopes[:, ecpm_places[line], :-1] = (by_hazard / excess).T @ waves[low:high]
            slopes[:, ecpm_places[line], -1] = _SHARE_SPREAD * by_share / excess
        elif known[line]:
            predicted[:, ecpm_places[line]] = np.log(_LEAST_EXCESS)
    return predicted, slopes


def _band_excess(
    hazards: Floats, ratios: Floats, tilts: Floats, rules: Rules
) -> tuple[Floats, Floats, Floats]:
    """Return a line's mean excess, and its slopes against the log of each hazard and against the share.

    `ratios` are the prices at the edges of the band's cells, over the line's own.
    """
    cells = len(hazards)
    in_band = np.maximum(-np.expm1(-_sums_from_above(hazards)), 1e-300)
    parts = (in_band / in_band[0]) ** tilts
    terms = parts * excess_weights(rules.excess_at(ratios)).T[:cells]
    excess = terms.sum(axis=0)

    odds = (1 - in_band) / in_band
    by_hazard = tilts * hazards * ((terms * odds).cumsum(axis=0) - excess * odds[0])
    by_surplus_share = excess_weights(ratios)[:cells] @ parts
    # A higher bid share adds in proportion to the valuations that already pay more than the price.
    valuations = np.append((ratios[1:] + ratios[:-1]) / 2, ratios[-1])[:cells, None]
    paying_more = valuations * rules.share_under(BID_SHARE) > 1
    by_bid_share = (-np.diff(parts, axis=0, append=0) * valuations * paying_more).sum(axis=0)
    by_share = np.where(rules.rules == SURPLUS, by_surplus_share, by_bid_share)
    return excess + rules.share_under(MARK_UP), by_hazard, by_share
