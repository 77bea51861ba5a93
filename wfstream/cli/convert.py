"""The command `wfstream convert`."""

from typing import Annotated

import typer

from wfstream.cli.options import BidderOption, ForceFlag, JsonFlag, PricesOption, examples
from wfstream.cli.output import print_json, progress_bar, warn

EXAMPLES = examples(
    "convert max.jsonl.gz -o events.jsonl.zst",
    "convert admob-*.jsonl --prices floors.csv -o events.jsonl",
)


def command(
    logs: Annotated[
        list[str], typer.Argument(metavar="LOG...", help="Logs from AppLovin MAX, AdMob, Bidon or Prebid.js.")
    ],
    output: Annotated[str, typer.Option("--output", "-o", metavar="EVENTS.jsonl", help="The file to write.")],
    prices: PricesOption = None,
    bidder: BidderOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a vendor's log of single requests as wfstream's events."""
    from wfstream.conversion import convert
    from wfstream.display.conversion import conversion_parts
    from wfstream.display.fit import reading_warnings
    from wfstream.display.terminal import show

    with progress_bar("Converting") as progress:
        result = convert(logs, output, prices=prices, bidders=bidder or (), force=force, progress=progress)
    for warning in reading_warnings(result.reading):
        warn(warning)
    if as_json:
        print_json(result)
    else:
        show(*conversion_parts(result))
