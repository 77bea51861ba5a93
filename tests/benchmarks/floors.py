"""How good the advice on floors is on simulated publishers, each with 12,000 auctions of one ad unit.

python -m tests.benchmarks.floors [ROW]... [--publishers N] [--seed N]
"""

import argparse
import time
import zlib
from dataclasses import replace

import numpy as np

from tests.bidders import random_publisher, with_skip_rate
from wfstream.advice.floors.choice import choose_floor

AUCTIONS = 12_000
TRUTH_AUCTIONS = 40_000
REPORTING_SEED = 3  # the method's constants were chosen on seed 1
HEADERS = ("Publishers", "Attainable", "Captured", "Over 1% worse", "No advice", "Interval holds", "Width")


def some(publisher, rng):
    return rng.random(len(publisher.shares)) < 0.5


def skipping(low, high):
    return lambda floor, rng: with_skip_rate(floor, rng.uniform(low, high), AUCTIONS, rng)


def among(*factors):
    return lambda floor, rng: floor * rng.choice(factors, AUCTIONS)


# Each row changes the publisher, or how its auctions' floors are drawn, or the range of today's floor.
ROWS = {
    "as assumed": {},
    "skip rate 2%": {"floors": skipping(0.02, 0.02)},
    "low floor": {"quantiles": (0.01, 0.1)},
    "two floors": {"floors": among(0.5, 1, 1)},
    "trial": {"floors": among(0, 0.6, 1.6, 1, 1, 1, 1, 1, 1, 1)},
    "two humps": {"change": lambda p, rng: replace(p, humps=some(p, rng))},
    "correlated": {"change": lambda p, rng: replace(p, correlation=rng.uniform(0.5, 0.9))},
    "half ignore": {
        "change": lambda p, rng: replace(p, heeds=1.0 * some(p, rng), shows_low_bids=some(p, rng))
    },
    "all ignore": {"change": lambda p, rng: replace(p, heeds=0.0, shows_low_bids=some(p, rng))},
    "sometimes heed": {
        "change": lambda p, rng: replace(
            p, heeds=rng.uniform(0.3, 0.9, len(p.shares)), shows_low_bids=some(p, rng)
        )
    },
    "varying shares": {"change": lambda p, rng: replace(p, share_spread=0.15)},
    "margin": {"change": lambda p, rng: replace(p, margin=rng.uniform(1, 1.1), in_cents=True)},
    "all bids rise": {"change": lambda p, rng: replace(p, pull=rng.uniform(0.3, 1))},
    "one floor": {"floors": among(1)},
    "one floor, ignored": {
        "floors": among(1),
        "change": lambda p, rng: replace(p, heeds=0.0, shows_low_bids=True),
    },
    "no floor": {"floors": among(0)},
}


def judge(rng, *, change=lambda publisher, rng: publisher, floors=None, quantiles=(0.1, 0.9)):
    """Advise one publisher, and return the attainable lift, the true lift of the advice, and the advice."""
    publisher = change(random_publisher(rng), rng)
    demand = publisher.demand(TRUTH_AUCTIONS, rng)
    best_bids = demand[1].max(axis=1)
    best_bids = best_bids[best_bids > 0]
    floor = round(float(np.quantile(best_bids, rng.uniform(*quantiles))), 2)
    choice = choose_floor(publisher.auctions((floors or skipping(0.05, 0.3))(floor, rng), rng))

    today = publisher.revenue(demand, choice.today.floor)
    advised = publisher.revenue(demand, choice.floor)
    sample = tuple(each[:4000] for each in demand)  # enough to find roughly where the best floor lies
    grid = [0, *np.geomspace(*np.quantile(best_bids, (0.05, 0.995)), 25)]
    roughly = max(grid, key=lambda each: publisher.revenue(sample, each))
    best = max(today, advised, *(publisher.revenue(demand, roughly * step) for step in (0.92, 1, 1.08)))
    return best / today - 1, advised / today - 1, choice


def row(name, publishers, seed):
    seeds = ([zlib.crc32(name.encode()), seed, index] for index in range(publishers))
    cases = [judge(np.random.default_rng(each), **ROWS[name]) for each in seeds]
    attainable = sum(case[0] for case in cases)
    advised = [(true, choice.lift) for _, true, choice in cases if choice.changed]
    holds = sum(lift.low <= true <= lift.high for true, lift in advised)
    return (
        name,
        f"{attainable / publishers:.1%}",
        f"{sum(true for true, _ in advised) / attainable:.0%}",
        f"{sum(true < -0.01 for true, _ in advised)} of {publishers}",
        str(publishers - len(advised)),
        f"{holds} of {len(advised)}" if advised else "-",
        f"{np.median([lift.high - lift.low for _, lift in advised]):.1%}" if advised else "-",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--publishers", type=int, help="for each row; by default 300, or 40 for a minor one")
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    options = parser.parse_args()
    print(f"| {' | '.join(HEADERS)} |\n{'|---' * len(HEADERS)}|")
    for name in options.rows:
        publishers = options.publishers or (300 if name in ("as assumed", "all ignore") else 40)
        print(f"| {' | '.join(row(name, publishers, options.seed))} |", flush=True)
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
