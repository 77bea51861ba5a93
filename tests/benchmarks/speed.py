"""Requests per CPU second beside river's UCB, and how time grows with the size of the market."""

import random
import statistics
import tempfile
import time
from pathlib import Path

import simpy
from river import bandit

import wfstream as wf
from tests.benchmarks.oracles import rebuilt_solve
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.oracles.base import solve
from wfstream.oracles.lp import lp

ROUNDS = 7
SYNTHETIC = wf.load_scenario("synthetic").replace(learner="ucb-greedy")
STREAMING = wf.load_scenario("mobile-app").replace(learner="fixed", traffic={"rate": 200})


def river_ucb(steps):
    rng, policy = random.Random(1), bandit.UCB(delta=1, seed=1)
    arms = list(range(44))
    means = [rng.random() for _ in arms]
    for _ in range(steps):
        arm = policy.pull(arms)
        policy.update(arm, float(rng.random() < means[arm]))


class Rebuilt:
    """The paper's LP oracle, built anew for each solve."""

    def __init__(self, demand):
        self.lp = lp(demand)


solve.register(Rebuilt, lambda oracle, demand, lines: rebuilt_solve(oracle.lp, demand, lines))


def rebuilding_ucb(requests):
    scenario = SYNTHETIC.replace(requests=requests)
    learner = learner_for(scenario, "ucb-glop")
    learner.solver = Rebuilt(learner.state.demand)
    Simulation(scenario, learner).run("simpy")


def rates(cases):
    """Each case's median rate. They take turns, so that a busy moment slows all alike."""
    seconds = {name: [] for name in cases}
    for _ in range(ROUNDS + 1):
        for name, (work, size) in cases.items():
            start = time.process_time()
            work(size)
            seconds[name].append(time.process_time() - start)
    return {name: cases[name][1] / statistics.median(times[1:]) for name, times in seconds.items()}


def running(scenario=SYNTHETIC, **options):
    return lambda requests: wf.run(scenario, requests=requests, **options)


def against_peers(log):
    lifelike = running(wf.load_scenario("lifelike"), learner="thompson", engine="compiled")
    cases = {
        "river `bandit.UCB`": (river_ucb, 20_000, None),
        "SimPy, no log": (running(), 100_000, "river `bandit.UCB`"),
        "SimPy, default log": (running(log=log, force=True), 100_000, "river `bandit.UCB`"),
        "`replay`": (lambda _: wf.replay_log(log), 100_000, "SimPy, default log"),
        "Compiled": (running(engine="compiled"), 10_000_000, "river `bandit.UCB`"),
        "Compiled, short run": (running(engine="compiled"), 100_000, "river `bandit.UCB`"),
        "Compiled, `thompson` on `lifelike`": (lifelike, 200_000, "river `bandit.UCB`"),
        "GLOP rebuilt for each request": (rebuilding_ucb, 1000, None),
        "`ucb-glop`": (running(learner="ucb-glop"), 5000, "GLOP rebuilt for each request"),
    }
    found = rates({name: case[:2] for name, case in cases.items()})
    print("| Case | Requests | Per CPU second | Ratio | To |\n|---|--:|--:|--:|---|")
    for name, (_, size, peer) in cases.items():
        ratio = f"{found[name] / found[peer]:.3g}" if peer else ""
        print(f"| {name} | {size:,} | {float(f'{found[name]:.3g}'):,.0f} | {ratio} | {peer or ''} |")


def bare_simpy(timeouts):
    env, rng = simpy.Environment(), random.Random(1)

    def process():
        for _ in range(timeouts // 200):
            yield env.timeout(rng.random())

    for _ in range(200):
        env.process(process())
    env.run()


def overlapping():
    requests = 10_000
    calls = sum(isinstance(event, wf.Offer | wf.Bid) for event in wf.stream(STREAMING, requests=requests))
    cases = {
        "SimPy": (running(STREAMING), requests),
        "Compiled": (running(STREAMING, engine="compiled"), 1_000_000),
    }
    found = rates({"bare": (bare_simpy, 200_000)} | cases)
    print(f"\nA bare SimPy loop does {found['bare']:,.0f} timeouts a second.")
    print("\n| Engine | Requests a second | Offers and bids | To bare timeouts |\n|---|--:|--:|--:|")
    for name in cases:
        per_second = found[name] * calls / requests
        print(f"| {name} | {found[name]:,.0f} | {per_second:,.0f} | {per_second / found['bare']:.3g} |")


def growth():
    def market(networks, prices):
        low = SYNTHETIC.to_dict()["networks"]["low1"]
        return SYNTHETIC.replace(
            networks={f"low{n}": low for n in range(1, networks)}, prices={"count": prices}
        )

    sizes, engines = [(4, 11), (40, 11), (4, 110)], {"simpy": 30_000, "compiled": 1_000_000}
    found = rates(
        {
            (size, engine): (running(market(*size), engine=engine), n)
            for size in sizes
            for engine, n in engines.items()
        }
    )
    print("\n| Networks | Prices | Time, SimPy | Time, compiled |\n|--:|--:|--:|--:|")
    for size in sizes:
        times = " | ".join(f"{found[sizes[0], engine] / found[size, engine]:.1f}" for engine in engines)
        print(f"| {size[0]} | {size[1]} | {times} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        against_peers(Path(folder, "run.jsonl.zst"))
    overlapping()
    growth()
