"""Drawing demand curves that agree with the fill rates of a slot's buyers, by importance resampling.

1. For each buyer, every shape of the prior is placed so that it passes through one observed point, and is
   weighted by how well it predicts the others. A pool of candidates is drawn by weight.
2. One candidate for each buyer is picked from the pools, in combinations that the prior finds alike. So
   what one buyer's floors show says something of the others.
3. Each pick is bent to pass through all its buyer's points, within sampling error.

The counts thus decide a curve at today's prices, and the shapes decide it only between and beyond them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from wfstream.advice import prior
from wfstream.advice.prior import ALWAYS_BIDS, BID_RATE_POWER, CENTRE_GRID, CENTRE_SPREAD
from wfstream.arrays import Floats, Indices
from wfstream.demand.counts import BuyerCounts, product_limit

DRAWS = 500

_MISFIT = 0.1  # how far a true fill rate may lie from its shape's, in log odds
_MISFIT_DEGREES = 5  # of freedom of the misfit's t-distribution
_MOST_FLOORS = 6  # that choose the shapes; with more, no shape fits them all
_PLACEMENTS = 3  # of each shape: one that always bids, and the others with lower bid rates
_MOST_ANCHOR_ERROR = 0.7  # of a point through which shapes are placed, in log odds
_FLOOR_EVIDENCE = 1.2  # how strongly a floor suggests valuations near it
_NEGLIGIBLE_LOG_WEIGHT = 15  # below the highest
_FEWEST_SHAPES = 60  # the effective sample size, below which the likelihood is tempered
_TEMPERING_POWERS = 0.7 ** np.arange(12)
_POOL_SIZE = 3000
_HYPERPARAMETER_SAMPLES = 100  # the draws take turns among these
_SHAPE_PRIOR_OFFERS = 10  # in bending, a shape's own fill rate counts as this many offers
_TINY = 1e-12


class _Candidates(NamedTuple):
    """Candidate curves for one buyer. Each is a shape of the prior, with a centre and a bid rate."""

    shapes: Indices
    centres: Floats
    bid_rates: Floats

    def take(self, chosen: Indices) -> "_Candidates":
        return _Candidates(self.shapes[chosen], self.centres[chosen], self.bid_rates[chosen])

    def survival(self, log_prices: Floats) -> prior.Survival:
        """Look up the shapes, before scaling by the bid rates: [price, candidate]."""
        return prior.survival(self.shapes, log_prices[:, None] - self.centres)

    def acceptance(self, log_prices: Floats) -> Floats:
        """Return the chance of a valuation of at least each price: [price, candidate]."""
        return self.bid_rates * self.survival(log_prices).chance


class _Anchor(NamedTuple):
    """The observed point through which all of a buyer's candidates are placed."""

    line: int
    acceptance: float
    error: float  # the standard error of its log odds


def draw_curves(buyers: Sequence[BuyerCounts], prices: Floats, rng: np.random.Generator) -> Floats:
    """Draw each buyer's chance of a valuation of at least each price: [draw, buyer, price].

    All prices must be above 0, since the work is done in log price.
    """
    # Measuring from the mean log floor makes the result the same in any unit of price.
    origin = np.log(np.concatenate([counts.prices for counts in buyers])).mean()
    pools = [_draw_pool(_merge_lines(counts, _MOST_FLOORS), origin, rng) for counts in buyers]
    picks = pick_jointly(
        centres=np.array([pool.centres for pool in pools]) / CENTRE_SPREAD,
        kinds=np.array([prior.kinds_of(pool.shapes, pool.bid_rates) for pool in pools]),
        component_ratios=prior.component_ratios(),
        draws=DRAWS,
        rng=rng,
    )
    curves = [
        _bend_to_counts(
            pool.take(picked), counts, np.log(counts.prices) - origin, np.log(prices) - origin, rng
        )
        for pool, picked, counts in zip(pools, picks, buyers, strict=True)
    ]
    return np.stack([curve.T for curve in curves], axis=1)


def _fill_rates(acceptance: Floats) -> Floats:
    """Undo `product_limit`: turn acceptance at falling prices, [price, curve], into the lines' fill rates."""
    dearer = np.vstack([np.zeros_like(acceptance[:1]), acceptance[:-1]])
    return np.clip((acceptance - dearer + _TINY**2) / (1 - dearer + _TINY**2), 0, 1)


def _merge_lines(counts: BuyerCounts, most: int) -> BuyerCounts:
    """Join runs of neighbouring lines, each into one at its lowest price, until there are at most `most`."""
    if len(counts.prices) <= most:
        return counts
    run_ends = np.linspace(0, len(counts.prices) - 1, most).round().astype(int)
    run_starts = np.append(0, run_ends[:-1] + 1)
    acceptance = product_limit(counts.offers, counts.accepts)[run_ends]
    offers = counts.offers[run_starts]
    return BuyerCounts(counts.prices[run_ends], offers, offers * _fill_rates(acceptance[:, None]).ravel())


# Step 1: each buyer's pool.


def _draw_pool(counts: BuyerCounts, origin: float, rng: np.random.Generator) -> _Candidates:
    """Draw candidates from the posterior that the buyer would have on its own."""
    floors = np.log(counts.prices) - origin
    candidates, log_prior = _place_shapes(counts, floors - floors.mean(), rng)
    possible = np.flatnonzero(log_prior > log_prior.max() - _NEGLIGIBLE_LOG_WEIGHT)
    candidates = candidates._replace(centres=candidates.centres + floors.mean()).take(possible)
    at_floors = candidates.survival(floors)
    # People set floors where valuations are, more often than in a gap between them or beyond them all.
    log_prior = log_prior[possible] + _FLOOR_EVIDENCE * np.log(at_floors.density + 0.1).mean(axis=0)
    log_likelihood = _log_likelihood(counts, _fill_rates(candidates.bid_rates * at_floors.chance))
    return candidates.take(_resample(log_prior, log_likelihood))


def _place_shapes(
    counts: BuyerCounts, floors: Floats, rng: np.random.Generator
) -> tuple[_Candidates, Floats]:
    """Place every shape through the anchor, and return the log of the prior density that puts each there.

    A candidate that always bids gets there by its centre, and any other by its bid rate. `floors` are the
    lines' log prices, less their mean.
    """
    shapes = np.repeat(np.arange(prior.SHAPES), _PLACEMENTS)
    always = np.arange(len(shapes)) % _PLACEMENTS == 0
    centres = rng.normal(0, CENTRE_SPREAD, len(shapes))
    log_prior = np.log(np.where(always, ALWAYS_BIDS, (1 - ALWAYS_BIDS) / (_PLACEMENTS - 1)))
    anchor = _choose_anchor(counts)
    if anchor is None:  # the counts only bound the curve, which shapes placed at random can meet
        bid_rates = np.where(always, 1, rng.power(BID_RATE_POWER, len(shapes)))
        return _Candidates(shapes, centres, bid_rates), log_prior
    floor = floors[anchor.line]
    log_odds = np.log(anchor.acceptance / (1 - anchor.acceptance))
    targets = expit(log_odds + rng.normal(0, anchor.error, len(shapes)))

    # Solve for the centre. Its prior density is divided by the shape's slope, for the change of variable.
    offsets = prior.inverse_survival(shapes[always], targets[always])
    centres[always] = floor - offsets
    least_slope = 0.1 * (anchor.acceptance * (1 - anchor.acceptance))
    slopes = np.maximum(prior.survival(shapes[always], offsets).density, least_slope)
    density = np.exp(-0.5 * (centres[always] / CENTRE_SPREAD) ** 2) / (CENTRE_SPREAD * np.sqrt(2 * np.pi))
    log_prior[always] += np.log(density / slopes + _TINY)

    # Solve for the bid rate, likewise. A shape that would need one above 1 is ruled out.
    bid_rates = targets / np.maximum(prior.survival(shapes, floor - centres).chance, _TINY)
    log_density = np.log(BID_RATE_POWER * bid_rates**BID_RATE_POWER / targets)
    log_prior[~always] += np.where(bid_rates <= 1, log_density, -np.inf)[~always]
    return _Candidates(shapes, centres, np.where(always, 1, np.minimum(bid_rates, 1))), log_prior


def _choose_anchor(counts: BuyerCounts) -> _Anchor | None:
    """Choose the observed point that is best measured and furthest from 0 and 1, if any is usable."""
    acceptance = product_limit(counts.offers, counts.accepts)
    variance = acceptance * (1 - acceptance)
    refusals = np.maximum(counts.offers - counts.accepts, _TINY)
    greenwood_sums = np.cumsum(counts.accepts / (counts.offers * refusals))
    errors = np.sqrt(greenwood_sums) / np.maximum(acceptance, _TINY)  # Greenwood's formula, in log odds
    usable = (variance > 0) & (errors < _MOST_ANCHOR_ERROR)
    if not usable.any():
        return None
    line = int(np.argmax(np.where(usable, variance / (_MISFIT + errors), 0)))
    return _Anchor(line, acceptance[line], errors[line])


def _log_likelihood(counts: BuyerCounts, fill_rates: Floats) -> Floats:
    """Score each candidate's fill rates, [line, candidate], by a t-distribution on their errors in log odds.

    Half a count on each side keeps log odds finite, so a line with no fills only bounds its rate.
    """
    offers = counts.offers[:, None]
    accepts = counts.accepts[:, None] + 0.5
    refusals = offers - counts.accepts[:, None] + 0.5
    expected_accepts = fill_rates * offers + 0.5
    expected_refusals = offers - fill_rates * offers + 0.5
    errors = np.log(accepts * expected_refusals / (refusals * expected_accepts))
    squared_scores = errors**2 / (_MISFIT**2 + 1 / accepts + 1 / refusals)
    return np.asarray(-(_MISFIT_DEGREES + 1) / 2 * np.log1p(squared_scores / _MISFIT_DEGREES).sum(axis=0))


def _resample(log_prior: Floats, log_likelihood: Floats) -> Indices:
    """Fill a pool with candidates in proportion to their posterior weight.

    Where few fit, the likelihood is tempered, since a handful of shapes would pass for certainty.
    """
    for power in _TEMPERING_POWERS:
        log_weights = log_prior + power * log_likelihood
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 >= _FEWEST_SHAPES * (weights**2).sum():
            break
    return np.asarray(np.searchsorted(np.cumsum(weights), _even_quantiles(_POOL_SIZE) * weights.sum()))


def _even_quantiles(count: int) -> Floats:
    """Spread points evenly between 0 and 1, for systematic resampling."""
    return (np.arange(count) + 0.5) / count


# Step 2: the buyers together.


def pick_jointly(
    centres: Floats, kinds: Indices, component_ratios: Floats, draws: int, rng: np.random.Generator
) -> Indices:
    """Pick from each buyer's pool under the hierarchical prior, and return the indices: [buyer, draw].

    The hyperparameters are a slot's mixture component, and its pairing of a correlation with a common centre.
    Given them, buyers are independent, so every combination can be weighed by all the buyers' pools.

    Args:
        centres: The candidates' centres, [buyer, candidate], scaled so that their prior is standard normal.
        kinds: The candidates' kinds, [buyer, candidate].
        component_ratios: How many times likelier each component makes each kind, [component, kind].
        draws: How many picks to make for each buyer.
        rng: The source of random numbers.
    """
    buyers, pool_size = centres.shape
    if buyers == 1:
        return rng.integers(pool_size, size=(1, draws))
    components, kind_count = component_ratios.shape
    centre_prior = prior.centre_prior()
    grid_points = np.searchsorted((CENTRE_GRID[1:] + CENTRE_GRID[:-1]) / 2, centres)

    # Weigh the hyperparameters, [component, pairing], by how much likelier they make each buyer's pool.
    chances = np.tile(centre_prior.weights, (components, 1))
    for own_kinds, own_points in zip(kinds, grid_points, strict=True):
        histogram = np.zeros((kind_count, len(CENTRE_GRID)))
        np.add.at(histogram, (own_kinds, own_points), 1)
        chances *= component_ratios @ histogram @ centre_prior.ratios.T
        chances /= chances.sum()
    sampled = np.searchsorted(chances.cumsum(), _even_quantiles(_HYPERPARAMETER_SAMPLES))
    sampled_components, sampled_pairings = np.unravel_index(sampled, chances.shape)
    kind_ratios = component_ratios[sampled_components]
    centre_ratios = centre_prior.ratios[sampled_pairings]

    # Reweight each pool, [sample, candidate], by each sample of the hyperparameters, and pick by weight.
    sample_of_draw = np.arange(draws) % _HYPERPARAMETER_SAMPLES
    picks = []
    for own_kinds, own_points in zip(kinds, grid_points, strict=True):
        weights = kind_ratios.take(own_kinds, axis=1) * centre_ratios.take(own_points, axis=1)
        # Laid end to end, the row of sample s covers s to s + 1, so one search serves all the samples.
        ends = (weights / weights.sum(axis=1, keepdims=True)).cumsum()
        picks.append(ends[:-1].searchsorted(sample_of_draw + rng.random(draws)) % pool_size)
    return np.array(picks)


# Step 3: through the observed points.


def _bend_to_counts(
    picked: _Candidates, counts: BuyerCounts, floors: Floats, wanted: Floats, rng: np.random.Generator
) -> Floats:
    """Stretch each curve between each two floors to fit the counts, and return it as [price, draw].

    `floors` are the log prices of the buyer's lines, and `wanted` those at which to give the curves.
    """

    def strictly_falling(log_prices: Floats) -> Floats:  # so that a flat stretch can take a drop too
        return np.asarray((1 - 1e-9) * picked.acceptance(log_prices) + 1e-9 * expit(-4 * log_prices)[:, None])

    def from_0_to_1(acceptance: Floats) -> Floats:
        return np.vstack([np.zeros(DRAWS), acceptance, np.ones(DRAWS)])

    # Draw each line's true fill rate from a beta posterior, whose prior is the curve's own fill rate.
    prior_accepts = _SHAPE_PRIOR_OFFERS * _fill_rates(picked.acceptance(floors))
    accepts = counts.accepts[:, None] + prior_accepts
    refusals = (counts.offers - counts.accepts)[:, None] + _SHAPE_PRIOR_OFFERS - prior_accepts
    fill_rates = rng.beta(accepts + 0.05, refusals + 0.05)
    unbent = from_0_to_1(strictly_falling(floors))
    bent = from_0_to_1(1 - np.cumprod(1 - fill_rates, axis=0))

    # A price stays the same share of the way up its segment, which runs from one floor to the next.
    segment = np.searchsorted(-floors, -wanted)
    unbent_rises = np.maximum(np.diff(unbent, axis=0), 1e-300)
    along = np.clip((strictly_falling(wanted) - unbent[segment]) / unbent_rises[segment], 0, 1)
    along[np.isin(wanted, floors)] = 1
    return np.asarray(bent[segment] + along * np.diff(bent, axis=0)[segment])
