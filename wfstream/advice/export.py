"""The files that carry advice onward: the new waterfall as CSV, and a scenario in which to test it."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from wfstream.advice.constraints import line_text, price_text
from wfstream.advice.results import Advice, SlotAdvice
from wfstream.data.reports.observed import ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.files import StrPath, csv_bytes, write_output
from wfstream.scenario.model import Scenario
from wfstream.scenario.writing import scenario_toml

_WATERFALL_FILE = "waterfall.csv"
_SCENARIO_FILE = "scenario.toml"
_LEARNER_FILE = "recommended.py"
EXPORTED_FILES = (_WATERFALL_FILE, _SCENARIO_FILE, _LEARNER_FILE)

_CSV_HEADER = ("slot", "position", "network", "price", "change", "old_price", "old_position", "line")

_SCENARIO_COMMENT = """\
The market as `wfstream advise` estimates it. A bare `fixed` plays today's waterfall.
It is set to give back the advised lift, so a run shows the noise of a test, not the doubt about that."""

# `fixed:lines=` has one waterfall for all slots. This text is constant: nothing from a report enters it.
_LEARNER_SOURCE = f'''\
"""A learner that plays the {_WATERFALL_FILE} beside it, for `wfstream compare`."""

import csv
from pathlib import Path

from wfstream import Learner, Line


class Recommended(Learner):
    def __init__(self, setting, rng):
        self.waterfalls = {{slot: [] for slot in setting.slots}}
        with Path(__file__).with_name("{_WATERFALL_FILE}").open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                slot, network = row["slot"].removeprefix("'"), row["network"].removeprefix("'")
                self.waterfalls[slot].append(Line(network, float(row["price"])))

    def propose(self, request):
        return self.waterfalls[request.slot]
'''


def export_advice(
    folder: StrPath, report: Report, advice: Advice, scenario: Scenario, *, force: bool
) -> None:
    """Write the `EXPORTED_FILES` into a folder. All are made first, so that a fault leaves none behind."""
    contents: dict[str, str | bytes] = {
        _WATERFALL_FILE: _waterfall_csv(report, advice),
        _SCENARIO_FILE: scenario_toml(scenario, _SCENARIO_COMMENT),
        _LEARNER_FILE: _LEARNER_SOURCE,
    }
    for name, content in contents.items():
        write_output(Path(folder, name), content, force=force)


def compare_command(folder: StrPath, advice: Advice) -> str:
    """Write the shell command that simulates today's waterfalls against those exported to a folder."""
    first, *others = advice.slots.values()
    lines = first.recommended.waterfall
    if not others and all(_is_plain_name(line.buyer) for line in lines):
        learner = "fixed:lines=" + "/".join(map(line_text, lines))
    else:
        learner = f"{Path(folder, _LEARNER_FILE)}:Recommended"
    return shlex.join(
        ["wfstream", "compare", str(Path(folder, _SCENARIO_FILE)), "-l", "fixed", "-l", learner]
    )


def _is_plain_name(buyer: str) -> bool:
    """Say whether a name is free of punctuation, which could mean something in a learner's options."""
    return buyer.replace(" ", "").replace("_", "").isalnum()


def _waterfall_csv(report: Report, advice: Advice) -> bytes:
    rows: list[list[object]] = [list(_CSV_HEADER)]
    for name, slot in advice.slots.items():
        rows += _waterfall_rows(name, report.slots[name], slot)
    return csv_bytes(rows)


def _waterfall_rows(name: str, observed: ObservedSlot, advice: SlotAdvice) -> Iterator[list[object]]:
    """Yield a row for each recommended line, with the line of today's from which it comes."""
    changes = {change.position: change for change in advice.changes}
    for position, line in enumerate(advice.recommended.waterfall, 1):
        change = changes.get(position)
        kind = change.kind if change else "keep"
        old_position = change.old_position if change else observed.waterfall.index(line) + 1
        origin: list[object] = ["", "", ""]
        if old_position is not None:
            old = observed.lines[old_position - 1]
            origin = [price_text(old.price), old_position, old.name or ""]
        yield [name, position, line.buyer, price_text(line.price), kind, *origin]
