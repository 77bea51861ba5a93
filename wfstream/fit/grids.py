"""Price grids of round numbers."""

import math

from wfstream.scenario.model import PriceRange

_MOST_STEPS = 40
_LADDER = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def round_range(highest: float) -> PriceRange:
    """From 0 to `highest` or just past it, in the finest step of 1, 2 or 5 times a power of ten that fits."""
    power = 10.0 ** math.floor(math.log10(highest / _MOST_STEPS))
    step = next(power * each for each in (1, 2, 5, 10) if highest / (power * each) <= _MOST_STEPS + 1e-9)
    steps = math.ceil(highest / step - 1e-9)
    return PriceRange(0.0, float(f"{steps * step:.12g}"), steps + 1)


def round_prices_between(low: float, high: float) -> list[float]:
    """Ten round prices for each power of ten, over at most the top four powers."""
    top = math.floor(math.log10(high))
    ladder = (float(f"{step}e{power}") for power in range(top - 3, top + 1) for step in _LADDER)
    return [price for price in ladder if low < price < high]
