"""The command line. Commands import their work when they run, so that help appears at once."""

import atexit
import gc
import io
import sys

import typer

from wfstream.cli import advise, catalog, compare, fit, learn, optimize, replay, run
from wfstream.cli.output import tell
from wfstream.errors import InputError, LearnerError
from wfstream.version import __version__
from wfstream.wording import naming_flags

app = typer.Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for module in (run, replay, optimize, compare, fit, advise, learn, catalog):
    name = "list" if module is catalog else module.__name__.rpartition(".")[2]
    app.command(name, epilog=module.EXAMPLES)(module.command)


@app.callback(invoke_without_command=True)
def _start(version: bool = typer.Option(False, "--version", help="Show the version and exit.")) -> None:
    """Simulate, learn and improve ad waterfalls."""
    if version:
        print(f"wfstream {__version__}")
        raise typer.Exit


def main() -> None:
    # Imports make many objects that live to the end. Searching those for cycles is a quarter of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        with naming_flags():
            app(prog_name="wfstream")
    except (InputError, OSError) as error:
        tell(f"error: {error}")
        sys.exit(2)
    except LearnerError as error:
        if error.trace:
            tell(error.trace.rstrip())
        tell(f"error: {error}")
        sys.exit(1)
