"""Simulate, learn and improve ad waterfalls. The names exported here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from wfstream.version import __version__ as __version__

if TYPE_CHECKING:
    from wfstream.errors import InputError as InputError

# Names load on first use, so that `wfstream --help` pays for neither NumPy nor Numba.
_MODULES = {
    "errors": ["InputError", "LearnerError"],
    "waterfall": ["Line"],
    "events": [
        "Event",
        "RunStarted",
        "Request",
        "Offer",
        "Accept",
        "Reject",
        "Timeout",
        "Late",
        "Bid",
        "Sold",
        "Unsold",
        "Abandoned",
        "Interrupted",
        "RunFinished",
    ],
    "learners.base": ["Learner", "Setting"],
    "engines.running": ["run", "stream", "RunResult"],
    "engines.optimizing": ["optimize", "Optimum"],
    "engines.checking": ["check_learner"],
    "engines.catalog": ["catalog"],
    "replay.replaying": ["replay_log", "ReplayResult"],
    "replay.learning": ["learn", "LearnResult"],
    "report.pages": ["write_report"],
    "scenario.model": ["Scenario"],
    "scenario.reading": ["load_scenario"],
    "scenario.writing": ["save_scenario"],
    "fit.fitting": ["fit_scenario", "FitResult"],
    "fit.advice": ["advise", "Advice"],
    "experiments.comparison": ["compare", "Comparison"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'wfstream' has no attribute {name!r}")
    return getattr(import_module(f"wfstream.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
