"""Markets for measuring learners. Tune on `tuning_markets`, and report on `reporting_markets`."""

import numpy as np
from scipy import stats

import wfstream as wf

PRICE_COUNTS = (11, 11, 21, 31, 41)


def smooth(rng):
    return beta(rng.uniform(1, 7), rng.uniform(1.5, 7))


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


def beta(a, b, **keys):
    return {"valuation": {"kind": "beta", "a": a, "b": b}, **keys}


def market(networks, prices=11, **keys):
    networks = {f"n{at}": network for at, network in enumerate(networks)}
    return wf.load_scenario({"prices": {"min": 0, "max": 1, "count": prices}, "networks": networks, **keys})


def like_the_papers(rng, prices):
    """One network that pays well, and two to four that do not."""
    low = [beta(rng.uniform(1.5, 3), rng.uniform(4, 7)) for _ in range(rng.integers(2, 5))]
    return market([beta(rng.uniform(4, 7), rng.uniform(1.5, 3)), *low], prices)


def some_slots(scenario, chosen):
    """The scenario with only a slice of its slots."""
    return scenario.replace(slots=dict.fromkeys(set(scenario.slots) - set(scenario.slot_names[chosen])))


def ipinyou(chosen):
    return some_slots(wf.load_scenario("multi-slot"), chosen)


def tuning_markets():
    return _invented(1) | {"iPinYou model": [ipinyou(slice(at, at + 1)) for at in range(1, 20, 2)]}


def reporting_markets(histograms=None):
    """Lists of markets by family. `histograms` is a table of network, price and count, of iPinYou's."""
    markets = _invented(2) | {"iPinYou model": [ipinyou(slice(at, at + 1)) for at in range(0, 20, 2)]}
    if histograms:
        fitted = wf.fit_scenario(histograms).scenario
        grids = ({"min": 0, "max": 300, "count": count} for count in (11, 31, 41))
        markets["paying prices"] = [wf.load_scenario(fitted.to_dict() | {"prices": grid}) for grid in grids]
    return markets


def _invented(seed):
    """Five markets of each family, with 3 to 10 networks."""
    markets = {}
    for number, family in enumerate(FAMILIES):
        rng = np.random.default_rng([seed, number])
        markets[family.__name__] = [
            market([family(rng) for _ in range(rng.integers(3, 11))], prices) for prices in PRICE_COUNTS
        ]
    rng = np.random.default_rng([seed, len(FAMILIES)])
    return markets | {"like the paper's": [like_the_papers(rng, prices) for prices in PRICE_COUNTS]}


# Markets as they behave. Each kind is a function of a random generator.

QUARTER_STEPS = [round(0.2 * 1.25**step, 3) for step in range(28)]
EIGHT_LINES = {"max_lines": 8, "max_lines_per_buyer": 2}


def lognormal(rng):
    valuation = {"kind": "lognormal", "median": rng.uniform(2, 8), "sigma": rng.uniform(0.4, 0.8)}
    return {"valuation": valuation, "bid_rate": rng.uniform(0.3, 1)}


def two_humps(rng):
    prices = np.geomspace(0.4, 40, 120)
    low = rng.uniform(1.5, 4)
    humps = [
        stats.lognorm.sf(prices, rng.uniform(0.08, 0.2), scale=median)
        for median in (low, low * rng.uniform(2, 4))
    ]
    accept = np.minimum.accumulate(np.average(humps, 0, rng.dirichlet([4, 2])).clip(0, 1))
    valuation = {"kind": "curve", "prices": prices.tolist(), "accept": [1.0, *accept[1:-1].tolist(), 0.0]}
    return {"valuation": valuation, "bid_rate": rng.uniform(0.3, 1)}


def six_networks(rng, families=(lognormal, two_humps), shares=None):
    networks = {f"n{at}": families[at % len(families)](rng) for at in range(6)}
    if shares:
        for network in networks.values():
            network["bid_share"] = rng.uniform(*shares)
    return {"requests": 200_000, "prices": QUARTER_STEPS, "networks": networks, "publisher": EIGHT_LINES}


def useless(values):
    return {"values": [f"v{at}" for at in range(values)]}


def drawn_features(rng):
    countries = {
        "values": [f"c{at}" for at in range(30)],
        "weights": (1 / np.arange(1, 31)).tolist(),
        "scales": np.exp(rng.normal(0, 0.6, 30)).tolist(),
    }
    own = {f"n{at}": np.exp(rng.normal(0, 0.3, 2)).tolist() for at in range(6)}
    platforms = {"values": ["android", "ios"], "networks": own}
    return {"country": countries, "platform": platforms, "history": {"effect": 0.4}, "browser": useless(5)}


CYCLE = {"requests": 20_000, "amplitude": 0.3}


def features(rng):
    return six_networks(rng) | {"features": drawn_features(rng)}


def cycle(rng):
    lines = {"max_lines": 12, "max_lines_per_buyer": 3}
    return six_networks(rng) | {"traffic": {"cycle": CYCLE}, "publisher": lines}


def correlation(rng):
    return six_networks(rng, (lognormal,)) | {"traffic": {"correlation": 0.9}, "publisher": {}}


def payment(rng):
    return six_networks(rng, shares=(0.5, 1))


def together(rng):
    traffic = {"cycle": CYCLE, "correlation": 0.4}
    return six_networks(rng, shares=(0.2, 0.7)) | {"features": drawn_features(rng), "traffic": traffic}


def floors(rng):
    scenario = six_networks(rng) | {"publisher": EIGHT_LINES | {"bidder_floors": True}}
    for name in ("n3", "n4", "n5"):
        scenario["networks"][name] |= {"role": "bidder", "bid_share": rng.uniform(0.3, 0.7)}
    return scenario


def steady(rng):
    return six_networks(rng)


KINDS = (features, cycle, correlation, payment, together, floors)


def drawn(kind, tuning, count):
    """Markets of one kind: those for tuning, or those for reporting."""
    seeds = ([1 if tuning else 2, 100 + (*KINDS, steady).index(kind), at] for at in range(count))
    return [wf.load_scenario(kind(np.random.default_rng(seed))) for seed in seeds]
