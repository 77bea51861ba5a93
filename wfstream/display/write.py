"""Writes the result of a run, a replay, a comparison, a sweep or advice as an HTML page."""

from pathlib import Path

from wfstream.advice.results import Advice
from wfstream.display.advice_files import write_advice_pages
from wfstream.display.comparison_page import comparison_page
from wfstream.display.real_log_page import real_log_page
from wfstream.display.run_page import run_page
from wfstream.display.sweep_page import sweep_page
from wfstream.engines.run import RunResult
from wfstream.errors import InputError
from wfstream.experiments.results import Comparison, Sweep
from wfstream.files import StrPath, write_output
from wfstream.home import expanding_home
from wfstream.replay.replay import ReplayResult
from wfstream.scores.real_traffic import RealHistory


@expanding_home
def write_report(
    result: RunResult | Comparison | Sweep | Advice, path: StrPath, *, force: bool = False
) -> None:
    """Write a result as one HTML page, with plots, that needs no other file and no network.

    Args:
        result: What `run`, `replay_log`, `compare`, `sweep` or `advise` returned. A run or a replay must
            have been made with `history=True`, which keeps the data for the plots.
        path: The file to write. Advice that has both waterfalls and floors for bidders puts the floors
            into floors.html beside it.
        force: Replace the file if it exists.

    Raises:
        InputError: The result has no page or no history, or the file exists or cannot be written.

    Example:
        >>> import wfstream as wf
        >>> result = wf.run("synthetic", "fixed:lines=high@0.6", requests=100, history=True)
        >>> wf.write_report(result, "run.html")
        >>> from pathlib import Path
        >>> "Mean reward" in Path("run.html").read_text("utf-8")
        True
    """
    if isinstance(result, Advice):
        write_advice_pages(result, Path(path), force=force)
    else:
        write_output(path, _render(result), force=force)


def _render(result: RunResult | Comparison | Sweep) -> str:
    if isinstance(result, Sweep):
        return sweep_page(result)
    if isinstance(result, Comparison):
        return comparison_page(result)
    if not isinstance(result, RunResult):
        raise InputError(
            f"there is no report for a {type(result).__name__}",
            "Give the result of run, replay_log, compare, sweep or advise.",
        )
    if result._history is None:
        raise InputError("this result has no history to draw", "Call run or replay_log with history=True.")
    if isinstance(result._history, RealHistory):
        assert isinstance(result, ReplayResult)
        return real_log_page(result, result._history)
    return run_page(result, result._history)
