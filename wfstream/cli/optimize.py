"""`wfstream optimize`: the command for `wfstream.optimize`."""

from typing import Annotated

import typer

from wfstream.cli import options, output

EXAMPLES = options.examples("optimize mobile-app", "optimize market.toml --oracle exact --json")


def command(
    scenario: options.ScenarioArgument,
    oracle: Annotated[str, typer.Option(metavar="O", help="best, exact, greedy, lp or glop.")] = "best",
    at_request: Annotated[
        int, typer.Option(metavar="N", help="For the demand at this request, if it changes.")
    ] = 0,
    as_json: options.JsonFlag = False,
) -> None:
    """Find the best waterfall for a scenario's true demand."""
    from wfstream.display.summaries import format_optimum
    from wfstream.display.terminal import show
    from wfstream.optimum import optimize

    with output.simulating("Optimising", as_json=as_json) as progress:
        result = optimize(scenario, oracle, at_request=at_request, progress=progress)
    if as_json:
        output.print_json(result)
    else:
        show(*format_optimum(result))
