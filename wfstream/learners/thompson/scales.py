"""Learns how much a request's features, and the passing of time, multiply each agent's valuations.

The logarithm of that scale is a sum of weights: for each term, one that all agents share and one of the
agent's own. They have normal posteriors, as in `weights.py`. Time is one more term, whose weights take a
random walk.
"""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.curves import Curves, mean_at
from wfstream.learners.thompson.questions import BID
from wfstream.learners.thompson.weights import SPREAD, WEIGHT, note_agreement, prior_precision

_SHARED, _OWN = range(2)
_MOST_WEIGHTS = 4_000_000  # beyond which rows share them
_SHARED_VARIANCE = 0.03  # of a weight, before any answer
_OWN_VARIANCE = 0.003
_PRIOR_POWER = 200.0
_REFERENCE_PRECISION = 25.0
_SHARED_DRIFT = 2e-6  # the variance that each request adds to the weights of time
_OWN_DRIFT = 2e-8
_TIME_PRECISION = 10.0  # at the start
_MEMORY = 0.6  # of an answer's information. Below 1, early mistakes fade sooner
_SLOPE_SPAN = 1.5  # knots to each side
_LEAST_SLOPE = 0.3  # of the log-odds, by log price
_STEEPEST = 6.0
_LARGEST = 7.0  # of a log scale

# One column of weights, in the request being learnt from.
_COLUMN = np.dtype([("slope", float), ("information", float), ("variance", float)])


class Scales(NamedTuple):
    """The weights of R rows, and then time's, for each of A agents, and then for all."""

    weights: Records  # [R + 1, A + 1] of WEIGHT
    spreads: Records  # [F + 1, 2] of SPREAD, for shared weights and for own ones
    logs: Floats  # [A] the latest request's log scales
    factors: Floats  # [A] and its scales
    columns: Records  # [A + 1] working space


def empty_scales(rows: int, features: int, agents: int) -> Scales:
    """Make scales of 1."""
    return Scales(
        weights=np.zeros((min(rows, _MOST_WEIGHTS // (agents + 1)) + 1, agents + 1), WEIGHT),
        spreads=np.zeros((features + 1, 2), SPREAD),
        logs=np.zeros(agents),
        factors=np.ones(agents),
        columns=np.zeros(agents + 1, _COLUMN),
    )


@inline_kernel
def _term(scales: Scales, terms: Records, at: int) -> tuple[int, int, float, float, float]:
    """Return a term's feature, row and size, and its shared and own prior precisions. The last is time."""
    time = len(scales.weights) - 1
    if at == len(terms):
        return len(scales.spreads) - 1, time, 1.0, _TIME_PRECISION, _TIME_PRECISION
    feature = as_index(terms[at]["feature"])
    row = terms[at]["row"]
    shared = prior_precision(scales.spreads[feature, _SHARED], _SHARED_VARIANCE, _PRIOR_POWER, 1.0)
    own = prior_precision(scales.spreads[feature, _OWN], _OWN_VARIANCE, _PRIOR_POWER, 1.0)
    return feature, as_index(row if row < time else row % time), terms[at]["size"], shared, own


@kernel
def predict_scales(scales: Scales, terms: Records) -> None:
    """Work out each agent's scale for a request, and how uncertain it is."""
    agents = len(scales.logs)
    for column in range(agents + 1):
        scales.columns[column]["slope"] = 0.0
        scales.columns[column]["variance"] = 0.0
    for at in range(len(terms) + 1):
        _, row, size, shared, own = _term(scales, terms, at)
        for column in range(agents + 1):
            weight = scales.weights[row, column]
            variance = 1.0 / (weight["precision"] + (shared if column == agents else own))
            scales.columns[column]["slope"] += size * variance * weight["evidence"]
            scales.columns[column]["variance"] += size * size * variance
    for agent in range(agents):
        total = scales.columns[agent]["slope"] + scales.columns[agents]["slope"]
        scales.logs[agent] = min(max(total, -_LARGEST), _LARGEST)
        scales.factors[agent] = math.exp(scales.logs[agent])


@kernel
def learn_scales(scales: Scales, terms: Records, curves: Curves, slot: int, questions: Records) -> None:
    """Move the weights of a request's terms towards its answers, and note each question's chance."""
    agents = len(scales.logs)
    columns = scales.columns
    for column in range(agents + 1):
        columns[column]["slope"] = 0.0
        columns[column]["information"] = 0.0
    for at in range(len(questions)):
        question = questions[at]
        if question["kind"] == BID:
            continue
        agent = as_index(question["agent"])
        beliefs = curves.beliefs[as_index(slot), agent]
        chance, rise = _chance_and_rise(beliefs, curves.places[at]["position"], curves.log_step)
        question["chance"] = chance
        # Given the answers before it: those of other agents, and then the agent's own reject.
        odds = question["no"] / question["yes"]
        given = chance * odds / (1.0 + chance * (odds - 1.0))
        rise *= given * (1.0 - given)
        if question["ceiling"] >= 0:
            top, top_rise = _chance_and_rise(beliefs, curves.places[at]["ceiling_position"], curves.log_step)
            top *= question["ceiling_odds"] / (1.0 + top * (question["ceiling_odds"] - 1.0))
            rise = (rise - top_rise * top * (1.0 - given)) / (1.0 - top)
            given = max((given - top) / (1.0 - top), 1e-3)
        steepness = min(max(rise / (given * (1.0 - given)), -_STEEPEST), _STEEPEST)
        columns[agent]["slope"] += steepness * (question["answer"] - given)
        columns[agent]["information"] += steepness * steepness * given * (1.0 - given)

    # An agent's answers tell less of the shared weights, the less is known of its own.
    shared_column = columns[agents]
    for agent in range(agents):
        damping = 1.0 / (1.0 + columns[agent]["information"] * columns[agent]["variance"])
        shared_column["slope"] += damping * columns[agent]["slope"]
        shared_column["information"] += damping * columns[agent]["information"]
    shared_step = shared_column["slope"] / (shared_column["information"] + 1.0 / shared_column["variance"])
    for agent in range(agents):
        columns[agent]["slope"] -= columns[agent]["information"] * shared_step

    for at in range(len(terms) + 1):
        feature, row, size, shared, own = _term(scales, terms, at)
        for column in range(agents + 1):
            weight = scales.weights[row, column]
            kind = _SHARED if column == agents else _OWN
            prior = shared if column == agents else own
            variance = 1.0 / (weight["precision"] + prior)
            mean = variance * weight["evidence"]
            others = columns[column]["variance"] - size * size * variance
            damping = size / (1.0 + columns[column]["information"] * max(others, 0.0))
            slope = damping * columns[column]["slope"]
            information = damping * size * columns[column]["information"]
            if at == len(terms):
                precision = weight["precision"] + prior + information
                mean += slope / precision
                drift = _SHARED_DRIFT if kind == _SHARED else _OWN_DRIFT
                weight["precision"] = max(1.0 / (1.0 / precision + drift) - prior, 0.0)
                weight["evidence"] = mean * (weight["precision"] + prior)
            elif information > 0.0:
                spread = scales.spreads[feature, kind]
                note_agreement(spread, weight, variance, slope, information, _REFERENCE_PRECISION)
                weight["precision"] += _MEMORY * information
                weight["evidence"] += slope + _MEMORY * information * mean


@inline_kernel
def _chance_and_rise(beliefs: Records, position: float, log_step: float) -> tuple[float, float]:
    """Return the chance of a yes, and how fast its log-odds rise with the log scale."""
    chance = min(max(mean_at(beliefs, position), 1e-4), 1.0 - 1e-4)
    cheaper = mean_at(beliefs, max(position - _SLOPE_SPAN, 0.0))
    dearer = mean_at(beliefs, min(position + _SLOPE_SPAN, len(beliefs) - 1.0))
    rise = (cheaper - dearer) / (2.0 * _SLOPE_SPAN * log_step * chance * (1.0 - chance))
    return chance, min(max(rise, _LEAST_SLOPE), _STEEPEST)
