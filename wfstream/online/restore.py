"""`load_learner`, the public way to put a saved learner to work."""

from pathlib import Path

from wfstream.errors import InputError
from wfstream.files import StrPath
from wfstream.home import expanding_home
from wfstream.learners.base import Learner
from wfstream.learners.registry import LearnerSource
from wfstream.online.trainer import Trainer


@expanding_home
def load_learner(state: StrPath, *, learner: LearnerSource | None = None) -> Learner:
    """Restore the learner that `learn` or `run` saved, so that it can be asked about single requests.

    Its proposals include experiments, and lack the caution of `learn`. So log what comes of them, and learn
    from that. The file is not changed.

    Args:
        state: The state file.
        learner: The learner that saved it, if that is your own code, which a file cannot name.

    Example:
        >>> import wfstream as wf
        >>> _ = wf.run("synthetic", "ucb-greedy", requests=2000, state="saved.json")
        >>> learner = wf.load_learner("saved.json")
        >>> request = wf.Request(t=0, request=0, slot="default", waterfall=(), features={"country": "US"})
        >>> sorted(line.buyer for line in learner.propose(request))
        ['high', 'low1', 'low2', 'low3']
    """
    remedy = "Name a file that `learn` or `run` saved."
    if not Path(state).exists():
        raise InputError("there is no such file", remedy, state)
    driver = Trainer(None, learner, state).current_driver()
    if driver is None:
        raise InputError("the state has no offers to learn from", remedy, state)
    return driver.learner
