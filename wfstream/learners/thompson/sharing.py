"""What one slot can borrow from the others: much where a buyer treats slots alike, little where not."""

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import inline_kernel, kernel

_MOST_SLOTS = 64  # keeps the cost flat however many slots there are
_MOST_WEIGHT = 200.0  # answers, so that no one slot decides how alike slots are
# Slots differ at all prices at once, while the model takes each price apart, and so would borrow too much.
_SPREAD_FACTOR = 2.0


@kernel
def borrow(cells: Records, slot: int, buyer: int, accepts: Floats, rejects: Floats) -> None:
    """Add the other slots' answers, as many as they are worth in a random-effects model."""
    spread = _SPREAD_FACTOR * _spread(cells, slot, buyer)
    for level in range(len(accepts)):
        weights = 0.0
        rates = 0.0
        for step in range(1, min(len(cells), _MOST_SLOTS)):
            answers, rate = _answers(cells, slot + step, buyer, level)
            weight = answers / (1.0 + spread * answers)
            weights = weights + weight
            rates = rates + weight * rate
        worth = weights / (1.0 + spread * weights) - 1.0
        if worth > 0.0:
            accepts[level] += worth * rates / weights
            rejects[level] += worth * max(1.0 - rates / weights, 0.0)


@inline_kernel
def _spread(cells: Records, slot: int, buyer: int) -> float:
    """Estimate the variance of u between slots, over u (1 - u), by moments (DerSimonian and Laird).

    Until there is evidence, slots count as unlike.
    """
    excess = 0.0
    evidence = 0.0
    for level in range(cells.shape[2]):
        slots = 0
        weights = 0.0
        squared_weights = 0.0
        rates = 0.0
        squared_rates = 0.0
        for step in range(min(len(cells), _MOST_SLOTS)):
            answers, rate = _answers(cells, slot + step, buyer, level)
            weight = min(answers, _MOST_WEIGHT)
            slots += weight > 0.0
            weights = weights + weight
            squared_weights = squared_weights + weight * weight
            rates = rates + weight * rate
            squared_rates = squared_rates + weight * rate * rate
        if min(rates, weights - rates) >= 1.0:
            mean = rates / weights
            excess += (squared_rates - rates * mean) / (mean * (1.0 - mean)) - (slots - 1)
            evidence += weights - squared_weights / weights
    return (max(excess, 0.0) + 4.0) / (evidence + 4.0)


@inline_kernel
def _answers(cells: Records, slot: int, buyer: int, level: int) -> tuple[float, float]:
    """Return the number of answers in a cell, and the share that are accepts. Slots wrap around."""
    cell = cells[slot - len(cells) if slot >= len(cells) else slot, buyer, level]
    answers = cell["accepts"] + cell["rejects"]
    return answers, cell["accepts"] / max(answers, 1.0)
