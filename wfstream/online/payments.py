"""What a buyer's sales say about its payments: the share that is shown, and how far above the price it pays.

A buyer that accepts a price p at a valuation v pays the larger of p and a share of v.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Indices
from wfstream.online.counts import Call, CallCounts

_SHARES = np.linspace(0.05, 1, 20)
_ABOVE = 1.05  # times the price, beyond which a payment is no rounding of it
_THRESHOLDS = (_ABOVE, 1.5, 2.25)  # times the price, at which a curve must match the share that pays more
_MISFIT = 0.03  # how far a true share, or the log of a true mean, may lie from a curve's
_MISFIT_DEGREES = 5  # of freedom of the misfit's t-distribution
_FEWEST_CURVES = 40  # the effective sample size, below which the likelihood is tempered
_TEMPERING_POWERS = 0.7 ** np.arange(20)


class Curves(NamedTuple):
    """`Curves` holds D draws of one buyer's demand, at M rising prices that reach far beyond its lines."""

    prices: Floats  # [M]
    accept: Floats  # [D, M]
    area: Floats  # [D, M] under each curve, to the right of each price

    @classmethod
    def of(cls, prices: Floats, accept: Floats) -> "Curves":
        """Work out the areas, by trapezoids."""
        strips = np.diff(prices) * (accept[:, 1:] + accept[:, :-1]) / 2
        return cls(prices, accept, np.pad(strips[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1))))

    def at(self, prices: Floats) -> tuple[Floats, Floats]:
        """Interpolate the acceptance and the area, as [D, N], at prices that are [N] or [D, N]."""
        position = np.interp(prices, self.prices, np.arange(len(self.prices)))
        left = np.minimum(position.astype(int), len(self.prices) - 2)
        along = position - left
        draws = np.arange(len(self.accept))[:, None]
        accept, area = (
            (1 - along) * table[draws, left] + along * table[draws, left + 1]
            for table in (self.accept, self.area)
        )
        return accept, area


class Sales:
    """A `Sales` holds one buyer's payments, with its fee and any steady discount taken out.

    Args:
        calls: The counts of the buyer's calls.
        keep: One less its fee.

    Attributes:
        payout: Its mean reward for each unit of payment, or None if it has had no sale.
        pays_more: Whether any payment was above its price.
    """

    def __init__(self, calls: Mapping[Call, CallCounts], keep: float) -> None:
        rewards = {call: counts.rewards.table() for call, counts in calls.items() if counts.rewards.bins}
        # Some sales pay just the price, so the least of them shows what is always taken off.
        rate = min([keep, *(amounts[0] / price for (_, price, _), (amounts, _) in rewards.items() if price)])
        self._payments = {call: (amounts / rate, counts) for call, (amounts, counts) in rewards.items()}
        self.pays_more = any(paid[-1] > _ABOVE * price for (_, price, _), (paid, _) in self._payments.items())

        # At a price of 0, a sale that pays nothing may have been shown.
        priced = [call for call in calls if call[1] or call in rewards]
        wins = sum(calls[call].accepts - calls[call].beaten for call in priced)
        shown = sum(counts.sum() for _, counts in rewards.values())
        self.payout = rate * min(shown / wins, 1) if wins > 0 else None

    def draw_shares(self, curves: Curves, rng: np.random.Generator) -> tuple[Indices, Floats]:
        """Draw pairs of a curve's index and a share of the valuation, by how well they fit the payments."""
        log_likelihood = sum(
            _log_likelihood(curves, price, ceiling, paid, counts)
            for (_, price, ceiling), (paid, counts) in self._payments.items()
            if price < ceiling
        ) + np.zeros((len(curves.accept), len(_SHARES)))
        for power in _TEMPERING_POWERS:
            weights = np.exp(power * (log_likelihood - log_likelihood.max()))
            if weights.sum() ** 2 >= _FEWEST_CURVES * (weights.sum(axis=1) ** 2).sum():
                break
        picks = rng.choice(weights.size, len(curves.accept), p=weights.ravel() / weights.sum())
        return picks // len(_SHARES), _SHARES[picks % len(_SHARES)]


def _log_likelihood(curves: Curves, price: float, ceiling: float, paid: Floats, counts: Floats) -> Floats:
    """Score each curve and share, [D, share], on the payments for valuations from `price` up to `ceiling`."""
    top = min(ceiling, curves.prices[-1])
    accept_at_top, area_at_top = curves.at(np.array([top]))
    in_range = np.maximum(curves.at(np.array([price]))[0] - accept_at_top, 1e-12)
    sales = counts.sum()
    squared_scores = []

    for threshold in _THRESHOLDS:
        accept, _ = curves.at(np.minimum(threshold * price / _SHARES, top))
        observed = counts[paid > threshold * price].sum() / sales
        variance = _MISFIT**2 + (observed * (1 - observed) + 1 / sales) / sales
        squared_scores.append(((accept - accept_at_top) / in_range - observed) ** 2 / variance)

    start = np.minimum(price / _SHARES, top)  # the valuation from which the buyer pays more
    excess = _SHARES * np.maximum(curves.at(start)[1] - area_at_top - (top - start) * accept_at_top, 0)
    mean = paid @ counts / sales
    variance = _MISFIT**2 + ((paid / mean - 1) ** 2 @ counts / sales + 1 / sales) / sales
    squared_scores.append(np.log((price + excess / in_range) / mean + 1e-12) ** 2 / variance)
    return np.asarray(
        -(_MISFIT_DEGREES + 1) / 2 * np.log1p(np.array(squared_scores) / _MISFIT_DEGREES).sum(axis=0)
    )
