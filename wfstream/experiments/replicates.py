"""One learner in one replicate: the unit of work that is handed to a process, and then stored."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from wfstream.engines.simulation import Simulation
from wfstream.errors import InputError, LearnerError
from wfstream.experiments.fingerprints import Fingerprint
from wfstream.experiments.learner_specs import LearnerSpec
from wfstream.market.draws import Arm
from wfstream.progress import never_stop
from wfstream.scenario.model import Scenario
from wfstream.scores.checkpoints import CheckpointTotals, CheckpointWatcher
from wfstream.streams import stream_key


class Task(NamedTuple):
    """A `Task` asks for one run of one learner."""

    learner: int  # an index into the plan's learners
    seed: int
    arm: Arm | None  # its part of the traffic in a split test, or None for all of it


class FinishedRun(NamedTuple):
    """A `FinishedRun` holds all that the statistics need from a task."""

    totals: CheckpointTotals
    optimal_reward: float | None
    proven_optimal: bool | None
    note: str | None  # why a figure is unknown


TaskResult = FinishedRun | InputError | LearnerError


def _ignore_fraction(fraction: float) -> None:
    """Report a task's progress to nobody."""


class ComparisonPlan(NamedTuple):
    """A `ComparisonPlan` holds what all the tasks of a comparison share. Each worker gets it once."""

    scenario: Scenario
    learners: tuple[LearnerSpec, ...]

    def run(
        self,
        task: Task,
        report_fraction: Callable[[float], None] = _ignore_fraction,
        stop: Callable[[], bool] = never_stop,
    ) -> TaskResult | None:
        """Simulate a task, telling `report_fraction` how much is done. Return None if `stop` ended it.

        An error is returned and not raised, so that it can be sent back from a worker.
        """
        scenario = msgspec.structs.replace(self.scenario, seed=task.seed)
        spec = self.learners[task.learner]
        watcher = CheckpointWatcher(scenario.requests)
        arm_start, arm_end = task.arm or (0.0, 1.0)

        def progress(served: int, requests: int) -> None:
            expected = max(requests * (arm_end - arm_start), 1)
            report_fraction(min(served / expected, 1.0))

        try:
            learner = spec.build(scenario)
            simulation = Simulation(
                scenario, learner, watchers=[watcher], share=task.arm, progress=progress, stop=stop
            )
            summary = simulation.run(spec.engine)
        except InputError as error:
            return error
        except LearnerError as error:
            hint = "" if task.seed == self.scenario.seed else f" (in the replicate with seed {task.seed})"
            return LearnerError(error.message + hint, error.trace)
        if stop():
            return None
        totals = watcher.totals()
        if summary.regret is None:
            totals.regret.fill(np.nan)
        return FinishedRun(totals, summary.optimal_reward, summary.proven_optimal, summary.note)

    def fingerprints(self) -> list[Fingerprint]:
        """List all the user's code that a worker needs in order to run this plan."""
        return [spec.plugin.fingerprint for spec in self.learners if spec.plugin is not None]

    def warm_up(self) -> None:
        """Compile or load the kernels of the built-in learners, by serving one request with each."""
        one_request = self._replace(scenario=msgspec.structs.replace(self.scenario, requests=1))
        for index, spec in enumerate(self.learners):
            if spec.plugin is None:
                one_request.run(Task(index, self.scenario.seed, arm=None))


def replicate_seed(seed: int, replicate: int) -> int:
    """Derive a replicate's seed. The first keeps the comparison's, and so is the run that `run` gives.

    The rest are hashed, so that comparisons with neighbouring seeds share no replicate.
    """
    if replicate == 0:
        return seed
    return stream_key(seed, "replicate", replicate) % 2**53  # which a float holds exactly
