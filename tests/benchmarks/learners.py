"""The figures of docs/thompson.md: `python -m tests.benchmarks.learners [PART ...]`."""

import argparse
import time

import numpy as np
from scipy.stats import gmean

import wfstream as wf
from tests.benchmarks import markets
from tests.benchmarks.markets import beta, market


def play(scenario, learner, seeds):
    return [wf.run(scenario, learner, seed=seed, engine="compiled") for seed in range(1, seeds + 1)]


def regrets(scenario, learner, seeds):
    """In units of the highest price."""
    return np.array([result.regret for result in play(scenario, learner, seeds)]) / scenario.grid[-1]


def share(result):
    """Of the optimum."""
    return 1 - result.regret / (result.requests * result.optimal_reward)


def table(titles, rows):
    print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def regret(options):
    """One line per buyer. ucb-greedy varies little with the seed, so it gets fewer."""
    chosen = markets.tuning_markets() if options.tuning else markets.reporting_markets(options.histograms)

    def row(name, pairs):
        ratios = [theirs / ours.mean() for theirs, ours in pairs]
        short = np.mean([theirs < 8 * ours for theirs, ours in pairs])
        means = gmean([[theirs, ours.mean()] for theirs, ours in pairs])
        figures = [f"{gmean(ratios):.1f}", f"{min(ratios):.1f}", f"{short:.0%}"]
        return [name, str(len(pairs)), *(f"{mean:,.0f}" for mean in means), *figures]

    def rows():
        every = []
        for family, scenarios in chosen.items():
            pairs = [
                (regrets(each, "ucb-greedy", 2).mean(), regrets(each, "thompson", options.seeds))
                for each in scenarios
            ]
            every += pairs
            yield row(family, pairs)
        yield row("all", every)

    table(
        ["Demand", "Markets", "`ucb-greedy`", "`thompson`", "Ratio", "Worst market", "Runs under 8"], rows()
    )


def conditions(options):
    paper, rng = wf.load_scenario("synthetic"), np.random.default_rng(2)
    swap = [
        {"at_request": 40_000, "network": "high", **beta(2, 5)},
        {"at_request": 40_000, "network": "low1", **beta(5, 2)},
    ]
    slow = paper.replace(
        networks={n: {"latency": {"kind": "exponential", "mean": 0.5}} for n in paper.networks}
    )
    several = {"max_lines": 8, "max_lines_per_buyer": 3}
    cases = {
        "The paper's market": paper,
        "High and low trade places at request 40,000": paper.replace(changes=swap),
        "Correlation 0.6": paper.replace(traffic={"correlation": 0.6}),
        "1,001 prices": paper.replace(prices={"count": 1001}),
        "Answers in 0.5 s, patience 3 s": slow.replace(
            traffic={"patience": {"kind": "exponential", "mean": 3}}
        ),
        "About 1,000 requests open": slow.replace(traffic={"rate": 1100}),
        **{
            f"6 networks, 8 lines, {family.__name__}": market(
                [family(rng) for _ in range(6)], 21, publisher=several
            )
            for family in (markets.smooth, markets.mixed, markets.thin)
        },
        "`mobile-app`": wf.load_scenario("mobile-app"),
    }

    def row(name):
        results = play(cases[name], "thompson", options.seeds)
        shares = [share(each) for each in results]
        return [name, f"{np.mean(shares):.2%}", f"{min(shares):.2%}"]

    table(["Market", "Share of the optimum", "Worst seed"], map(row, cases))


def slots(options):
    rng = np.random.default_rng(2)
    unlike = {f"s{at}": {"networks": {f"n{n}": markets.smooth(rng) for n in range(4)}} for at in range(10)}
    cases = {
        "5 of iPinYou": markets.ipinyou(slice(5)),
        "20 of iPinYou": markets.ipinyou(slice(20)),
        "10 copies of the paper's": wf.load_scenario("synthetic").replace(
            slots={name: {} for name in unlike}
        ),
        "10 unrelated": market([beta(1, 1)] * 4, slots=unlike),
    }
    learners = "ucb-greedy", "joint-ucb-greedy", "thompson"

    def row(name):
        scenario, count = cases[name], len(cases[name].slots)
        # A slot alone has a seed of its own, or copies would all have the same luck.
        apart = sum(
            wf.run(
                markets.some_slots(scenario, slice(at, at + 1)),
                "thompson",
                requests=scenario.requests // count,
                seed=seed * count + at,
                engine="compiled",
            ).regret
            for at in range(count)
            for seed in range(options.seeds)
        )
        means = [regrets(scenario, learner, options.seeds).mean() for learner in learners]
        return [name, *(f"{mean:,.0f}" for mean in [*means, apart / options.seeds])]

    table(["Slots", *(f"`{name}`" for name in learners), "`thompson`, each slot alone"], map(row, cases))


def speed(options):
    paper = wf.load_scenario("synthetic")
    cases = {
        "`synthetic`": paper,
        "The same with 41 prices": paper.replace(prices={"count": 41}),
        "The same with 110 prices": paper.replace(prices={"count": 110}),
        "`ipinyou`": wf.load_scenario("ipinyou"),
        "`multi-slot`": wf.load_scenario("multi-slot"),
    }

    def seconds(scenario, learner):
        play(scenario, learner, 1)  # compiles, and finds the optimum
        start = time.process_time()
        play(scenario, learner, options.seeds)
        return (time.process_time() - start) / options.seeds

    def row(name):
        theirs, ours = seconds(cases[name], "ucb-greedy"), seconds(cases[name], "thompson")
        return [name, f"{theirs * 1000:.0f}", f"{ours * 1000:.0f}", f"{theirs / ours:.2f}"]

    table(["Scenario", "`ucb-greedy`, ms", "`thompson`, ms", "Relative speed"], map(row, cases))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (regret, conditions, slots, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--tuning", action="store_true", help="use the tuning markets")
    parser.add_argument(
        "--histograms", help="iPinYou's paying prices, as a table of network, price and count"
    )
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)
