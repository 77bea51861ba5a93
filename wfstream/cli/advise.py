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
    "advise march.csv april.csv --candidate my_idea.csv",
    "advise report.csv --max-lines 20 --max-lines-per-buyer 5 --pin Unity@4.5",
)
_PAGE_FILE = "advice.html"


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
    candidate: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Value your own waterfall too: a table of network, price and slot."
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
    from wfstream.display.advice_files import FLOORS_PAGE_FILE, floors_page_path, write_advice_pages
    from wfstream.display.fit import reading_warnings
    from wfstream.display.floors import floors_parts
    from wfstream.display.terminal import show
    from wfstream.files import check_outputs

    # `advise` checks its own files. The page is checked first too, so that a refusal leaves nothing written.
    page = None if out is None else Path(out, _PAGE_FILE)
    pages = [page, page and page.with_name(FLOORS_PAGE_FILE)]
    check_outputs(pages, inputs=[*reports, prices, candidate], force=force)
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
            candidate=candidate,
            out=out,
            force=force,
            progress=progress,
        )
    if page:
        write_advice_pages(advice, page, force=force)
    for warning in (*reading_warnings(advice.reading), *advice.warnings):
        warn(warning)
    if as_json:
        print_json(advice)
    else:
        waterfalls = without_floors(advice)
        parts = advice_parts(waterfalls, page) if waterfalls.slots else []
        if len(waterfalls.slots) < len(advice.slots):
            parts += floors_parts(advice, page and floors_page_path(advice, page))
        show(*parts)
