"""Time and peak memory of fitting and playing a long trace: python -m tests.benchmarks.traces [REQUESTS]"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from tests.benchmarks.usage import wfstream_usage

NETWORKS = ("atlas", "borealis", "cirrus", "dune")
MOST_MEGABYTES = 1000
_BATCH = 100_000


def write_table(path, requests):
    """Write bids one network after another, so that no request's rows are together. Return the revenue.

    That is what a line of the first network at 2 earns. Each network bids on three requests in five.
    """
    revenue = 0
    with path.open("w") as file:
        file.write("request,network,price,slot,country,age\n")
        for at, network in enumerate(NETWORKS):
            shared = np.random.default_rng(0)
            own = np.random.default_rng(1 + at)
            for first in range(0, requests, _BATCH):
                size = min(_BATCH, requests - first)
                slots = shared.integers(3, size=size)
                countries = shared.integers(50, size=size)
                ages = shared.normal(size=size).round(1)
                prices = np.minimum(np.exp(0.5 * ages + countries / 50 + own.normal(0, 0.4, size)), 20).round(
                    2
                )
                bids = np.flatnonzero((own.random(size) < 0.47) | (np.arange(size) % len(NETWORKS) == at))
                columns = (column[bids].tolist() for column in (prices, slots, countries, ages))
                file.writelines(
                    f"req-{request:012x},{network},{price},slot{slot},c{country},{age}\n"
                    for request, price, slot, country, age in zip(
                        (first + bids).tolist(), *columns, strict=True
                    )
                )
                if at == 0:
                    revenue += 2 * int((prices[bids] >= 2).sum())
    return revenue


def measure(label, *arguments):
    """Run a command, print its row of the table, and return its JSON."""
    usage = wfstream_usage(*arguments, "--json")
    megabytes = usage.peak_mib * 2**20 / 1e6
    print(f"| {label} | {usage.cpu_seconds:.0f} | {megabytes:.0f} |", flush=True)
    assert megabytes < MOST_MEGABYTES
    return json.loads(usage.output)


def main(requests):
    # A child's peak memory starts from its parent's, so the table is made in a process of its own.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as maker:
        table = Path(folder, "bids.csv")
        scenario = Path(folder, "real.toml")
        revenue = maker.submit(write_table, table, requests).result()
        print("| Command | CPU seconds | Peak MB |\n|---|---|---|")
        features = ("--feature", "country", "--numeric-feature", "age")
        fitted = measure("fit", "fit", table, "--model", "trace", *features, "-o", scenario)
        for engine in ("compiled", "simpy"):
            line = f"fixed:lines={NETWORKS[0]}@2"
            ran = measure(f"run, {engine}", "run", scenario, "-l", line, "--engine", engine, "--no-log")
            assert (ran["requests"], ran["revenue"]) == (requests, revenue)
        print(f"\n{requests:,} requests in {fitted['used']:,} rows")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
