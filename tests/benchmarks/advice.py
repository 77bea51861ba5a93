"""How good advice is on simulated publishers, and how fast.

python -m tests.benchmarks.advice [PART]... [--publishers N]

The parts are speed, held-out, tuning, correlated, paying, paying-tuning, unfitted, rounds, rounds-tuning
and reactions.
"""

import argparse
import csv
import json
import math
import os
import tempfile
import time
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.benchmarks.attainable import best_waterfall
from tests.benchmarks.publishers import (
    HELD_OUT,
    RULES,
    TUNING,
    UNFITTED_RULES,
    PublisherFamily,
    at_high_quantiles,
    lognormal,
    two_gammas,
)
from tests.benchmarks.usage import wfstream_usage
from wfstream import advise
from wfstream.advice import advise as advising
from wfstream.demand.table import plain_demand
from wfstream.kernels.lines import named_lines
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits

REQUESTS = 200_000
QUALITY_HEADERS = (
    "Attainable lift",
    "Captured",
    "Worse",
    "By over 1%",
    "No advice",
    "Interval holds",
    "Width",
)
ROUNDS = 3
SEASONS = 0.1  # the standard deviation of a period's log level of demand
LARGE_SLOTS = 50
ROWS_PER_SLOT = 2000


class AdviceScore(NamedTuple):
    """An `AdviceScore` holds one publisher's true and attainable lifts, and the interval that advice gave."""

    lift: float
    attainable: float
    low: float
    high: float


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles):
    print_row(*titles)
    print("|---" * len(titles) + "|")


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def best_reward(publisher):
    """Return what the oracle `best` earns on the true demand, with three lines a network, on a fine grid."""
    ends = np.array([network.quantile([0.01, 0.9995]) for network in publisher.networks.values()])
    lowest = max(ends.min(), ends.max() / 300)
    prices = np.geomspace(lowest, ends.max(), 100 if publisher.correlation else 200)
    at_nodes = [publisher.accept_at_nodes(buyer, prices) for buyer in publisher.networks]
    tables, weights = zip(*at_nodes, strict=True)
    accept = np.stack(tables, axis=1)
    weight = weights[0]  # the buyers share their nodes
    demand = plain_demand(prices, accept[0], Limits(len(publisher.waterfall), 3))._replace(
        accept=accept,
        weight=weight,
        called=np.ones_like(accept),
        displaced=np.zeros_like(accept),
        bids=np.zeros_like(weight),
    )
    lines = find_waterfall("best", demand).lines
    return publisher.reward(named_lines(lines, list(publisher.networks), prices))


def write_report(path, publisher, rng, *, revenue):
    """Write the report that a publisher would export."""
    header = ["network", "price", "offers", "accepts", "revenue"][: 5 if revenue else 4]
    lines = publisher.report(REQUESTS, rng, revenue=revenue).lines
    rows = [(line.buyer, line.price, line.offers, line.accepts, line.revenue) for line in lines]
    write_csv(path, header, [row[: len(header)] for row in rows])
    return path


def score(publisher, slot, best):
    """Score a slot's advice on the true demand, where the best waterfall earns `best`."""
    today = publisher.reward(publisher.waterfall)
    advised = publisher.reward(slot.recommended.waterfall)
    return AdviceScore(advised / today - 1, max(best, advised) / today - 1, *slot.lift_ci)


def score_advice(name, family, seed, folder, correlation=0.0):
    """Draw a publisher whose networks pay their floors, and score the advice from its report."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    publisher = family.publisher(rng, correlation=correlation)
    [slot] = advise(write_report(Path(folder, "report.csv"), publisher, rng, revenue=False)).slots.values()
    return score(publisher, slot, best_reward(publisher))


def paying_publishers(families, count, rules=RULES):
    """Yield so many publishers of each family whose networks pay more, each with its random numbers."""
    for seed in range(count):
        for name, family in families.items():
            rng = np.random.default_rng([zlib.crc32(name.encode()), seed, 1])
            yield family.publisher(rng).paying_more(rng, rules), rng


def kinds_of(publisher):
    """List the rows of the table in which a publisher counts, each with a number by which rows are sorted."""
    rules = {network.rule for network in publisher.networks.values()}
    rule = "mixed rules" if len(rules) > 1 else rules.pop().__name__.replace("_", " ")
    share = np.mean([network.share for network in publisher.networks.values()])
    shares = ("0 to 1/3", "1/3 to 2/3", "2/3 to 1")[min(int(3 * share), 2)]
    correlations = "0 to 0.3" if publisher.correlation < 0.3 else "0.3 to 0.6"
    return [(0, rule), (1, f"mean share {shares}"), (2, f"correlation {correlations}"), (3, "**All**")]


def paying(families, publishers, folder, rules=RULES):
    """Score advice where networks pay more than their floors, and the report has revenue."""
    print_header("Publishers", *QUALITY_HEADERS)
    rows = defaultdict(list)
    for publisher, rng in paying_publishers(families, publishers, rules):
        [slot] = advise(write_report(Path(folder, "report.csv"), publisher, rng, revenue=True)).slots.values()
        scored = score(publisher, slot, publisher.reward(best_waterfall(publisher)))
        for kind in kinds_of(publisher):
            rows[kind].append(scored)
    for (_, label), scores in sorted(rows.items()):
        summarise(label, scores)


def follow_advice(publisher, rng, folder, seasons):
    """Follow the advice several times, each with all the reports so far.

    Yield the publisher as it stands at each round, and the advice.
    """
    reports = []
    for number in range(ROUNDS):
        publisher = publisher.at_level(rng.lognormal(0, seasons))
        reports.append(write_report(Path(folder, f"period{number}.csv"), publisher, rng, revenue=True))
        [slot] = advise(reports).slots.values()
        yield publisher, slot
        publisher = publisher._replace(waterfall=slot.recommended.waterfall)


def rounds(families, publishers, folder):
    """Score each round against the first waterfall. Intervals are held against that round's own lift."""
    print_header("Demand", "Round", "Captured so far", "Over 1% worse", "Interval holds", "False alarms")
    for label, seasons in (("steady", 0), (f"moves by {SEASONS:.0%}", SEASONS)):
        figures = []
        for first, rng in paying_publishers(families, publishers):
            best_at_first = first.reward(best_waterfall(first))
            for publisher, slot in follow_advice(first, rng, folder, seasons):
                best = best_at_first * publisher.networks["net0"].level  # prices and payments scale with it
                alarm = bool(slot.last_change and slot.last_change.reacted)
                so_far = score(publisher._replace(waterfall=first.waterfall), slot, best)
                step = score(publisher, slot, best)
                holds = step.low <= step.lift <= step.high
                figures.append((so_far.lift, so_far.attainable, step.lift < -0.01, holds, alarm))
        for number in range(ROUNDS):
            lift, attainable, worse, holds, alarms = np.array(figures[number::ROUNDS]).T
            captured = f"{lift.sum() / attainable.sum():.1%}"
            worse_cell = f"{worse.sum():.0f} of {len(lift)}"
            print_row(label, number + 1, captured, worse_cell, f"{holds.mean():.0%}", f"{alarms.sum():.0f}")


def reactions(families, publishers, folder):
    """Count how often a network is named that bids half as often once the first advice is followed."""
    print_header("Publishers", "The network is named", "Another is named")
    named = []
    for first, rng in paying_publishers(families, publishers):
        reports = [write_report(Path(folder, "before.csv"), first, rng, revenue=True)]
        [slot] = advise(reports).slots.values()
        if slot.changes:
            halved = first.networks["net0"]._replace(bid_rate=first.networks["net0"].bid_rate / 2)
            after = first._replace(
                networks=first.networks | {"net0": halved}, waterfall=slot.recommended.waterfall
            )
            reports.append(write_report(Path(folder, "after.csv"), after, rng, revenue=True))
            [slot] = advise(reports).slots.values()
            named.append(set(slot.last_change.reacted))
    print_row(len(named), sum("net0" in each for each in named), sum(bool(each - {"net0"}) for each in named))


def summarise(label, scores):
    """Print one row under `QUALITY_HEADERS`, which docs/advice.md explains."""
    columns = AdviceScore(*np.array(scores).T)
    lift = columns.lift
    widths = np.where(lift > 0, (columns.high - columns.low) / np.maximum(lift, 1e-12), np.inf)
    print_row(
        label,
        f"{np.median(columns.attainable):.0%}",
        f"{lift.sum() / columns.attainable.sum():.0%} ({np.mean(lift / columns.attainable):.0%})",
        f"{(lift < 0).sum()} of {len(lift)}",
        (lift < -0.01).sum(),
        (columns.low == columns.high).sum(),
        f"{np.mean((columns.low <= lift) & (lift <= columns.high)):.0%}",
        f"{np.median(widths):.2f}",
    )


def quality(families, publishers, folder):
    """Score advice on so many publishers of each family."""
    print_header("Valuations and floors", *QUALITY_HEADERS)
    all_scores = []
    for name, family in families.items():
        scores = [score_advice(name, family, seed, folder) for seed in range(publishers)]
        summarise(name, scores)
        all_scores += scores
    summarise("**All**", all_scores)


def correlated(publishers, folder):
    """Score advice where valuations are correlated, and networks pay their floors. Families take turns."""
    print_header("Correlation", *QUALITY_HEADERS)
    families = list(HELD_OUT.items())
    for correlation in (0.0, 0.2, 0.5, 0.8):
        scores = []
        for seed in range(publishers):
            name, family = families[seed % len(families)]
            scores.append(score_advice(name, family, seed, folder, correlation))
        summarise(correlation, scores)


def write_large_report(path, networks, floors, bidder):
    """Write a report of 100,000 rows or just over, by repeating each slot's counts for enough days."""
    rng = np.random.default_rng(1)
    family = PublisherFamily((lognormal, two_gammas), at_high_quantiles, (0.1, 0.4))
    rows = []
    for slot in range(LARGE_SLOTS):
        publisher = family.publisher(rng, networks, floors).paying_more(rng)
        daily = [
            [line.buyer, line.price, line.offers, line.accepts, line.accepts * 9 // 10, line.revenue * 0.9]
            for line in publisher.report(20_000, rng, revenue=True).lines
        ]
        if bidder:
            daily.append(["exchange (bidding)", "", 22_000, 3_000, 2_700, 2.7 * publisher.waterfall[0].price])
        days = math.ceil(ROWS_PER_SLOT / len(daily))
        rows += [[day, slot, *row] for day in range(days) for row in daily]
    header = ("date", "slot", "network", "price", "offers", "accepts", "impressions", "revenue")
    write_csv(path, header, rows)


def speed(folder):
    """Time the whole command with --out, in a new process that has no compiled kernels to reuse."""
    print_header("Slots of", "Rows", "Seconds", "CPU seconds", "Peak MiB")
    report = Path(folder, "large.csv")
    options = ["--out", Path(folder, "out"), "--force", "--json"]
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
    for networks, floors, bidder in ((5, 3, False), (10, 4, True)):
        write_large_report(report, networks, floors, bidder)
        start = time.perf_counter()
        usage = wfstream_usage("advise", report, *options, env=empty_cache)
        seconds = time.perf_counter() - start
        rows = json.loads(usage.output)["reading"]["files"][0]["used"]
        label = f"{networks * floors} lines over {networks} networks"
        if bidder:
            label += ", and a bidder"
        print_row(label, f"{rows:,}", f"{seconds:.1f}", f"{usage.cpu_seconds:.1f}", f"{usage.peak_mib:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["speed", "held-out", "correlated", "paying", "unfitted", "rounds"]
    )
    parser.add_argument("--publishers", type=int, default=50, help="for each row")
    parser.add_argument(
        "--quick", action="store_true", help="advise as for the lesser slots of a large report"
    )
    options = parser.parse_args()
    if options.quick:
        advising._THOROUGH_LINES = 0
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "speed": lambda: speed(folder),
            "held-out": lambda: quality(HELD_OUT, options.publishers, folder),
            "tuning": lambda: quality(TUNING, options.publishers, folder),
            "correlated": lambda: correlated(options.publishers, folder),
            "paying": lambda: paying(HELD_OUT, options.publishers, folder),
            "paying-tuning": lambda: paying(TUNING, options.publishers, folder),
            "unfitted": lambda: paying(HELD_OUT, options.publishers, folder, UNFITTED_RULES),
            "rounds": lambda: rounds(HELD_OUT, options.publishers, folder),
            "rounds-tuning": lambda: rounds(TUNING, options.publishers, folder),
            "reactions": lambda: reactions(HELD_OUT, options.publishers, folder),
        }
        for part in options.parts:
            parts[part]()
            print()


if __name__ == "__main__":
    main()
