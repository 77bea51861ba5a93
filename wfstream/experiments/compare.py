"""`compare`, which runs several learners in one market and says which earns more."""

import itertools
import math
import numbers
from collections.abc import Sequence

import msgspec

from wfstream import caps
from wfstream.engines.setup import prepare_scenario
from wfstream.engines.user_networks import NetworkSources
from wfstream.errors import InputError, PluginError, quoted
from wfstream.experiments.executors.cluster import run_on_cluster
from wfstream.experiments.executors.payload import refuse_while_unpacking
from wfstream.experiments.executors.pool import run_locally, usable_cores
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.experiments.export import write_csv_files
from wfstream.experiments.learner_specs import specify_learner
from wfstream.experiments.network_specs import specify_networks
from wfstream.experiments.replicates import ComparisonPlan, FinishedRun, Task, replicate_seed
from wfstream.experiments.results import Comparison
from wfstream.experiments.statistics.analysis import analyse
from wfstream.experiments.store import RunStore, prepare_folder
from wfstream.files import StrPath
from wfstream.home import expanding_home
from wfstream.learners.registry import LearnerSource
from wfstream.market.draws import Arm
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource
from wfstream.wording import option

_DEFAULT_REPLICATES = 10
_EXTRA_STREAMS = 5


@expanding_home
def compare(
    scenario: ScenarioSource,
    learners: Sequence[LearnerSource],
    *,
    replicates: int | None = None,
    requests: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    split: Sequence[float] | None = None,
    out: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    networks: NetworkSources | None = None,
) -> Comparison:
    """Run several learners on the same demand, and say which is ahead.

    Ctrl-C returns the replicates that have finished, with `interrupted` set, or raises `KeyboardInterrupt`
    if there are none.

    Args:
        scenario: The market: a bundled scenario's name, a file, a dictionary or a `Scenario`.
        learners: Names or classes, the baseline first. Give a class its options with `functools.partial`.
        replicates: How many times each learner runs, each time on other demand. The default is 10, or 1
            with `split`.
        requests: The length of one replicate, in place of the scenario's.
        seed: The seed of the first replicate, in place of the scenario's. The others are derived from it.
        engine: "simpy" or "compiled". By default each learner takes the compiled engine if it can.
        jobs: The most processes to use. The default is one for each core. It changes no figure.
        scheduler: The address of a running Dask scheduler, whose workers then do the work.
        split: A proportion for each learner. Each request then goes to one learner at random, as in a live
            A/B test, and not to all of them. With a budget or a network of your own, they share one market.
        out: A folder for CSV files and for the finished runs, which a later comparison reuses.
        force: Whether to replace files in `out` that no comparison wrote.
        progress: A function that is called with the requests done so far and the requests in all.
        networks: Your own, by their names in the scenario: a `Network` class, or "file.py:Class".

    Returns:
        Each learner's reward, regret and lift, with 95% intervals, and the verdict.

    Example:
        >>> import wfstream as wf
        >>> cheap, dear = "fixed:lines=high@0.2", "fixed:lines=high@0.6"
        >>> result = wf.compare("synthetic", [cheap, dear], replicates=3, requests=1000)
        >>> result.winner
        'fixed:lines=high@0.6'
        >>> low, high = result.learners[1].lift_ci
        >>> 0 < low < result.learners[1].lift < high
        True
    """
    refuse_while_unpacking()
    if replicates is None:
        replicates = _DEFAULT_REPLICATES if split is None else 1
    _check_size(learners, replicates)
    _check_executor(jobs, scheduler)
    shares = None if split is None else _shares(split, len(learners))
    plan = plan_comparison(prepare_scenario(scenario, requests, seed), learners, networks, engine)
    store = None if out is None else RunStore(prepare_folder(out, force=force), plan)

    replicate_tasks = _replicate_tasks(plan, replicates, shares)
    extra_tasks = _extra_stream_tasks(plan, replicate_tasks[0]) if shares and replicates == 1 else {}
    with deferred_interrupt() as interrupted:
        tasks = itertools.chain(*replicate_tasks, *extra_tasks.values())
        tracker = TaskTracker(tasks, plan.scenario.requests, store, progress, interrupted)
        reused = sum(map(len, tracker.runs.values()))
        _execute(plan, tracker, jobs, scheduler)

    runs = _leading_replicates(replicate_tasks, tracker)
    if not runs or (extra_tasks and tracker.unfinished()):
        raise KeyboardInterrupt
    extra_runs = {
        # A task with several runs holds every arm, in the learners' order.
        position: [tracker.runs[task][position if len(task.learners) > 1 else 0] for task in extra]
        for position, extra in extra_tasks.items()
    }
    comparison = analyse(plan, runs, extra_runs, shares, interrupted=len(runs) < replicates)
    if out is not None:
        write_csv_files(out, comparison)
    return msgspec.structs.replace(comparison, reused=reused)


def plan_comparison(
    scenario: Scenario, learners: Sequence[LearnerSource], networks: NetworkSources | None, engine: str | None
) -> ComparisonPlan:
    """Load and check the learners and the user's networks for one scenario."""
    market, network_specs = specify_networks(scenario, networks)
    learner_specs = tuple(specify_learner(market, learner, engine) for learner in learners)
    return ComparisonPlan(market, learner_specs, network_specs)


def _replicate_tasks(
    plan: ComparisonPlan, replicates: int, shares: Sequence[float] | None
) -> list[list[Task]]:
    """Make a list of tasks for each replicate, whose runs are the learners' in order."""
    # Copies of a learner take the index of the first, so that their tasks are equal and run only once.
    indices = tuple(plan.learners.index(spec) for spec in plan.learners)
    seeds = [replicate_seed(plan.scenario.seed, replicate) for replicate in range(replicates)]
    if not shares:
        return [[Task((index,), seed, arms=None) for index in indices] for seed in seeds]
    arms = _arms(shares)
    if plan.scenario.has_memory:  # what one arm sells then changes the answers that the others get
        return [[Task(indices, seed, arms)] for seed in seeds]
    return [
        [Task((index,), seed, (arm,)) for index, arm in zip(indices, arms, strict=True)] for seed in seeds
    ]


def _arms(shares: Sequence[float]) -> tuple[Arm, ...]:
    """Divide the range from 0 to 1 into a part for each share."""
    edges = [0.0, *itertools.accumulate(shares[:-1]), 1.0]
    return tuple(itertools.pairwise(edges))


def _extra_stream_tasks(plan: ComparisonPlan, stream: Sequence[Task]) -> dict[int, list[Task]]:
    """Repeat the arms of a split test on other streams, and return those tasks by the learner's position.

    Two runs of one learner can settle on different waterfalls, and one stream cannot show that variance.
    """
    seeds = [replicate_seed(plan.scenario.seed, replicate) for replicate in range(1, _EXTRA_STREAMS + 1)]
    task_of_arm = [task for task in stream for _ in task.learners]
    return {
        position: [task._replace(seed=seed) for seed in seeds]
        for position, task in enumerate(task_of_arm)
        if plan.learners[position].needs_extra_streams
    }


class _WorkerTraceback(Exception):
    """Stands in for a plug-in's exception, which stayed in a worker, so that Python prints its traceback."""


def _execute(plan: ComparisonPlan, tracker: TaskTracker, jobs: int | None, scheduler: str | None) -> None:
    """Run the unfinished tasks until they are done or interrupted, and raise the first failure."""
    if not tracker.should_stop():
        if scheduler is None:
            run_locally(plan, tracker, jobs or usable_cores())
        else:
            run_on_cluster(plan, tracker, scheduler)
    failure = tracker.failure
    if isinstance(failure, PluginError) and failure.trace and failure.__cause__ is None:
        raise failure from _WorkerTraceback(f"\n{failure.trace.rstrip()}")
    if failure:
        raise failure
    tracker.report_progress()


def _leading_replicates(
    replicates: Sequence[Sequence[Task]], tracker: TaskTracker
) -> list[list[FinishedRun]]:
    """Return the runs of the replicates before the first unfinished one.

    Later ones are left out, since quick runs finish first and would bias the sample.
    """
    finished = itertools.takewhile(lambda tasks: all(task in tracker.runs for task in tasks), replicates)
    return [[run for task in tasks for run in tracker.runs[task]] for tasks in finished]


def _check_size(learners: Sequence[LearnerSource], replicates: int) -> None:
    if isinstance(learners, str) or not isinstance(learners, Sequence) or not learners:
        cause = f"{quoted(learners)} is not a list of learners"
        remedy = "Give a list of names or classes, the baseline first."
        raise InputError(cause, remedy, place=option("learners", "--learner"))
    place = option("replicates", "--replicates")
    _check_count(replicates, place)
    if replicates * len(learners) > caps.RUNS:
        cause = f"learners times replicates is over the limit of {caps.RUNS:,}"
        raise InputError(cause, "Use fewer, with more requests in each.", place=place)


def _check_executor(jobs: int | None, scheduler: str | None) -> None:
    jobs_option = option("jobs", "--jobs")
    scheduler_option = option("scheduler", "--scheduler")
    if jobs is not None:
        _check_count(jobs, jobs_option)
    if scheduler is None:
        return
    if jobs is not None:
        raise InputError(f"{jobs_option} and {scheduler_option} contradict each other", "Give one of them.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        remedy = "Give the one that `dask scheduler` prints."
        raise InputError(f"{quoted(scheduler)} is not an address", remedy, place=scheduler_option)


def _check_count(count: object, place: str) -> None:
    if not isinstance(count, numbers.Integral) or int(count) < 1:
        raise InputError(f"{quoted(count)} is not a count", "Give a whole number of 1 or more.", place=place)


def _shares(split: Sequence[float], learners: int) -> list[float]:
    """Check the proportions of a split test, and scale them to add up to 1."""
    place = option("split", "--split")
    remedy = f"Give a number above 0 for each learner, as in {option('[50, 50]', '50,50')}."
    if isinstance(split, str) or not all(isinstance(each, numbers.Real) and each > 0 for each in split):
        raise InputError(f"{quoted(split)} are not all shares", remedy, place=place)
    if len(split) != learners:
        raise InputError(f"there are {len(split)} shares for {learners} learners", remedy, place=place)
    total = sum(split)
    if math.isinf(total):
        raise InputError("the shares are too large", remedy, place=place)
    return [float(each / total) for each in split]
