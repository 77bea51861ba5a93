"""The options and the output that `compare` and `sweep` share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from wfstream.cli import options, output
from wfstream.errors import InputError, quoted
from wfstream.progress import Progress
from wfstream.wording import counted

LearnersOption = Annotated[list[str], options.learner_option("Once for each, the baseline first.")]
LabelOption = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="NAME", help="What to call a learner. Once for each, in the same order."),
]
ReplicatesOption = Annotated[
    int | None, typer.Option(metavar="R", help="Runs of each learner. Default: 10, or 1 with --split.")
]
SplitOption = Annotated[
    str | None,
    typer.Option(metavar="50,50", help="Divide one stream of traffic at random, in these proportions."),
]
EngineOption = Annotated[
    str | None, typer.Option(metavar="simpy|compiled", help="Default: compiled wherever it can serve.")
]
JobsOption = Annotated[
    int | None, typer.Option(metavar="J", help="The most processes to use. Default: one for each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep and reuse finished replicates, with CSV files and the report."),
]


def with_labels(learners: list[str], labels: list[str] | None) -> list[str] | dict[str, str]:
    """Map the values of `--label` to the learners, or return the learners alone if there are none."""
    if not labels:
        return learners
    if len(labels) != len(learners):
        cause = f"{counted(len(labels), 'label')} cannot name {counted(len(learners), 'learner')}"
        raise InputError(cause, "Give one for each learner, in the same order.", place="--label")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"{quoted(label)} is given twice", "Give each its own.", place="--label")
    return dict(zip(labels, learners, strict=True))


def parse_split(text: str | None) -> list[float] | None:
    """Read proportions such as "90,10" or "90%, 10%"."""
    if text is None:
        return None
    try:
        return [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        remedy = "Give a number for each learner, as in 50,50."
        raise InputError(f"{quoted(text)} is not a list of numbers", remedy, place="--split") from None


def check_report(
    report: Path | None, out: Path | None, scenario: str, names: list[str], *, force: bool
) -> Path | None:
    """Refuse a `--report` that is the scenario, the file of a plug-in in `names`, or one of `--out`'s.

    Return where to write it, which is nowhere if `--out` has it anyway.
    """
    from wfstream.experiments.store import CSV_FILES, REPORT_FILE
    from wfstream.files import check_outputs

    if report and out and report.resolve() == (out / REPORT_FILE).resolve():
        return None
    out_paths = [out, *(out / name for name in CSV_FILES)] if out else []
    plugin_files = [name.partition(".py:")[0] + ".py" for name in names if ".py:" in name]
    check_outputs([report], inputs=[scenario, *plugin_files, *out_paths], force=force)
    return report


@contextmanager
def running(description: str, *, as_json: bool) -> Iterator[Progress]:
    """Yield a progress callback, show Python's warnings as ours, and say why Ctrl-C left no result."""
    with output.simulating(description, as_json=as_json) as progress, warnings.catch_warnings():
        warnings.filterwarnings("always", module="wfstream")
        warnings.showwarning = lambda message, *_, **__: output.warn(str(message))
        try:
            yield progress
        except KeyboardInterrupt:
            output.warn("interrupted, with no result to show")
            raise typer.Exit(output.INTERRUPTED) from None


def tell_of_resuming(out: Path | None, reused: int, interrupted_after: str | None) -> None:
    """Say how many runs came from `--out`, and how far an interrupted command got."""
    if reused:
        output.tell(f"Finished runs reused from {out}: {reused:,}")
    if interrupted_after:
        advice = "; the same command goes on from there" if out else ""
        output.warn(f"interrupted after {interrupted_after}{advice}")


@contextmanager
def then_reports(result: object, out: Path | None, report: Path | None, *, force: bool) -> Iterator[None]:
    """Write the result's page in `--out` and at `--report`, after the block that prints the result."""
    from wfstream.experiments.store import REPORT_FILE

    with (
        output.then_report(result, None if out is None else out / REPORT_FILE, force=True),
        output.then_report(result, report, force=force),
    ):
        yield
