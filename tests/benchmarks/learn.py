"""How well `learn` advises from the log of a fixed waterfall.

python -m tests.benchmarks.learn [KIND]... [--logs N] [--seed N]
"""

import argparse
import tempfile
from pathlib import Path

import msgspec
import numpy as np

import wfstream as wf
from tests.benchmarks.markets import humped
from wfstream.engines.simulation import Simulation
from wfstream.learners.fixed import playing

LOGS = 100  # of each kind of market
REPORTING_SEED = 3  # the method's constants were chosen on seed 1
PRICES = [0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12]
_TRUTH_REQUESTS = 200_000


def uniform(rng):
    return {"valuation": {"kind": "uniform", "low": 0, "high": rng.uniform(4, 12)}}


def lognormal(rng):
    return {"valuation": {"kind": "lognormal", "median": rng.uniform(1.5, 6), "sigma": rng.uniform(0.3, 1)}}


def choosy(rng):
    return lognormal(rng) | {"bid_rate": rng.uniform(0.15, 0.8)}


def two_humps(rng):
    curve = humped(rng)["valuation"]
    return {"valuation": curve | {"prices": [10 * price for price in curve["prices"]]}}


def paying_more(rng):
    return rng.choice([uniform, lognormal, choosy])(rng) | {"bid_share": min(rng.uniform(0.3, 1.2), 1)}


def slow(rng):
    latency = {"kind": "exponential", "mean": rng.uniform(0.1, 0.8)}
    return choosy(rng) | {"latency": latency, "fee": rng.uniform(0, 0.2), "show_rate": rng.uniform(0.7, 1)}


def market(rng, network, floors=PRICES[1:6], bidders=0, publisher=(), **keys):
    """Draw three buyers, each with two of the floors, which are called dearest first."""
    networks = {name: network(rng) for name in "abc"}
    lines = [wf.Line(name, price) for name in networks for price in rng.choice(floors, 2, replace=False)]
    networks |= {f"bidder{number}": choosy(rng) | {"role": "bidder"} for number in range(bidders)}
    return wf.load_scenario(
        {
            "seed": int(rng.integers(2**31)),
            "requests": 4000,
            "prices": PRICES,
            "publisher": {"max_lines_per_buyer": 2, **dict(publisher)},
            "networks": networks,
            "waterfall": sorted(lines, key=lambda line: -line.price),
            **keys,
        }
    )


_IMPATIENT = {"patience": {"kind": "exponential", "mean": 5}}
KINDS = {
    "uniform": lambda rng: market(rng, uniform),
    "lognormal, any floors": lambda rng: market(rng, lognormal, PRICES),
    "bid rates of 0.15 to 0.8": lambda rng: market(rng, choosy),
    "two humps": lambda rng: market(rng, two_humps),
    "payment above the price": lambda rng: market(rng, paying_more),
    "two bidders": lambda rng: market(rng, lognormal, bidders=2),
    "fees, timeouts, impatience": lambda rng: market(
        rng, slow, publisher={"offer_timeout": 1}, traffic=_IMPATIENT
    ),
    "correlation 0.6": lambda rng: market(rng, lognormal, traffic={"correlation": 0.6}),
}


def markets(kind, seed, count=LOGS):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    return [KINDS[kind](rng) for _ in range(count)]


def true_reward(scenario, waterfall):
    """Simulate a waterfall on requests that the log did not have, and that are the same for every one."""
    long = msgspec.structs.replace(scenario, requests=_TRUTH_REQUESTS, seed=0)
    return Simulation(long, playing(wf.Setting.of(long), [waterfall])).run("compiled").mean_reward


def trial(scenario, folder):
    """Return the true lift of what `learn` recommends, the lift that it promises, and its interval."""
    log = folder / f"{scenario.seed}.jsonl.zst"
    wf.run(scenario, "fixed", log=log)
    (advice,) = wf.learn(log).slots.values()
    lift = true_reward(scenario, advice.waterfall) / true_reward(scenario, scenario.waterfall) - 1
    return lift, advice.lift or 0, *(advice.lift_ci or (0, 0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--logs", type=int, default=LOGS)
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    options = parser.parse_args()
    print("| Market | Gain | Promised | Over 1% worse | Worst | Interval holds | Its median width |")
    print("|---" * 7 + "|")
    for kind in options.kinds:
        with tempfile.TemporaryDirectory() as folder:
            trials = [trial(each, Path(folder)) for each in markets(kind, options.seed, options.logs)]
        lift, promised, low, high = np.transpose(trials)
        changed = promised != 0
        holds = changed & (low <= lift) & (lift <= high)
        print(
            f"| {kind} | {lift.mean():+.1%} | {promised.mean():+.1%} | {sum(lift < -0.01)} "
            f"| {lift.min():+.1%} | {holds.sum()} of {changed.sum()} "
            f"| {np.median((high - low)[changed]):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
