"""Random markets whose logs are fitted, in tests and in a benchmark."""

import numpy as np

from wfstream.scenario.parsing import parse_scenario

FEATURES = {
    "country": {"values": ["DE", "IN", "US"], "weights": [3, 2, 5], "scales": [1.2, 0.3, 2]},
    "history": {"effect": 0.4},
    "noise": {"values": ["a", "b"]},
}
KINDS = {
    "lines alone": {},
    "bidders": {"bidders": 2, "correlation": 0.6},
    "hidden correlation": {"correlation": 0.6},
    "floors and shares": {"bidders": 2, "floors": True, "shares": True},
    "features": {"bidders": 2, "features": True},
    "aggregator": {"aggregator": True, "patience": True},
    "humps in a cycle": {"bidders": 2, "humps": True, "shares": True, "correlation": 0.3},
    "all": {
        "bidders": 3,
        "shares": True,
        "correlation": 0.4,
        "features": True,
        "slots": True,
        "patience": True,
    },
}


def market(seed, bidders=0, correlation=0, **has):
    """Draw four networks with lines, and some bidders. `has` turns on what `KINDS` shows."""
    rng = np.random.default_rng(seed)
    networks = {}
    lines = []
    for number in range(4 + bidders):
        name = f"n{number}"
        median = rng.uniform(2, 8)
        networks[name] = network = {
            "valuation": {"kind": "lognormal", "median": median, "sigma": rng.uniform(0.4, 0.8)},
            "bid_rate": rng.uniform(0.3, 1),
            "latency": {"kind": "lognormal", "median": rng.uniform(0.1, 0.6), "sigma": 0.8},
            "fee": 0.1 * int(rng.integers(2)),
            "show_rate": 1 - 0.1 * int(rng.integers(2)),
        }
        if has.get("humps"):
            humps = {"kind": "histogram", "values": [median / 2, median, 2.5 * median], "weights": [3, 2, 1]}
            network["valuation"] = humps if number % 2 else {"kind": "uniform", "low": 0, "high": 2 * median}
        if has.get("shares"):
            network["bid_share"] = rng.uniform(0.3, 0.9)
        if number >= 4:
            network["role"] = "bidder"
            lines += [(name, round(0.7 * median, 1))] if has.get("floors") else []
        elif number >= 2 or not has.get("aggregator"):
            lines += [(name, round(ratio * median, 1)) for ratio in ([1.8, 0.8] if number % 2 else [1.2])]

    scenario = {
        "prices": [1, 2, 4, 8],
        "price_unit": "cpm",
        "networks": networks,
        "publisher": {"max_lines_per_buyer": 2, "offer_timeout": 1.5, "bidder_floors": "floors" in has},
        "traffic": {"correlation": correlation},
        "features": FEATURES if has.get("features") else {},
    }
    if has.get("aggregator"):
        scenario["aggregators"] = {"reseller": {"members": ["n0", "n1"], "fee": 0.1}}
        lines += [("reseller", 9), ("reseller", 4)]
    if has.get("patience"):
        scenario["traffic"] |= {"patience": {"kind": "exponential", "mean": 6}, "rate": 50}
    if has.get("humps"):
        scenario["traffic"]["cycle"] = {"requests": 5000, "amplitude": 0.3}
    if has.get("slots"):
        scenario["slots"] = {"a": {"weight": 3}, "b": {"networks": {"n2": {"bid_rate": 0.1}}}}
    lines.sort(key=lambda line: -line[1])
    return parse_scenario(
        scenario | {"waterfall": [{"buyer": buyer, "price": price} for buyer, price in lines]}
    )
