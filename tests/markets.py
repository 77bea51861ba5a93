"""Shorthand for the small markets of the tests."""

from wfstream import load_scenario

UNIFORM = {"kind": "uniform", "low": 0.0, "high": 1.0}


def fixed(value):
    return {"kind": "fixed", "value": value}


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def network(value=None, after=None, **keys):
    """A network with a fixed valuation, or else a uniform one, that answers `after` so many seconds."""
    latency = {} if after is None else {"latency": fixed(after)}
    return {"valuation": UNIFORM if value is None else fixed(value), **latency, **keys}


def market(networks, lines=(), **keys):
    """A scenario whose own learner plays `lines`, which are pairs of buyer and price."""
    publisher = {"max_lines_per_buyer": 9} | keys.pop("publisher", {})
    waterfall = [{"buyer": buyer, "price": price} for buyer, price in lines]
    defaults = {"prices": {"min": 0, "max": 1, "count": 11}, "requests": 1, "learner": "fixed"}
    return load_scenario(
        defaults | {"networks": networks, "waterfall": waterfall, "publisher": publisher} | keys
    )
