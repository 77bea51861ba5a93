"""The `learn` command."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from wfstream.cli import options, output

if TYPE_CHECKING:
    from wfstream.online.results import LearnResult

EXAMPLES = options.examples(
    "learn monday.jsonl --scenario market.toml --state state.json",
    "learn tuesday.jsonl --state state.json",
    "learn - --follow --json",
)


def command(
    log: Annotated[
        str, typer.Argument(metavar="LOG|-", help="Events or a vendor's log, or - for standard input.")
    ],
    scenario: Annotated[
        str | None, typer.Option(metavar="S", help="Gives buyers, prices and limits, in place of the log's.")
    ] = None,
    learner: Annotated[str | None, options.learner_option("Instead of the state's, or thompson.")] = None,
    state: options.StateOption = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep reading, and print each new waterfall.")
    ] = False,
    prices: options.PricesOption = None,
    bidder: options.BidderOption = None,
    as_json: options.JsonFlag = False,
) -> None:
    """Learn from real traffic, and print the waterfall to use next."""
    from wfstream.online.learn import learn
    from wfstream.online.results import waterfalls_of

    real_stdout = sys.stdout  # with --json, `simulating` sends all other printing to standard error
    last_printed = None

    def print_if_new(result: "LearnResult") -> None:
        nonlocal last_printed
        if waterfalls_of(result) == last_printed:
            return
        last_printed = waterfalls_of(result)
        with redirect_stdout(real_stdout):
            has_reader = _print_result(result, as_json=as_json, follow=follow)
        if follow and not has_reader:
            raise KeyboardInterrupt  # which makes `learn` save the state and stop

    with output.simulating(None if follow else "Learning", as_json=as_json) as progress:
        result = learn(
            log,
            scenario=scenario,
            learner=learner,
            state=state,
            follow=print_if_new if follow else None,
            progress=progress,
            prices=prices,
            bidders=bidder or (),
        )
    _warn_about_input(result)
    print_if_new(result)
    raise typer.Exit(output.INTERRUPTED if result.interrupted else 0)


def _print_result(result: "LearnResult", *, as_json: bool, follow: bool) -> bool:
    """Print the waterfalls, and return whether anything still reads standard output."""
    from wfstream.display.learned import format_learned
    from wfstream.display.terminal import show

    if as_json:
        return output.print_json(result)
    if follow:
        return show(*format_learned(result), "")  # a blank line sets it apart from the next
    return show(*format_learned(result))


def _warn_about_input(result: "LearnResult") -> None:
    for assumption in result.assumptions:
        output.warn(assumption)
    has_proposal = any(slot.source == "learner" for slot in result.slots.values())
    if result.off_grid:
        output.warn(f"our learners pass over answers at prices off the grid: {result.off_grid:,} of them.")
    if has_proposal and result.answers == result.off_grid:
        output.warn("there was no answer to learn from, so this waterfall is only a first guess.")
    if result.cut_short:
        output.warn("the input ends within an event, which was left out.")
