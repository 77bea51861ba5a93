"""Learns how features change the shape of an agent's demand, where they do more than scale it.

Real valuations pile up at each placement's own floor. So the prices cut valuations into bins, and a bin's
chance is a softmax of summed weights. Each of a request's terms has one weight for every bin, and one that
tilts them all towards higher prices. The weights have normal posteriors, as in `weights.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Record, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.contest import add_to_lead, gain_over, is_scored
from wfstream.learners.thompson.curves import OFFER
from wfstream.learners.thompson.questions import BID
from wfstream.learners.thompson.weights import SPREAD, WEIGHT, note_agreement, prior_precision

_MOST_WEIGHTS = 2_000_000  # beyond which rows share them
_SLOT_VARIANCE = 0.33  # of a bin's weight, before any answer
_FEATURE_VARIANCE = 1.0
_LARGEST_VARIANCE = 16.0
_PRIOR_POWER = 3.0
_TILT_VARIANCE = 0.15  # as a share of a bin's
_REFERENCE_PRECISION = 1.0
_MEMORY = 0.5  # of an answer's information. Below 1, early mistakes fade sooner
_MOST_PRECISION = 300.0  # so that weights can follow a slow change
_OPTIMISM = 1.0  # standard deviations, at least
_OPTIMISM_TAIL = 0.4
_HANDICAP = 0.003  # in log-likelihood for each answer, since curves that predict as well earn more
_SIGHTINGS = 10.0  # of a row, at which it is thought half likely to be worth exploring for
_RARE = 1e-4

# One bin of one agent, or its tilt, in the request at hand.
_COLUMN = np.dtype(
    [
        ("chance", float),  # for the tilt, its summed weight
        ("variance", float),
        ("useful_variance", float),  # the part from rows that are likely to come again
        ("slope", float),  # of the log-likelihood of the request's answers
        ("information", float),
    ]
)


class Shapes(NamedTuple):
    """The weights of each slot and then of R rows, for A agents. Bin k ends at price k."""

    weights: Records  # [slots + R, A, M + 2] of WEIGHT, for M + 1 bins and the tilt
    sightings: Floats  # [slots + R]
    spreads: Records  # [F] of SPREAD
    lead: Floats  # [1] the log-likelihood by which these have predicted better than the curves
    slots: int
    base: Floats  # [M + 1] each bin's chance before any answer
    heights: Floats  # [M + 1] its log price, which the tilt multiplies
    columns: Records  # [A, M + 2] working space


def empty_shapes(prices: Floats, slots: int, rows: int, features: int, agents: int) -> Shapes:
    """Start with valuations that are spread widely around half of the middle price."""
    ratios = prices / (np.median(prices) / 2 or 1.0)
    edges = np.array([0.0, *ratios, 1.5 * ratios[-1]])
    rows = slots + min(rows, _MOST_WEIGHTS // (agents * len(edges)))
    return Shapes(
        weights=np.zeros((rows, agents, len(edges)), WEIGHT),
        sightings=np.zeros(rows),
        spreads=np.zeros(features, SPREAD),
        lead=np.zeros(1),
        slots=slots,
        base=-np.diff([1.0, *(1 / (1 + ratios**2)), 0.0]),
        heights=np.log(np.clip((edges[:-1] + edges[1:]) / 2, 0.03, 30)).round(10),
        columns=np.zeros((agents, len(edges)), _COLUMN),
    )


@inline_kernel
def _term(shapes: Shapes, slot: int, terms: Records, at: int) -> tuple[int, float, float]:
    """Return a term's row, size and prior precision. The last is the slot."""
    if at == len(terms):
        return as_index(slot), 1.0, 1.0 / _SLOT_VARIANCE
    term = terms[at]
    spread = shapes.spreads[term["feature"]]
    row = shapes.slots + term["row"] % (len(shapes.weights) - shapes.slots)
    prior = prior_precision(spread, _FEATURE_VARIANCE, _PRIOR_POWER, _LARGEST_VARIANCE)
    return as_index(row), term["size"], prior


@kernel
def predict_shapes(shapes: Shapes, slot: int, terms: Records, draw: float, beliefs: Records) -> None:
    """Write each agent's mean and optimistic chances of an accept in one request into `beliefs`.

    A uniform `draw` near 1 makes the optimism large. Without that, a price that is always accepted, and so
    teaches nothing, could be kept for good.
    """
    optimism = _OPTIMISM * (1.0 - draw) ** -_OPTIMISM_TAIL
    tilt = len(shapes.base)
    for agent in range(len(beliefs)):
        columns = shapes.columns[agent]
        for column in columns:
            column["chance"] = column["variance"] = column["useful_variance"] = 0.0
        for at in range(len(terms) + 1):
            row, size, prior = _term(shapes, slot, terms, at)
            useful = shapes.sightings[row] / (shapes.sightings[row] + _SIGHTINGS)
            for place in range(tilt + 1):
                weight = shapes.weights[row, agent, place]
                variance = 1.0 / (weight["precision"] + (prior if place < tilt else prior / _TILT_VARIANCE))
                columns[place]["chance"] += size * variance * weight["evidence"]
                columns[place]["variance"] += size * size * variance
                columns[place]["useful_variance"] += size * size * variance * useful
        total = 0.0
        for place in range(tilt):
            exponent = columns[place]["chance"] + columns[tilt]["chance"] * shapes.heights[place]
            columns[place]["chance"] = shapes.base[place] * math.exp(min(max(exponent, -50.0), 50.0))
            total += columns[place]["chance"]
        for place in range(tilt):
            columns[place]["chance"] /= total
        _write_beliefs(columns, shapes.heights, optimism, beliefs[agent])


@inline_kernel
def _write_beliefs(columns: Records, heights: Floats, optimism: float, beliefs: Records) -> None:
    """Sum the bins above each price, and raise those odds by their doubt (by the delta method)."""
    all_doubt = all_height = 0.0
    for place in range(len(heights)):
        all_doubt += columns[place]["chance"] ** 2 * columns[place]["useful_variance"]
        all_height += columns[place]["chance"] * heights[place]
    chance = doubt = height = 0.0
    for level in range(len(beliefs) - 1, -1, -1):
        column = columns[level + 1]
        chance = min(chance + column["chance"], 1.0)
        doubt += column["chance"] ** 2 * column["useful_variance"]
        height += column["chance"] * heights[level + 1]
        variance = doubt * (1.0 - chance) ** 2 + max(all_doubt - doubt, 0.0) * chance**2
        variance += (height - chance * all_height) ** 2 * columns[len(heights)]["useful_variance"]
        rise = optimism * math.sqrt(variance) / max(chance * (1.0 - chance), 1e-9)
        odds = 1.0 + rise + 0.3 * rise * rise  # a milder exp(rise)
        beliefs[level]["mean"] = chance
        beliefs[level]["optimistic"] = chance * odds / (1.0 - chance + chance * odds)


@kernel
def learn_shapes(shapes: Shapes, slot: int, terms: Records, questions: Records, places: Records) -> None:
    """Move a request's weights towards its answers, which have these places on the price grid.

    `predict_shapes` comes first, and is scored against the chances that the questions hold.
    """
    tilt = len(shapes.base)
    gain = 0.0
    for agent in range(len(shapes.columns)):
        columns = shapes.columns[agent]
        for column in columns:
            column["slope"] = column["information"] = 0.0
        asked = False
        for at in range(len(questions)):
            question = questions[at]
            position = places[at]["position"]
            is_off_the_grid = question["kind"] != OFFER and position >= tilt - 2
            if question["agent"] == agent and question["kind"] != BID and not is_off_the_grid:
                first = question["level"] + 1 if question["kind"] == OFFER else int(position + 1.5)
                end = question["ceiling"] + 1 if question["ceiling"] >= 0 else tilt
                chance = _weigh_answer(columns, shapes.heights, question, first, end)
                if chance > 0.0 and is_scored(question):
                    gain += gain_over(question, chance) - _HANDICAP
                asked = True
        if asked:
            _move_weights(shapes, slot, terms, agent)
    for at in range(len(terms) + 1):
        shapes.sightings[_term(shapes, slot, terms, at)[0]] += 1.0
    shapes.lead[0] = add_to_lead(shapes.lead[0], gain)


@inline_kernel
def _weigh_answer(columns: Records, heights: Floats, question: Record, first: int, end: int) -> float:
    """Add an answer to the slopes. It says whether a valuation below the bin `end` reached the bin `first`.

    Returns the chance of a yes, or 0 if the answer was certain.
    """
    yes = no = yes_height = no_height = yes_doubt = no_doubt = 0.0
    for place in range(end):
        chance = columns[place]["chance"]
        if place < first:
            no += chance
            no_height += chance * heights[place]
            no_doubt += chance * chance * columns[place]["variance"]
        else:
            yes += chance
            yes_height += chance * heights[place]
            yes_doubt += chance * chance * columns[place]["variance"]
    if yes == 0.0 or no == 0.0:
        return 0.0
    given = yes * question["no"] / (yes * question["no"] + no * question["yes"])  # the others' answers
    given = min(max(given, _RARE), 1.0 - _RARE)
    tilt = len(heights)
    by_tilt = yes_height / yes - no_height / no
    variance = yes_doubt / yes**2 + no_doubt / no**2 + by_tilt**2 * columns[tilt]["variance"]
    damping = 1.0 / (1.0 + given * (1.0 - given) * variance)
    for place in range(tilt + 1):
        column = columns[place]
        rise = by_tilt  # of the log-odds of a yes, with this weight
        if place < tilt:
            rise = -column["chance"] / no if place < first else column["chance"] / yes * (place < end)
        column["slope"] += damping * rise * (question["answer"] - given)
        column["information"] += damping * rise * rise * given * (1.0 - given)
    return yes / (yes + no)


@inline_kernel
def _move_weights(shapes: Shapes, slot: int, terms: Records, agent: int) -> None:
    tilt = len(shapes.base)
    for at in range(len(terms) + 1):
        row, size, bin_prior = _term(shapes, slot, terms, at)
        for place in range(tilt + 1):
            weight = shapes.weights[row, agent, place]
            prior = bin_prior if place < tilt else bin_prior / _TILT_VARIANCE
            slope = size * shapes.columns[agent, place]["slope"]
            information = size * size * shapes.columns[agent, place]["information"]
            variance = 1.0 / (weight["precision"] + prior)
            if at < len(terms) and place < tilt:
                spread = shapes.spreads[terms[at]["feature"]]
                note_agreement(spread, weight, variance, slope, information, _REFERENCE_PRECISION)
            mean = variance * (weight["evidence"] + slope)
            weight["precision"] = min(weight["precision"] + _MEMORY * information, _MOST_PRECISION)
            weight["evidence"] = mean * (weight["precision"] + prior)
