"""Vowpal Wabbit's contextual bandit as a plug-in, beside `thompson`. `--tuning` tries its options."""

import argparse
import functools
import itertools

import vowpalwabbit

import wfstream as wf
from tests.benchmarks import markets
from tests.benchmarks.learners import share, table

SHIFTS = range(-4, 5)  # in steps of the price grid, each of which is a quarter
EXPLORATIONS = ("--epsilon 0.05", *(f"--squarecb --gamma_scale {scale}" for scale in (3, 30, 300)))
RATES = ("-l 0.01", "-l 0.05", "-l 0.5", "-l 2")
TUNED = "--squarecb --gamma_scale 300 -l 2"
TUNING_REQUESTS = 50_000


class ScaledCopies(wf.Learner):
    """Chooses among scaled copies of the best single waterfall, which it is told, as is that one's reward."""

    def __init__(self, setting, rng, best, reward, options):
        super().__init__(setting, rng)
        self.copies = [shifted(best, setting.prices, shift) for shift in SHIFTS]
        self.usual_reward = reward
        self.bandit = vowpalwabbit.Workspace(f"--cb_explore {len(SHIFTS)} --quiet {options}")
        self.open = {}

    def propose(self, request):
        words = (
            f"{name}={value}" if isinstance(value, str) else f"{name}:{value} {name}_squared:{value**2}"
            for name, value in request.features.items()
        )
        context = f"| always {' '.join(words)}"
        chances = self.bandit.predict(context)
        draw = self.rng.random() * sum(chances)
        action = next(at for at, total in enumerate(itertools.accumulate(chances)) if total >= draw)
        self.open[request.request] = action, chances[action], context
        return self.copies[action]

    def observe(self, event):
        if isinstance(event, wf.Sold | wf.Unsold | wf.Abandoned):
            action, chance, context = self.open.pop(event.request)
            cost = 1 - getattr(event, "reward", 0.0) / self.usual_reward
            self.bandit.learn(f"{action + 1}:{cost}:{chance} {context}")


def shifted(waterfall, prices, shift):
    levels = (min(max(prices.index(line.price) + shift, 0), len(prices) - 1) for line in waterfall)
    lines = (wf.Line(line.buyer, prices[level]) for line, level in zip(waterfall, levels, strict=True))
    return tuple(dict.fromkeys(lines))


def peers_share(scenario, options):
    single = wf.run(scenario, "offline-best", requests=20_000, engine="compiled")
    best = single.slots["default"].last_waterfall
    learner = functools.partial(ScaledCopies, best=best, reward=single.mean_reward, options=options)
    return share(wf.run(scenario, learner))


def tune():
    scenario = markets.drawn(markets.features, True, 1)[0].replace(requests=TUNING_REQUESTS)
    options = map(" ".join, itertools.product(EXPLORATIONS, RATES))
    table(["Options", "Share"], ([f"`{each}`", f"{peers_share(scenario, each):.1%}"] for each in options))


def report(count):
    def row(kind):
        shares = [
            (
                share(wf.run(scenario, "offline-best", engine="compiled")),
                peers_share(scenario, TUNED),
                share(wf.run(scenario, "thompson", engine="compiled")),
            )
            for scenario in markets.drawn(kind, False, count)
        ]
        return [kind.__name__, *(f"{sum(column) / count:.1%}" for column in zip(*shares, strict=True))]

    titles = ["Market", "Best single waterfall", "Vowpal Wabbit", "`thompson`"]
    table(titles, map(row, (markets.features, markets.together)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=1)
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    tune() if arguments.tuning else report(arguments.markets)
