"""One market in one replicate: the unit of work that is handed to a process, and then stored."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from wfstream.engines.simulation import Simulation
from wfstream.engines.split import SplitLearner, SplitWatcher
from wfstream.errors import InputError, PluginError
from wfstream.experiments.fingerprints import PluginSpec
from wfstream.experiments.learner_specs import LearnerSpec
from wfstream.market.draws import Arm
from wfstream.plugins.inputs import Digests
from wfstream.progress import never_stop
from wfstream.scenario.model import Scenario
from wfstream.scores.checkpoints import CheckpointTotals, CheckpointWatcher
from wfstream.scores.summary import Summary
from wfstream.streams import stream_key


class Task(NamedTuple):
    """A `Task` asks for one run of a market: with one learner, or with all the arms that must share it."""

    plan: int  # an index into the workload's plans
    learners: tuple[int, ...]  # indices into that plan's learners
    seed: int
    arms: tuple[Arm, ...] | None  # each one's part of the traffic in a split test, or None for all of it


class FinishedRun(NamedTuple):
    """A `FinishedRun` holds all that the statistics need from one learner of a task."""

    totals: CheckpointTotals
    optimal_reward: float | None
    proven_optimal: bool | None
    estimated: bool  # whether the optimum and the regret are estimates
    note: str | None  # why a figure is unknown
    inputs: Digests  # the files that plug-ins read, as they then were


TaskResult = list[FinishedRun] | InputError | PluginError  # a run for each of the task's learners


def _ignore_fraction(fraction: float) -> None:
    """Report a task's progress to nobody."""


class ComparisonPlan(NamedTuple):
    """A `ComparisonPlan` holds what all the tasks of a comparison share."""

    scenario: Scenario
    learners: tuple[LearnerSpec, ...]
    labels: Sequence[str]
    networks: Mapping[str, PluginSpec]
    point: str = ""  # in a sweep, where it lies, for messages

    def run(
        self, task: Task, report_fraction: Callable[[float], None], stop: Callable[[], bool]
    ) -> TaskResult | None:
        """Simulate a task, telling `report_fraction` how much is done. Return None if `stop` ended it.

        An error is returned and not raised, so that it can be sent back from a worker.
        """
        watchers = [CheckpointWatcher(self.scenario.requests) for _ in task.learners]
        try:
            summary = self._simulate(task, watchers, report_fraction, stop)
        except InputError as error:
            return in_context(error, self.point)
        except PluginError as error:
            replicate = "" if task.seed == self.scenario.seed else f"in the replicate with seed {task.seed}"
            return in_context(error, ", ".join(filter(None, [self.point, replicate])))
        if stop():
            return None
        inputs = self._inputs(task)
        runs = []
        for watcher in watchers:
            totals = watcher.totals()
            if summary.regret is None:
                totals.regret.fill(np.nan)
            run = FinishedRun(
                totals=totals,
                optimal_reward=summary.optimal_reward,
                proven_optimal=summary.proven_optimal,
                estimated=summary.estimated,
                note=summary.note,
                inputs=inputs,
            )
            runs.append(run)
        return runs

    def plugins(self, task: Task | None = None) -> list[PluginSpec]:
        """List the user's learners and networks that take part in a task, or in any."""
        learners = self.learners if task is None else [self.learners[index] for index in task.learners]
        return [spec.plugin for spec in learners if spec.plugin is not None] + list(self.networks.values())

    def _simulate(
        self,
        task: Task,
        watchers: list[CheckpointWatcher],
        report_fraction: Callable[[float], None],
        stop: Callable[[], bool],
    ) -> Summary:
        scenario = msgspec.structs.replace(self.scenario, seed=task.seed)
        specs = [self.learners[index] for index in task.learners]
        learners = [spec.build(scenario) for spec in specs]
        arms = task.arms or ((0.0, 1.0),)
        expected_requests = max(scenario.requests * sum(end - start for start, end in arms), 1)
        is_shared = len(arms) > 1
        simulation = Simulation(
            scenario,
            SplitLearner(scenario, arms, learners) if is_shared else learners[0],
            networks={name: spec.plugin for name, spec in self.networks.items()},
            watchers=[SplitWatcher(scenario, arms, watchers)] if is_shared else watchers,
            share=task.arms[0] if task.arms and not is_shared else None,
            progress=lambda served, _: report_fraction(min(served / expected_requests, 1.0)),
            stop=stop,
        )
        return simulation.run(specs[0].engine)

    def _inputs(self, task: Task) -> Digests:
        """Gather the files that a task's plug-ins have read, apart from the code in their fingerprints."""
        inputs: Digests = {}
        for plugin, fingerprint in self.plugins(task):
            code = {source.path for source in fingerprint.sources.values()}
            inputs |= {
                path: digest for path, digest in plugin.scope.inputs.digests().items() if path not in code
            }
        return inputs


class Workload(NamedTuple):
    """A `Workload` holds the plans of the comparisons that share an executor. Each worker gets it once."""

    plans: tuple[ComparisonPlan, ...]

    def run(
        self,
        task: Task,
        report_fraction: Callable[[float], None] = _ignore_fraction,
        stop: Callable[[], bool] = never_stop,
    ) -> TaskResult | None:
        """Simulate a task, as its plan's `run` does."""
        return self.plans[task.plan].run(task, report_fraction, stop)

    def warm_up(self) -> None:
        """Compile or load the kernels of the first plan's built-in learners, with one request for each."""
        plan = self.plans[0]
        if plan.networks:
            return  # a user's network must meet no request that was not asked for
        one_request = Workload((plan._replace(scenario=msgspec.structs.replace(plan.scenario, requests=1)),))
        for index, spec in enumerate(plan.learners):
            if spec.plugin is None:
                one_request.run(Task(0, (index,), plan.scenario.seed, arms=None))

    def with_scenarios(self, change: Callable[[Scenario], Scenario]) -> "Workload":
        """Return a copy in which each plan's scenario has been through `change`."""
        return Workload(tuple(plan._replace(scenario=change(plan.scenario)) for plan in self.plans))


def in_context(error: InputError | PluginError, context: str) -> InputError | PluginError:
    """Copy an error, and add to its message in which of many runs it arose."""
    hint = f" ({context})" if context else ""
    hinted: InputError | PluginError
    if isinstance(error, InputError):
        hinted = InputError(error.cause + hint, error.remedy, error.file, error.place)
    else:
        hinted = type(error)(error.message + hint, error.trace)
    hinted.__cause__ = error.__cause__
    return hinted


def replicate_seed(seed: int, replicate: int) -> int:
    """Derive a replicate's seed. The first keeps the comparison's, and so is the run that `run` gives.

    The rest are hashed, so that comparisons with neighbouring seeds share no replicate.
    """
    if replicate == 0:
        return seed
    return stream_key(seed, "replicate", replicate) % 2**53  # which a float holds exactly
