"""How commands speak: JSON on standard output, and progress and warnings on standard error."""

import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from wfstream.progress import Progress, no_progress

INTERRUPTED = 130  # the shell's status for Ctrl-C


def print_json(result: object) -> bool:
    import json

    import msgspec

    from wfstream.display.terminal import write
    from wfstream.results import without_details

    # The standard encoder escapes everything beyond ASCII, which keeps control codes off a terminal.
    return write(
        json.dumps(msgspec.json.decode(msgspec.json.encode(without_details(result)))) + "\n", sys.stdout
    )


def tell(message: str) -> None:
    from wfstream.display.terminal import printable, write

    write(f"{printable(message)}\n", sys.stderr)


def warn(message: str) -> None:
    tell(f"warning: {message}")


@contextmanager
def progress_bar(description: str | None) -> Iterator[Progress]:
    """A progress bar, if there is a description and standard error is a terminal."""
    if description is None or not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    with progress.Progress(
        console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


@contextmanager
def simulating(description: str | None, *, as_json: bool) -> Iterator[Progress]:
    """Around work that compiles kernels and calls plug-ins, whose printing must stay out of the JSON."""
    announce_compiling()
    with redirect_stdout(sys.stderr) if as_json else nullcontext(), progress_bar(description) as progress:
        yield progress


@contextmanager
def then_report(result: Any, path: Path | None, *, force: bool) -> Iterator[None]:
    """Around the printing of a result. If one of the two cannot be written, the other still is."""
    try:
        yield
    finally:
        if path is not None:
            from wfstream.display.write import write_report

            write_report(result, path, force=force)
            tell(f"Report: {path}")


@functools.cache
def announce_compiling() -> None:
    """Say so, once, if Numba starts to compile, since a first run is otherwise silent for a while."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                tell("Compiling kernels, which can take half a minute. They are cached where possible.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
