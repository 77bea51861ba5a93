"""The command line. Commands import their work when they run, so that help appears at once."""

import atexit
import gc
import io
import sys

import typer

from wfstream.call_stack import with_stack_room
from wfstream.cli import advise, catalog, compare, convert, fit, learn, optimize, output, replay, run, sweep
from wfstream.errors import InputError, PluginError
from wfstream.home import expand_argument
from wfstream.version import __version__
from wfstream.wording import naming_flags

# In the order of the help. Each module has the function `command`, and the `EXAMPLES` that end its help.
_COMMANDS = {
    "run": run,
    "replay": replay,
    "optimize": optimize,
    "compare": compare,
    "sweep": sweep,
    "fit": fit,
    "advise": advise,
    "learn": learn,
    "convert": convert,
    "list": catalog,
}

app = typer.Typer(
    no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for name, module in _COMMANDS.items():
    app.command(name, epilog=module.EXAMPLES)(module.command)


@app.callback(invoke_without_command=True)
def _global_options(
    version: bool = typer.Option(False, "--version", help="Show the version and exit."),
) -> None:
    """Simulate, learn and improve ad waterfalls."""
    if version:
        print(f"wfstream {__version__}")
        raise typer.Exit


@with_stack_room
def main() -> None:
    """Run the command in `sys.argv`, and turn an expected error into one message and an exit status."""
    # Imports make many objects that live to the end. Searching those for cycles is a quarter of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        with naming_flags():
            app([expand_argument(each) for each in sys.argv[1:]], prog_name="wfstream")
    except (InputError, OSError) as error:
        output.tell(f"error: {error}")
        sys.exit(output.BAD_INPUT)
    except PluginError as error:
        if error.trace:
            output.tell(error.trace.rstrip())
        output.tell(f"error: {error}")
        sys.exit(output.FAILED)
