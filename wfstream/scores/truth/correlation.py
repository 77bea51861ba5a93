"""The common factor of the Gaussian copula, as nodes at each of which networks are independent."""

import math

import numpy as np

from wfstream.arrays import Floats

# The nodes must be closer together than the width of a network's own noise, which vanishes at 1.
STRONGEST_EXACT = 0.99


def factor_nodes(correlation: float) -> tuple[Floats, Floats]:
    """Nodes and weights of the trapezoid rule, which converges very fast under a Gaussian."""
    if not correlation:
        return np.zeros(1), np.ones(1)
    correlation = min(correlation, STRONGEST_EXACT)
    step = min(0.4, 0.5 * math.sqrt((1 - correlation) / correlation))
    nodes = step * np.arange(-(half := math.ceil(6 / step)), half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes.astype(float), weights / weights.sum()


def given_factor(chances: Floats, correlation: float) -> Floats:
    """A network's chances at each node: an array with one more axis in front."""
    if not correlation:
        return chances[None]
    from scipy.special import ndtr, ndtri

    correlation = min(correlation, STRONGEST_EXACT)
    shift = math.sqrt(correlation) * factor_nodes(correlation)[0][:, None]
    return np.asarray(ndtr((ndtri(chances) - shift) / math.sqrt(1 - correlation)))
