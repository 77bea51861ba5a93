"""The prior over demand curves: a Markov chain that walks up the price grid, and can only fall.

Between two neighbouring prices the curve is in one regime. It stays FLAT, slides down at one of several
slopes, JUMPs to any lower value, or ENDs at 0. Regimes persist, so smooth and stepped curves are both likely.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats

SLOPES = 2.2 * 2.0 ** np.arange(5)  # mean fall of the log-odds of an accept, over the whole price range
FLAT = 0
JUMP = len(SLOPES) + 1
END = JUMP + 1
REGIMES = END + 1
_SLIDING = slice(FLAT + 1, JUMP)

# At the first positive price, the chances that a buyer always accepts and that it never does.
ALWAYS = 0.1
NEVER = 0.05
_STARTS_FLAT = 0.3
_FLAT_AFTER_JUMP = 0.7
# Chances for each tenth of the price range.
_STEEPENS = 0.35
_EASES = 0.14
_LEVELS_OFF = 0.02
_STARTS_SLIDING = 0.02
_SLOPE_BREAKS = 0.05
_FLAT_BREAKS = 0.12
_BREAK_IS_END = 0.5


class Prior(NamedTuple):
    """The chain's chances on one price grid."""

    first: int  # the first level with a positive price: a price of 0 is always accepted
    start: Floats  # [REGIMES] at that level
    switch: Floats  # [M, REGIMES, REGIMES] from the regime that led to level - 1, to the one that leads on
    switch_back: Floats  # the same, transposed
    fall: Floats  # [M, REGIMES] the mean fall in log-odds on the way to each level


def prior_for(prices: Floats, width: float = 1.0) -> Prior:
    """Lay the prior over a grid of prices, given as shares of the highest. `width` multiplies their range."""
    first = int(prices[0] == 0)
    # An uneven grid tells where its owner expects demand to change, so steps count as much as prices.
    gaps = width * (np.diff(prices, prepend=0.0) + 1 / max(len(prices) - first, 1)) / 2
    fall = np.zeros((len(prices), REGIMES))
    fall[:, _SLIDING] = np.outer(gaps, SLOPES)
    switch = np.eye(REGIMES) + np.minimum(10 * gaps, 1.5)[:, None, None] * _switching_rates()
    switch[:, JUMP] = 0.9 * _flat_or_sliding(_FLAT_AFTER_JUMP)
    switch[:, JUMP, JUMP:] = 0.05
    return Prior(first, _flat_or_sliding(_STARTS_FLAT), switch, switch.transpose(0, 2, 1).copy(), fall)


def _flat_or_sliding(flat: float) -> Floats:
    chances = np.zeros(REGIMES)
    chances[FLAT] = flat
    chances[_SLIDING] = (1 - flat) / len(SLOPES)
    return chances


def _switching_rates() -> Floats:
    rates = np.zeros((REGIMES, REGIMES))
    breaks = np.array([1 - _BREAK_IS_END, _BREAK_IS_END])
    rates[_SLIDING, _SLIDING] = _STEEPENS * np.eye(len(SLOPES), k=1) + _EASES * np.eye(len(SLOPES), k=-1)
    rates[_SLIDING, FLAT] = _LEVELS_OFF
    rates[_SLIDING, JUMP:] = _SLOPE_BREAKS * breaks
    rates[FLAT, _SLIDING] = _STARTS_SLIDING / len(SLOPES)
    rates[FLAT, JUMP:] = _FLAT_BREAKS * breaks
    np.fill_diagonal(rates, -rates.sum(axis=1))
    return rates
