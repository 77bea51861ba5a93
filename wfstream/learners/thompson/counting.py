"""Counts answers into curves, and drops a curve whose agent stops answering as it used to."""

from wfstream.arrays import Floats, Record, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.curves import NO, OFFER, YES, Curves
from wfstream.learners.thompson.questions import BID

# Page's CUSUM test, for each factor by which the odds of an accept may have changed. Large shifts show fast,
# and small ones at all.
_ODDS_FACTORS = (4.0, 1 / 4.0, 1.4, 1 / 1.4)
_ALARM = 1e7  # a likelihood ratio
_FEWEST_ANSWERS = 20.0
_SETTLED_ANSWERS = 1000.0
# Open requests end out of order, which makes runs of like answers. Among so many, an answer tells half.
_DISORDER = 40.0


@kernel
def count_answers(curves: Curves, segment: int, questions: Records, prices: Floats, crowd: float) -> int:
    """Count a request's answers in one segment, and return how many curves were found to have shifted.

    A call after a reject misses the valuations above that ceiling, all of which would have accepted. Adding
    their expected number (Turnbull's correction for truncation) makes the counts those of first calls.
    """
    counts = curves.counts[as_index(segment)]
    shifted = 0
    for at in range(len(questions)):
        question = questions[at]
        kind = as_index(question["kind"])
        if kind == BID or prices[as_index(question["level"])] == 0.0:
            continue
        agent = as_index(question["agent"])
        knot = as_index(curves.places[at]["knot"])
        yeses = counts[agent, knot, kind, YES]
        noes = counts[agent, knot, kind, NO]
        testable = yeses + noes >= _FEWEST_ANSWERS
        if kind != OFFER and at > 0:  # answers about one valuation are too alike to be tested apart
            testable &= questions[at - 1]["agent"] != agent
        missed = 0.0
        if question["ceiling"] >= 0:
            ceiling = as_index(curves.places[at]["ceiling_knot"])
            above = counts[agent, ceiling, OFFER, YES]
            below = counts[agent, ceiling, OFFER, NO]
            missed = question["ceiling_odds"] * above / max(below, 1.0)
            testable &= above + below >= _FEWEST_ANSWERS
        if testable:
            expected = yeses * question["no"] / (yeses * question["no"] + noes * question["yes"])
            expected -= missed * (1.0 - expected)
            ratios = curves.shift_ratios[as_index(segment), agent]
            if expected >= 0.0 and _has_shifted(ratios, expected, question["answer"], crowd):
                _forget(curves, segment, agent, yeses + noes >= _SETTLED_ANSWERS)
                missed = 0.0
                shifted += 1
        counts[agent, knot, kind, YES] += question["yes"] * (question["answer"] + missed)
        counts[agent, knot, kind, NO] += question["no"] * (1.0 - question["answer"])
        if kind == OFFER:
            belief = curves.beliefs[as_index(segment), agent, knot]
            note_news(
                belief, curves.curves[as_index(segment), agent], curves.segments[as_index(segment)], 1.0
            )
    return shifted


@inline_kernel
def note_news(belief: Record, curve: Record, segment: Record, news: float) -> None:
    """Bring a curve's review and its segment's next plan forward, once one price has had enough calls."""
    belief["calls_left"] = max(belief["calls_left"] - news, 0.0)
    if belief["calls_left"] == 0.0:
        curve["review"] = 0
        segment["expiry"] = 0


@inline_kernel
def _has_shifted(ratios: Floats, expected: float, answer: float, crowd: float) -> bool:
    highest = 0.0
    for test in range(len(_ODDS_FACTORS)):
        factor = _ODDS_FACTORS[test]
        ratio = (factor if answer else 1.0) / (1.0 + (factor - 1.0) * expected)
        if crowd > 0.0:
            ratio **= _DISORDER / (_DISORDER + crowd)
        ratios[test] = max(ratios[test], 1.0) * ratio
        highest = max(highest, ratios[test])
    return highest > _ALARM


@inline_kernel
def _forget(curves: Curves, segment: int, shifted: int, settled: bool) -> None:
    """Drop an agent's answers in one segment. After a large shift of a settled line, drop every agent's.

    Shifts come together, and a buyer that now pays more may answer as before at its present price.
    """
    ratios = curves.shift_ratios
    everyone = settled and max(ratios[segment, shifted, 0], ratios[segment, shifted, 1]) > _ALARM
    curves.segments[segment]["expiry"] = 0
    for agent in range(ratios.shape[1]):
        if everyone or agent == shifted:
            curves.curves[segment, agent]["review"] = 0
            for test in range(len(_ODDS_FACTORS)):
                ratios[segment, agent, test] = 0.0
            for knot in range(len(curves.knots)):
                for kind in range(2):
                    curves.counts[segment, agent, knot, kind, YES] = 0.0
                    curves.counts[segment, agent, knot, kind, NO] = 0.0
