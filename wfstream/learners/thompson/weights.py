"""Weights with normal posteriors, whose prior is learnt for each feature (empirical Bayes).

So the weights of a feature that means nothing stay near 0, however many values it has.
"""

import numpy as np

from wfstream.arrays import Record
from wfstream.kernels.jit import inline_kernel

_LEAST_VARIANCE = 1e-6

# What answers alone say of a weight. The evidence is the precision times the mean.
WEIGHT = np.dtype([("precision", float), ("evidence", float)])
# Their ratio is the variance of a feature's weights.
SPREAD = np.dtype([("agreement", float), ("power", float)])


@inline_kernel
def prior_precision(spread: Record, guess: float, power: float, largest: float) -> float:
    """Return 1 over the variance of a feature's weights, from a guess at that variance of so much power."""
    variance = (spread["agreement"] + power * guess) / (spread["power"] + power)
    return 1.0 / min(max(variance, _LEAST_VARIANCE), largest)


@inline_kernel
def note_agreement(
    spread: Record, weight: Record, variance: float, slope: float, information: float, reference: float
) -> None:
    """Hold a new answer against a weight's earlier ones. Weights of a `reference` precision count half."""
    share = 1.0 / (weight["precision"] + reference)
    spread["agreement"] += (slope + information * variance * weight["evidence"]) * weight["evidence"] * share
    spread["power"] += information * weight["precision"] * share
