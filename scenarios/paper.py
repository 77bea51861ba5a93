"""Rerun every experiment of "Waterfall Bandits" (Kveton et al.), and print our figures beside the paper's."""

import argparse
import functools
import math
import os
import random
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import wfstream as wf

GREEDY = ["offline-greedy", "ucb-greedy"]
LP = ["offline-lp", "ucb-lp"]
JOINT = ["joint-ucb-greedy", "joint-ucb-lp"]

# Markets by name: the sizes of the groups that nine networks are split into, and numbers of price levels.
GROUPS = {"6+3": (6, 3), "4+4+1": (4, 4, 1), "nine of 1": (1,) * 9}
LEVELS = {f"{count} prices": count for count in (3, 4, 5, 6, 8, 11, 16, 21, 31, 41)}


class Panel(NamedTuple):
    """A `Panel` is one plot of the paper: each of these learners, run in each of these markets."""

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


LINE_STYLES = {"offline": "--", "ucb": "-", "exp2": ":", "joint-ucb": "-."}  # by family of learner


class Runs(NamedTuple):
    """`Runs` holds the cumulative revenue and regret of one learner in one market.

    Both have a row for each run, and a column for each number of `requests`.
    """

    requests: np.ndarray
    revenue: np.ndarray
    regret: np.ndarray

    def rewards_at(self, requests):
        """Return each run's mean reward over its first so many requests."""
        return np.array([np.interp(requests, self.requests, run) for run in self.revenue]) / requests

    def mean_rewards(self):
        """Return the mean reward up to each number of `requests`, averaged over the runs."""
        return self.revenue.mean(axis=0) / self.requests


@functools.cache
def market(name, run):
    """Build the scenario of a run. In `top ten` each has its own slot, and in GROUPS its own partition."""
    if name in GROUPS:
        return random_partition(GROUPS[name], seed=run)
    if name in LEVELS:
        return wf.load_scenario("synthetic").replace(prices={"count": LEVELS[name]})
    slot_ranks = {"top ten": [run % 10], "5 slots": range(5), "20 slots": range(20)}
    if name in slot_ranks:
        return only_slots(slot_ranks[name])
    bundled = {"synthetic": "synthetic", "top slot": "ipinyou", "fixed 6+3": "aggregated"}
    return wf.load_scenario(bundled[name])


def random_partition(sizes, seed):
    """Put the busiest slot's networks behind aggregators of these sizes, at random."""
    scenario = wf.load_scenario("ipinyou")
    shuffled = iter(random.Random(seed).sample(list(scenario.networks), len(scenario.networks)))
    aggregators = {}
    for index, size in enumerate(sizes):
        aggregators[f"G{index}"] = {"members": [next(shuffled) for _ in range(size)]}
    return scenario.replace(aggregators=aggregators)


def only_slots(ranks):
    """Keep the iPinYou slots of these ranks, where 0 is the busiest."""
    scenario = wf.load_scenario("multi-slot")
    removed = {slot: None for rank, slot in enumerate(scenario.slots) if rank not in ranks}
    return scenario.replace(slots=removed)


def simulate(task):
    """Run one learner once. Runs with one number share a seed, so all learners meet the same demand."""
    name, learner, requests, run = task
    result = wf.compare(market(name, run), [learner], requests=requests, replicates=1, seed=run + 1, jobs=1)
    curves = result.learners[0].curves
    return curves.requests, curves.revenue.mean, curves.regret.mean


def run_panels(panels, runs, jobs):
    """Map each pair of a market and a learner to its `Runs`, as long as the longest panel that shows it."""
    lengths = {}
    for panel in sorted(panels, key=lambda panel: panel.requests):  # so that a longer one overwrites
        for pair in product(panel.markets, panel.learners):
            lengths[pair] = panel.requests
    tasks = [(*pair, requests, run) for pair, requests in lengths.items() for run in range(runs)]
    print(f"Simulating {runs * sum(lengths.values()):,} requests.", flush=True)
    for learner in sorted({learner for _, learner in lengths}):  # compile once, not in every process
        simulate(("synthetic", learner, 1, 0))
    results = {}
    with ProcessPoolExecutor(jobs) as pool:
        curves = map(simulate, tasks) if jobs == 1 else pool.map(simulate, tasks)
        for pair in lengths:
            requests, revenue, regret = np.stack([next(curves) for _ in range(runs)], axis=1)
            results[pair] = Runs(requests[0], revenue, regret)  # every run has the same `requests`
    return results


def levels_by_rule(requests, lipschitz=1.0, gamma=1 - 1 / math.e):
    """Compute M, the paper's number of price levels. The paper gives no value for its Lipschitz factor C."""
    return math.sqrt(requests * lipschitz / (math.sqrt(requests * math.log(requests)) + gamma))


def horizons(panel):
    """Return a hundredth, a tenth and the whole of a panel's requests."""
    return [max(panel.requests // divisor, 1) for divisor in (100, 10, 1)]


def rewards_by_levels(results, learner, requests):
    """Return a learner's mean reward after so many requests, for each number of price levels."""
    return np.array([results[name, learner].rewards_at(requests).mean() for name in LEVELS])


def new_figure(*titles, ylabel):
    """Start a figure with a plot against requests for each title, side by side."""
    figure = Figure((5.4 * len(titles), 3.8), layout="constrained")
    figure.subplots(1, len(titles))
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set(title=title, xlabel="Requests", ylabel=ylabel)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(color="0.9")
    return figure


def draw_rewards(results, panels):
    """Draw mean reward against requests. Colour tells the markets apart, or the oracles if there is one."""
    figure = new_figure(*(panel.title for panel in panels), ylabel="Mean reward (dollars per request)")
    for axes, panel in zip(figure.axes, panels, strict=True):
        for name, learner in product(panel.markets, panel.learners):
            family, _, oracle = learner.rpartition("-")
            if len(panel.markets) > 1:
                colour = f"C{panel.markets.index(name)}"
                label = f"{learner}, {name}"
            else:
                colour = "C1" if oracle == "lp" else "C0"
                label = learner
            runs = results[name, learner]
            shown = (runs.requests >= panel.requests / 100) & (runs.requests <= panel.requests)
            axes.plot(
                runs.requests[shown],
                runs.mean_rewards()[shown],
                color=colour,
                linewidth=1.5 if oracle == "lp" else 2.5,  # the two often coincide
                linestyle=LINE_STYLES[family],
                label=label,
            )
        axes.legend(loc="lower right", ncols=2, fontsize=8)
    return figure


def draw_insights(results, panel):
    """Draw the weaker learner's revenue as an area, and what the stronger one adds as an area above it."""
    figure = new_figure(panel.title, ylabel="Mean reward (dollars per request)")
    [axes] = figure.axes
    stronger, weaker = panel.learners
    bottom = 0.0
    for learner, colour, sign in [(weaker, "C2", ""), (stronger, "C1", "+")]:
        runs = results["synthetic", learner]
        top = runs.rewards_at(panel.requests).mean()
        label = f"{learner}: {sign}{panel.requests * (top - bottom):,.0f} dollars"
        axes.fill_between([0, panel.requests], bottom, top, color=colour, alpha=0.3, linewidth=0, label=label)
        axes.plot(runs.requests, runs.mean_rewards(), color=colour)
        bottom = top
    axes.set(xlim=(0, 1.5 * panel.requests), ylim=(0, None))
    axes.legend(loc="lower right", title="Area is revenue")
    return figure


def draw_price_levels(results, panel):
    """Draw mean reward against the number of price levels, and mark the number from the paper's rule."""
    figure = new_figure(*panel.learners, ylabel="Revenue (dollars per request)")
    counts = list(LEVELS.values())
    for axes, learner in zip(figure.axes, panel.learners, strict=True):
        for index, requests in enumerate(horizons(panel)):
            colour = f"C{index}"
            rewards = rewards_by_levels(results, learner, requests)
            axes.plot(counts, rewards, "o-", color=colour, markersize=4, label=f"{requests:,} requests")
            axes.axvline(levels_by_rule(requests), color=colour, linestyle=":")
        axes.set(xscale="log", xlabel="Price levels (dotted: the paper's rule, with C = 1)")
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        axes.legend()
    return figure


def draw_regret(results, panel):
    """Draw each learner's cumulative regret, with its name and total at the end of its curve."""
    figure = new_figure(panel.title, ylabel="Regret (dollars)")
    [axes] = figure.axes
    for learner, dashes in zip(panel.learners, ("-", "--", ":", "-."), strict=True):
        runs = results["synthetic", learner]
        shown = runs.requests <= panel.requests
        requests = runs.requests[shown]
        regret = runs.regret.mean(axis=0)[shown]
        axes.plot(requests, regret, dashes, linewidth=2)
        axes.annotate(f"  {learner}: {regret[-1]:,.0f}", (requests[-1], regret[-1]), va="center")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlim=(0, panel.requests), ylim=(0, None))
    return figure


def print_table(header, rows):
    """Print a Markdown table, in columns that line up in a terminal too."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    print()
    for row in [header, rule, *rows]:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)), "|")


def print_rewards(results, panels, scale):
    """Print our mean reward at the end of each panel, and wherever the paper states one."""
    published = {
        (name, learner, round(requests * scale)): reward
        for (name, learner, requests), reward in PUBLISHED.items()
    }
    points = set(published)
    for panel in panels:
        points.update(product(panel.markets, panel.learners, [panel.requests]))
    markets = [name for panel in panels for name in panel.markets]

    def table_order(point):
        name, learner, requests = point
        return markets.index(name), learner, requests

    rows = []
    for name, learner, requests in sorted(points, key=table_order):
        rewards = results[name, learner].rewards_at(requests)
        spread = f"{rewards.min():.3f} to {rewards.max():.3f}"
        paper = published.get((name, learner, requests), "")
        rows.append([name, learner, f"{requests:,}", f"{rewards.mean():.3f}", spread, str(paper)])
    print_table(["Market", "Learner", "Requests", "Ours", "Single runs", "Paper"], rows)


def print_insights(results, panel):
    """Print how much more the stronger learner earns than the weaker one."""
    stronger, weaker = panel.learners
    stronger_rewards = results["synthetic", stronger].rewards_at(panel.requests)
    weaker_rewards = results["synthetic", weaker].rewards_at(panel.requests)
    gains = panel.requests * (stronger_rewards - weaker_rewards)
    print(
        f"\nIn {panel.requests:,} requests, {stronger} earns {gains.mean():,.0f} dollars more than "
        f"{weaker} (single runs: {gains.min():,.0f} to {gains.max():,.0f}; paper: {PUBLISHED_GAIN:,})."
    )


def print_price_levels(results, panel):
    """Print the reward with the number of levels nearest to the paper's rule, and with the best number."""
    counts = np.array(list(LEVELS.values()))
    rows = []
    for learner, requests in product(panel.learners, horizons(panel)):
        rewards = rewards_by_levels(results, learner, requests)
        by_rule = levels_by_rule(requests)
        nearest = abs(counts - by_rule).argmin()
        best = rewards.argmax()
        cells = [f"{counts[index]}: {rewards[index]:.3f}" for index in (nearest, best)]
        rows.append([learner, f"{requests:,}", f"{by_rule:.1f}", *cells])
    print_table(["Learner", "Requests", "Levels by the rule", "Nearest tried: reward", "Best: reward"], rows)


def parse_options():
    """Read the command line, and make sure before the long run that the figures can be written."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default="paper-figures", help="the folder for the figures")
    parser.add_argument("--force", action="store_true", help="replace figures that are already there")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of each run to simulate")
    parser.add_argument("--runs", type=int, default=10, help="runs of each experiment")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes")
    options = parser.parse_args()
    if not 0.001 <= options.scale <= 100 or min(options.runs, options.jobs) < 1:
        parser.error("--scale must be from 0.001 to 100, and --runs and --jobs at least 1")
    for name in [*REWARD_FIGURES, "insights", "price-levels", "regret"]:
        path = options.out / f"{name}.png"
        if os.path.lexists(path) and not options.force:
            parser.error(f"{path} exists. Name another folder with --out, or pass --force.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{options.out} cannot be made a folder: {error.strerror}")
    return options


def main():
    options = parse_options()

    def scaled(panel):
        return panel._replace(requests=round(panel.requests * options.scale))

    reward_figures = {name: [scaled(panel) for panel in pair] for name, pair in REWARD_FIGURES.items()}
    reward_panels = [panel for pair in reward_figures.values() for panel in pair]
    insights = scaled(INSIGHTS)
    price_levels = scaled(PRICE_LEVELS)
    regret = scaled(REGRET)
    results = run_panels([*reward_panels, insights, price_levels, regret], options.runs, options.jobs)

    print_rewards(results, reward_panels, options.scale)
    print_insights(results, insights)
    print_price_levels(results, price_levels)
    if options.scale != 1:
        print("\nThe paper's figures are for runs of full length, so these do not compare with them.")

    with matplotlib.style.context("tableau-colorblind10"):
        figures = {name: draw_rewards(results, pair) for name, pair in reward_figures.items()}
        figures["insights"] = draw_insights(results, insights)
        figures["price-levels"] = draw_price_levels(results, price_levels)
        figures["regret"] = draw_regret(results, regret)
        for name, figure in figures.items():
            figure.savefig(options.out / f"{name}.png", dpi=110)
    print(f"\nThe figures are in {options.out}.")


if __name__ == "__main__":
    main()
