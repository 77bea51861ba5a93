"""`wfstream run`: the command for `wfstream.run`."""

from pathlib import Path
from typing import Annotated

import typer

from wfstream.cli import options, output
from wfstream.cli.networks import NetworkOption, parse_networks
from wfstream.errors import InputError

EXAMPLES = options.examples(
    "run synthetic",
    "run ipinyou --learner ucb-greedy --requests 20000 --report run.html",
    "run market.toml --learner mine.py:Mine:price=0.3 --log mine.jsonl",
    "run multi-slot --engine compiled --requests 10000000 --json",
)


def command(
    scenario: options.ScenarioArgument,
    learner: Annotated[str | None, options.learner_option("Instead of the scenario's, or thompson.")] = None,
    requests: options.RequestsOption = None,
    seed: options.SeedOption = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A .jsonl, .jsonl.gz or .jsonl.zst file. Default: a new one in logs/."
        ),
    ] = None,
    no_log: Annotated[bool, typer.Option("--no-log", help="Write no log.")] = False,
    engine: Annotated[
        str,
        typer.Option(
            metavar="simpy|compiled", help="compiled gives the same result far faster, with no log."
        ),
    ] = "simpy",
    state: options.StateOption = None,
    network: NetworkOption = None,
    report: options.ReportOption = None,
    force: options.ForceFlag = False,
    as_json: options.JsonFlag = False,
) -> None:
    """Run a learner in a market, and log every event."""
    from wfstream.engines.run import run
    from wfstream.files import check_outputs

    if log and no_log:
        raise InputError("--log and --no-log contradict each other", "Give one of them.")
    check_outputs([log, report], inputs=[scenario, state], force=force)
    log_by_default = engine == "simpy" and not no_log  # the compiled engine has no events to log
    with output.simulating("Running", as_json=as_json) as progress:
        result = run(
            scenario,
            learner,
            requests=requests,
            seed=seed,
            engine=engine,
            log=log or log_by_default,
            state=state,
            history=report is not None,
            force=force,
            progress=progress,
            networks=parse_networks(network),
        )
    if result.interrupted:
        output.warn(f"interrupted after {result.requests:,} requests")
    with output.then_report(result, report, force=force):
        if as_json:
            output.print_json(result)
        else:
            from wfstream.display.summaries import format_run
            from wfstream.display.terminal import show

            blocks = format_run(result)
            if result.log:
                blocks.append(f"Log: {result.log}")
            show(*blocks)
    if result.interrupted:
        raise typer.Exit(output.INTERRUPTED)
