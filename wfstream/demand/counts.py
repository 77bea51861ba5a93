"""The arithmetic that turns the counts of a report's lines into demand, for readers, `fit` and `advise`.

Every argument has one entry for each line, in the order in which the lines are called.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Mask

Numbers = Sequence[float] | Floats


class BuyerCounts(NamedTuple):
    """The counts of one buyer's lines, dearest first. Each was offered only what the dearer ones refused."""

    prices: Floats
    offers: Floats
    accepts: Floats


def product_limit(offers: Numbers, accepts: Numbers) -> Floats:
    """Return the chance that a request is filled by each line or by one before it.

    Each line is offered only what those before it refused, so their rates of refusal multiply. This is the
    product-limit (Kaplan-Meier) estimator. For one buyer's lines at falling prices, it is the chance of a
    valuation of at least each price. Offers must be above 0.

    >>> product_limit(offers=[100, 40], accepts=[25, 20]).tolist()
    [0.25, 0.625]
    """
    return np.asarray(1 - np.cumprod(1 - np.divide(accepts, offers)))


def informative(prices: Numbers) -> Mask:
    """Mark those of one buyer's lines that are cheaper than all its earlier ones.

    The others say nothing of demand, since the buyer has already refused the request at no higher a price.

    >>> informative([8, 2, 5, 1]).tolist()
    [True, True, False, True]
    """
    lowest_before = np.minimum.accumulate(np.append(np.inf, prices))[:-1]
    return np.asarray(np.less(prices, lowest_before))


def value_at_floors(prices: Numbers, counts: Numbers) -> float:
    """Return what so many accepts or impressions are worth, in the unit of the prices, at those prices."""
    return float(sum(price * count for price, count in zip(prices, counts, strict=True)))


def show_rate(prices: Numbers, accepts: Numbers, impressions: Numbers) -> float:
    """Return the share of accepts that are shown, or 1 if nothing was accepted at a price above 0.

    Lines are weighted by price, so that this one rate gives back their revenue. Refreshed banners can take
    it above 1.
    """
    accepted = value_at_floors(prices, accepts)
    return value_at_floors(prices, impressions) / accepted if accepted else 1.0


def revenue_over_floors(
    prices: Numbers, impressions: Numbers, revenues: Sequence[float | None]
) -> float | None:
    """Divide the lines' revenue by what their impressions are worth at their prices.

    Lines that pay just their floor give 1 if prices are per impression, and 0.001 if they are CPM. A line
    whose revenue is None is left out. The result is None if the rest are worth nothing.
    """
    known = [revenue is not None for revenue in revenues]
    at_floors = value_at_floors(np.compress(known, prices), np.compress(known, impressions))
    if not at_floors:
        return None
    return sum(revenue for revenue in revenues if revenue is not None) / at_floors
