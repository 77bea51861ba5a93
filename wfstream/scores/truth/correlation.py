"""The common factor of the Gaussian copula, as nodes at each of which networks are independent."""

import math

import numpy as np

from wfstream.arrays import Floats

# The nodes must be closer together than the width of a network's own noise, which vanishes at 1.
STRONGEST_EXACT = 0.99
_SPAN = 6  # standard deviations of the factor, on either side


def factor_nodes(correlation: float) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the trapezoid rule, which converges very fast under a Gaussian."""
    if not correlation:
        return np.zeros(1), np.ones(1)
    correlation = min(correlation, STRONGEST_EXACT)
    step = min(0.4, 0.5 * math.sqrt((1 - correlation) / correlation))
    each_side = math.ceil(_SPAN / step)
    nodes = step * np.arange(-each_side, each_side + 1, dtype=float)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def given_factor(chances: Floats, correlation: float) -> Floats:
    """Turn a network's marginal chances into its chances at each node, along a new first axis."""
    if not correlation:
        return chances[None]
    from scipy.special import ndtr, ndtri

    correlation = min(correlation, STRONGEST_EXACT)
    nodes, _ = factor_nodes(correlation)
    shift = math.sqrt(correlation) * nodes[:, None]
    return np.asarray(ndtr((ndtri(chances) - shift) / math.sqrt(1 - correlation)))
