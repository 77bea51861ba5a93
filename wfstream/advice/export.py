"""The files that carry advice onward: the new waterfall as CSV, and a scenario in which to test it."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wfstream.advice.results import Advice, DemandCurve, SlotAdvice
from wfstream.data.reports.observed import ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.files import StrPath, csv_bytes, write_output
from wfstream.fit.from_reports import report_scenario
from wfstream.scenario.model import Scenario
from wfstream.scenario.writing import scenario_toml

WATERFALL, SCENARIO, LEARNER = FILES = ("waterfall.csv", "scenario.toml", "recommended.py")

_COMMENT = """\
The market as `wfstream advise` estimates it. A bare `fixed` plays today's waterfall.
Each curve is the mean estimate, so a simulation shows the noise of a test, not the doubt about the curves."""

# `fixed:lines=` has one waterfall for all slots. This text is constant: nothing from a report enters it.
_LEARNER = f'''\
"""A learner that plays the {WATERFALL} beside it, for `wfstream compare`."""

import csv
from pathlib import Path

from wfstream import Learner, Line


class Recommended(Learner):
    def __init__(self, setting, rng):
        self.waterfalls = {{slot: [] for slot in setting.slots}}
        with Path(__file__).with_name("{WATERFALL}").open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                slot, network = row["slot"].removeprefix("'"), row["network"].removeprefix("'")
                self.waterfalls[slot].append(Line(network, float(row["price"])))

    def propose(self, request):
        return self.waterfalls[request.slot]
'''


def write_folder(folder: StrPath, report: Report, advice: Advice, *, force: bool) -> None:
    contents: tuple[str | bytes, ...] = (
        _waterfall_csv(report, advice),
        scenario_toml(_scenario(report, advice), _COMMENT),
        _LEARNER,
    )
    for name, content in zip(FILES, contents, strict=True):
        write_output(Path(folder, name), content, force=force)


def compare_command(folder: StrPath, advice: Advice) -> str:
    """The command that simulates today's waterfalls against the recommended ones."""
    learner = f"{Path(folder, LEARNER)}:Recommended"
    lines = next(iter(advice.slots.values())).recommended.waterfall
    if len(advice.slots) == 1 and all(
        line.buyer.replace(" ", "").replace("_", "").isalnum() for line in lines
    ):
        learner = "fixed:lines=" + "/".join(f"{line.buyer}@{line.price:.12g}" for line in lines)
    return shlex.join(["wfstream", "compare", str(Path(folder, SCENARIO)), "-l", "fixed", "-l", learner])


def _waterfall_csv(report: Report, advice: Advice) -> bytes:
    header = ["slot", "position", "network", "price", "change", "old_price", "old_position", "line"]
    rows = ([name, *row] for name, slot in advice.slots.items() for row in _rows(report.slots[name], slot))
    return csv_bytes([header, *rows])


def _rows(observed: ObservedSlot, advice: SlotAdvice) -> Iterator[list[object]]:
    changed = {change.position: change for change in advice.changes}
    for position, line in enumerate(advice.recommended.waterfall, 1):
        change = changed.get(position)
        old = change.old_position if change else observed.waterfall.index(line) + 1
        was = observed.lines[old - 1] if old else None
        past = [f"{was.price:.12g}", old, was.name or ""] if was else ["", "", ""]
        yield [position, line.buyer, f"{line.price:.12g}", change.kind if change else "keep", *past]


def _scenario(report: Report, advice: Advice) -> Scenario:
    """The scenario that `fit` makes, with the estimated curves, and room for the recommended lines."""
    base = report_scenario(report)
    networks: dict[str, dict[str, Any]] = {}
    for name, slot in advice.slots.items():
        networks[name] = {buyer: {"valuation": _valuation(curve)} for buyer, curve in slot.curves.items()}
        if slot.best_bid:
            networks[name][base.bidders[0]] = {"valuation": _valuation(slot.best_bid), "bid_rate": 1.0}
    waterfalls = [slot.recommended.waterfall for slot in advice.slots.values()]
    buyers = [[line.buyer for line in waterfall] for waterfall in waterfalls]
    publisher = {
        "max_lines": max(base.publisher.max_lines or 1, *map(len, waterfalls)),
        "max_lines_per_buyer": max(
            base.publisher.max_lines_per_buyer, *(own.count(buyer) for own in buyers for buyer in own)
        ),
    }
    if len(networks) == 1:
        return base.replace(name="advice", publisher=publisher, networks=networks.popitem()[1])
    slots = {name: {"networks": own} for name, own in networks.items()}
    return base.replace(name="advice", publisher=publisher, slots=slots)


def _valuation(curve: DemandCurve) -> dict[str, Any]:
    """Level below its first price, where a scenario's curve would otherwise rise to 1."""
    start = int(curve.prices[0] > 0)
    return {
        "kind": "curve",
        "prices": [0.0] * start + list(curve.prices),
        "accept": [*curve.accept[:start], *curve.accept],
    }
