"""From one buyer's answers to the values that waterfalls are planned on."""

from typing import Any

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.pointers import call_linked
from wfstream.learners.thompson.posterior import Posterior
from wfstream.learners.thompson.sharing import borrow

_GROWTH = 0.25  # a posterior is out of date once the answers at one price have grown by this share
_HEAD_START = 500  # requests that are expected to come, even at the first
_CAUTION = 0.38
_CAUTION_POWER = 0.85  # with the prior, chosen on the tuning markets of tests/benchmarks


@inline_kernel
def count_answer(curve: Records, level: int, ceiling: int, accepted: bool) -> None:
    """Count an answer from a buyer that has just rejected `ceiling`, if that is a level.

    Such a call misses the valuations above the ceiling, all of which would have accepted. Adding their
    expected number (Turnbull's correction for truncation) makes the counts those of unconditional offers.
    """
    curve[level]["accepts"] += accepted
    curve[level]["rejects"] += not accepted
    if ceiling < len(curve):
        curve[level]["accepts"] += curve[ceiling]["accepts"] / max(curve[ceiling]["rejects"], 1.0)


@kernel
def update_beliefs(
    infer: Any, posterior: Posterior, cells: Records, slot: int, buyer: int, clock: int
) -> None:
    """Work out one buyer's posterior, and store each price's mean and optimistic value.

    `infer` is the kernel of that name, linked.
    """
    curve = cells[slot, buyer]
    for level in range(len(curve)):
        posterior.accepts[level] = curve[level]["accepts"]
        posterior.rejects[level] = curve[level]["rejects"]
    if len(cells) > 1:
        borrow(cells, slot, buyer, posterior.accepts, posterior.rejects)
    values = posterior.support.value[: call_linked(infer, (posterior,))]
    optimistic = 1.0
    fewest = max(2.0, len(curve) / 8)  # on a fine grid, a few calls at one price are no news
    for level in range(len(curve)):
        cell = curve[level]
        answers = cell["accepts"] + cell["rejects"]
        mean = 1.0
        if level >= posterior.prior.first:
            chances = posterior.marginal[level]
            mean = _normalise(values, chances)
            caution = _CAUTION * ((answers + 1.0) / (clock + _HEAD_START)) ** _CAUTION_POWER
            optimistic = min(optimistic, optimistic_value(values, chances, mean, caution))
        cell["mean"] = mean
        cell["optimistic"] = optimistic
        cell["calls_left"] = fewest + _GROWTH * answers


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
