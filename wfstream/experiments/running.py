"""Runs one comparison or many: makes their tasks, hands all of them to one executor, and analyses each."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from wfstream.errors import PluginError
from wfstream.experiments.arguments import Procedure
from wfstream.experiments.executors.cluster import run_on_cluster
from wfstream.experiments.executors.pool import run_locally, usable_cores
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.experiments.replicates import ComparisonPlan, Task, Workload, replicate_seed
from wfstream.experiments.results import Comparison
from wfstream.experiments.statistics.analysis import analyse
from wfstream.experiments.store import RunStore
from wfstream.market.draws import Arm
from wfstream.progress import Progress, deferred_interrupt

_EXTRA_STREAMS = 5


class _ComparisonTasks(NamedTuple):
    """The tasks whose runs one comparison needs."""

    replicates: list[list[Task]]  # for each, tasks whose runs are the learners' in order
    extra_streams: dict[int, list[Task]]  # of a split test, by the learner's position

    def each(self) -> Iterator[Task]:
        return itertools.chain(*self.replicates, *self.extra_streams.values())


def run_comparisons(
    plans: Sequence[ComparisonPlan], procedure: Procedure, folder: Path | None, progress: Progress
) -> tuple[dict[int, Comparison], int]:
    """Return each plan's comparison by the plan's index, and how many runs came from `folder`.

    After Ctrl-C, a plan without a finished replicate is left out. If all are, it raises `KeyboardInterrupt`.
    """
    workload = Workload(tuple(plans))
    needed = _tasks_of_each(plans, procedure)
    tasks = dict.fromkeys(task for of_plan in needed for task in of_plan.each())
    mean_requests = sum(plans[task.plan].scenario.requests for task in tasks) // len(tasks)
    store = None if folder is None else RunStore(folder, plans)
    with deferred_interrupt() as interrupted:
        tracker = TaskTracker(tasks, mean_requests, store, progress, interrupted)
        reused = {task: len(runs) for task, runs in tracker.runs.items()}
        _execute(workload, tracker, procedure)

    comparisons = {}
    for index, (plan, of_plan) in enumerate(zip(plans, needed, strict=True)):
        if comparison := _analyse_finished(plan, of_plan, tracker, procedure):
            count = sum(reused.get(task, 0) for task in set(of_plan.each()))
            comparisons[index] = msgspec.structs.replace(comparison, reused=count)
    if not comparisons:
        raise KeyboardInterrupt
    return comparisons, sum(reused.values())


def _tasks_of_each(plans: Sequence[ComparisonPlan], procedure: Procedure) -> list[_ComparisonTasks]:
    """Make each plan's tasks. Where plans share a scenario and a learner, they get one task for both."""
    first_task: dict[object, Task] = {}
    needed = []
    for index, plan in enumerate(plans):
        stream = []
        for task in _first_replicate(plan, index, procedure.shares):
            # Plans hold the very same objects where they are alike, and neither kind can be hashed.
            work = id(plan.scenario), *(id(plan.learners[learner]) for learner in task.learners), task.arms
            stream.append(first_task.setdefault(work, task))
        replicates = [
            [_repeated(task, replicate) for task in stream] for replicate in range(procedure.replicates)
        ]
        is_one_stream = procedure.shares and procedure.replicates == 1
        needed.append(
            _ComparisonTasks(replicates, _extra_stream_tasks(plan, stream) if is_one_stream else {})
        )
    return needed


def _first_replicate(plan: ComparisonPlan, index: int, shares: Sequence[float] | None) -> list[Task]:
    """Make the tasks of the replicate that has the scenario's own seed, for the plan at `index`."""
    # Copies of a learner take the position of the first, so that their tasks are equal and run only once.
    learners = tuple(plan.learners.index(spec) for spec in plan.learners)
    seed = plan.scenario.seed
    if not shares:
        return [Task(index, (learner,), seed, arms=None) for learner in learners]
    arms = _arms(shares)
    if plan.scenario.has_memory:  # what one arm sells then changes the answers that the others get
        return [Task(index, learners, seed, arms)]
    return [Task(index, (learner,), seed, (arm,)) for learner, arm in zip(learners, arms, strict=True)]


def _repeated(first: Task, replicate: int) -> Task:
    return first._replace(seed=replicate_seed(first.seed, replicate))


def _arms(shares: Sequence[float]) -> tuple[Arm, ...]:
    """Divide the range from 0 to 1 into a part for each share."""
    edges = [0.0, *itertools.accumulate(shares[:-1]), 1.0]
    return tuple(itertools.pairwise(edges))


def _extra_stream_tasks(plan: ComparisonPlan, stream: Sequence[Task]) -> dict[int, list[Task]]:
    """Repeat the arms of a split test on other streams, and return those tasks by the learner's position.

    Two runs of one learner can settle on different waterfalls, and one stream cannot show that variance.
    """
    task_of_arm = [task for task in stream for _ in task.learners]
    return {
        position: [_repeated(task, replicate) for replicate in range(1, _EXTRA_STREAMS + 1)]
        for position, task in enumerate(task_of_arm)
        if plan.learners[position].needs_extra_streams
    }


class _WorkerTraceback(Exception):
    """Stands in for a plug-in's exception, which stayed in a worker, so that Python prints its traceback."""


def _execute(workload: Workload, tracker: TaskTracker, procedure: Procedure) -> None:
    """Run the unfinished tasks until they are done or interrupted, and raise the first failure."""
    if not tracker.should_stop():
        if procedure.scheduler is None:
            run_locally(workload, tracker, procedure.jobs or usable_cores())
        else:
            run_on_cluster(workload, tracker, procedure.scheduler)
    failure = tracker.failure
    if isinstance(failure, PluginError) and failure.trace and failure.__cause__ is None:
        raise failure from _WorkerTraceback(f"\n{failure.trace.rstrip()}")
    if failure:
        raise failure
    tracker.report_progress()


def _analyse_finished(
    plan: ComparisonPlan, tasks: _ComparisonTasks, tracker: TaskTracker, procedure: Procedure
) -> Comparison | None:
    """Analyse the replicates before the first unfinished one, if there are any.

    Later ones are left out, since quick runs finish first and would bias the sample.
    """
    finished = itertools.takewhile(lambda each: all(task in tracker.runs for task in each), tasks.replicates)
    runs = [[run for task in replicate for run in tracker.runs[task]] for replicate in finished]
    if not runs or (tasks.extra_streams and not all(task in tracker.runs for task in tasks.each())):
        return None
    extra_runs = {
        # A task with several runs holds every arm, in the learners' order.
        position: [tracker.runs[task][position if len(task.learners) > 1 else 0] for task in extra]
        for position, extra in tasks.extra_streams.items()
    }
    return analyse(plan, runs, extra_runs, procedure.shares, interrupted=len(runs) < procedure.replicates)
