"""Small random scenarios with shares, several lines per buyer, bidders and floors, and their brute force."""

import itertools

import numpy as np

from tests.markets import exponential
from tests.oracles.markets import every_waterfall
from wfstream import load_scenario
from wfstream.demand.reward import evaluate, evaluation_space
from wfstream.kernels.jit import kernel
from wfstream.kernels.lines import NO_FLOOR
from wfstream.scores.regret import formulas_of
from wfstream.scores.truth.mixture import Mixture, Part
from wfstream.scores.truth.model import Waterfalls

WAITING = ("latency", "timeout")


def floor_market(seed, buyers=2, prices=4, lines=3):
    """Draw a market in which all pay above their prices, and two bidders may have floors.

    The seed's bits add fees and show rates (1), waiting (2), a limit of one line per buyer (8), correlation
    (16) and an aggregator (32), and take the bidders away (64).
    """
    rng = np.random.default_rng(seed)

    def network(**keys):
        if rng.random() < 0.6:
            valuation = {"kind": "lognormal", "median": rng.uniform(1, 4), "sigma": rng.uniform(0.2, 0.9)}
        else:
            valuation = {"kind": "histogram", "values": rng.uniform(0.5, 7, 3).tolist(), "weights": [3, 2, 1]}
        keys |= {"valuation": valuation, "bid_rate": rng.uniform(0.3, 1), "bid_share": rng.uniform(0, 1)}
        if seed & 1:
            keys |= {"fee": rng.uniform(0, 0.2), "show_rate": rng.uniform(0.7, 1)}
        if seed & 2:
            keys |= {"latency": exponential(rng.uniform(0.1, 0.5)), "timeout": rng.uniform(0.5, 1.5)}
        return keys

    networks = {f"line{n}": network() for n in range(buyers)}
    networks |= {f"bidder{n}": network(role="bidder") for n in range(0 if seed & 64 else 2)}
    aggregators = {}
    if seed & 32:  # members that differ in fees or latencies have no formula
        networks |= {f"member{n}": network() | {"fee": 0, "show_rate": 1} for n in range(2)}
        for name in "member0", "member1":
            networks[name] = {key: value for key, value in networks[name].items() if key not in WAITING}
        aggregators = {"group": {"members": ["member0", "member1"], "fee": 0.1}}
        del networks["line0"]
    return load_scenario(
        {
            "prices": np.geomspace(0.7, 6, prices).round(2).tolist(),
            "networks": networks,
            "aggregators": aggregators,
            "traffic": {"correlation": 0.3 if seed & 16 else 0}
            | ({"patience": exponential(8)} if seed & 2 else {}),
            "publisher": {
                "max_lines": lines,
                "max_lines_per_buyer": 1 if seed & 8 else 2,
                "bidder_floors": True,
            },
        }
    )


def mixture_of(scenario, scales=None):
    (part,) = formulas_of(scenario).parts(0, 0)
    return Mixture(scenario, [Part(1.0, part.model, scales)])


def brute_force_floors(scenario, scales=None):
    """Return the greatest expected reward of any lines, in any order, under any floors."""
    market = mixture_of(scenario, scales)
    waterfalls = list(every_waterfall(market.without_floors))
    rows = np.zeros((len(waterfalls), market.without_floors.max_lines, 2), np.int64)
    for row, lines in zip(rows, waterfalls, strict=True):
        row[: len(lines)] = lines
    table = Waterfalls(rows, np.array(list(map(len, waterfalls))), market.without_floors.prices)
    space = evaluation_space(market.without_floors, rows.shape[1])
    every_floors = itertools.product(range(NO_FLOOR, len(scenario.grid)), repeat=market.floors)
    return max(_most(market.demand(np.array(floors, np.int64)), table, space) for floors in every_floors)


@kernel
def _most(demand, table, space):
    most = 0.0
    for at in range(len(table.lengths)):
        most = max(most, evaluate(demand, table.lines[at], table.lengths[at], space))
    return most
