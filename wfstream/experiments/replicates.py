"""One learner in one replicate: the unit of work that is handed out and stored."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.engines.simulation import Simulation
from wfstream.errors import InputError, LearnerError
from wfstream.experiments.entrants import Entrant
from wfstream.kernels.jit import kernel
from wfstream.market.draws import Arm
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import Outcomes
from wfstream.streams import stream_key

COUNT, REWARD, SQUARES, REGRET, LARGEST = range(5)  # the columns of a run's totals
_ROUND_NUMBERS = np.r_[100:200:5, 200:500:10, 500:1000:20]


class Task(NamedTuple):
    entrant: int
    seed: int
    share: Arm | None


class Run(NamedTuple):
    totals: Floats  # [checkpoints, 5] over this learner's part of the requests before each checkpoint
    optimal_reward: float | None
    proven_optimal: bool | None
    note: str | None


Outcome = Run | InputError | LearnerError


class Plan(NamedTuple):
    """What all the tasks of a comparison share."""

    scenario: Scenario
    entrants: tuple[Entrant, ...]

    def run(
        self, task: Task, advance: Callable[[float], object] = float, stop: Callable[[], bool] = bool
    ) -> Outcome | None:
        """None if it was stopped. A failure is returned, so that it can travel from a worker.

        `advance` is told what fraction is done.
        """
        scenario, entrant = (
            msgspec.structs.replace(self.scenario, seed=task.seed),
            self.entrants[task.entrant],
        )
        ledger, (low, high) = _Ledger(scenario.requests), task.share or (0.0, 1.0)

        def progress(done: int, total: int) -> None:
            advance(min(done / max(total * (high - low), 1), 1.0))

        try:
            learner = entrant.build(scenario)
            simulation = Simulation(
                scenario, learner, watchers=[ledger], share=task.share, progress=progress, stop=stop
            )
            summary = simulation.run(entrant.engine)
        except InputError as error:
            return error
        except LearnerError as error:
            hint = "" if task.seed == self.scenario.seed else f" (in the replicate with seed {task.seed})"
            return LearnerError(error.message + hint, error.trace)
        if stop():
            return None
        totals = ledger.totals()
        if summary.regret is None:
            totals[:, REGRET] = np.nan
        return Run(totals, summary.optimal_reward, summary.proven_optimal, summary.note)

    def warm_up(self) -> None:
        """Compile or load the kernels of our own learners, by serving one request with each."""
        brief = self._replace(scenario=msgspec.structs.replace(self.scenario, requests=1))
        for at, entrant in enumerate(self.entrants):
            if entrant.plugin is None:
                brief.run(Task(at, self.scenario.seed, None))


def replicate_seed(seed: int, replicate: int) -> int:
    """The first replicate is what `run` gives. The rest are hashed, so that no two seeds share one."""
    return stream_key(seed, "replicate", replicate) % 2**53 if replicate else seed


def checkpoints(requests: int) -> Ints:
    """Round numbers about 5% apart, and the last. A longer run has the same ones, and more."""
    marks = np.outer(10 ** np.arange(len(str(requests))), _ROUND_NUMBERS) // 100
    return np.append(np.unique(marks[marks < requests]), requests)


class _Ledger:
    """Adds up outcomes by request number, which the arms of a split test have in common."""

    def __init__(self, requests: int) -> None:
        self._ends = checkpoints(requests)
        self._sums = np.zeros((len(self._ends), 5))

    def add(self, outcomes: Outcomes) -> None:
        _add((outcomes.requests, outcomes.rewards, outcomes.regrets), self._ends, self._sums)

    def totals(self) -> Floats:
        totals = np.cumsum(self._sums, axis=0)
        totals[:, LARGEST] = np.maximum.accumulate(self._sums[:, LARGEST])
        return totals


@kernel
def _add(rows: Any, ends: Ints, sums: Floats) -> None:
    """One row at a time, so that no figure depends on how the rows were batched."""
    requests, rewards, regrets = rows
    at = 0
    for row in range(len(requests)):
        while requests[row] >= ends[at]:
            at += 1
        while at > 0 and requests[row] < ends[at - 1]:
            at -= 1
        reward = rewards[row]
        sums[at, COUNT] += 1
        sums[at, REWARD] += reward
        sums[at, SQUARES] += reward * reward
        sums[at, REGRET] += regrets[row]
        if reward > sums[at, LARGEST]:
            sums[at, LARGEST] = reward
