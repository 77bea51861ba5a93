"""A varied set of markets with one line per buyer, split into those for tuning and those for reporting."""

import numpy as np
from scipy import stats

PRICE_COUNTS = (11, 11, 21, 31, 41)


def smooth(rng):
    return {"valuation": {"kind": "beta", "a": rng.uniform(1, 7), "b": rng.uniform(1.5, 7)}}


def skewed(rng):
    valuation = {"kind": "lognormal", "median": rng.uniform(0.1, 0.5), "sigma": rng.uniform(0.25, 0.9)}
    return {"valuation": valuation, "bid_rate": min(1.0, rng.uniform(0.3, 1.5))}


def crowded(rng):
    """Most valuations lie in the lowest quarter of the price grid, as they do with CPM prices."""
    valuation = {"kind": "lognormal", "median": rng.uniform(0.05, 0.2), "sigma": rng.uniform(0.4, 1.0)}
    return {"valuation": valuation, "bid_rate": rng.uniform(0.3, 1.0)}


def stepped(rng):
    steps = rng.integers(2, 6)
    values, weights = rng.uniform(0.03, 0.97, steps), rng.dirichlet(np.ones(steps))
    valuation = {"kind": "histogram", "values": values.tolist(), "weights": weights.tolist()}
    return {"valuation": valuation, "bid_rate": min(1.0, rng.uniform(0.2, 1.5))}


def cliff(rng):
    return {
        "valuation": {"kind": "fixed", "value": rng.uniform(0.2, 1)},
        "bid_rate": rng.uniform(0.1, 0.8) ** 2,
    }


def humped(rng):
    prices = np.linspace(0, 1, 101)
    low = stats.norm.sf(prices, rng.uniform(0.12, 0.4), rng.uniform(0.03, 0.09))
    high = stats.norm.sf(prices, rng.uniform(0.55, 0.9), rng.uniform(0.03, 0.09))
    accept = low + rng.uniform(0.08, 0.55) * (high - low)
    accept = np.minimum.accumulate(accept.clip(0, 1))
    return {"valuation": {"kind": "curve", "prices": prices.tolist(), "accept": accept.tolist()}}


def thin(rng):
    return smooth(rng) | {"bid_rate": 10 ** rng.uniform(-2, -0.6)}


def mixed(rng):
    return FAMILIES[rng.integers(len(FAMILIES) - 1)](rng)


FAMILIES = (smooth, skewed, crowded, stepped, cliff, humped, thin, mixed)


def market(networks, prices=11, top=1.0):
    return {"prices": {"min": 0.0, "max": top, "count": prices}, "networks": networks}


def random_markets(seed):
    """Five markets of each family, of 3 to 10 networks."""
    markets = {}
    for number, family in enumerate(FAMILIES):
        for copy, prices in enumerate(PRICE_COUNTS):
            rng = np.random.default_rng([seed, number, copy])
            networks = {f"n{at}": family(rng) for at in range(rng.integers(3, 11))}
            markets[f"{family.__name__} {copy + 1}"] = market(networks, prices)
    return markets
