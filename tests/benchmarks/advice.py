"""How good advice is on simulated publishers, and how fast.

python -m tests.benchmarks.advice [held-out] [tuning] [correlated] [speed] [--publishers N]
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

from tests.benchmarks.publishers import HELD_OUT, TUNING, Generator, at_high_quantiles, lognormal, two_gammas
from wfstream import advise
from wfstream.demand.table import plain_demand
from wfstream.kernels.lines import named_lines
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits

REQUESTS = 200_000
COLUMNS = "| Attainable lift | Captured | Worse | No advice | Interval holds | Width |\n" + "|---" * 7 + "|"


def best_reward(publisher):
    """By the oracle `best` on the true demand, with three lines a network, on a fine grid of prices."""
    ends = np.array([network.quantile([0.01, 0.9995]) for network in publisher.networks.values()])
    prices = np.geomspace(
        max(ends.min(), ends.max() / 300), ends.max(), 100 if publisher.correlation else 200
    )
    tables = [publisher.accept_at_nodes(buyer, prices) for buyer in publisher.networks]
    accept, weight = np.stack([table for table, _ in tables], axis=1), tables[0][1]
    demand = plain_demand(prices, accept[0], Limits(len(publisher.waterfall), 3))
    no_bids = {"called": np.ones_like(accept), "displaced": 0 * accept, "bids": 0 * weight}
    lines = find_waterfall("best", demand._replace(accept=accept, weight=weight, **no_bids)).lines
    return publisher.reward(named_lines(lines, list(publisher.networks), prices))


def trial(name, generator, seed, folder, correlation=0.0):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    publisher = generator.publisher(rng, correlation=correlation)
    lines = publisher.report(REQUESTS, rng).lines
    with (report := Path(folder, "report.csv")).open("w", newline="") as file:
        rows = [(line.buyer, line.price, line.offers, line.accepts) for line in lines]
        csv.writer(file).writerows([("network", "price", "offers", "accepts"), *rows])
    [slot] = advise(report).slots.values()
    today, advised = publisher.reward(slot.current.waterfall), publisher.reward(slot.recommended.waterfall)
    return advised / today - 1, max(best_reward(publisher), advised) / today - 1, *slot.lift_ci


def summarise(label, trials):
    lift, attainable, low, high = np.array(trials).T
    figures = [
        f"{np.median(attainable):.0%}",
        f"{lift.sum() / attainable.sum():.0%} ({np.mean(lift / attainable):.0%})",
        f"{(lift < 0).sum()} of {len(lift)}",
        f"{(low == high).sum()}",
        f"{np.mean((low <= lift) & (lift <= high)):.0%}",
        f"{np.median(np.where(lift > 0, (high - low) / np.maximum(lift, 1e-12), np.inf)):.2f}",
    ]
    print(f"| {label} | {' | '.join(figures)} |", flush=True)


def quality(generators, publishers, folder):
    print(f"| Valuations and floors {COLUMNS}")
    everything = []
    for name, generator in generators.items():
        summarise(name, trials := [trial(name, generator, seed, folder) for seed in range(publishers)])
        everything += trials
    summarise("**All**", everything)


def correlated(publishers, folder):
    print(f"| Correlation {COLUMNS}")
    kinds = list(HELD_OUT.items())
    for correlation in (0.0, 0.2, 0.5, 0.8):
        trials = [trial(*kinds[seed % len(kinds)], seed, folder, correlation) for seed in range(publishers)]
        summarise(correlation, trials)


def write_large_report(path, networks, floors, bidder):
    """100,000 rows: 50 slots, over as many days as that takes."""
    rng, generator = (
        np.random.default_rng(1),
        Generator((lognormal, two_gammas), at_high_quantiles, (0.1, 0.4)),
    )
    rows = []
    for slot in range(50):
        publisher = generator.publisher(rng, networks, floors)
        lines, days = publisher.report(20_000, rng).lines, []
        for line in lines:
            days.append([slot, line.buyer, line.price, line.offers, line.accepts, line.accepts * 9 // 10])
        if bidder:
            days.append([slot, "exchange (bidding)", "", 22_000, 3_000, 2_700])
        rows += [[at // len(days), *days[at % len(days)]] for at in range(2000 + -2000 % len(days))]
    with path.open("w", newline="") as file:
        header = ("date", "slot", "network", "price", "offers", "accepts", "impressions")
        csv.writer(file).writerows([header, *rows])


def speed(folder):
    """The whole command with --out, in a new process that has no compiled kernels to reuse."""
    print("| Slots of | Rows | Seconds | CPU seconds | Peak MiB |\n" + "|---" * 5 + "|")
    for networks, floors, bidder in ((5, 3, False), (10, 4, True)):
        write_large_report(report := Path(folder, "large.csv"), networks, floors, bidder)
        command = [
            sys.executable,
            "-m",
            "wfstream",
            "advise",
            report,
            "--out",
            Path(folder, "out"),
            "--force",
        ]
        start, cold = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        with subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, env=cold) as process:
            rows = json.load(process.stdout)["reading"]["files"][0]["used"]
            usage = os.wait4(process.pid, 0)[2]
        label = f"{networks * floors} lines over {networks} networks" + ", and a bidder" * bidder
        seconds = f"{time.perf_counter() - start:.1f} | {usage.ru_utime + usage.ru_stime:.1f}"
        print(f"| {label} | {rows:,} | {seconds} | {usage.ru_maxrss / 1024:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "held-out", "tuning", "correlated"])
    parser.add_argument("--publishers", type=int, default=50, help="for each row")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "speed": lambda: speed(folder),
            "held-out": lambda: quality(HELD_OUT, options.publishers, folder),
            "tuning": lambda: quality(TUNING, options.publishers, folder),
            "correlated": lambda: correlated(options.publishers, folder),
        }
        for part in options.parts:
            parts[part]()
            print()


if __name__ == "__main__":
    main()
