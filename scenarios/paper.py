"""Rerun every experiment of "Waterfall Bandits" (Kveton et al.), and print our figures beside the paper's."""

import argparse
import functools
import math
import os
import random
from concurrent.futures import ProcessPoolExecutor
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import wfstream as wf

GREEDY, LP = ["offline-greedy", "ucb-greedy"], ["offline-lp", "ucb-lp"]
JOINT = ["joint-ucb-greedy", "joint-ucb-lp"]
GROUPS = {"6+3": (6, 3), "4+4+1": (4, 4, 1), "nine of 1": (1,) * 9}
LEVELS = {f"{count} prices": count for count in (3, 4, 5, 6, 8, 11, 16, 21, 31, 41)}


class Panel(NamedTuple):
    """Each of these learners in each of these markets."""

    title: str
    markets: list[str]
    learners: list[str]
    requests: int = 100_000


# The paper's figures of mean reward, each with its panels (a) and (b).
REWARD_FIGURES = {
    "synthetic": [
        Panel("Greedy oracle", ["synthetic"], [*GREEDY, "exp2-greedy"]),
        Panel("LP oracle", ["synthetic"], [*LP, "exp2-lp"], 300_000),
    ],
    "single-slot": [
        Panel("The busiest slot", ["top slot"], GREEDY + LP),
        Panel("Mean of the ten busiest", ["top ten"], GREEDY + LP),
    ],
    "multiple-slots": [Panel(slots, [slots], GREEDY + LP + JOINT) for slots in ("5 slots", "20 slots")],
    "two-groups": [
        Panel("A fixed partition", ["fixed 6+3"], GREEDY + LP),
        Panel("Mean of random partitions", ["6+3"], GREEDY + LP),
    ],
    "aggregation": [Panel("Greedy oracle", [*GROUPS], GREEDY), Panel("LP oracle", [*GROUPS], LP, 500_000)],
}
INSIGHTS = Panel("Publisher insights", ["synthetic"], ["ucb-greedy", "exp2-greedy"], 30_000)
PRICE_LEVELS = Panel("Price levels", [*LEVELS], ["ucb-greedy", "ucb-lp"])
REGRET = Panel(
    "Regret on the paper's market", ["synthetic"], ["thompson", "ucb-greedy", "exp2-greedy", "ucb-lp"]
)

# Every mean reward that the paper's text states, by market, learner and number of requests.
PUBLISHED = {
    ("synthetic", "offline-greedy", 100_000): 0.504,
    ("synthetic", "ucb-greedy", 30_000): 0.501,
    ("synthetic", "ucb-greedy", 100_000): 0.507,
    ("synthetic", "exp2-greedy", 30_000): 0.438,
    ("synthetic", "exp2-greedy", 100_000): 0.44,
    ("synthetic", "ucb-lp", 300_000): 0.45,
    ("top slot", "offline-greedy", 100_000): 0.56,
    ("top slot", "offline-lp", 100_000): 0.56,
    ("top slot", "ucb-greedy", 100_000): 0.53,
    ("top slot", "ucb-lp", 100_000): 0.41,
    ("5 slots", "ucb-greedy", 100_000): 0.5,
    ("5 slots", "joint-ucb-greedy", 100_000): 0.53,
    ("fixed 6+3", "offline-greedy", 100_000): 0.48,
    ("fixed 6+3", "offline-lp", 100_000): 0.48,
    ("fixed 6+3", "ucb-greedy", 100_000): 0.478,
    ("fixed 6+3", "ucb-lp", 100_000): 0.478,
    ("6+3", "ucb-greedy", 60_000): 0.491,
    ("6+3", "ucb-lp", 60_000): 0.493,
    ("nine of 1", "offline-greedy", 100_000): 0.576,
    ("nine of 1", "ucb-greedy", 100_000): 0.556,
    ("6+3", "ucb-lp", 500_000): 0.492,
    ("4+4+1", "ucb-lp", 500_000): 0.519,
    ("nine of 1", "ucb-lp", 500_000): 0.513,
}
PUBLISHED_GAIN = 1890  # of ucb-greedy over exp2-greedy, in the publisher insights


class Runs(NamedTuple):
    """One learner in one market. The totals have a row for each run and a column for each of `requests`."""

    requests: np.ndarray
    revenue: np.ndarray
    regret: np.ndarray

    def rewards_at(self, requests):
        return np.array([np.interp(requests, self.requests, run) for run in self.revenue]) / requests


@functools.cache
def market(name, run):
    """The scenario of one run. In `top ten` each run has its own slot, and in GROUPS its own partition."""
    if name in GROUPS:
        top = wf.load_scenario("ipinyou")
        networks = iter(random.Random(run).sample(list(top.networks), len(top.networks)))
        groups = [[next(networks) for _ in range(size)] for size in GROUPS[name]]
        return top.replace(aggregators={f"G{at}": {"members": group} for at, group in enumerate(groups)})
    if name in LEVELS:
        return wf.load_scenario("synthetic").replace(prices={"count": LEVELS[name]})
    if kept := {"top ten": [run % 10], "5 slots": range(5), "20 slots": range(20)}.get(name):
        every = wf.load_scenario("multi-slot")
        return every.replace(slots={slot: None for at, slot in enumerate(every.slots) if at not in kept})
    return wf.load_scenario({"top slot": "ipinyou", "fixed 6+3": "aggregated"}.get(name, name))


def simulate(task):
    """Runs with one number share a seed, so all learners meet the same demand."""
    name, learner, requests, run = task
    result = wf.compare(market(name, run), [learner], requests=requests, replicates=1, seed=run + 1, jobs=1)
    curves = result.learners[0].curves
    return curves.requests, curves.revenue.mean, curves.regret.mean


def run_panels(panels, runs, jobs):
    """The `Runs` of each market and learner, as long as the longest panel that shows them."""
    lengths = {}
    for panel in sorted(panels, key=lambda panel: panel.requests):
        lengths |= dict.fromkeys(product(panel.markets, panel.learners), panel.requests)
    tasks = [(*key, requests, run) for key, requests in lengths.items() for run in range(runs)]
    print(f"Simulating {runs * sum(lengths.values()):,} requests.", flush=True)
    for learner in sorted({learner for _, learner in lengths}):  # compile once, not in every process
        simulate(("synthetic", learner, 1, 0))
    with ProcessPoolExecutor(jobs) as pool:
        curves = (map if jobs == 1 else pool.map)(simulate, tasks)
        stacks = {key: np.stack([*islice(curves, runs)], axis=1) for key in lengths}
    return {key: Runs(requests[0], revenue, regret) for key, (requests, revenue, regret) in stacks.items()}


def levels_by_rule(requests, lipschitz=1.0, gamma=1 - 1 / math.e):
    """The paper's M. It gives no value for its Lipschitz factor C."""
    return math.sqrt(requests * lipschitz / (math.sqrt(requests * math.log(requests)) + gamma))


def horizons(panel):
    return [max(panel.requests // divisor, 1) for divisor in (100, 10, 1)]


def rewards_by_levels(results, learner, requests):
    return np.array([results[name, learner].rewards_at(requests).mean() for name in LEVELS])


def new_figure(*titles, y):
    figure = Figure((5.4 * len(titles), 3.8), layout="constrained")
    for axes, title in zip(np.ravel(figure.subplots(1, len(titles))), titles, strict=True):
        axes.set(title=title, xlabel="Requests", ylabel=y)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(color="0.9")
    return figure


def draw_rewards(results, panels):
    figure = new_figure(*(panel.title for panel in panels), y="Mean reward (dollars per request)")
    for axes, panel in zip(figure.axes, panels, strict=True):
        for place, name in enumerate(panel.markets):
            for learner in panel.learners:
                runs, family = results[name, learner], learner.rsplit("-", 1)[0]
                shown = (runs.requests >= panel.requests / 100) & (runs.requests <= panel.requests)
                several = len(panel.markets) > 1
                axes.plot(
                    runs.requests[shown],
                    (runs.revenue.mean(axis=0) / runs.requests)[shown],
                    color=f"C{place if several else int(learner.endswith('lp'))}",
                    linewidth=1.5 if learner.endswith("lp") else 2.5,  # the two often coincide
                    linestyle={"offline": "--", "ucb": "-", "exp2": ":", "joint-ucb": "-."}[family],
                    label=f"{learner}, {name}" if several else learner,
                )
        axes.legend(loc="lower right", ncols=2, fontsize=8)
    return figure


def draw_insights(results, panel):
    figure = new_figure(panel.title, y="Mean reward (dollars per request)")
    [axes], n, below = figure.axes, panel.requests, 0.0
    for learner, colour in zip(panel.learners[::-1], ("C2", "C1"), strict=True):
        runs = results["synthetic", learner]
        reward = runs.rewards_at(n).mean()
        label = f"{learner}: {'+' * bool(below)}{n * (reward - below):,.0f} dollars"
        axes.fill_between([0, n], below, reward, color=colour, alpha=0.3, linewidth=0, label=label)
        axes.plot(runs.requests, runs.revenue.mean(axis=0) / runs.requests, color=colour)
        below = reward
    axes.set(xlim=(0, 1.5 * n), ylim=(0, None))
    axes.legend(loc="lower right", title="Area is revenue")
    return figure


def draw_price_levels(results, panel):
    figure = new_figure(*panel.learners, y="Revenue (dollars per request)")
    for axes, learner in zip(figure.axes, panel.learners, strict=True):
        for at, n in enumerate(horizons(panel)):
            rewards = rewards_by_levels(results, learner, n)
            axes.plot(LEVELS.values(), rewards, "o-", color=f"C{at}", markersize=4, label=f"{n:,} requests")
            axes.axvline(levels_by_rule(n), color=f"C{at}", linestyle=":")
        axes.set(xscale="log", xlabel="Price levels (dotted: the paper's rule, with C = 1)")
        axes.set_xticks([*LEVELS.values()], map(str, LEVELS.values()))
        axes.minorticks_off()
        axes.legend()
    return figure


def draw_regret(results, panel):
    figure = new_figure(panel.title, y="Regret (dollars)")
    [axes] = figure.axes
    for learner, dashes in zip(panel.learners, ("-", "--", ":", "-."), strict=True):
        runs = results["synthetic", learner]
        shown = runs.requests <= panel.requests
        regret = runs.regret.mean(axis=0)[shown]
        [line] = axes.plot(runs.requests[shown], regret, dashes, linewidth=2)
        axes.annotate(f"  {learner}: {regret[-1]:,.0f}", line.get_xydata()[-1], va="center")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlim=(0, panel.requests), ylim=(0, None))
    return figure


def print_table(header, rows):
    """As Markdown, in columns that line up in a terminal too."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print()
    for row in [header, ["-" * width for width in widths], *rows]:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)), "|")


def print_rewards(results, panels, scale):
    published = {(name, learner, round(n * scale)): value for (name, learner, n), value in PUBLISHED.items()}
    ends = [
        (name, learner, each.requests)
        for each in panels
        for name in each.markets
        for learner in each.learners
    ]
    markets, rows = [name for name, _, _ in ends], []
    for name, learner, n in sorted({*ends, *published}, key=lambda key: (markets.index(key[0]), *key[1:])):
        rewards = results[name, learner].rewards_at(n)
        spread, paper = f"{rewards.min():.3f} to {rewards.max():.3f}", published.get((name, learner, n), "")
        rows.append([name, learner, f"{n:,}", f"{rewards.mean():.3f}", spread, str(paper)])
    print_table(["Market", "Learner", "Requests", "Ours", "Single runs", "Paper"], rows)


def print_insights(results, panel):
    ahead, behind = (results["synthetic", each].rewards_at(panel.requests) for each in panel.learners)
    gains = panel.requests * (ahead - behind)
    print(
        f"\nIn {panel.requests:,} requests, {panel.learners[0]} earns {gains.mean():,.0f} dollars more than "
        f"{panel.learners[1]} (single runs: {gains.min():,.0f} to {gains.max():,.0f}; "
        f"paper: {PUBLISHED_GAIN:,})."
    )


def print_price_levels(results, panel):
    rows, counts = [], np.array([*LEVELS.values()])
    for learner in panel.learners:
        for n in horizons(panel):
            rewards, rule = rewards_by_levels(results, learner, n), levels_by_rule(n)
            cells = [
                f"{counts[at]}: {rewards[at]:.3f}" for at in (abs(counts - rule).argmin(), rewards.argmax())
            ]
            rows.append([learner, f"{n:,}", f"{rule:.1f}", *cells])
    print_table(["Learner", "Requests", "Levels by the rule", "Nearest tried: reward", "Best: reward"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default="paper-figures", help="the folder for the figures")
    parser.add_argument("--force", action="store_true", help="replace figures that are already there")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of each run to simulate")
    parser.add_argument("--runs", type=int, default=10, help="runs of each experiment")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes")
    options = parser.parse_args()
    if not 0.001 <= options.scale <= 100 or min(options.runs, options.jobs) < 1:
        parser.error("--scale must be from 0.001 to 100, and --runs and --jobs at least 1")

    def scaled(panel):
        return panel._replace(requests=round(panel.requests * options.scale))

    rewards = {name: [*map(scaled, panels)] for name, panels in REWARD_FIGURES.items()}
    insights, levels, regret = map(scaled, (INSIGHTS, PRICE_LEVELS, REGRET))
    figures = {name: (draw_rewards, panels) for name, panels in rewards.items()} | {
        "insights": (draw_insights, insights),
        "price-levels": (draw_price_levels, levels),
        "regret": (draw_regret, regret),
    }
    paths = {name: options.out / f"{name}.png" for name in figures}
    if not options.force and (taken := next(filter(os.path.lexists, paths.values()), None)):
        parser.error(f"{taken} exists. Name another folder with --out, or pass --force.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{options.out} cannot be made a folder: {error.strerror}")

    panels = [panel for pair in rewards.values() for panel in pair]
    results = run_panels([*panels, insights, levels, regret], options.runs, options.jobs)
    print_rewards(results, panels, options.scale)
    print_insights(results, insights)
    print_price_levels(results, levels)
    if options.scale != 1:
        print("\nThe paper's figures are for runs of full length, so these do not compare with them.")
    with matplotlib.style.context("tableau-colorblind10"):
        for name, (draw, content) in figures.items():
            draw(results, content).savefig(paths[name], dpi=110)
    print(f"\nThe figures are in {options.out}.")


if __name__ == "__main__":
    main()
