"""The values that an acceptance probability may take in the posterior: finer where the answers are many."""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.kernels.jit import kernel

MOST_POINTS = 128
# Steps are angles, with u = sin(angle)^2, since n answers fix the angle to 1 / (2 sqrt n) whatever u is.
_COARSE_STEP = 0.06
_TOP = math.pi / 2 - 0.02
_BOTTOM = 0.004
_ERRORS_PER_STEP = 1.0
_ALMOST_ZERO = 1e-9


class Support(NamedTuple):
    """Tables over the points, which fall from almost 1 to almost 0."""

    value: Floats
    log_accept: Floats
    log_reject: Floats
    width: Floats  # the fall in log-odds to the next point
    landing: Floats  # the chance that a jump which reaches this point stops here
    peak_angle: Floats  # [M] working space: where a level's answers put u
    peak_step: Floats  # [M] the step that is wanted there


def empty_support(levels: int) -> Support:
    """Make the space for the points of a grid with so many levels."""
    return Support._make([*np.zeros((5, MOST_POINTS)), *np.zeros((2, levels))])


@kernel
def place_points(support: Support, accepts: Floats, rejects: Floats) -> int:
    """Fill the tables for one buyer's answers at each level, and return the number of points."""
    peaks = 0
    for level in range(len(accepts)):
        answers = accepts[level] + rejects[level]
        step = _ERRORS_PER_STEP * 0.5 / math.sqrt(answers) if answers else math.inf
        if step < _COARSE_STEP:
            support.peak_angle[peaks] = math.asin(math.sqrt(accepts[level] / answers))
            support.peak_step[peaks] = step
            peaks += 1
    points = 0
    finest = 1e-4
    while points == 0:
        points = _step_down(support, peaks, finest)
        finest = 2 * finest
    _fill_tables(support, points)
    return points


@kernel
def _step_down(support: Support, peaks: int, finest: float) -> int:
    """Step down, slowing near each peak and at both ends. Returns 0 if the points do not fit."""
    angle = _TOP
    for point in range(MOST_POINTS):
        if angle < _BOTTOM:
            support.value[point] = _ALMOST_ZERO
            return point + 1
        support.value[point] = math.sin(angle) ** 2
        step = min(_COARSE_STEP, 0.4 * min(angle, 1.6 - angle))
        for peak in range(peaks):
            step = min(step, max(support.peak_step[peak], 0.35 * abs(angle - support.peak_angle[peak])))
        angle -= max(step, finest)
    return 0


@kernel
def _fill_tables(support: Support, points: int) -> None:
    """Derive the tables from the points. A jump lands uniformly in the angle, as in Jeffreys' prior."""
    value = support.value
    log_accept = support.log_accept
    log_reject = support.log_reject
    width = support.width
    landing = support.landing
    for point in range(points):
        log_accept[point] = math.log(value[point])
        log_reject[point] = math.log(1.0 - value[point])
    landing[points - 1] = 1.0
    width[points - 1] = 1.0
    below = 2.0 * math.sqrt(value[points - 2])
    for point in range(points - 2, -1, -1):
        width[point] = log_accept[point] - log_reject[point] - log_accept[point + 1] + log_reject[point + 1]
        mass = (value[point] - value[point + 1]) / math.sqrt(value[point] * (1.0 - value[point + 1]))
        below += mass
        landing[point] = mass / below
