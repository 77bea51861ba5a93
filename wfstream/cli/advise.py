"""The command `wfstream advise`, which calls `advise`, prints the advice and writes its HTML page."""

from pathlib import Path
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
    "advise report.csv --out advice",
    "advise admob_report.csv --prices floors.csv --max-changes 3",
    "advise report.csv --max-lines 20 --max-lines-per-buyer 5 --pin Unity@4.5",
)
_PAGE_FILE = "advice.html"
_FLOORS_PAGE_FILE = "floors.html"  # if the log has both waterfalls and slots with only bidders


def command(
    reports: Annotated[list[str], typer.Argument(metavar="REPORT...", help="Mediation reports.")],
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Write the new waterfall as CSV, a scenario and an HTML page here."),
    ] = None,
    max_lines: Annotated[
        int | None, typer.Option(metavar="N", help="The most lines in a slot. Default: as many as today.")
    ] = None,
    max_lines_per_buyer: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most lines for one network. Default: as many as it has today."),
    ] = None,
    max_changes: Annotated[int | None, typer.Option(metavar="N", help="The most changes in a slot.")] = None,
    pin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINE",
            help="Keep a line as priced: NETWORK@PRICE, its name, or NETWORK for all its lines. Repeatable.",
        ),
    ] = None,
    column: ColumnOption = None,
    prices: PricesOption = None,
    bidder: BidderOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn a mediation report into a better waterfall."""
    from wfstream.advice.advise import advise
    from wfstream.advice.floors.advise import without_floors
    from wfstream.display.advice import advice_parts
    from wfstream.display.fit import reading_warnings
    from wfstream.display.floors import floors_page, floors_parts
    from wfstream.display.terminal import show
    from wfstream.files import check_outputs, write_output

    # `advise` checks its own files. The page is checked first too, so that a refusal leaves nothing written.
    page = None if out is None else Path(out, _PAGE_FILE)
    check_outputs([page, page and page.with_name(_FLOORS_PAGE_FILE)], inputs=[*reports, prices], force=force)
    with progress_bar("Advising") as progress:
        advice = advise(
            reports,
            columns=parse_columns(column),
            prices=prices,
            bidders=bidder or (),
            max_lines=max_lines,
            max_lines_per_buyer=max_lines_per_buyer,
            max_changes=max_changes,
            pins=pin or (),
            out=out,
            force=force,
            progress=progress,
        )
    waterfalls = without_floors(advice)
    has_floors = len(waterfalls.slots) < len(advice.slots)
    page_of_floors = page.with_name(_FLOORS_PAGE_FILE) if page and waterfalls.slots else page
    if page_of_floors and has_floors:
        write_output(page_of_floors, floors_page(advice), force=force)
    if page and waterfalls.slots:
        from wfstream.display.advice_page import advice_page

        write_output(page, advice_page(waterfalls), force=force)
    for warning in (*reading_warnings(advice.reading), *advice.warnings):
        warn(warning)
    if as_json:
        print_json(advice)
    else:
        parts = advice_parts(waterfalls, page) if waterfalls.slots else []
        show(*parts, *(floors_parts(advice, page_of_floors) if has_floors else ()))
