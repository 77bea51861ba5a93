"""What every command shares: JSON on standard output, and progress and warnings on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from wfstream.progress import Progress, no_progress

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ForceFlag = Annotated[bool, typer.Option("--force", help="Replace existing output files.")]


def examples(*commands: str) -> str:
    """The epilog of a command's help."""
    return "\b\nExamples:\n" + "\n".join(f"  wfstream {command}" for command in commands)


def print_json(result: object) -> None:
    import json

    import msgspec

    # The standard encoder escapes everything beyond ASCII, which keeps control codes off a terminal.
    print(json.dumps(msgspec.json.decode(msgspec.json.encode(result))), flush=True)


def tell(message: str) -> None:
    from wfstream.report.terminal import printable

    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    tell(f"warning: {message}")


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """A progress bar, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    with progress.Progress(
        console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def announce_compiling() -> None:
    """Say so, once, if Numba starts to compile, since a first run is otherwise silent for a while."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                tell("Compiling kernels. Later runs reuse them, if a cache can be written.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
