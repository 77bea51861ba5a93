"""What `fit` read and made, for a terminal."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import RenderableType

from wfstream.data.account import FileReading, Reading, describe
from wfstream.display.terminal import table
from wfstream.wording import counted, few

if TYPE_CHECKING:
    from wfstream.fit.fit import FitResult

_SLOTS_SHOWN = 10
_WITH_WATERFALLS = ("report", "requests")


def reading_parts(reading: Reading) -> list[RenderableType]:
    """Describe each file's layout, source of prices and omitted rows, and then list the notes."""
    parts: list[RenderableType] = ["\n".join(line for file in reading.files for line in _file_lines(file))]
    if reading.notes:
        parts.append("\n".join(f"- {note}" for note in reading.notes))
    return parts


def reading_warnings(reading: Reading) -> list[str]:
    """List what belongs on standard error, with or without --json: suspect omissions, then warnings."""
    omitted = [
        f"{file.file}: {describe(left_out)}"
        for file in reading.files
        for left_out in file.left_out
        if left_out.suspect
    ]
    return [*omitted, *reading.warnings]


def fit_parts(result: "FitResult", output: str) -> list[RenderableType]:
    """Describe what was read, the slots, the scenario written to `output`, and the command to try next."""
    grid = result.scenario.grid
    written = (
        f"Wrote {output}: {counted(len(result.networks), 'network')}, {counted(len(result.slots), 'slot')}, "
        f"{counted(len(grid), 'price')} from {grid[0]:g} to {grid[-1]:g}."
    )
    if trace := result.scenario.trace:
        requests = counted(trace.length, "request")
        written += f"\nKeep {Path(trace.path).name} beside it, which holds the {requests}."
    path = shlex.quote(output)
    next_command = (
        f"compare {path} -l fixed -l thompson" if result.model in _WITH_WATERFALLS else f"optimize {path}"
    )
    return [*reading_parts(result.reading), _slot_table(result), f"{written}\nNext: wfstream {next_command}"]


def _slot_table(result: "FitResult") -> RenderableType:
    has_waterfalls = result.model in _WITH_WATERFALLS
    rows = []
    for name, traffic in list(result.slots.items())[:_SLOTS_SHOWN]:
        row = [name, f"{traffic:,}"]
        if has_waterfalls:
            waterfall = result.scenario.current_waterfall(name) or ()
            row.append(str(len(waterfall)))
        rows.append(row)
    if len(result.slots) > _SLOTS_SHOWN:
        rows.append([f"and {len(result.slots) - _SLOTS_SHOWN:,} more"])
    if has_waterfalls:
        return table(["Slot", "Requests", "Lines"], rows)
    return table(["Slot", "Requests" if result.model == "trace" else "Impressions"], rows)


def _file_lines(file: FileReading) -> Iterator[str]:
    encoding = f", {file.encoding}" if file.encoding not in (None, "utf-8", "utf-8-sig") else ""
    yield f"{file.file}: {file.layout}{encoding}; {counted(file.rows, 'row')} read, {file.used:,} used"
    if file.prices_from:
        yield f"  prices from {', '.join(file.prices_from)}"
    if file.ignored_columns:
        yield f"  columns not used: {few(file.ignored_columns, 12)}"
    for left_out in file.left_out:
        yield f"  {describe(left_out)}"
