"""Finds which segments of the traffic deserve curves of their own.

A segment is a slot, or all requests with one value of a category. A request's segments form a chain, from its
slot to the rarest. Each keeps a score of how much better it has predicted answers than the curves that would
serve without it, which at the start of the chain are the scaled ones. The last with a good score serves.
"""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.kernels.jit import as_index, kernel
from wfstream.learners.thompson.curves import NO, OFFER, YES, Curves

SCALED = -1  # in place of a position in the chain
LARGEST_LEAD = 30.0
_NEEDED_LEAD = 3.0  # by a value of a category. A slot needs only to be ahead
_SIGHTINGS = 2  # of a value, before it gets a segment
_PRIOR_ANSWERS = 2.0  # that the curves before it are worth, in a segment's prediction
_MOST_KNOTS = 400_000  # of all the segments that are not slots


class Segments(NamedTuple):
    """Which segment each row of the features has."""

    of_row: Ints  # above 0, the segment. Otherwise minus the times that the row was seen
    taken: Ints  # [1] segments that have been given to rows
    chain: Ints  # [F + 1] the latest request's segments
    slots: int


def empty_segments(rows: int, features: int, slots: int) -> Segments:
    """Start with no segment but the slots."""
    return Segments(np.zeros(rows, np.int64), np.zeros(1, np.int64), np.zeros(features + 1, np.int64), slots)


def room_for(rows: int, knots: int) -> int:
    """Return how many of so many rows may have a segment, if each needs so many knots."""
    return min(rows, _MOST_KNOTS // knots)


@kernel
def find_chain(segments: Segments, records: Records, layout: Records, terms: Records, is_new: bool) -> int:
    """Add a request's other segments to the chain, after its slot, and return the chain's length."""
    chain = segments.chain
    length = 1
    for at in range(len(terms)):
        if layout[as_index(terms[at]["feature"])]["is_number"]:
            continue
        row = as_index(terms[at]["row"])
        segment = segments.of_row[row]
        if segment <= 0 and is_new:
            free = segments.slots + segments.taken[0]
            segment = max(segment - 1, -_SIGHTINGS)
            if segment == -_SIGHTINGS and free < len(records):
                segment = free
                segments.taken[0] += 1
            segments.of_row[row] = segment
        if segment > 0:
            place = length
            while place > 1 and records[chain[place - 1]]["clock"] < records[segment]["clock"]:
                chain[place] = chain[place - 1]
                place -= 1
            chain[place] = segment
            length += 1
    return length


@kernel
def serving(records: Records, chain: Ints) -> int:
    """Return the position in the chain of the segment that serves, or SCALED."""
    for at in range(len(chain) - 1, 0, -1):
        if records[chain[at]]["lead"] > _NEEDED_LEAD:
            return at
    return 0 if records[chain[0]]["lead"] >= 0.0 else SCALED


@kernel
def score_chain(plain: Curves, chain: Ints, questions: Records, prices: Floats) -> None:
    """Score each segment's predictions of a request's first calls, before those are counted."""
    for at in range(len(chain)):
        segment = as_index(chain[at])
        record = plain.segments[segment]
        serves = record["lead"] > _NEEDED_LEAD if at else record["lead"] >= 0.0
        lead = record["lead"]
        for number in range(len(questions)):
            question = questions[number]
            level = as_index(question["level"])
            if question["kind"] != OFFER or question["ceiling"] >= 0 or prices[level] == 0.0:
                continue
            yeses = plain.counts[segment, as_index(question["agent"]), level, OFFER, YES]
            noes = plain.counts[segment, as_index(question["agent"]), level, OFFER, NO]
            before = min(max(question["chance"], 0.002), 0.998)
            chance = (yeses + _PRIOR_ANSWERS * before) / (yeses + noes + _PRIOR_ANSWERS)
            chance = min(max(chance, 0.002), 0.998)
            ratio = chance / before if question["answer"] else (1.0 - chance) / (1.0 - before)
            lead += min(question["yes"] if question["answer"] else question["no"], 2.0) * math.log(ratio)
            if serves:
                question["chance"] = chance
        record["lead"] = min(max(lead, -LARGEST_LEAD), LARGEST_LEAD)
