"""From an agent's answers to the values that waterfalls are planned on."""

from typing import Any, NamedTuple

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.pointers import call_linked, link, link_lazily, unpin
from wfstream.learners.thompson.curves import NO, OFFER, YES, Curves
from wfstream.learners.thompson.payments import add_payments
from wfstream.learners.thompson.posterior import Posterior, infer
from wfstream.learners.thompson.sharing import borrow

_GROWTH = 0.25  # a posterior is out of date once the answers at one price have grown by this share
_LIFE = 0.3  # or else the requests by this one
_SHORTEST_SCALED_LIFE = 0.12
_HEAD_START = 500  # requests that are expected to come to a slot, even at the first
_VALUE_HEAD_START = 50  # the same, for a feature's value
_CAUTION = 0.38
_CAUTION_POWER = 0.85  # with the prior, chosen on the tuning markets of tests/benchmarks
_SCALED_CAUTION = 6.0  # times as much, since a scaled curve has more knots, and each gets answers in passing
_SETTLING_REQUESTS = 3000.0  # until which an answer to a scaled curve weighs as much as its request's number
_LARGE_CHANGE = 0.05  # of the correlation


class Reviewer(NamedTuple):
    """All that `review` works with, for one set of curves."""

    curves: Curves
    posterior: Posterior
    slots: int  # the segments that are slots
    default_shares: Floats  # [A] that are assumed of an agent that pays more than the price
    infer: Any  # linked kernels
    borrow: Any
    add_payments: Any


def reviewer_for(curves: Curves, posterior: Posterior, accounts: Records, default_shares: Floats) -> Reviewer:
    """Join a set of curves to the kernels that review it."""
    inputs = posterior.accepts, posterior.rejects
    return Reviewer(
        curves=curves,
        posterior=posterior,
        slots=len(accounts),
        default_shares=default_shares,
        infer=link(infer, posterior),
        borrow=link_lazily(borrow, curves.counts, 0, 0, 0, *inputs),
        add_payments=link_lazily(add_payments, curves, 0, 0, accounts[0, 0], 0.0, *inputs),
    )


@kernel
def review(pinned: Any, segment: int, accounts: Records, correlation: float) -> None:
    """Work out each posterior of a segment that is out of date, and store its means and optimistic values."""
    reviewer = unpin(pinned)
    curves = reviewer.curves
    posterior = reviewer.posterior
    accepts = posterior.accepts
    rejects = posterior.rejects
    clock = curves.segments[segment]["clock"]
    is_scaled = curves.log_step > 0.0
    horizon = clock + (_HEAD_START if segment < reviewer.slots else _VALUE_HEAD_START)
    fewest = max(2.0, len(accepts) / 8)  # on a fine grid, a few calls at one price are no news
    for agent in range(len(accounts)):
        curve = curves.curves[segment, agent]
        too_soon = is_scaled and clock < (1.0 + _SHORTEST_SCALED_LIFE) * curve["reviewed"]
        if clock < curve["review"] or too_soon:
            continue
        counts = curves.counts[segment, agent]
        beliefs = curves.beliefs[segment, agent]

        # Answers fade as far as they were counted by a scale or a correlation that has moved on since.
        kept = 1.0
        if is_scaled and clock < _SETTLING_REQUESTS:
            kept = (curve["reviewed"] + 1.0) / (clock + 1.0)
        change = correlation - curve["correlation"]
        if abs(change) < _LARGE_CHANGE:
            change = 0.0
        curve["correlation"] += change
        for knot in range(len(accepts)):
            error = (change * beliefs[knot]["context"]) ** 2
            for kind in range(2):
                factor = kept / (1.0 + error * (counts[knot, kind, YES] + counts[knot, kind, NO]))
                counts[knot, kind, YES] *= factor
                counts[knot, kind, NO] *= factor
            accepts[knot] = counts[knot, OFFER, YES]
            rejects[knot] = counts[knot, OFFER, NO] + beliefs[knot]["early_rejects"]

        curve["share"] = default_share = reviewer.default_shares[agent]
        if accounts[agent]["pays_more"]:
            call_linked(
                reviewer.add_payments,
                (curves, segment, agent, accounts[agent], default_share, accepts, rejects),
            )
        if segment > 0 or reviewer.slots > 1:
            call_linked(reviewer.borrow, (curves.counts, reviewer.slots, segment, agent, accepts, rejects))
        values = posterior.support.value[: call_linked(reviewer.infer, (posterior,))]

        optimistic = 1.0
        for knot in range(len(accepts)):
            answers = counts[knot, OFFER, YES] + counts[knot, OFFER, NO]
            mean = 1.0
            if knot >= posterior.prior.first:
                chances = posterior.marginal[knot]
                mean = _normalise(values, chances)
                caution = _CAUTION * ((answers + 1.0) / horizon) ** _CAUTION_POWER
                if is_scaled:
                    caution *= _SCALED_CAUTION
                optimistic = min(optimistic, optimistic_value(values, chances, mean, caution))
            beliefs[knot]["mean"] = mean
            beliefs[knot]["optimistic"] = optimistic
            beliefs[knot]["calls_left"] = fewest + _GROWTH * answers
        curve["reviewed"] = clock
        curve["review"] = clock + 2 + int(_LIFE * clock)


@inline_kernel
def _normalise(values: Floats, chances: Floats) -> float:
    """Make the chances sum to 1, and return the mean."""
    total = 0.0
    mean = 0.0
    for point in range(len(values)):
        total += chances[point]
    for point in range(len(values)):
        chances[point] /= total
        mean += chances[point] * values[point]
    return mean


@inline_kernel
def optimistic_value(values: Floats, chances: Floats, mean: float, caution: float) -> float:
    """Find the x at which E[max(u - x, 0)] = caution (x - mean), for falling `values` of u.

    Against an alternative worth x, the left side is what finding out may gain on each later request, and
    x - mean is what a try costs. So `caution` is the tries needed, as a share of the requests to come.
    """
    chance = caution
    total = caution * mean
    for point in range(len(values)):
        if values[point] * chance <= total:
            break
        chance = chance + chances[point]
        total = total + chances[point] * values[point]
    return total / chance
