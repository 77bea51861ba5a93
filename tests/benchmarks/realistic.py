"""`thompson` in markets as they behave: `python -m tests.benchmarks.realistic [PART ...]`."""

import argparse
from pathlib import Path

import numpy as np

import wfstream as wf
from tests.benchmarks import markets
from tests.benchmarks.learners import share, table

TRACE_FEATURES = ["adexchange", "slotwidth", "slotheight", "slotvisibility", "advertiser", "slotid"]


def play(scenario, **options):
    return wf.run(scenario, "thompson", engine="compiled", **options)


def kinds(options):
    def row(kind):
        shares = [share(play(each)) for each in markets.drawn(kind, options.tuning, options.markets)]
        return [kind.__name__, f"{np.mean(shares):.1%}", f"{min(shares):.1%}"]

    table(["Market", "Share of the optimum", "Worst market"], map(row, markets.KINDS))


def useless(options):
    """Both runs meet the same valuations, so their revenues can be compared as they are."""

    def row(kind):
        ratios = [
            play(each.replace(features={"noise": markets.useless(1000)})).revenue / play(each).revenue
            for each in markets.drawn(kind, options.tuning, options.markets)
        ]
        return [kind.__name__, f"{np.mean(ratios) - 1:+.2%}", f"{min(ratios) - 1:+.2%}"]

    titles = ["Market", "Change with a useless feature of 1,000 values", "Worst market"]
    table(titles, map(row, (markets.steady, markets.features)))


def thin_slots(_):
    scenario = wf.load_scenario("synthetic").replace(slots={f"s{at}": {} for at in range(2000)})
    shares = [share(play(scenario, seed=seed)) for seed in (1, 2, 3)]
    table(["Slots", "Share of the optimum"], [["2,000 copies of the paper's", f"{np.mean(shares):.1%}"]])


def traces(options):
    """The optimum of a trace is its best single price in hindsight."""
    if not options.ipinyou:
        return
    days = sorted(options.ipinyou.glob("imp.*"))
    files = {
        "Nine advertisers": [options.ipinyou / "nine_advertisers.csv.gz"],
        "Days 1 to 3": days[:3],
        "Days 4 to 7": days[3:],
    }

    def row(name):
        scenario = wf.fit_scenario(files[name], model="trace", features=TRACE_FEATURES).scenario
        plain = scenario.replace(features=dict.fromkeys(TRACE_FEATURES))
        shuffled = [play(scenario.replace(trace={"order": "resampled"}), seed=seed) for seed in range(5)]
        ratios = share(play(plain)), share(play(scenario)), np.mean([share(each) for each in shuffled])
        return [name, f"{scenario.requests:,}", *(f"{ratio:.2f}" for ratio in ratios)]

    table(["Trace", "Requests", "Without features", "With them", "The same, resampled"], map(row, files))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kinds, useless, thin_slots, traces)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--markets", type=int, default=3, help="of each kind")
    parser.add_argument("--tuning", action="store_true", help="use the tuning markets")
    parser.add_argument("--ipinyou", type=Path, help="a folder of imp.*.txt.bz2 and nine_advertisers.csv.gz")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)
