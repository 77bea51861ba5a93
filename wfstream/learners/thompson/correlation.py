"""Learns how far agents value the same requests, and corrects each answer for those before it.

The model is a Gaussian copula. An agent says yes when its own normal draw, mixed with a factor that all
share, is below a threshold. Each answer in a request updates a normal belief about that factor (by
assumed-density filtering), which gives the next question's chance. The correlation is fitted to answers at
one price that came after different histories.
"""

import math

import numpy as np

from wfstream.arrays import Floats, Record, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.curves import OFFER, PAYMENT, Curves, mean_at
from wfstream.learners.thompson.questions import BID

_LEAST = 1e-3  # stands in for no correlation, since the fit needs a slope there
_MOST = 0.96
_SMALL = 0.1  # a correlation that is not worth allowing for
_SURE = 4.5  # standard errors
_STEP_EVERY = 32  # requests
_LARGEST_STEP = 0.2
_FADING_POWER = 0.7
_RARE = 1e-4
_PRECISION, _PULL = range(2)  # the columns of `evidence`

FIT = np.dtype(
    [
        ("correlation", float),  # exactly 0 until one is sure
        ("score", float),  # the slope of the log-likelihood, not yet acted on
        ("information", float),
        ("requests", np.int64),
    ]
)


@inline_kernel
def normal_cdf(x: float) -> float:
    """Return the chance that a standard normal draw is below x."""
    return 0.5 * math.erfc(-x * 0.7071067811865476)


@inline_kernel
def probit(chance: float) -> float:
    """Invert `normal_cdf` to within 0.0005 (Abramowitz and Stegun, 26.2.23)."""
    root = math.sqrt(-2.0 * math.log(max(min(chance, 1.0 - chance), 1e-12)))
    size = root - (2.515517 + root * (0.802853 + root * 0.010328)) / (
        1.0 + root * (1.432788 + root * (0.189269 + root * 0.001308))
    )
    return size if chance > 0.5 else -size


@inline_kernel
def _bounded(chance: float) -> float:
    return min(max(chance, _RARE), 1.0 - _RARE)


@kernel
def allow_for_correlation(
    fit: Record, curves: Curves, segment: int, questions: Records, buyers: int, evidence: Floats
) -> None:
    """Weigh a request's answers so that they count as those of first calls, and learn the correlation.

    A reject that the earlier ones made likely counts for little. `evidence` is working space, for what each
    agent's answers add to the precision of the common factor, and to its precision times its mean.
    """
    is_correlated = fit["correlation"] > 0.0
    correlation = max(fit["correlation"], _LEAST)
    loading = math.sqrt(correlation)
    precision = 1.0
    pull = 0.0
    for at in range(len(questions)):
        evidence[as_index(questions[at]["agent"]), _PRECISION] = 0.0
        evidence[as_index(questions[at]["agent"]), _PULL] = 0.0
    for at in range(len(questions)):
        question = questions[at]
        agent = as_index(question["agent"])
        kind = question["kind"]
        if kind == PAYMENT and (agent >= buyers or not is_correlated):
            continue
        place = curves.places[at]
        beliefs = curves.beliefs[as_index(segment), agent]

        # What the other agents' answers say of this one's draw.
        variance = 1.0 / (precision - evidence[agent, _PRECISION])
        mean = (pull - evidence[agent, _PULL]) * variance
        spread = math.sqrt(1.0 - correlation * (1.0 - variance))
        alone = _bounded(mean_at(beliefs, place["position"]))
        threshold = (probit(alone) + loading * mean) / spread
        chance = _bounded(normal_cdf(threshold))
        density = 0.3989422804014327 * math.exp(-0.5 * min(threshold * threshold, 13.8))

        if is_correlated and agent < buyers:  # bidders are asked whatever the others say
            question["yes"] = (1.0 - chance) / (1.0 - alone)
            question["no"] = chance / alone
            if question["ceiling"] >= 0:
                top_alone = _bounded(mean_at(beliefs, place["ceiling_position"]))
                top = _bounded(normal_cdf((probit(top_alone) + loading * mean) / spread))
                question["ceiling_odds"] = top * (1.0 - top_alone) / (top_alone * (1.0 - top))

        if kind == OFFER and question["ceiling"] < 0:
            belief = beliefs[as_index(place["knot"])]
            context = mean / loading + threshold * (1.0 - variance) / spread  # the slope by correlation
            slope = density / (spread * chance * (1.0 - chance))
            weight = slope * density / spread
            belief["context_weight"] += weight
            novelty = context - belief["context"]
            belief["context"] += novelty * weight / belief["context_weight"]
            novelty = context - belief["context"]
            fit["score"] += min(max(slope * (question["answer"] - chance), -4.0), 4.0) * novelty
            fit["information"] += weight * novelty * novelty

        is_bid = kind == BID and question["answer"] > 0.0
        if is_bid or (kind != PAYMENT and question["answer"] == 0.0):
            surprise = threshold if is_bid else max(density / (1.0 - chance), threshold)
            sharpness = 1.0 if is_bid else min(max(surprise * (surprise - threshold), 0.0), 1.0)
            gain = loading * variance / spread
            precision = 1.0 / (variance - gain * gain * sharpness)
            pull = (mean - gain * surprise) * precision
            evidence[agent, _PRECISION] = precision - 1.0 / variance
            evidence[agent, _PULL] = pull - mean / variance

    fit["requests"] += 1
    if fit["requests"] % _STEP_EVERY == 0:
        _step(fit)


@inline_kernel
def _step(fit: Record) -> None:
    """Take a step of Newton's method. Old information fades, since the curves behind it have moved on."""
    information = fit["information"] + 1.0
    step = fit["score"] / information
    if fit["correlation"] > 0.0 or (step > _SMALL and step * math.sqrt(information) > _SURE):
        correlation = min(fit["correlation"] + min(max(step, -_LARGEST_STEP), _LARGEST_STEP), _MOST)
        fit["correlation"] = correlation if correlation > _SMALL / 2 else 0.0
        fit["score"] = 0.0
        fit["information"] *= (1.0 - _STEP_EVERY / (fit["requests"] + 1.0)) ** _FADING_POWER
