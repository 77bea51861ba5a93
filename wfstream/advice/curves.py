"""Random demand curves that agree with one buyer's fill rates.

Each shape of the library is shifted and scaled to pass through one observed point, and weighted by how well
it predicts the others. Shapes drawn by weight are then bent to pass through them all, within sampling error.
So the counts decide the curve at today's prices, and the shapes decide it only between and beyond them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from wfstream.advice.likeness import draw_alike, favouring
from wfstream.advice.prior import FAMILIES, PER_FAMILY, SHAPES, offset_at, survival
from wfstream.arrays import Floats, Indices

DRAWS = 500

_ALWAYS_BIDS = 0.5  # the prior chance of a bid rate of 1
_BID_RATE_POWER = 0.8  # other bid rates are Beta(this, 1)
_BID_RATE_BANDS = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1])  # where each starts
# The bid rates in one slot. Often every buyer always bids.
_BID_RATE_RANGES = ((0, 0.1), (0, 0.35), (0.03, 0.5), (0.2, 0.8), (0.2, 1), (0.5, 1), (0, 2), *[(1, 2)] * 4)
_CENTRE_SPREAD = 1.6  # of a shape's centre around the mean log price tried
_MISFIT = 0.1  # how far a true fill rate may lie from its shape's, in log odds
_MISFIT_DEGREES = 5  # of freedom of the misfit's t-distribution
_FEWEST_SHAPES = 60  # the effective number, below which weights are tempered
_SHAPE_OFFERS = 10  # a shape's own fill rate counts as this many offers
_POOL = 3000  # draws for each buyer, from which `draw_alike` picks
_INFORMED_FLOORS = 1.2  # how strongly a floor suggests valuations near it
_MOST_FLOORS = 6  # that choose the shapes; with more, no shape fits them all
_NEGLIGIBLE = 15  # in log weight
_TINY = 1e-12


class Fills(NamedTuple):
    """One buyer's lines, dearest first. Each was offered only what the dearer ones had refused."""

    prices: Floats
    offers: Floats
    accepts: Floats

    def acceptance(self) -> Floats:
        """The observed chance of a valuation of at least each price."""
        return 1 - np.cumprod(1 - self.accepts / self.offers)

    def merged(self, most: int) -> "Fills":
        """With neighbouring lines joined, until there are no more than `most`."""
        if len(self.prices) <= most:
            return self
        lasts = np.linspace(0, len(self.prices) - 1, most).round().astype(int)
        offers = self.offers[np.append(0, lasts[:-1] + 1)]
        return Fills(self.prices[lasts], offers, offers * _fill_rates(self.acceptance()[lasts, None])[:, 0])


class _Placed(NamedTuple):
    shapes: Indices
    centres: Floats
    bid_rates: Floats

    def take(self, chosen: Indices) -> "_Placed":
        return _Placed(self.shapes[chosen], self.centres[chosen], self.bid_rates[chosen])

    def kinds(self) -> Indices:
        """A number for each pair of a family and a band of bid rates."""
        bands = _BID_RATE_BANDS.searchsorted(self.bid_rates, side="right") - 1
        return self.shapes // PER_FAMILY * len(_BID_RATE_BANDS) + bands

    def acceptance(self, log_prices: Floats) -> Floats:
        """[price, shape]"""
        return self.bid_rates * survival(self.shapes, log_prices[:, None] - self.centres)[0]


def draw_curves(buyers: Sequence[Fills], prices: Floats, rng: np.random.Generator) -> Floats:
    """[draw, buyer, price] the chance of a valuation of at least each price, all above 0."""
    unit = np.log(np.concatenate([fills.prices for fills in buyers])).mean()
    pools = [_fitting_shapes(fills.merged(_MOST_FLOORS), unit, rng) for fills in buyers]
    levels = np.array([pool.centres for pool in pools]) / _CENTRE_SPREAD
    picks = draw_alike(levels, np.array([pool.kinds() for pool in pools]), _markets(), DRAWS, rng)
    curves = [
        _bend(pool.take(pick), fills, np.log(fills.prices) - unit, np.log(prices) - unit, rng).T
        for pool, pick, fills in zip(pools, picks, buyers, strict=True)
    ]
    return np.stack(curves, axis=1)


def _fitting_shapes(fills: Fills, unit: float, rng: np.random.Generator) -> _Placed:
    """Draws from the posterior that the buyer would have on its own."""
    tried = np.log(fills.prices) - unit
    placed, log_prior = _place(fills, tried - tried.mean(), rng)
    possible = np.flatnonzero(log_prior > log_prior.max() - _NEGLIGIBLE)
    placed = placed._replace(centres=placed.centres + tried.mean()).take(possible)
    tails, densities = survival(placed.shapes, tried[:, None] - placed.centres)
    # People set floors where valuations are, more often than in a gap between them or beyond them all.
    log_prior = log_prior[possible] + _INFORMED_FLOORS * np.log(densities + 0.1).mean(axis=0)
    log_likelihood = _log_likelihood(fills, _fill_rates(placed.bid_rates * tails))
    return placed.take(_resample(log_prior, log_likelihood))


def _markets() -> Floats:
    """[market, kind] a market's buyers are of one or two families, and in one range of bid rates."""
    pairs = np.array(list(itertools.combinations_with_replacement(np.eye(FAMILIES), 2))).max(axis=1)
    lows, highs = np.array(_BID_RATE_RANGES).T[..., None]
    ranges = (lows <= _BID_RATE_BANDS) & (highs > _BID_RATE_BANDS)
    bands = np.append((1 - _ALWAYS_BIDS) * np.diff(_BID_RATE_BANDS**_BID_RATE_POWER), _ALWAYS_BIDS)
    return np.asarray(np.kron(favouring(pairs, np.full(FAMILIES, 1 / FAMILIES)), favouring(ranges, bands)))


def _place(fills: Fills, tried: Floats, rng: np.random.Generator) -> tuple[_Placed, Floats]:
    """Shapes through the most telling observed point, and the log of the prior density that put each there.

    A buyer that always bids gets there by its centre, and any other by its bid rate.
    """
    shapes = np.repeat(np.arange(SHAPES), 3)
    always = np.arange(len(shapes)) % 3 == 0
    centres = rng.normal(0, _CENTRE_SPREAD, len(shapes))
    log_prior = np.log(np.where(always, _ALWAYS_BIDS, (1 - _ALWAYS_BIDS) / 2))
    observed = fills.acceptance()
    spread = observed * (1 - observed)
    refusals = np.maximum(fills.offers - fills.accepts, _TINY)
    error = np.sqrt(np.cumsum(fills.accepts / (fills.offers * refusals))) / np.maximum(observed, _TINY)
    usable = (spread > 0) & (error < 0.7)  # Greenwood's standard error, in log odds
    if not usable.any():  # the counts only bound the curve, which shapes placed at random can meet
        bid_rates = np.where(always, 1, rng.power(_BID_RATE_POWER, len(shapes)))
        return _Placed(shapes, centres, bid_rates), log_prior
    at = np.argmax(usable * spread / (_MISFIT + error))
    through = expit(np.log(observed[at] / (1 - observed[at])) + rng.normal(0, error[at], len(shapes)))

    own, height = shapes[always], through[always]
    offsets = offset_at(own, height)
    centres[always] = tried[at] - offsets
    slopes = survival(own, offsets)[1]
    density = np.exp(-0.5 * (centres[always] / _CENTRE_SPREAD) ** 2) / (_CENTRE_SPREAD * np.sqrt(2 * np.pi))
    log_prior[always] += np.log(density / np.maximum(slopes, 0.1 * spread[at]) + _TINY)

    bid_rates = through / np.maximum(survival(shapes, tried[at] - centres)[0], _TINY)
    rest = np.log(_BID_RATE_POWER * bid_rates**_BID_RATE_POWER / through)
    log_prior[~always] += np.where(bid_rates <= 1, rest, -np.inf)[~always]
    return _Placed(shapes, centres, np.where(always, 1, np.minimum(bid_rates, 1))), log_prior


def _fill_rates(acceptance: Floats) -> Floats:
    dearer = np.vstack([np.zeros_like(acceptance[:1]), acceptance[:-1]])
    return np.clip((acceptance - dearer + _TINY**2) / (1 - dearer + _TINY**2), 0, 1)


def _log_likelihood(fills: Fills, predicted: Floats) -> Floats:
    """Half a count on each side keeps log odds finite, so a line with no fills only bounds its rate."""
    offers, accepts = fills.offers[:, None], fills.accepts[:, None]
    yes, no, expected = accepts + 0.5, offers - accepts + 0.5, predicted * offers
    misses = np.log(yes * (offers - expected + 0.5) / (no * (expected + 0.5)))
    scores = misses**2 / (_MISFIT**2 + 1 / yes + 1 / no)
    return np.asarray(-(_MISFIT_DEGREES + 1) / 2 * np.log1p(scores / _MISFIT_DEGREES).sum(axis=0))


def _resample(log_prior: Floats, log_likelihood: Floats) -> Indices:
    """Where few shapes fit, the fit is relaxed, since a handful of shapes would pass for certainty."""
    for power in 0.7 ** np.arange(12):
        log_weights = log_prior + power * log_likelihood
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 >= _FEWEST_SHAPES * (weights**2).sum():
            break
    evenly = (np.arange(_POOL) + 0.5) / _POOL
    return np.asarray(np.searchsorted(np.cumsum(weights), evenly * weights.sum()))


def _bend(placed: _Placed, fills: Fills, tried: Floats, wanted: Floats, rng: np.random.Generator) -> Floats:
    """[price, draw] the shapes, stretched between each two tried prices to fit the counts."""

    def falling(log_prices: Floats) -> Floats:  # strictly, so that a flat stretch can take a drop too
        return np.asarray((1 - 1e-9) * placed.acceptance(log_prices) + 1e-9 * expit(-4 * log_prices)[:, None])

    def with_ends(heights: Floats) -> Floats:
        return np.vstack([np.zeros(DRAWS), heights, np.ones(DRAWS)])

    prior = _SHAPE_OFFERS * _fill_rates(placed.acceptance(tried))
    refusals = (fills.offers - fills.accepts)[:, None]
    rates = rng.beta(fills.accepts[:, None] + prior + 0.05, refusals + _SHAPE_OFFERS - prior + 0.05)
    before, after = with_ends(falling(tried)), with_ends(1 - np.cumprod(1 - rates, axis=0))
    stretch = np.searchsorted(-tried, -wanted)
    rises = np.maximum(np.diff(before, axis=0), 1e-300)
    share = np.clip((falling(wanted) - before[stretch]) / rises[stretch], 0, 1)
    share[np.isin(wanted, tried)] = 1
    return np.asarray(after[stretch] + share * np.diff(after, axis=0)[stretch])
