"""The `replay` command."""

import re
from pathlib import Path
from typing import Annotated

import typer

from wfstream.cli import options, output
from wfstream.cli.networks import NetworkOption, parse_networks

EXAMPLES = options.examples(
    "replay run.jsonl.zst",
    "replay run.jsonl.zst --verify",
    "replay run.jsonl.zst --learner thompson",
    "replay run.jsonl.zst --request 4711",
)


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="The log of a run, or of real traffic.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Simulate again, and exit 1 at the first event that differs.")
    ] = False,
    learner: Annotated[
        str | None, options.learner_option("Run this one on the same demand, or with --verify check it.")
    ] = None,
    request: Annotated[str | None, typer.Option(metavar="N", help="Show one request as a timeline.")] = None,
    network: NetworkOption = None,
    prices: options.PricesOption = None,
    bidder: options.BidderOption = None,
    report: options.ReportOption = None,
    force: options.ForceFlag = False,
    as_json: options.JsonFlag = False,
) -> None:
    """Summarise a log, verify it, or try another learner on it."""
    from wfstream.display.fit import reading_warnings
    from wfstream.display.summaries import format_replay
    from wfstream.display.terminal import show
    from wfstream.files import check_outputs
    from wfstream.replay.replay import replay_log

    check_outputs([report], inputs=[log, prices], force=force)
    with output.simulating("Replaying", as_json=as_json) as progress:
        result = replay_log(
            log,
            verify=verify,
            learner=learner,
            request=int(request) if request and re.fullmatch(r"-?\d{1,30}", request) else request,
            history=report is not None,
            progress=progress,
            networks=parse_networks(network),
            prices=prices,
            bidders=bidder or (),
        )
    for warning in reading_warnings(result.reading) if result.reading else ():
        output.warn(warning)
    if result.difference and as_json:
        show(*format_replay(result), stderr=True)  # standard output is for the JSON
    elif not result.complete and not result.difference and not result.reading:
        output.warn(
            f"{log} is incomplete. These figures are for the {result.requests:,} requests that ended in it."
        )
    if result.difference:
        report = None  # its figures would stop at the difference
    with output.then_report(result, report, force=force):
        if as_json:
            output.print_json(result)
        else:
            show(*format_replay(result))
    raise typer.Exit(1 if result.difference else 0)
