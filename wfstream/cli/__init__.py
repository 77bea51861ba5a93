"""The command line. Commands import their work when they run, so that help appears at once."""

import importlib
import importlib.util
import sys

import typer

from wfstream.cli.output import tell
from wfstream.errors import InputError, LearnerError

app = typer.Typer(
    help="Simulate, learn and improve ad waterfalls.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.callback()(lambda: None)
for name in ("run", "replay", "optimize", "compare", "fit", "advise", "learn", "catalog"):
    if importlib.util.find_spec(f"wfstream.cli.{name}"):
        module = importlib.import_module(f"wfstream.cli.{name}")
        app.command("list" if name == "catalog" else name, epilog=module.EXAMPLES)(module.command)


def main() -> None:
    try:
        app(prog_name="wfstream")
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(2)
    except LearnerError as error:
        if error.trace:
            tell(error.trace.rstrip())
        tell(f"error: {error}")
        sys.exit(1)
