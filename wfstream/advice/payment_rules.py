"""The rules by which a network may pay more than its floor, and how likely its lines' eCPMs make each.

At a price p and a valuation v, with a share s from 0 to 1, a network pays one of:

- max(p, s v), which is a scenario's `bid_share`;
- p + s (v - p), the price and a part of the surplus;
- (1 + s) p, a flat mark-up.

A rule with one of a grid of shares is an *option*. The networks of a slot tend to have like options.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.evidence import Evidence
from wfstream.arrays import Floats, Indices
from wfstream.fit.payments import band_prices, excess_weights, share_of_band_above

BID_SHARE, SURPLUS, MARK_UP = _RULES = range(3)
SHARE_STEP = 0.05
_SHARES = np.linspace(0, 1, round(1 / SHARE_STEP) + 1)
OPTION_RULES = np.repeat(_RULES, len(_SHARES))
OPTION_SHARES = np.tile(_SHARES, len(_RULES))

_MOST_LINES = 5  # whose eCPMs choose the shapes
_MISFIT = 0.12  # how far a true excess may lie from its shape's, as a share of it
_GRID_MISFIT = 0.012  # the same from the grid of shares, as a share of the floor
_EXACT = 0.002  # how closely a rule is kept, as a share of the floor
_ROUGH_MARK_UPS = 0.1  # the chance that a mark-up varies between lines, as far as `_MISFIT`
_DEGREES = 5  # of freedom of the misfits' t-distribution
_OUTLYING = 0.03  # the chance that a network's rule or share is unlike its slot's
_SHARE_SPREADS = (0.04, 0.15)  # among the networks of a slot whose shares are alike


class Rules(NamedTuple):
    """`Rules` holds a rule and a share for each of some draws."""

    rules: Indices
    shares: Floats

    def share_under(self, rule: int) -> Floats:
        """Return the shares of the draws that have this rule, and 0 for the others."""
        return np.where(self.rules == rule, self.shares, 0)

    def excess_at(self, ratios: Floats) -> Floats:
        """Return the excess over price and mark-up, [draw, ratio], at these ratios of valuation to price."""
        from_bids = np.maximum(np.outer(self.share_under(BID_SHARE), ratios) - 1, 0)
        return np.asarray(from_bids + np.outer(self.share_under(SURPLUS), ratios - 1))


def flat_mark_up(evidence: Evidence) -> float | None:
    """Return the mark-up that best explains a buyer's eCPMs, or None if it has none."""
    known = np.isfinite(evidence.excess)
    if not known.any():
        return None
    return float(np.average(evidence.excess[known], weights=evidence.accepts[known] + 1))


def option_likelihoods(evidence: Evidence, correlation: int, curves: Callable[[Floats], Floats]) -> Floats:
    """Return the likelihood of a buyer's eCPMs under each of some curves and each option: [curve, option].

    `curves` gives acceptance at some prices, as [price, curve].
    """
    known = np.flatnonzero(np.isfinite(evidence.excess))
    known = known[np.lexsort((-evidence.accepts[known], evidence.ages[known]))][:_MOST_LINES]
    likelihoods = np.ones((curves(evidence.prices[:1]).shape[1], len(OPTION_RULES)))
    mark_up = flat_mark_up(evidence)
    if mark_up is None:
        return likelihoods

    excess = evidence.excess[known]
    exact = np.hypot(evidence.excess_error[known], _EXACT)
    rough = np.sqrt(exact**2 + (_MISFIT * excess) ** 2 + np.minimum(excess, _GRID_MISFIT) ** 2)
    shaped = OPTION_RULES != MARK_UP
    options = Rules(OPTION_RULES[shaped], OPTION_SHARES[shaped])
    product = np.ones((len(likelihoods), len(options.rules)))
    for line, observed, scale in zip(known, excess, rough, strict=True):
        prices = band_prices(evidence.prices[line], evidence.ceilings[line])
        above = share_of_band_above(curves(prices), evidence.tilts[correlation, line])
        predicted = above.T @ excess_weights(options.excess_at(prices / prices[0])).T
        product *= _t_density(predicted - observed, scale)
    likelihoods[:, shaped] = product

    # A mark-up does not depend on the curve. It is integrated over its step of the grid.
    integrals = [
        _t_density(excess - mark_up, scales).prod() * np.sqrt(2 * np.pi / (scales**-2).sum()) / SHARE_STEP
        for scales in (exact, rough)
    ]
    nearest = np.abs(_SHARES - mark_up).argmin() == np.arange(len(_SHARES))
    likelihoods[:, ~shaped] = nearest * np.dot(integrals, [1 - _ROUGH_MARK_UPS, _ROUGH_MARK_UPS])
    return likelihoods + 1e-100


def options_given_others(likelihoods: Floats) -> Floats:
    """Turn each buyer's likelihoods, [buyer, option], into its options' chances given the other buyers'."""
    weights, options = _slot_types()
    log_fits = np.log(likelihoods @ options.T)
    log_types = np.log(weights) + log_fits.sum(axis=0) - log_fits
    types = np.exp(log_types - log_types.max(axis=1, keepdims=True))
    return np.asarray(types / types.sum(axis=1, keepdims=True) @ options)


def draw_options(likelihoods: Sequence[Floats], rng: np.random.Generator) -> list[Indices]:
    """Draw the buyers' options together, from each one's likelihoods in each draw, [draw, option]."""
    weights, options = _slot_types()
    log_types = np.log(weights) + sum(np.log(own @ options.T) for own in likelihoods)
    types = _draw_columns(np.exp(log_types - log_types.max(axis=1, keepdims=True)), rng)
    return [_draw_columns(own * options[types], rng) for own in likelihoods]


def _slot_types() -> tuple[Floats, Floats]:
    """Return each type of slot's prior chance, and the chances of the options in it: [type, option].

    A type favours one rule or none, and shares near one value or none.
    """
    rules = np.vstack([np.eye(len(_RULES)) + _OUTLYING / len(_RULES), np.ones(len(_RULES))])
    alike = [
        np.exp(-0.5 * ((_SHARES - centre) / spread) ** 2)
        for centre, spread in itertools.product(_SHARES, _SHARE_SPREADS)
    ]
    shares = np.vstack([[row / row.mean() + _OUTLYING for row in alike], np.ones(len(_SHARES))])
    options = np.kron(rules, shares)
    weights = np.tile(np.append(np.ones(len(alike)), len(alike)), len(rules))
    return weights / weights.sum(), options / options.sum(axis=1, keepdims=True)


def _t_density(errors: Floats, scale: Floats | float) -> Floats:
    """Return the density of a t-distribution with `_DEGREES` degrees of freedom."""
    base = 1 + (errors / scale) ** 2 / _DEGREES
    return np.asarray(0.38 / scale / (base * base * base))


def _draw_columns(weights: Floats, rng: np.random.Generator) -> Indices:
    """Draw a column for each row, in proportion to its weights."""
    ends = weights.cumsum(axis=1)
    return np.asarray((ends < rng.random((len(ends), 1)) * ends[:, -1:]).sum(axis=1))
