"""How well `fit` reproduces a logged run: python -m tests.benchmarks.round_trip [MARKETS] [FIRST_SEED]

Each market is run and logged, and the log is fitted. The fitted scenario's own waterfall is then simulated at
length, and compared with the logged run.
"""

import sys
import tempfile
from pathlib import Path

import wfstream as wf
from tests.fit.logged_markets import KINDS, market

LOGGED_REQUESTS = 20_000


def errors(scenario, log):
    """Return the relative errors of the revenue and of the time to fill."""
    logged = wf.run(scenario, "fixed", requests=LOGGED_REQUESTS, log=log, force=True)
    again = wf.run(wf.fit_scenario(log).scenario, requests=500_000, engine="compiled")
    return again.mean_reward / logged.mean_reward - 1, again.mean_time_to_fill / logged.mean_time_to_fill - 1


def main(markets=3, first_seed=100):
    print("| Market | Worst error in revenue | In time to fill |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, kind) in enumerate(KINDS.items()):
            seeds = [first_seed + number * markets + each for each in range(markets)]
            found = [errors(market(seed, **kind), Path(folder, "run.jsonl.zst")) for seed in seeds]
            revenue, wait = (max(column, key=abs) for column in zip(*found, strict=True))
            print(f"| {name} | {revenue:+.1%} | {wait:+.1%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
