"""A small publisher with known demand, and its reports."""

from pathlib import Path

import numpy as np
from scipy import stats

from tests.benchmarks.advice import write_report
from tests.benchmarks.publishers import SimulatedNetwork, SimulatedPublisher, bid_share
from wfstream import Line

MEDIANS = {"elm": 6, "oak": 4, "yew": 3}
FLOORS = {"elm": (16, 8, 2), "oak": (12, 6, 1.5), "yew": (10, 4, 1)}


def publisher(rule=bid_share, share=0.0, correlation=0.0):
    networks = {
        name: SimulatedNetwork([(1, stats.lognorm(0.6, scale=median))], 0.6, rule, share)
        for name, median in MEDIANS.items()
    }
    lines = [Line(name, price) for name, prices in FLOORS.items() for price in prices]
    return SimulatedPublisher(networks, sorted(lines, key=lambda line: -line.price), correlation)


def report_of(publisher, name="report.csv", *, revenue=True, seed=0):
    return write_report(Path(name), publisher, np.random.default_rng(seed), revenue=revenue)


def true_lift(publisher, waterfall):
    return publisher.reward(waterfall) / publisher.reward(publisher.waterfall) - 1
