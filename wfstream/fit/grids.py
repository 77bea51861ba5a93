"""Price grids of round numbers."""

import math

from wfstream.scenario.model import PriceRange

_MOST_STEPS = 40


def round_range(highest: float) -> PriceRange:
    """From 0 to `highest` or just past it, in the finest step of 1, 2 or 5 times a power of ten that fits."""
    power = 10.0 ** math.floor(math.log10(highest / _MOST_STEPS))
    step = next(power * each for each in (1, 2, 5, 10) if highest / (power * each) <= _MOST_STEPS + 1e-9)
    steps = math.ceil(highest / step - 1e-9)
    return PriceRange(0.0, float(f"{steps * step:.12g}"), steps + 1)
