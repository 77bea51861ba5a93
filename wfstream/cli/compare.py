"""The `compare` command."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfstream.cli import options, output
from wfstream.cli.networks import NetworkOption, parse_networks
from wfstream.errors import InputError, quoted

if TYPE_CHECKING:
    from wfstream.experiments.results import Comparison

EXAMPLES = options.examples(
    "compare synthetic -l ucb-greedy -l thompson",
    "compare market.toml -l fixed -l mine.py:Mine --replicates 30 --out results",
    "compare synthetic -l offline-greedy -l thompson --split 90,10 --report test.html",
    "compare market.toml -l fixed -l thompson --network atlas=mine.py:Patient",
    "compare multi-slot -l ucb-greedy -l joint-ucb-greedy --scheduler tcp://127.0.0.1:8786",
)


def command(
    scenario: options.ScenarioArgument,
    learners: Annotated[list[str], options.learner_option("Once for each, the baseline first.")],
    replicates: Annotated[
        int | None, typer.Option(metavar="R", help="Runs of each learner. Default: 10, or 1 with --split.")
    ] = None,
    requests: options.RequestsOption = None,
    seed: options.SeedOption = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="50,50", help="Divide one stream of traffic at random, in these proportions."),
    ] = None,
    engine: Annotated[
        str | None, typer.Option(metavar="simpy|compiled", help="Default: compiled wherever it can serve.")
    ] = None,
    network: NetworkOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="J", help="The most processes to use. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep and reuse finished replicates, with CSV files and the report."
        ),
    ] = None,
    report: options.ReportOption = None,
    force: options.ForceFlag = False,
    as_json: options.JsonFlag = False,
) -> None:
    """Run learners on the same demand, and say which earns more."""
    from wfstream.experiments.compare import compare
    from wfstream.experiments.store import CURVES_FILE, REPLICATES_FILE, REPORT_FILE
    from wfstream.files import check_outputs

    report_in_out = None if out is None else out / REPORT_FILE
    if report and report_in_out and report.resolve() == report_in_out.resolve():
        report = None  # it is written there anyway
    out_paths = [out, out / CURVES_FILE, out / REPLICATES_FILE] if out else []
    networks = parse_networks(network)
    plugin_files = _plugin_files([*learners, *networks.values()])
    check_outputs([report], inputs=[scenario, *plugin_files, *out_paths], force=force)
    with output.simulating("Comparing", as_json=as_json) as progress, _warnings_and_interrupts():
        result = compare(
            scenario,
            learners,
            replicates=replicates,
            requests=requests,
            seed=seed,
            engine=engine,
            jobs=jobs,
            scheduler=scheduler,
            split=None if split is None else _parse_split(split),
            out=out,
            force=force,
            progress=progress,
            networks=networks,
        )
    if result.reused:
        output.tell(f"Finished runs reused from {out}: {result.reused:,}")
    if result.interrupted:
        advice = "; the same command goes on from there" if out else ""
        output.warn(f"interrupted after {result.replicates:,} replicates{advice}")
    with (
        output.then_report(result, report_in_out, force=True),
        output.then_report(result, report, force=force),
    ):
        if as_json:
            output.print_json(result)
        else:
            _print_table(result)
    raise typer.Exit(output.INTERRUPTED if result.interrupted else 0)


def _plugin_files(names: list[str]) -> list[str]:
    """List the file of each learner or network that is named as `file.py:Class`."""
    return [name.partition(".py:")[0] + ".py" for name in names if ".py:" in name]


def _print_table(result: "Comparison") -> None:
    from wfstream.display.comparison import comparison_parts
    from wfstream.display.terminal import show

    show(*comparison_parts(result))


@contextmanager
def _warnings_and_interrupts() -> Iterator[None]:
    """Show Python's warnings as ours, and say why Ctrl-C left no result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", module="wfstream")
        warnings.showwarning = lambda message, *_, **__: output.warn(str(message))
        try:
            yield
        except KeyboardInterrupt:
            output.warn("interrupted, with no result to show")
            raise typer.Exit(output.INTERRUPTED) from None


def _parse_split(text: str) -> list[float]:
    """Read proportions such as "90,10" or "90%, 10%"."""
    try:
        return [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        remedy = "Give a number for each learner, as in 50,50."
        raise InputError(f"{quoted(text)} is not a list of numbers", remedy, place="--split") from None
