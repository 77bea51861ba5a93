"""Simulate, learn and improve ad waterfalls. The names exported here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from wfstream.version import __version__ as __version__

# Names load on first use, so that `wfstream --help` pays for neither NumPy nor Numba.
_MODULES = {
    "errors": "InputError LearnerError",
    "waterfall": "Line",
    "events": "Event RunStarted Request Offer Accept Reject Timeout Late Bid Sold Unsold Abandoned "
    "Interrupted RunFinished",
    "scenario.model": "Scenario",
    "scenario.reading": "load_scenario",
    "scenario.writing": "save_scenario",
    "learners.base": "Learner Setting",
    "engines.run": "run stream RunResult",
    "optimum": "optimize Optimum",
    "checks": "check_learner",
    "inventory": "catalog",
    "replay.replay": "replay_log ReplayResult",
    "online.learn": "learn LearnResult",
    "experiments.compare": "compare",
    "experiments.results": "Comparison",
    "fit.fit": "fit_scenario FitResult",
    "advice.advise": "advise",
    "advice.results": "Advice",
    "display.write": "write_report",
}

if TYPE_CHECKING:
    from wfstream.advice.advise import advise as advise
    from wfstream.advice.results import Advice as Advice
    from wfstream.checks import check_learner as check_learner
    from wfstream.display.write import write_report as write_report
    from wfstream.engines.run import RunResult as RunResult
    from wfstream.engines.run import run as run
    from wfstream.engines.run import stream as stream
    from wfstream.errors import InputError as InputError
    from wfstream.errors import LearnerError as LearnerError
    from wfstream.events import Abandoned as Abandoned
    from wfstream.events import Accept as Accept
    from wfstream.events import Bid as Bid
    from wfstream.events import Event as Event
    from wfstream.events import Interrupted as Interrupted
    from wfstream.events import Late as Late
    from wfstream.events import Offer as Offer
    from wfstream.events import Reject as Reject
    from wfstream.events import Request as Request
    from wfstream.events import RunFinished as RunFinished
    from wfstream.events import RunStarted as RunStarted
    from wfstream.events import Sold as Sold
    from wfstream.events import Timeout as Timeout
    from wfstream.events import Unsold as Unsold
    from wfstream.experiments.compare import compare as compare
    from wfstream.experiments.results import Comparison as Comparison
    from wfstream.fit.fit import FitResult as FitResult
    from wfstream.fit.fit import fit_scenario as fit_scenario
    from wfstream.inventory import catalog as catalog
    from wfstream.learners.base import Learner as Learner
    from wfstream.learners.base import Setting as Setting
    from wfstream.online.learn import LearnResult as LearnResult
    from wfstream.online.learn import learn as learn
    from wfstream.optimum import Optimum as Optimum
    from wfstream.optimum import optimize as optimize
    from wfstream.replay.replay import ReplayResult as ReplayResult
    from wfstream.replay.replay import replay_log as replay_log
    from wfstream.scenario.model import Scenario as Scenario
    from wfstream.scenario.reading import load_scenario as load_scenario
    from wfstream.scenario.writing import save_scenario as save_scenario
    from wfstream.waterfall import Line as Line
else:
    _HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'wfstream' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(f"wfstream.{_HOMES[name]}"), name))

    def __dir__() -> list[str]:
        return __all__
