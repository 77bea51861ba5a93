"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from wfstream.errors import InputError, quoted

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ForceFlag = Annotated[bool, typer.Option("--force", help="Replace existing output files.")]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained page with plots.")
]
ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name from `wfstream list`.")
]
RequestsOption = Annotated[int | None, typer.Option(metavar="N", help="Instead of the scenario's number.")]
SeedOption = Annotated[int | None, typer.Option(metavar="S", help="Instead of the scenario's seed.")]
StateOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Load what the learner knows, if this exists, and save it."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="FIELD=NAME",
        help="The column that holds a field: network, line, slot, price, offers, accepts, ... Repeatable.",
    ),
]
PricesOption = Annotated[
    str | None,
    typer.Option(
        "--prices",
        metavar="FILE",
        help="A table of floors (line, price), or a MAX, AdMob or LevelPlay configuration.",
    ),
]
BidderOption = Annotated[
    list[str] | None,
    typer.Option(
        "--bidder", metavar="NAME", help="A network or line that bids, and has no fixed price. Repeatable."
    ),
]


def learner_option(purpose: str) -> Any:
    """Declare `--learner`, with help that begins with what this command uses the learner for."""
    return typer.Option(
        "--learner", "-l", metavar="L", help=f"{purpose} NAME[:key=value,...] or file.py:Class."
    )


def examples(*commands: str) -> str:
    """Format example commands for the end of a command's help."""
    # Click does not wrap a paragraph that begins with \b.
    return "\b\nExamples:\n" + "\n".join(f"  wfstream {command}" for command in commands)


def parse_columns(pairs: list[str] | None) -> dict[str, str]:
    """Read the FIELD=NAME values of `--column`, and map each field to the title of its column."""
    columns: dict[str, str] = {}
    for pair in pairs or ():
        field, _, title = pair.partition("=")
        field = field.strip()
        title = title.strip()
        if not field or not title:
            raise InputError(
                f"{quoted(pair)} is not FIELD=NAME", "Write it as offers=Calls.", place="--column"
            )
        if columns.setdefault(field.lower(), title) != title:
            raise InputError(f"the field {quoted(field)} is given twice", "Give it once.", place="--column")
    return columns
