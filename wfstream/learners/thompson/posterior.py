"""The posterior of one buyer's acceptance probability at every price.

The prior is a Markov chain over (regime, point of the support), and each level's answers depend on that
level's point alone. So this is a hidden Markov model, and one pass forward and one back give its marginals.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.learners.thompson.prior import ALWAYS, FLAT, JUMP, NEVER, REGIMES, Prior, prior_for
from wfstream.learners.thompson.support import MOST_POINTS, Support, empty_support, place_points

# No answers rule a value out altogether, so those that contradict monotone demand still leave a posterior.
_LEAST_LIKELIHOOD = 1e-12


class Posterior(NamedTuple):
    """The input, output and working space of `infer`."""

    prior: Prior
    support: Support
    accepts: Floats  # [M] the input
    rejects: Floats  # [M]
    marginal: Floats  # [M, points] the output, up to a factor. During the forward pass, the likelihood
    forward: Floats  # [M, REGIMES, points] the chain's distribution, given the answers up to each level
    backward: Floats  # [REGIMES, points] the likelihood of the answers above one level
    mixed: Floats  # [REGIMES, points]
    onward: Floats  # [points] the chance that a fall goes on past each point


def empty_posterior(prices: Floats, width: float = 1.0) -> Posterior:
    """Make the space for one buyer's posterior. The arguments are those of `prior_for`."""
    levels = len(prices)
    return Posterior(
        prior=prior_for(prices, width),
        support=empty_support(levels),
        accepts=np.zeros(levels),
        rejects=np.zeros(levels),
        marginal=np.zeros((levels, MOST_POINTS)),
        forward=np.zeros((levels, REGIMES, MOST_POINTS)),
        backward=np.zeros((REGIMES, MOST_POINTS)),
        mixed=np.zeros((REGIMES, MOST_POINTS)),
        onward=np.zeros(MOST_POINTS),
    )


@kernel
def infer(posterior: Posterior) -> int:
    """Fill `marginal` at the positive prices from `accepts` and `rejects`. Returns the number of points."""
    prior = posterior.prior
    support = posterior.support
    accepts = posterior.accepts
    rejects = posterior.rejects
    marginal = posterior.marginal
    forward = posterior.forward
    backward = posterior.backward
    mixed = posterior.mixed
    onward = posterior.onward
    points = place_points(support, accepts, rejects)
    for level in range(prior.first, len(accepts)):
        _likelihood(support, accepts[level], rejects[level], marginal[level, :points])
        if level == prior.first:
            _start(prior.start, support.landing, forward[level], points)
        else:
            _mix(prior.switch[level], forward[level - 1], forward[level], points)
            _fall(prior.fall[level], support, forward[level], onward[:points])
        _weigh(forward[level], marginal[level, :points])
    for regime in range(REGIMES):
        for point in range(points):
            backward[regime, point] = 1.0
    for level in range(len(accepts) - 1, prior.first - 1, -1):
        _combine(forward[level], backward, onward[:points])
        _weigh(backward, marginal[level, :points])
        for point in range(points):
            marginal[level, point] = onward[point]
        _rise(prior.fall[level], support, backward, onward[:points])
        _mix(prior.switch_back[level], backward, mixed, points)
        backward, mixed = mixed, backward
    return points


@inline_kernel
def _likelihood(support: Support, accepts: float, rejects: float, likelihood: Floats) -> None:
    best = -np.inf
    for point in range(len(likelihood)):
        likelihood[point] = accepts * support.log_accept[point] + rejects * support.log_reject[point]
        best = max(best, likelihood[point])
    for point in range(len(likelihood)):
        # (1 + x / 16)^-16 is much cheaper than exp(-x), and its heavier tail forgives an unlucky run.
        likelihood[point] = (1.0 / (1.0 + (best - likelihood[point]) / 16)) ** 16 + _LEAST_LIKELIHOOD


@inline_kernel
def _start(regimes: Floats, landing: Floats, chain: Floats, points: int) -> None:
    """Write the chain's distribution at the first positive price."""
    falling = 1.0 - ALWAYS - NEVER
    for point in range(points):
        chance = falling * landing[point]
        if point == 0:
            chance += ALWAYS
        if point == points - 1:
            chance += NEVER
        falling *= 1.0 - landing[point]
        for regime in range(REGIMES):
            chain[regime, point] = regimes[regime] * chance


@kernel
def _mix(switch: Floats, source: Floats, target: Floats, points: int) -> None:
    """Move the chain's mass between regimes."""
    for regime in range(REGIMES):
        for point in range(points):
            target[regime, point] = 0.0
        for other in range(REGIMES):
            chance = switch[other, regime]
            if chance > 0.0:
                for point in range(points):
                    target[regime, point] += chance * source[other, point]


@inline_kernel
def _fill_onward(regime: int, fall: float, support: Support, onward: Floats) -> None:
    if regime >= JUMP:
        for point in range(len(onward)):
            onward[point] = 1.0 - support.landing[point] if regime == JUMP else 1.0
    else:
        for point in range(len(onward)):
            onward[point] = fall / (fall + 2.0 * support.width[point])
    onward[-1] = 0.0


@kernel
def _fall(falls: Floats, support: Support, chain: Floats, onward: Floats) -> None:
    """Move each regime's mass down the points. A slide is two exponential falls, so it is seldom near 0."""
    for regime in range(FLAT + 1, REGIMES):
        _fill_onward(regime, falls[regime], support, onward)
        first = 0.0
        second = 0.0
        for point in range(len(onward)):
            first += chain[regime, point]
            stopped = first * (1.0 - onward[point])
            second += stopped
            chain[regime, point] = second * (1.0 - onward[point]) if regime < JUMP else stopped
            first = first * onward[point]
            second = second * onward[point]


@kernel
def _rise(falls: Floats, support: Support, ahead: Floats, onward: Floats) -> None:
    """Apply the transpose of `_fall`."""
    for regime in range(FLAT + 1, REGIMES):
        _fill_onward(regime, falls[regime], support, onward)
        first = 0.0
        second = 0.0
        for point in range(len(onward) - 1, -1, -1):
            first = first * onward[point] + ahead[regime, point] * (1.0 - onward[point])
            second = second * onward[point] + first * (1.0 - onward[point])
            ahead[regime, point] = second if regime < JUMP else first


@kernel
def _weigh(chain: Floats, likelihood: Floats) -> None:
    """Multiply by the likelihood, and rescale so that a long grid cannot underflow."""
    total = 0.0
    for point in range(len(likelihood)):
        mass = 0.0
        for regime in range(REGIMES):
            mass += chain[regime, point]
        total += mass * likelihood[point]
    scale = 1.0 / total
    for regime in range(REGIMES):
        for point in range(len(likelihood)):
            chain[regime, point] *= likelihood[point] * scale


@inline_kernel
def _combine(forward: Floats, backward: Floats, marginal: Floats) -> None:
    for point in range(len(marginal)):
        mass = 0.0
        for regime in range(REGIMES):
            mass += forward[regime, point] * backward[regime, point]
        marginal[point] = mass
