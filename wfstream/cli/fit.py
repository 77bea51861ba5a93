"""`wfstream fit`."""

from pathlib import Path
from typing import Annotated

import typer

from wfstream.cli.output import ForceFlag, JsonFlag, examples, print_json, progress_bar, warn
from wfstream.errors import InputError, quoted

EXAMPLES = examples(
    "fit imp.*.txt.bz2 --top-slots 5 -o ipinyou5.toml",
    "fit imp.*.txt.bz2 --model paying-price -o paid.toml",
    "fit admob_report.csv --prices floors.csv -o today.toml",
    "fit report.xlsx --column offers=Calls --column accepts=Fills -o today.toml",
)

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
    typer.Option("--prices", metavar="FILE", help="A table of floors, with the columns line and price."),
]


def parse_columns(pairs: list[str] | None) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs or ():
        field, _, title = (part.strip() for part in pair.partition("="))
        if not field or not title:
            raise InputError(
                f"{quoted(pair)} is not FIELD=NAME", "Write it as offers=Calls.", place="--column"
            )
        if columns.setdefault(field.lower(), title) != title:
            raise InputError(f"the field {quoted(field)} is given twice", "Give it once.", place="--column")
    return columns


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="iPinYou logs, tables of prices, or mediation reports."),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="SCENARIO.toml", help="The file to write.")
    ],
    top_slots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Keep the busiest N slots. Default: 20 of a log, and all of a table."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For iPinYou logs: paper (the default), or paying-price."),
    ] = None,
    column: ColumnOption = None,
    prices: PricesOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a scenario from real data."""
    from wfstream.files import check_output
    from wfstream.fit.fitting import fit_scenario
    from wfstream.report.fit import fit_parts, reading_warnings
    from wfstream.report.terminal import show
    from wfstream.scenario.writing import save_scenario

    target = Path(output)
    if target.is_file() and any(
        Path(f).exists() and target.samefile(f) for f in filter(None, [*files, prices])
    ):
        raise InputError("this is one of the files to read", "Name another to write.", output)
    check_output(output, force=force)
    with progress_bar("Reading") as progress:
        result = fit_scenario(
            files,
            top_slots=top_slots,
            model=model,
            columns=parse_columns(column),
            prices=prices,
            progress=progress,
        )
    save_scenario(result.scenario, output, comment=result.comment, force=force)
    for warning in reading_warnings(result.reading):
        warn(warning)
    if as_json:
        print_json(result)
    else:
        show(*fit_parts(result, output))
