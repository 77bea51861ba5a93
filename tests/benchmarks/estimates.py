"""The error and cost of the optimum and the regret that are estimated under features and cycles.

The reference for the optimum solves requests of a run one by one, with finer tables and a longer search. That
for a waterfall's reward is a long simulation.
"""

import math
import time

import numpy as np

import wfstream as wf
from tests.benchmarks.oracles import show
from tests.oracles.floor_markets import floor_market
from wfstream.market.features import demand_scales, draw_features
from wfstream.oracles.floors import find_best_floors
from wfstream.scores.regret import scorer_of
from wfstream.scores.truth.latency import hazard_of
from wfstream.scores.truth.mixture import Mixture, Part
from wfstream.scores.truth.model import Precision, SlotModel, Waterfalls

SOLVED = 120
REQUESTS = 2_000_000
SEARCHING = Precision(knots=1000, bid_edges=48, most_nodes=15)
VALUING = Precision(knots=4000, bid_edges=256)


def with_features(seed, spread):
    """Draw a market with a cycle, and features that move each network in a way of its own."""
    plain = floor_market(seed, buyers=4, prices=12, lines=5)
    rng = np.random.default_rng(seed)
    site = {name: rng.lognormal(0, spread, 30).tolist() for name in plain.networks}
    effects = {name: rng.normal(spread / 2, spread / 2) for name in plain.networks}
    return plain.replace(
        features={
            "site": {"values": list(map(str, range(30))), "weights": rng.random(30), "networks": site},
            "history": {"networks": effects},
        },
        traffic={"cycle": {"requests": 5000, "amplitude": spread}},
    )


def reference_optimum(scenario):
    """Return the mean optimum of a run's requests, and its standard error.

    The estimates serve as a control: solved requests measure only the ratio of the truth to them, which is
    far steadier than the optimum itself, and any bias of theirs shows in it.
    """
    requests = np.arange(REQUESTS)
    scales = demand_scales(scenario, requests, draw_features(scenario, requests))
    estimates = scorer_of(scenario)._own_optima(0, 0).of(scales)
    searching, valuing = (
        SlotModel(scenario, 0, 0, hazard_of(scenario), each) for each in (SEARCHING, VALUING)
    )
    ratios = []
    for request in np.random.default_rng(0).choice(REQUESTS, SOLVED, p=estimates / estimates.sum()):
        own = scales[:, request].copy()
        market = Mixture(scenario, [Part(1.0, searching, own)])
        plan, _ = find_best_floors(market, steps=0)
        table = Waterfalls.of_one(market.rows_of(plan), scenario.grid)
        ratios.append(valuing.rewards(table, np.zeros(1, np.int64), own)[0] / estimates[request])
    return estimates.mean() * np.mean(ratios), estimates.mean() * np.std(ratios) / math.sqrt(SOLVED)


def measure(label, scenario):
    start = time.process_time()
    wf.optimize(scenario)
    seconds = time.process_time() - start
    result = wf.run(scenario, "offline-best", requests=REQUESTS, engine="compiled", history=True)
    optimum, optimum_error = reference_optimum(scenario)
    _, reward, squares, _ = result._history.curve.checkpoints[-1]
    regret_error = math.hypot(optimum_error, math.sqrt(squares - reward**2 / REQUESTS) / REQUESTS)
    regret = optimum - result.mean_reward
    return [
        label,
        f"{result.optimal_reward / optimum - 1:+.2%} ± {optimum_error / optimum:.2%}",
        f"{(result.regret / REQUESTS - regret) / optimum:+.2%} ± {regret_error / optimum:.2%}",
        f"{seconds:.1f}",
    ]


if __name__ == "__main__":
    wf.optimize(with_features(0, 0.1))  # so that no time is that of compiling
    markets = {
        "`lifelike`": wf.load_scenario("lifelike"),
        "Floors, fees and waiting": with_features(1027, 0.4),
        "Floors and correlation": with_features(1040, 0.4),
        "Floors, and twice the spread": with_features(1024, 0.8),
        "No bidders, and twice the spread": with_features(1088, 0.8),
    }
    rows = [measure(label, scenario) for label, scenario in markets.items()]
    show(["Market", "Optimum", "Regret", "Seconds"], rows)
