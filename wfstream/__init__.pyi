# The export list. Type checkers read this file, and so does `__init__.py` at run time.

from .advice.advise import advise as advise
from .advice.results import Advice as Advice
from .checks import check_learner as check_learner
from .display.write import write_report as write_report
from .engines.run import RunResult as RunResult
from .engines.run import run as run
from .engines.run import stream as stream
from .errors import InputError as InputError
from .errors import LearnerError as LearnerError
from .errors import NetworkError as NetworkError
from .events import Abandoned as Abandoned
from .events import Accept as Accept
from .events import Bid as Bid
from .events import Event as Event
from .events import Interrupted as Interrupted
from .events import Late as Late
from .events import Offer as Offer
from .events import Reject as Reject
from .events import Request as Request
from .events import RunFinished as RunFinished
from .events import RunStarted as RunStarted
from .events import Sold as Sold
from .events import Timeout as Timeout
from .events import Unsold as Unsold
from .experiments.compare import compare as compare
from .experiments.results import Comparison as Comparison
from .fit.fit import FitResult as FitResult
from .fit.fit import fit_scenario as fit_scenario
from .gym.make import make_env as make_env
from .inventory import catalog as catalog
from .learners.base import Learner as Learner
from .learners.base import Setting as Setting
from .market.user_network import Network as Network
from .online.learn import LearnResult as LearnResult
from .online.learn import learn as learn
from .optimum import Optimum as Optimum
from .optimum import optimize as optimize
from .replay.replay import ReplayResult as ReplayResult
from .replay.replay import replay_log as replay_log
from .scenario.model import Scenario as Scenario
from .scenario.reading import load_scenario as load_scenario
from .scenario.writing import save_scenario as save_scenario
from .waterfall import Line as Line

__version__: str
