"""`thompson` beside the best fixed waterfall that simulation finds, when two of six networks have budgets."""

import argparse
import itertools

import wfstream as wf
from tests.benchmarks import markets
from tests.benchmarks.learners import table

TRIAL_REQUESTS = 6000
REQUESTS = 100_000


def with_budgets(scenario):
    """Give the two networks that spend most under the best waterfall half as much to spend."""
    free = wf.run(scenario, "offline-best", engine="compiled")
    spending = {name: buyer.revenue / free.requests for name, buyer in free.buyers.items()}
    limited = sorted(spending, key=spending.get)[-2:]
    budgets = {name: {"budget": spending[name] / 2} for name in limited}
    return scenario.replace(networks=budgets, requests=REQUESTS), limited


def earns(scenario, lines, requests=TRIAL_REQUESTS, seed=100):
    waterfall = [{"buyer": buyer, "price": scenario.grid[level]} for buyer, level in lines]
    return wf.run(scenario.replace(waterfall=waterfall), "fixed", requests=requests, seed=seed).mean_reward


def best_fixed(scenario, limited):
    """Start with dear lines for the limited networks before the best waterfall of the rest, and climb."""
    levels = {price: at for at, price in enumerate(scenario.grid)}
    tried = {}

    def value(lines):
        if lines not in tried:
            valid = len(set(lines)) == len(lines) and all(0 <= level < len(levels) for _, level in lines)
            tried[lines] = earns(scenario, lines) if valid else 0.0
        return tried[lines]

    def best_lines(**changes):
        run = wf.run(scenario.replace(**changes), "offline-best", requests=1)
        return tuple((line.buyer, levels[line.price]) for line in run.slots["default"].last_waterfall)

    free = best_lines(networks={name: {"budget": None} for name in limited})
    rest = best_lines(networks=dict.fromkeys(limited), publisher={"max_lines": scenario.limits.max_lines - 2})
    dearest = [max(level for buyer, level in free if buyer == name) for name in limited]
    starts = [free]
    for rises in itertools.product(range(3), repeat=2):
        lines = [(name, level + rise) for name, level, rise in zip(limited, dearest, rises, strict=True)]
        starts.append(tuple(sorted([*lines, *rest], key=lambda line: -line[1])))
    best = max(starts, key=value)
    while True:
        start = best
        for at, step in itertools.product(range(len(best)), (1, -1)):
            moved = (*best[:at], (best[at][0], best[at][1] + step), *best[at + 1 :])
            best = max(best, moved, key=value)
        if best == start:
            return best


def row(number, free):
    scenario, limited = with_budgets(free)
    fixed = earns(scenario, best_fixed(scenario, limited), REQUESTS, scenario.seed)
    learnt = wf.run(scenario, "thompson").mean_reward
    return [str(number), f"{fixed:.3f}", f"{learnt:.3f}", f"{learnt / fixed:.1%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=1)
    parser.add_argument("--tuning", action="store_true", help="use the tuning markets")
    options = parser.parse_args()
    drawn = markets.drawn(markets.steady, options.tuning, options.markets)
    table(["Market", "Best fixed", "`thompson`", "Share"], itertools.starmap(row, enumerate(drawn, 1)))
