"""The oracles' quality and speed: `python -m tests.benchmarks.oracles` prints docs/oracles.md's tables."""

import time

import numpy as np
from ortools.linear_solver import pywraplp

from tests.oracles.floor_markets import brute_force_floors, floor_market, mixture_of
from tests.oracles.markets import (
    FEATURES,
    brute_force,
    paper_market,
    random_market,
    search_and_score_market,
    some_features,
)
from wfstream import optimize
from wfstream.demand.reward import expected_reward
from wfstream.kernels.jit import kernel
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.base import solve
from wfstream.oracles.best import search_thoroughly
from wfstream.oracles.floors import find_best_floors
from wfstream.oracles.lp import SUPPLY, lines_at_dual, lp
from wfstream.oracles.registry import ORACLES, find_waterfall


def rebuilt_dual(prices, accept):
    """Build the LP anew, as the paper writes it, and return the dual of its supply constraint."""
    solver = pywraplp.Solver.CreateSolver("GLOP")
    sales = []
    revenue = []
    for row in accept.tolist():
        offers = [solver.NumVar(0, solver.infinity(), "") for _ in row]
        for offer, chance, price in zip(offers, row, prices.tolist(), strict=True):
            sales.append(solver.NumVar(0, solver.infinity(), ""))
            solver.Add(sales[-1] <= chance * offer)
            revenue.append(price * sales[-1])
        solver.Add(solver.Sum(offers) <= 1)
    supply = solver.Add(solver.Sum(sales) <= SUPPLY)
    solver.Maximize(solver.Sum(revenue))
    assert solver.Solve() == solver.OPTIMAL
    return supply.dual_value()


def rebuilt_solve(oracle, demand, lines):
    """Do what `solve` does with glop, but from a new model. `oracle` is `lp(demand)`."""
    tau = rebuilt_dual(oracle.prices, demand.accept[0])
    return lines_at_dual(oracle, demand.accept, tau, demand.max_lines, lines)


def optimistic_tables(demand, count):
    """Make the tables that UCB shows its oracle in a row: every entry below 1 moves a little each time."""
    offers = np.random.default_rng(0).integers(200, 5000, demand.accept.shape)
    clock = np.arange(10_000, 10_000 + count)[:, None, None, None]
    return np.minimum(demand.accept + np.sqrt(1.5 * np.log(clock) / offers), 1)


def solve_each(solver, oracle, demand, tables, lines):
    for table in tables:
        demand.accept[:] = table
        solver(oracle, demand, lines)


@kernel
def solve_each_compiled(oracle, demand, tables, lines):
    for table in tables:
        for buyer in range(table.shape[1]):
            for level in range(table.shape[2]):
                demand.accept[0, buyer, level] = table[0, buyer, level]
        solve(oracle, demand, lines)


def seconds(function, *arguments):
    """Measure the CPU time of a call: the least of three, which leaves out compiling."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def microseconds_per_solve(name, market):
    demand = market._replace(accept=market.accept.copy())
    lines = empty_lines(market.max_lines)
    tables = optimistic_tables(market, 100 if name == "rebuilt" else 2000)
    if name == "rebuilt":
        spent = seconds(solve_each, rebuilt_solve, lp(demand), demand, tables, lines)
    elif name == "glop":
        spent = seconds(solve_each, solve, ORACLES[name].make(demand), demand, tables, lines)
    else:
        spent = seconds(solve_each_compiled, ORACLES[name].make(demand), demand, tables, lines)
    return spent / len(tables) * 1e6


def show(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(row), "|")
    print(flush=True)


def shares(label, markets, optimum):
    """Make one row: the mean and the worst share of the optimum, for greedy, lp and the search alone."""

    def rewards(demand):
        published = [find_waterfall(name, demand).expected_reward for name in ("greedy", "lp")]
        return np.array([*published, expected_reward(demand, search_thoroughly(demand))]) / optimum(demand)

    found = np.array([rewards(demand) for demand in markets])
    return [f"{len(markets)} {label}", *(f"{column.mean():.5f}, {column.min():.3f}" for column in found.T)]


def quality():
    def exact(demand):
        return find_waterfall("exact", demand).expected_reward

    def one_line(seed, features):
        return random_market(seed, 2 + seed % 11, (11, 21, 41)[seed % 3], features=features)

    seeds = range(10_000, 10_500)
    plain = [one_line(seed, ()) for seed in seeds]
    mixed = [one_line(seed, some_features(seed % 32)) for seed in seeds]
    small = [random_market(seed, 3, 5, 3, 3, some_features(seed)) for seed in seeds[:256]]
    several = [random_market(seed, 4, 11, 5, 3) for seed in seeds[:200]]
    rows = [
        shares("plain, 2 to 12 buyers, one line each", plain, exact),
        shares("the same with mixed features", mixed, exact),
        shares("mixed or correlated, 3 buyers, 3 free lines (brute force)", small, brute_force),
        shares("plain, 4 buyers, 5 lines, up to 3 each", several, exact),
    ]
    show(["Random markets", "`greedy`", "`lp`", "The search alone"], rows)


def floors():
    """Show what the search reaches with the proofs switched off, then `best`, and its proofs."""
    found = []
    for seed in range(10_240, 10_368):
        market = floor_market(seed, buyers=3, prices=6)
        mixture = mixture_of(market)
        if mixture.floors:
            searched = find_best_floors(mixture, steps=0)[0].reward
        else:
            searched = expected_reward(mixture.without_floors, search_thoroughly(mixture.without_floors))
        choice = optimize(market).slots["default"]
        optimum = brute_force_floors(market)
        found.append([searched / optimum, choice.expected_reward / optimum, choice.proven_optimal])
    searched, chosen, proven = np.array(found).T
    row = [
        f"{len(found)} with payment above the price",
        *(f"{column.mean():.5f}, {column.min():.5f}" for column in (searched, chosen)),
        f"{proven.sum():.0f}",
        f"{chosen[proven > 0].min():.7f}",
    ]
    show(["Random markets", "The search alone", "`best`", "Proven", "The worst of those"], [row])


def best():
    markets = {
        "The paper's": paper_market(),
        "The paper's, 4 free lines": paper_market(4, 4),
        "Search and Score, 3 lines per network": search_and_score_market(3),
        "20 buyers, 11 prices": random_market(0, 20, 11),
        "12 buyers, 41 prices, all features": random_market(0, 12, 41, features=FEATURES[:5]),
        "30 buyers, 100 prices, 40 free lines": random_market(0, 30, 100, 40, 40),
        "The same with all features": random_market(0, 30, 100, 40, 40, FEATURES[:5]),
        "The same, and correlated (100 nodes)": random_market(0, 30, 100, 40, 40, FEATURES, nodes=100),
        "300 buyers, 2,000 prices": random_market(0, 300, 2000),
    }
    rows = []
    for label, demand in markets.items():
        found = find_waterfall("best", demand)
        spent = seconds(find_waterfall, "best", demand)
        proven = "yes" if found.proven_optimal else "no"
        rows.append([label, f"{found.expected_reward:.7g}", proven, f"{spent * 1000:,.2f}"])
    show(["Market", "Reward of `best`", "Proven", "Milliseconds"], rows)


def speed():
    markets = paper_market(), random_market(0, 9, 11)
    names = "greedy", "lp", "exact", "glop", "rebuilt"
    times = {name: np.array([microseconds_per_solve(name, market) for market in markets]) for name in names}
    times["rebuilt / glop"] = times["rebuilt"] / times["glop"]
    rows = [[name, *(f"{figure:,.2f}" for figure in row)] for name, row in times.items()]
    show(["Microseconds per solve", "4 buyers, 11 prices", "9 buyers, 11 prices"], rows)


if __name__ == "__main__":
    speed()
    best()
    quality()
    floors()
