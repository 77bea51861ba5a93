"""What `convert` read and wrote, for a terminal."""

import shlex

from rich.console import RenderableType

from wfstream.conversion import Conversion
from wfstream.display.fit import reading_parts
from wfstream.display.terminal import table
from wfstream.wording import counted, few

_CODES_SHOWN = 8


def conversion_parts(result: Conversion) -> list[RenderableType]:
    """Describe the files that were read, the outcomes of their calls, and the command to try next."""
    rows = [[outcome.replace("_", " "), f"{count:,}"] for outcome, count in result.outcomes.items()]
    lines = [
        f"Wrote {result.output}: {counted(result.requests, 'request')}, {counted(result.events, 'event')}.",
        f"Next: wfstream advise {shlex.quote(result.output)}",
    ]
    if codes := [f"{code} ({count:,})" for code, count in result.errors.items()]:
        lines.insert(0, f"Failures by code: {few(codes, _CODES_SHOWN)}")
    return [*reading_parts(result.reading), table(["Outcome", "Count"], rows), "\n".join(lines)]
