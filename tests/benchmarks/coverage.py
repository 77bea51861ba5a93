"""How often `compare` holds the true lift, and how often it finds a difference that is not there."""

import numpy as np

import wfstream as wf
from tests.markets import market, network

TRIALS = 1000
SLOW_TRIALS = 60  # for learners that learn, whose split tests run on extra streams too
# A line at price p earns p (1 - p) from a uniform valuation, and so 0.21, 0.25 and 0.09 here.
LOW, BEST, HIGH = (f"fixed:lines=a@{price}" for price in (0.3, 0.5, 0.9))
EQUALS = [f"fixed:lines={name}@0.5" for name in "abcd"]
PLAIN = market({name: network() for name in "abcd"}, [("a", 0.5)])
RARE = market({"a": network(1.0, bid_rate=0.002)}, [("a", 1.0)])
HEAVY = {"valuation": {"kind": "lognormal", "median": 0.2, "sigma": 2.0}, "role": "bidder"}
BIDDER = market({"a": network(), "exchange": HEAVY}, [("a", 0.5)])


def trials(scenario, learners, count=TRIALS, **options):
    """Yield the same comparison with each of `count` seeds."""
    return (wf.compare(scenario, learners, seed=seed, jobs=1, **options) for seed in range(count))


def covered(results, truth):
    """Return how often the final interval holds the true lift. A missing interval has no bounds."""
    intervals = [each.learners[1].lift_ci for each in results]
    return np.mean([each is None or each[0] <= truth <= each[1] for each in intervals])


def always_covered(results, truth):
    """Return how often the interval holds the true lift at every checkpoint."""
    lifts = (each.learners[1].curves.lift for each in results)
    return np.mean([not np.any((lift.low > truth) | (lift.high < truth)) for lift in lifts])


def declared_different(results):
    """Return how often the verdict says that some learner is ahead of another."""
    return np.mean([each.winner is not None or "clearly behind" in each.verdict for each in results])


def rows():
    """Yield the description of each case, and its measured rate."""
    lift = 0.25 / 0.21 - 1
    for count in (2, 3, 10):
        results = trials(PLAIN, [LOW, BEST], replicates=count, requests=1000)
        yield f"Paired, {count} replicates: the interval holds the lift", covered(results, lift)
    for count in (2, 4):
        results = trials(PLAIN, EQUALS[:count], replicates=5, requests=1000)
        case = f"Paired, {count} different but equally good waterfalls"
        yield f"{case}: declared different", declared_different(results)
    for split in ([50, 50], [90, 5, 5]):
        results = trials(PLAIN, [LOW, BEST, HIGH][: len(split)], split=split, requests=20_000)
        yield f"Split {split}: the sequence holds the lift throughout", always_covered(results, lift)
    for name, scenario, learner, split in (
        ("a fixed waterfall", PLAIN, "fixed", [50, 50]),
        ("a waterfall that sells 0.2% of requests", RARE, "fixed", [95, 5]),
        ("a waterfall beside a lognormal bidder (sigma 2)", BIDDER, "fixed", [90, 10]),
    ):
        results = trials(scenario, [learner] * 2, split=split, requests=20_000)
        yield f"Split {split}, two copies of {name}: ever look different", 1 - always_covered(results, 0)
    for learner in ("ucb-greedy", "exp2-greedy", "thompson"):
        results = list(trials("synthetic", [learner] * 2, SLOW_TRIALS, split=[50, 50], requests=20_000))
        case = f"Split [50, 50], two copies of `{learner}`, {SLOW_TRIALS} seeds"
        yield f"{case}: declared different", declared_different(results)
        yield f"{case}: ever look different", 1 - always_covered(results, 0)


def main():
    print(f"| Case ({TRIALS:,} seeds unless stated) | Rate |\n|---|---|")
    for case, rate in rows():
        print(f"| {case} | {rate:.1%} |", flush=True)


if __name__ == "__main__":
    main()
