"""The command `wfstream fit`."""

from typing import Annotated

import typer

from wfstream.cli.options import (
    BidderOption,
    ColumnOption,
    ForceFlag,
    JsonFlag,
    PricesOption,
    examples,
    parse_columns,
)
from wfstream.cli.output import print_json, progress_bar, warn

EXAMPLES = examples(
    "fit imp.*.txt.bz2 --top-slots 5 -o ipinyou5.toml",
    "fit imp.*.txt.bz2 --model paying-price -o paid.toml",
    "fit bids.csv --model trace --feature country -o real.toml",
    "fit admob_report.csv --prices floors.csv -o today.toml",
    "fit report.xlsx --column offers=Calls --column accepts=Fills -o today.toml",
)


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Logs, tables of prices, or mediation reports."),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="SCENARIO.toml", help="The file to write.")
    ],
    top_slots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Keep the busiest N slots. Default: 20 of an iPinYou log, or all."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For iPinYou logs: paper (the default), or paying-price. For recorded bids: trace.",
        ),
    ] = None,
    feature: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="For a trace: a column that learners see as a category. Repeatable."
        ),
    ] = None,
    numeric_feature: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="For a trace: a column that learners see as a number. Repeatable."
        ),
    ] = None,
    column: ColumnOption = None,
    prices: PricesOption = None,
    bidder: BidderOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a scenario from real data."""
    import msgspec

    from wfstream.display.fit import fit_parts, reading_warnings
    from wfstream.display.terminal import show
    from wfstream.files import check_outputs
    from wfstream.fit.fit import fit_scenario
    from wfstream.scenario.traces import saved_trace_path, with_trace_path
    from wfstream.scenario.writing import save_scenario

    check_outputs([output], inputs=[*files, prices], force=force)
    with progress_bar("Reading") as progress:
        result = fit_scenario(
            files,
            top_slots=top_slots,
            model=model,
            columns=parse_columns(column),
            prices=prices,
            bidders=bidder or (),
            features=feature or (),
            numeric_features=numeric_feature or (),
            progress=progress,
        )
    save_scenario(result.scenario, output, comment=result.comment, force=force)
    if result.scenario.trace is not None:  # the temporary file goes when this command ends
        saved = with_trace_path(result.scenario, saved_trace_path(result.scenario.trace, output))
        result = msgspec.structs.replace(result, scenario=saved)
    for warning in reading_warnings(result.reading):
        warn(warning)
    if as_json:
        print_json(result)
    else:
        show(*fit_parts(result, output))
