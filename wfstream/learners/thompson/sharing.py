"""What one segment can borrow from others: much where an agent treats them alike, little where not."""

from wfstream.arrays import Floats
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.learners.thompson.curves import NO, OFFER, YES

_MOST_WEIGHT = 200.0  # answers, so that no one slot decides how alike slots are
# Slots differ at all prices at once, while the model takes each price apart, and so would borrow too much.
_SPREAD_FACTOR = 2.0
_VALUE_WORTH = 0.5  # answers at each price, that a category's value takes from the slots


@kernel
def borrow(counts: Floats, slots: int, segment: int, agent: int, accepts: Floats, rejects: Floats) -> None:
    """Add the other slots' answers, as many as they are worth in a random-effects model."""
    spread = _SPREAD_FACTOR * _spread(counts, slots, agent)
    for knot in range(len(accepts)):
        weights = 0.0
        rates = 0.0
        for slot in range(slots):
            if slot != segment:
                answers, rate = _answers(counts, slot, agent, knot)
                weight = answers / (1.0 + spread * answers) if segment < slots else answers
                weights = weights + weight
                rates = rates + weight * rate
        worth = weights / (1.0 + spread * weights) - 1.0
        if segment >= slots:
            worth = _VALUE_WORTH * weights / (weights + 5.0)
        if worth > 0.0:
            accepts[knot] += worth * rates / weights
            rejects[knot] += worth * max(1.0 - rates / weights, 0.0)


@inline_kernel
def _spread(counts: Floats, slots: int, agent: int) -> float:
    """Estimate the variance of u between slots, over u (1 - u), by moments (DerSimonian and Laird).

    Until there is evidence, slots count as unlike.
    """
    excess = 0.0
    evidence = 0.0
    for knot in range(counts.shape[2]):
        asked = 0
        weights = 0.0
        squared_weights = 0.0
        rates = 0.0
        squared_rates = 0.0
        for slot in range(slots):
            answers, rate = _answers(counts, slot, agent, knot)
            weight = min(answers, _MOST_WEIGHT)
            asked += weight > 0.0
            weights = weights + weight
            squared_weights = squared_weights + weight * weight
            rates = rates + weight * rate
            squared_rates = squared_rates + weight * rate * rate
        if min(rates, weights - rates) >= 1.0:
            mean = rates / weights
            excess += (squared_rates - rates * mean) / (mean * (1.0 - mean)) - (asked - 1)
            evidence += weights - squared_weights / weights
    return (max(excess, 0.0) + 4.0) / (evidence + 4.0)


@inline_kernel
def _answers(counts: Floats, slot: int, agent: int, knot: int) -> tuple[float, float]:
    """Return the number of calls that a slot has counted at a price, and the share that are accepts."""
    accepts = counts[slot, agent, knot, OFFER, YES]
    answers = accepts + counts[slot, agent, knot, OFFER, NO]
    return answers, accepts / answers if answers > 0.0 else 0.0
