"""Where a command's output goes: results to standard output, and progress and warnings to standard error."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from wfstream.progress import Progress, no_progress

# Exit statuses.
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130  # the shell's status for Ctrl-C

_json_output: TextIO | None = None  # the real standard output, once all else has been sent to standard error


def print_json(result: object) -> bool:
    """Print a result as one line of JSON, and return whether standard output still has a reader."""
    import json

    import msgspec

    from wfstream.display.terminal import write
    from wfstream.results import without_details

    plain_data = msgspec.json.decode(msgspec.json.encode(without_details(result)))
    # The standard encoder escapes everything beyond ASCII, which keeps control codes off a terminal.
    return write(json.dumps(plain_data) + "\n", _json_output or sys.stdout)


def tell(message: str) -> None:
    """Print a message on standard error, with its control characters spelled out."""
    from wfstream.display.terminal import printable, write

    write(f"{printable(message)}\n", sys.stderr)


def warn(message: str) -> None:
    """Print a message on standard error, after "warning: "."""
    tell(f"warning: {message}")


@contextmanager
def progress_bar(description: str | None) -> Iterator[Progress]:
    """Yield a callback that moves a bar on standard error.

    The callback does nothing if there is no description, or if standard error is not a terminal.
    """
    if description is None or not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    on_stderr = console.Console(stderr=True)
    with progress.Progress(console=on_stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)

        def update(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total or None)  # a total of 0 means unknown

        yield update


@contextmanager
def simulating(description: str | None, *, as_json: bool) -> Iterator[Progress]:
    """Set up the output for work that may compile kernels or call plug-ins, and yield a progress callback.

    With `as_json`, whatever a plug-in prints goes to standard error, so that it stays out of the JSON.
    """
    announce_compiling()
    with ExitStack() as stack:
        if as_json:
            _reserve_stdout_for_json()
            stack.enter_context(redirect_stdout(sys.stderr))
        yield stack.enter_context(progress_bar(description))


def _reserve_stdout_for_json() -> None:
    """Point the process's standard output at standard error, and keep a copy of it for `print_json`.

    This catches what C libraries and child processes print. It is never undone, since their buffers may be
    flushed as late as the exit.
    """
    global _json_output
    if _json_output is None and sys.stdout is sys.__stdout__ and sys.stdout and sys.stderr:
        sys.stdout.flush()
        _json_output = os.fdopen(os.dup(sys.stdout.fileno()), "w")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())


@contextmanager
def then_report(result: Any, path: Path | None, *, force: bool) -> Iterator[None]:
    """Write the result's HTML page to `path`, if there is one, after the block that prints the result.

    The page is written even if printing fails, so that one failure does not lose both.
    """
    try:
        yield
    finally:
        if path is not None:
            from wfstream.display.write import write_report

            write_report(result, path, force=force)
            tell(f"Report: {path}")


@functools.cache  # so that a process asks only once
def announce_compiling() -> None:
    """Arrange for a message when compiling starts, since a first run is otherwise silent for a while."""
    from wfstream.kernels.jit import announce_first_compile

    announce_first_compile(tell)
