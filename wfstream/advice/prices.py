"""The prices that advice may use: today's, and round ones around them."""

from collections.abc import Collection
from decimal import Decimal

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats

_REACH = 4  # how many times below the lowest floor, and above the highest
_DIGITS = (*range(100, 200, 5), *range(200, 500, 10), *range(500, 1000, 20))  # steps of 2 to 5%
_MOST = 400  # the highest are kept, where floors span over five powers of ten


def price_grid(today: Collection[float]) -> Floats:
    """Rising prices. None has more decimals than today's have, or than the lowest needs for two digits."""
    floors = [Decimal(f"{price:.12g}").normalize() for price in today if price > 0]
    low, high = min(floors) / _REACH, min(max(floors) * _REACH, Decimal(caps.PRICE))
    finest = min(min(floors).adjusted() - 1, *(int(floor.as_tuple().exponent) for floor in floors))
    decades = range(low.adjusted() - 2, high.adjusted() - 1)
    candidates = [Decimal(digits).scaleb(decade) for decade in decades for digits in _DIGITS]
    new = [
        float(price)
        for price in candidates
        if low <= price <= high and int(price.normalize().as_tuple().exponent) >= finest
    ]
    return np.unique([*today, *new[-_MOST:]])
