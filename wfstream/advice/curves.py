"""Drawing the demand curves and payment rules of a slot's buyers, by importance resampling.

1. For each buyer and correlation, the shapes of the prior are placed so that they pass through one observed
   point, and are weighted by how well they predict the others. A pool of candidates is drawn by weight.
2. Where lines pay above their floors, the pools are weighted again by how well they predict the eCPMs.
3. Each correlation gets draws in proportion to its chance. For each draw, one candidate for each buyer is
   picked, in combinations that the prior finds alike. So one buyer's floors say something of the others.
4. Each pick is bent to pass through all its buyer's points, within sampling error.

The counts thus decide a curve at today's prices, and the shapes decide it only between and beyond them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, ndtri, softmax

from wfstream.advice import payment_rules, prior
from wfstream.advice.bending import bend_smoothly, bend_to_counts, fill_rates
from wfstream.advice.correlation import normal_density
from wfstream.advice.evidence import Evidence
from wfstream.advice.payment_rules import MARK_UP, OPTION_RULES, OPTION_SHARES, Rules
from wfstream.advice.prior import ALWAYS_BIDS, BID_RATE_POWER, CENTRE_GRID, CENTRE_SPREAD
from wfstream.arrays import Floats, Indices
from wfstream.demand.counts import BuyerCounts, product_limit

_MISFIT = 0.1  # how far a true fill rate may lie from its shape's, in log odds
_MISFIT_DEGREES = 5  # of freedom of the misfit's t-distribution
_MOST_FLOORS = 6  # that choose the shapes; with more, no shape fits them all
_PLACEMENTS = 40_000  # of shapes for each buyer of a small slot, shared among the correlations
_SMALL_SLOT = 5  # buyers. More share the placements of so many
_PLACEMENTS_IN_A_POOL = (4000, 24_000)  # the fewest and the most
_ALWAYS_EVERY = 3  # one placement in so many always bids, and the others have lower bid rates
_MOST_ANCHOR_ERROR = 0.7  # of a point through which shapes are placed, in log odds
_FLOOR_EVIDENCE = 1.2  # how strongly a floor suggests valuations near it
_NEGLIGIBLE_LOG_WEIGHT = 15  # below the highest
_FEWEST_SHAPES = 30  # the effective sample size, below which a likelihood is tempered
_TEMPERING_POWERS = 0.7 ** np.arange(12)
_POOL_SIZE = 800
_HYPERPARAMETER_SAMPLES = 40  # the draws of one correlation take turns among these
_CORRELATION_EVIDENCE = 0.5  # the power of the shapes' likelihood for a correlation, which is rough
_MOST_CORRELATION_EVIDENCE = 3.0  # in log odds
_TINY = 1e-12


class DrawnCurves(NamedTuple):
    """`DrawnCurves` holds D draws for K buyers."""

    correlations: Indices  # [D] rising
    accept: Floats  # [D, K, M] the chance of a valuation of at least each price
    rules: Rules  # of [D, K]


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


class _Pool(NamedTuple):
    """One buyer's equally likely candidates under one correlation."""

    candidates: _Candidates
    log_evidence: float  # how likely the correlation makes the buyer's counts and eCPMs
    likelihoods: Floats | None = None  # of its eCPMs: [candidate, payment option]


class _Anchor(NamedTuple):
    """The observed point through which all of a buyer's candidates are placed."""

    line: int
    acceptance: float
    error: float  # the standard error of its log odds


def draw_curves(
    buyers: Sequence[Evidence],
    prices: Floats,
    chances: Floats,
    draws: int,
    rng: np.random.Generator,
    *,
    weigh_correlations: bool,
    pay_more: bool,
    effort: float = 1.0,
) -> DrawnCurves:
    """Draw correlations, and each buyer's curve and payment rule.

    Args:
        buyers: Each buyer's evidence, under R correlations.
        prices: Those at which to give the curves. They rise from above 0, and include every line's.
        chances: The chances of the correlations, [R].
        draws: How many draws to make.
        rng: The source of random numbers.
        weigh_correlations: Whether to favour the correlations under which the shapes fit better.
        pay_more: Whether buyers may pay more than their floors.
        effort: The share of the usual numbers of shapes to try and to keep.
    """
    # Measuring from the mean log floor makes the result the same in any unit of price.
    origin = np.log(np.concatenate([evidence.prices for evidence in buyers])).mean()
    shared = _PLACEMENTS * min(_SMALL_SLOT / len(buyers), 1)
    placements = int(effort * np.clip(shared / len(chances), *_PLACEMENTS_IN_A_POOL))
    size = int(effort * _POOL_SIZE)
    pools = []  # by correlation, and then by buyer
    for correlation in range(len(chances)):
        own = [_draw_pool(evidence, correlation, origin, placements, size, rng) for evidence in buyers]
        pools.append(_weigh_by_ecpm(own, buyers, correlation, origin) if pay_more else own)

    component_ratios = prior.component_ratios()
    centres = [np.array([pool.candidates.centres for pool in own]) / CENTRE_SPREAD for own in pools]
    kinds = [
        np.array([prior.kinds_of(pool.candidates.shapes, pool.candidates.bid_rates) for pool in own])
        for own in pools
    ]
    slot_fits = [weigh_hyperparameters(*pair, component_ratios) for pair in zip(centres, kinds, strict=True)]
    if weigh_correlations:
        log_evidence = np.array([sum(pool.log_evidence for pool in own) for own in pools])
        log_evidence += [logsumexp(log_fits) for log_fits in slot_fits]
        log_odds = _CORRELATION_EVIDENCE * (log_evidence - log_evidence.max())
        chances = chances * np.exp(np.maximum(log_odds, -_MOST_CORRELATION_EVIDENCE))
    correlations = _systematic_sample(chances, draws)

    picks = [
        pick_jointly(centres[at], kinds[at], component_ratios, slot_fits[at], count, rng)
        for at, count in enumerate(np.bincount(correlations, minlength=len(chances)))
    ]
    picked = [
        _join([_take(own[buyer], chosen[buyer]) for own, chosen in zip(pools, picks, strict=True)])
        for buyer in range(len(buyers))
    ]
    bent = [
        _bend(
            pool.candidates.acceptance(np.log(prices) - origin),
            prices,
            evidence.under(correlations),
            own,
            rng,
        )
        for pool, evidence, own in zip(picked, buyers, _draw_rules(picked, buyers, rng), strict=True)
    ]
    return DrawnCurves(
        correlations,
        accept=np.stack([curves.T for curves, _ in bent], axis=1),
        rules=Rules(
            np.transpose([own.rules for _, own in bent]), np.transpose([own.shares for _, own in bent])
        ),
    )


def _take(pool: _Pool, chosen: Indices) -> _Pool:
    likelihoods = None if pool.likelihoods is None else pool.likelihoods[chosen]
    return _Pool(pool.candidates.take(chosen), pool.log_evidence, likelihoods)


def _join(pools: Sequence[_Pool]) -> _Pool:
    candidates = _Candidates._make(
        map(np.concatenate, zip(*(pool.candidates for pool in pools), strict=True))
    )
    likelihoods = [pool.likelihoods for pool in pools if pool.likelihoods is not None]
    return _Pool(candidates, 0.0, np.vstack(likelihoods) if likelihoods else None)


def _merge_lines(counts: BuyerCounts, most: int) -> BuyerCounts:
    """Join runs of neighbouring lines, each into one at its lowest price, until there are at most `most`."""
    if len(counts.prices) <= most:
        return counts
    run_ends = np.linspace(0, len(counts.prices) - 1, most).round().astype(int)
    run_starts = np.append(0, run_ends[:-1] + 1)
    acceptance = product_limit(counts.offers, counts.accepts)[run_ends]
    offers = counts.offers[run_starts]
    return BuyerCounts(counts.prices[run_ends], offers, offers * fill_rates(acceptance[:, None]).ravel())


# Step 1: each buyer's pool.


def _draw_pool(
    evidence: Evidence, correlation: int, origin: float, placements: int, size: int, rng: np.random.Generator
) -> _Pool:
    """Draw `size` candidates from the posterior that the buyer's counts would give on their own."""
    pooled = evidence.pooled_counts(correlation)
    counts = _merge_lines(pooled, _MOST_FLOORS)
    floors = np.log(counts.prices) - origin
    candidates, log_prior = _place_shapes(counts, floors - floors.mean(), placements, rng)
    possible = np.flatnonzero(log_prior > log_prior.max() - _NEGLIGIBLE_LOG_WEIGHT)
    candidates = candidates._replace(centres=candidates.centres + floors.mean()).take(possible)
    at_floors = candidates.survival(floors)
    # People set floors where valuations are, more often than in a gap between them or beyond them all.
    log_prior = log_prior[possible] + _FLOOR_EVIDENCE * np.log(at_floors.density + 0.1).mean(axis=0)
    log_likelihood = _log_likelihood(counts, fill_rates(candidates.bid_rates * at_floors.chance))
    log_joint = log_prior + log_likelihood
    log_evidence = log_joint.max() + np.log(np.exp(log_joint - log_joint.max()).sum())
    if len(counts.prices) == len(evidence.prices):
        log_evidence += _log_jacobian(counts, evidence.log_slopes[correlation])
    return _Pool(candidates.take(_resample(log_prior, log_likelihood, size)), float(log_evidence))


def _log_jacobian(counts: BuyerCounts, log_slopes: Floats) -> float:
    """Return what turns a log density of uncorrelated fill rates' log odds into one of the observed rates."""
    rates = (counts.accepts + 0.25) / (counts.offers + 0.5)
    refusal = np.cumprod(1 - rates)
    densities = normal_density(ndtri(np.clip(refusal, 1e-10, 1 - 1e-10)))
    return float((log_slopes + np.log(densities / (rates * np.maximum(refusal, 1e-10)))).sum())


def _place_shapes(
    counts: BuyerCounts, floors: Floats, placements: int, rng: np.random.Generator
) -> tuple[_Candidates, Floats]:
    """Place so many shapes through the anchor, and return the log of the prior density that puts each there.

    A candidate that always bids gets there by its centre, and any other by its bid rate. `floors` are the
    lines' log prices, less their mean.
    """
    shapes = ((np.arange(placements) + rng.random()) * (prior.SHAPES / placements)).astype(int)
    always = np.arange(len(shapes)) % _ALWAYS_EVERY == 0
    centres = rng.normal(0, CENTRE_SPREAD, len(shapes))
    log_prior = np.log(np.where(always, ALWAYS_BIDS, (1 - ALWAYS_BIDS) / (_ALWAYS_EVERY - 1)))
    anchor = _choose_anchor(counts)
    if anchor is None:  # the counts only bound the curve, which shapes placed at random can meet
        bid_rates = np.where(always, 1, rng.power(BID_RATE_POWER, len(shapes)))
        return _Candidates(shapes, centres, bid_rates), log_prior
    floor = floors[anchor.line]
    log_prior += np.log(anchor.acceptance * (1 - anchor.acceptance))  # for a density in log odds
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


def _log_likelihood(counts: BuyerCounts, rates: Floats) -> Floats:
    """Score each candidate's fill rates, [line, candidate], by a t-distribution on their errors in log odds.

    Half a count on each side keeps log odds finite, so a line with no fills only bounds its rate.
    """
    offers = counts.offers[:, None]
    accepts = counts.accepts[:, None] + 0.5
    refusals = offers - counts.accepts[:, None] + 0.5
    expected_accepts = rates * offers + 0.5
    expected_refusals = offers - rates * offers + 0.5
    errors = np.log(accepts * expected_refusals / (refusals * expected_accepts))
    squared_scores = errors**2 / (_MISFIT**2 + 1 / accepts + 1 / refusals)
    return np.asarray(-(_MISFIT_DEGREES + 1) / 2 * np.log1p(squared_scores / _MISFIT_DEGREES).sum(axis=0))


def _resample(log_prior: Floats, log_likelihood: Floats, size: int) -> Indices:
    """Fill a pool with candidates in proportion to their posterior weight.

    Where few fit, the likelihood is tempered, since a handful of shapes would pass for certainty.
    """
    for power in _TEMPERING_POWERS:
        log_weights = log_prior + power * log_likelihood
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 >= _FEWEST_SHAPES * (weights**2).sum():
            break
    return _systematic_sample(weights, size)


def _systematic_sample(weights: Floats, count: int) -> Indices:
    """Choose so many indices in proportion to their weights, at evenly spread quantiles."""
    ends = weights.cumsum()
    return np.asarray(ends[:-1].searchsorted((np.arange(count) + 0.5) / count * ends[-1]))


# Step 2: the eCPMs.


def _weigh_by_ecpm(
    pools: Sequence[_Pool], buyers: Sequence[Evidence], correlation: int, origin: float
) -> list[_Pool]:
    """Draw each pool again, by the likelihood of its eCPMs under the options that the others suggest."""

    def likelihoods_of(pool: _Pool, evidence: Evidence) -> Floats:
        _, first, copies = np.unique(pool.candidates.centres, return_index=True, return_inverse=True)
        distinct = pool.candidates.take(first)
        likelihoods = payment_rules.option_likelihoods(
            evidence, correlation, lambda prices: distinct.acceptance(np.log(prices) - origin)
        )
        return likelihoods[copies]

    likelihoods = [likelihoods_of(pool, evidence) for pool, evidence in zip(pools, buyers, strict=True)]
    options = payment_rules.options_given_others(np.array([own.mean(axis=0) for own in likelihoods]))
    weighed = []
    for pool, own, chances in zip(pools, likelihoods, options, strict=True):
        fits = own @ chances
        pool_with_ecpm = _Pool(pool.candidates, pool.log_evidence + np.log(fits.mean()), own)
        weighed.append(_take(pool_with_ecpm, _resample(np.zeros(len(fits)), np.log(fits), len(fits))))
    return weighed


def _draw_rules(picked: Sequence[_Pool], buyers: Sequence[Evidence], rng: np.random.Generator) -> list[Rules]:
    """Draw a payment rule for each pick. Without likelihoods, every buyer pays just its floor."""
    likelihoods = [pool.likelihoods for pool in picked if pool.likelihoods is not None]
    draws = len(picked[0].candidates.shapes)
    if not likelihoods:
        return [Rules(np.full(draws, MARK_UP), np.zeros(draws))] * len(picked)
    drawn = []
    for options, evidence in zip(payment_rules.draw_options(likelihoods, rng), buyers, strict=True):
        rules = Rules(OPTION_RULES[options], OPTION_SHARES[options])
        if (mark_up := payment_rules.flat_mark_up(evidence)) is not None:
            rules.shares[rules.rules == MARK_UP] = mark_up
        drawn.append(rules)
    return drawn


# Step 3: the buyers together.


def weigh_hyperparameters(centres: Floats, kinds: Indices, component_ratios: Floats) -> Floats:
    """Return the log of each hyperparameter's prior times how much likelier it makes the pools.

    The hyperparameters are a slot's mixture component, and its pairing of a common centre with how closely
    the buyers' centres keep to that: [component, pairing]. Given them, buyers are independent.

    Args:
        centres: The candidates' centres, [buyer, candidate], scaled so that their prior is standard normal.
        kinds: The candidates' kinds, [buyer, candidate].
        component_ratios: How many times likelier each component makes each kind, [component, kind].
    """
    components, kind_count = component_ratios.shape
    centre_prior = prior.centre_prior()
    fits = np.tile(centre_prior.weights, (components, 1))
    log_scale = 0.0
    for own_kinds, own_points in zip(kinds, _grid_points(centres), strict=True):
        points, columns = np.unique(own_points, return_inverse=True)
        histogram = np.zeros((kind_count, len(points)))
        np.add.at(histogram, (own_kinds, columns), 1)
        fits *= component_ratios @ histogram @ centre_prior.ratios[:, points].T
        highest = fits.max()
        fits /= highest
        log_scale += np.log(highest)
    return np.asarray(np.log(fits + 1e-300) + log_scale)


def pick_jointly(
    centres: Floats,
    kinds: Indices,
    component_ratios: Floats,
    log_fits: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Indices:
    """Pick from each buyer's pool under the hierarchical prior, and return the indices: [buyer, draw].

    `log_fits` is what `weigh_hyperparameters` makes of the first three arguments.
    """
    buyers, pool_size = centres.shape
    if buyers == 1 or not draws:
        return rng.integers(pool_size, size=(buyers, draws))
    samples = min(_HYPERPARAMETER_SAMPLES, draws)
    sampled = _systematic_sample(softmax(log_fits.ravel()), samples)
    sampled_components, sampled_pairings = np.unravel_index(sampled, log_fits.shape)
    kind_ratios = component_ratios[sampled_components]
    centre_ratios = prior.centre_prior().ratios[sampled_pairings]

    # Reweight each pool, [sample, candidate], by each sample of the hyperparameters, and pick by weight.
    sample_of_draw = np.arange(draws) * samples // draws
    picks = []
    for own_kinds, own_points in zip(kinds, _grid_points(centres), strict=True):
        weights = kind_ratios.take(own_kinds, axis=1) * centre_ratios.take(own_points, axis=1)
        # Laid end to end, the row of sample s covers s to s + 1, so one search serves all the samples.
        ends = (weights / weights.sum(axis=1, keepdims=True)).cumsum()
        picks.append(ends[:-1].searchsorted(sample_of_draw + rng.random(draws)) % pool_size)
    return np.array(picks)


def _grid_points(centres: Floats) -> Indices:
    return np.searchsorted((CENTRE_GRID[1:] + CENTRE_GRID[:-1]) / 2, centres)


# Step 4: through the observed points.


def _bend(
    curves: Floats, prices: Floats, evidence: Evidence, rules: Rules, rng: np.random.Generator
) -> tuple[Floats, Rules]:
    """Fit a buyer's curves, [price, draw], to all its evidence, and then exactly to its latest counts."""
    if np.ptp(evidence.ages) or (rules.rules != MARK_UP).any():
        curves, rules = bend_smoothly(curves, prices, evidence, rules, rng)
    return bend_to_counts(curves, prices, evidence.latest(), rng), rules
