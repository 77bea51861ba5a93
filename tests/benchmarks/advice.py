"""How good advice is on simulated publishers, and how fast.

python -m tests.benchmarks.advice [held-out] [tuning] [correlated] [speed] [--publishers N]
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.benchmarks.publishers import (
    HELD_OUT,
    TUNING,
    PublisherFamily,
    at_high_quantiles,
    lognormal,
    two_gammas,
)
from wfstream import advise
from wfstream.demand.table import plain_demand
from wfstream.kernels.lines import named_lines
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits

REQUESTS = 200_000
QUALITY_HEADERS = ("Attainable lift", "Captured", "Worse", "No advice", "Interval holds", "Width")
LARGE_SLOTS = 50
ROWS_PER_SLOT = 2000


class AdviceScore(NamedTuple):
    """An `AdviceScore` holds one publisher's true and attainable lifts, and the interval that advice gave."""

    lift: float
    attainable: float
    low: float
    high: float


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles):
    print_row(*titles)
    print("|---" * len(titles) + "|")


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def best_reward(publisher):
    """Return what the oracle `best` earns on the true demand, with three lines a network, on a fine grid."""
    ends = np.array([network.quantile([0.01, 0.9995]) for network in publisher.networks.values()])
    lowest = max(ends.min(), ends.max() / 300)
    prices = np.geomspace(lowest, ends.max(), 100 if publisher.correlation else 200)
    at_nodes = [publisher.accept_at_nodes(buyer, prices) for buyer in publisher.networks]
    tables, weights = zip(*at_nodes, strict=True)
    accept = np.stack(tables, axis=1)
    weight = weights[0]  # the buyers share their nodes
    demand = plain_demand(prices, accept[0], Limits(len(publisher.waterfall), 3))._replace(
        accept=accept,
        weight=weight,
        called=np.ones_like(accept),
        displaced=np.zeros_like(accept),
        bids=np.zeros_like(weight),
    )
    lines = find_waterfall("best", demand).lines
    return publisher.reward(named_lines(lines, list(publisher.networks), prices))


def score_advice(name, family, seed, folder, correlation=0.0):
    """Draw a publisher, advise it from its report, and score the advice on the true demand."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    publisher = family.publisher(rng, correlation=correlation)
    report = Path(folder, "report.csv")
    lines = publisher.report(REQUESTS, rng).lines
    rows = [(line.buyer, line.price, line.offers, line.accepts) for line in lines]
    write_csv(report, ("network", "price", "offers", "accepts"), rows)
    [slot] = advise(report).slots.values()
    today = publisher.reward(slot.current.waterfall)
    advised = publisher.reward(slot.recommended.waterfall)
    best = max(best_reward(publisher), advised)
    return AdviceScore(advised / today - 1, best / today - 1, *slot.lift_ci)


def summarise(label, scores):
    """Print one row under `QUALITY_HEADERS`, which docs/advice.md explains."""
    columns = AdviceScore(*np.array(scores).T)
    lift = columns.lift
    widths = np.where(lift > 0, (columns.high - columns.low) / np.maximum(lift, 1e-12), np.inf)
    print_row(
        label,
        f"{np.median(columns.attainable):.0%}",
        f"{lift.sum() / columns.attainable.sum():.0%} ({np.mean(lift / columns.attainable):.0%})",
        f"{(lift < 0).sum()} of {len(lift)}",
        (columns.low == columns.high).sum(),
        f"{np.mean((columns.low <= lift) & (lift <= columns.high)):.0%}",
        f"{np.median(widths):.2f}",
    )


def quality(families, publishers, folder):
    """Score advice on so many publishers of each family."""
    print_header("Valuations and floors", *QUALITY_HEADERS)
    all_scores = []
    for name, family in families.items():
        scores = [score_advice(name, family, seed, folder) for seed in range(publishers)]
        summarise(name, scores)
        all_scores += scores
    summarise("**All**", all_scores)


def correlated(publishers, folder):
    """Score advice where valuations are correlated, which it assumes they are not. Families take turns."""
    print_header("Correlation", *QUALITY_HEADERS)
    families = list(HELD_OUT.items())
    for correlation in (0.0, 0.2, 0.5, 0.8):
        scores = []
        for seed in range(publishers):
            name, family = families[seed % len(families)]
            scores.append(score_advice(name, family, seed, folder, correlation))
        summarise(correlation, scores)


def write_large_report(path, networks, floors, bidder):
    """Write a report of 100,000 rows or just over, by repeating each slot's counts for enough days."""
    rng = np.random.default_rng(1)
    family = PublisherFamily((lognormal, two_gammas), at_high_quantiles, (0.1, 0.4))
    rows = []
    for slot in range(LARGE_SLOTS):
        lines = family.publisher(rng, networks, floors).report(20_000, rng).lines
        daily = [
            [line.buyer, line.price, line.offers, line.accepts, line.accepts * 9 // 10] for line in lines
        ]
        if bidder:
            daily.append(["exchange (bidding)", "", 22_000, 3_000, 2_700])
        days = math.ceil(ROWS_PER_SLOT / len(daily))
        rows += [[day, slot, *row] for day in range(days) for row in daily]
    write_csv(path, ("date", "slot", "network", "price", "offers", "accepts", "impressions"), rows)


def speed(folder):
    """Time the whole command with --out, in a new process that has no compiled kernels to reuse."""
    print_header("Slots of", "Rows", "Seconds", "CPU seconds", "Peak MiB")
    report = Path(folder, "large.csv")
    options = ["--out", Path(folder, "out"), "--force", "--json"]
    command = [sys.executable, "-m", "wfstream", "advise", report, *options]
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
    for networks, floors, bidder in ((5, 3, False), (10, 4, True)):
        write_large_report(report, networks, floors, bidder)
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=empty_cache) as process:
            rows = json.load(process.stdout)["reading"]["files"][0]["used"]
            _, _, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        cpu_seconds = usage.ru_utime + usage.ru_stime
        label = f"{networks * floors} lines over {networks} networks"
        if bidder:
            label += ", and a bidder"
        print_row(label, f"{rows:,}", f"{seconds:.1f}", f"{cpu_seconds:.1f}", f"{usage.ru_maxrss / 1024:.0f}")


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
