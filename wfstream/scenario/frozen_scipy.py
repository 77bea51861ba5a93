"""Turns a SciPy distribution into one of our tables, so that a scenario and its log stay plain data."""

from typing import Any

import numpy as np

from wfstream import caps
from wfstream.errors import InputError
from wfstream.waterfall import round_price

# Chances of a larger value, at which the table has its points: even steps, and finer ones in the upper tail.
_TAILS = np.concatenate([np.linspace(1, 0.01, 397), np.geomspace(0.01, 1e-9, 101)[1:]])


def is_scipy_distribution(value: Any) -> bool:
    """Recognise one by its methods, since importing scipy.stats takes longer than a short run."""
    return hasattr(value, "isf") or hasattr(value, "iccdf")


def as_table(distribution: Any, *, curve_allowed: bool, place: str) -> dict[str, Any]:
    """Tabulate a distribution as a `curve` if it is continuous and that is allowed, or else a `histogram`.

    A value below 0 counts as 0.
    """
    value_at = distribution.isf if hasattr(distribution, "isf") else distribution.iccdf
    try:
        edges = np.asarray(value_at(_TAILS), float)
        middles = np.asarray(value_at((_TAILS[:-1] + _TAILS[1:]) / 2), float)
    except TypeError:
        raise InputError(
            "this distribution is not frozen", "Give its parameters, as in gamma(2).", place=place
        ) from None
    if edges.shape != _TAILS.shape or np.isnan(middles).any():
        raise InputError("this distribution has no quantiles", "Check its parameters.", place=place)
    is_continuous = (np.diff(middles) > 0).all()
    if curve_allowed and is_continuous:
        return _curve(edges)
    values, group = np.unique(_amounts(middles), return_inverse=True)
    if is_continuous:
        weights = np.bincount(group, -np.diff(_TAILS))
    else:  # each value gets its exact chance
        weights = np.diff(distribution.cdf(values[:-1]), prepend=0.0, append=1.0)
    return {"kind": "histogram", "values": values.tolist(), "weights": _amounts(weights).tolist()}


def _curve(edges: Any) -> dict[str, Any]:
    # Of the points that share a price, such as all those below 0, the last has the chance of exceeding it.
    prices, last = np.unique(_amounts(edges)[::-1], return_index=True)
    return {"kind": "curve", "prices": prices.tolist(), "accept": _amounts(_TAILS[::-1][last]).tolist()}


def _amounts(values: Any) -> Any:
    return np.array([round_price(value) for value in np.clip(values, 0, caps.PRICE).tolist()])
