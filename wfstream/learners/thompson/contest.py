"""Chooses which of the learner's models serves a request: the one that has lately predicted answers best.

In order, they are the scaled curves, the slot's plain curves, and the shapes. Where slots are pooled, a
slot's own curves come after those of the pool. Each keeps a lead, the log-likelihood by which it has done
better than whichever would serve without it. The last with a good lead serves.
"""

import math

from wfstream.arrays import Floats, Record, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.curves import NO, OFFER, YES, Curves

SCALED = -1  # in place of a segment
LARGEST_LEAD = 30.0
_NEEDED_LEAD = 3.0  # by the shapes, or by a slot over its pool. Plain curves need only 0
_FAR_BEHIND = -15.0
_TRIAL_REQUESTS = 2048  # after which a model that is far behind sees ever fewer, to save time
_LONGEST_GAP = 61
_PRIOR_ANSWERS = 20.0  # that the model before it is worth, in a segment's prediction


@inline_kernel
def is_ahead(lead: float) -> bool:
    """Say whether the shapes, or a pooled slot's own curves, have earned the right to serve."""
    return lead > _NEEDED_LEAD


@inline_kernel
def takes_part(lead: float, clock: int) -> bool:
    """Say whether a model with this lead is to learn from a slot's request with this number."""
    return lead > _FAR_BEHIND or clock % min(1 + clock // _TRIAL_REQUESTS, _LONGEST_GAP) == 0


@inline_kernel
def segments_of(slot: int, pooled: bool) -> tuple[int, int]:
    """Return the segment that a slot starts with, and its own. They differ only where slots are pooled."""
    return (0, slot + 1) if pooled else (slot, slot)


@inline_kernel
def serving(segments: Records, slot: int, own: int) -> int:
    """Return the segment whose plain curves serve, or SCALED. Unless slots are pooled, `own` is `slot`."""
    if own != slot and is_ahead(segments[own]["lead"]):
        return own
    return slot if segments[slot]["lead"] >= 0.0 else SCALED


@inline_kernel
def is_scored(question: Record) -> bool:
    """Say whether a question is a first call, or a floor, which all models can predict."""
    return question["kind"] == OFFER and question["ceiling"] < 0  # type: ignore[no-any-return]


@inline_kernel
def gain_over(question: Record, chance: float) -> float:
    """Return the log-likelihood that this chance of a yes gains over the question's own."""
    before = min(max(question["chance"], 0.002), 0.998)
    chance = min(max(chance, 0.002), 0.998)
    ratio = chance / before if question["answer"] else (1.0 - chance) / (1.0 - before)
    return min(question["yes"] if question["answer"] else question["no"], 2.0) * math.log(ratio)


@inline_kernel
def add_to_lead(lead: float, gain: float) -> float:
    """Return a new lead. It is bounded, so that old wins and losses are soon made up for."""
    return min(max(lead + gain, -LARGEST_LEAD), LARGEST_LEAD)


@kernel
def score_segment(plain: Curves, segment: int, serves: bool, questions: Records, prices: Floats) -> None:
    """Score a segment's predictions of answers not yet counted. If it serves, they are the ones to beat."""
    gain = 0.0
    for at in range(len(questions)):
        question = questions[at]
        level = as_index(question["level"])
        if is_scored(question) and prices[level] > 0.0:
            counts = plain.counts[as_index(segment), as_index(question["agent"]), level, OFFER]
            answers = counts[YES] + counts[NO] + _PRIOR_ANSWERS
            chance = (counts[YES] + _PRIOR_ANSWERS * question["chance"]) / answers
            gain += gain_over(question, chance)
            if serves:
                question["chance"] = chance
    record = plain.segments[segment]
    record["lead"] = add_to_lead(record["lead"], gain)
