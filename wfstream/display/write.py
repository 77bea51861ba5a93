"""The public way to write a result as a page."""

from wfstream.display.comparison_page import comparison_page
from wfstream.display.run_page import run_page
from wfstream.engines.run import RunResult, history_of
from wfstream.errors import InputError
from wfstream.experiments.results import Comparison
from wfstream.files import StrPath, write_output


def write_report(result: RunResult | Comparison, path: StrPath, *, force: bool = False) -> None:
    """Write one self-contained HTML page. A run or a replay must have been made with `history=True`."""
    write_output(path, _page(result), force=force)


def _page(result: RunResult | Comparison) -> str:
    if isinstance(result, Comparison):
        return comparison_page(result)
    if not isinstance(result, RunResult):
        raise InputError(
            f"there is no report for a {type(result).__name__}",
            "Give the result of run, replay_log or compare.",
        )
    if (history := history_of(result)) is None:
        raise InputError("this result has no history to draw", "Call run or replay_log with history=True.")
    return run_page(result, history)
