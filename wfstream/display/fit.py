"""What `fit` read and made, for a terminal."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import RenderableType

from wfstream.data.account import FileReading, Reading, describe
from wfstream.display.terminal import table
from wfstream.wording import counted, few

if TYPE_CHECKING:
    from wfstream.fit.fit import FitResult

_SLOTS_SHOWN = 10


def reading_parts(reading: Reading) -> list[RenderableType]:
    """Each file's layout, source of prices and omitted rows, and the notes. Warnings are not among them."""
    files = "\n".join(line for file in reading.files for line in _file_lines(file))
    return [files, *(["\n".join(f"- {note}" for note in reading.notes)] if reading.notes else [])]


def reading_warnings(reading: Reading) -> list[str]:
    """What belongs on standard error, with or without --json."""
    omitted = [
        f"{file.file}: {describe(each)}" for file in reading.files for each in file.left_out if each.suspect
    ]
    return [*omitted, *reading.warnings]


def fit_parts(result: "FitResult", output: str) -> list[RenderableType]:
    scenario, is_report = result.scenario, result.model == "report"
    rows = [
        [name, f"{traffic:,}", *([str(len(scenario.current_waterfall(name) or ()))] * is_report)]
        for name, traffic in list(result.slots.items())[:_SLOTS_SHOWN]
    ]
    if len(result.slots) > _SLOTS_SHOWN:
        rows.append([f"and {len(result.slots) - _SLOTS_SHOWN:,} more"])
    grid = scenario.grid
    made = (
        f"Wrote {output}: {counted(len(result.networks), 'network')}, {counted(len(result.slots), 'slot')}, "
        f"{counted(len(grid), 'price')} from {grid[0]:g} to {grid[-1]:g}."
    )
    path = shlex.quote(output)
    step = f"compare {path} -l fixed -l thompson" if is_report else f"optimize {path}"
    slots = table(["Slot", "Requests", "Lines"] if is_report else ["Slot", "Impressions"], rows)
    return [*reading_parts(result.reading), slots, f"{made}\nNext: wfstream {step}"]


def _file_lines(file: FileReading) -> Iterator[str]:
    encoding = f", {file.encoding}" if file.encoding not in (None, "utf-8") else ""
    yield f"{file.file}: {file.layout}{encoding}; {counted(file.rows, 'row')} read, {file.used:,} used"
    if file.prices_from:
        yield f"  prices from {', '.join(file.prices_from)}"
    if file.ignored_columns:
        yield f"  columns not used: {few(file.ignored_columns, 12)}"
    yield from (f"  {describe(each)}" for each in file.left_out)
