"""The public way to compare learners."""

import itertools
import math
import numbers
from collections.abc import Sequence

from wfstream import caps
from wfstream.engines.simulation import prepare_scenario
from wfstream.errors import InputError, quoted
from wfstream.experiments.entrants import enter
from wfstream.experiments.executors.cluster import run_on_cluster
from wfstream.experiments.executors.payload import refuse_while_unpacking
from wfstream.experiments.executors.pool import run_here, usable_cores
from wfstream.experiments.executors.tasks import Agenda
from wfstream.experiments.folder import claim_folder, write_tables
from wfstream.experiments.replicates import Plan, Task, replicate_seed
from wfstream.experiments.results import Comparison, with_extras
from wfstream.experiments.statistics.analysis import analyse
from wfstream.experiments.store import Store
from wfstream.files import StrPath
from wfstream.learners.registry import LearnerSource
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.scenario.reading import ScenarioSource

_DEFAULT_REPLICATES = 10
_REHEARSALS = 5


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
) -> Comparison:
    """Run learners, given by name or class, on the same demand, and say which is ahead.

    `split` divides one stream of traffic between them in these proportions instead. There are 10
    `replicates` by default, or one with `split`. `jobs` is the most processes to use, and `scheduler` the
    address of a Dask cluster. `out` is a folder that keeps finished runs for reuse, and CSV files; `force`
    lets those replace files that no comparison wrote. Ctrl-C gives the replicates finished so far, with
    `interrupted` set, or raises KeyboardInterrupt if there are none.
    """
    refuse_while_unpacking()
    if replicates is None:
        replicates = _DEFAULT_REPLICATES if split is None else 1
    _check_size(learners, replicates)
    _check_executor(jobs, scheduler)
    shares = None if split is None else _shares(split, len(learners))
    market = prepare_scenario(scenario, requests, seed)
    plan = Plan(market, tuple(enter(market, learner, engine) for learner in learners))
    store = None if out is None else Store(claim_folder(out, force=force), plan)
    rows = _tasks(plan, replicates, shares)
    extra = _rehearsals(plan, rows[0]) if shares and replicates == 1 else {}
    with deferred_interrupt() as pressed:
        agenda = Agenda(itertools.chain(*rows, *extra.values()), market.requests, store, progress, pressed)
        if not agenda.is_over():
            if scheduler is None:
                run_here(plan, agenda, jobs or usable_cores())
            else:
                run_on_cluster(plan, agenda, scheduler)
    if agenda.failure:
        raise agenda.failure
    agenda.report()
    # Only the unbroken start counts, since which later ones finished first is not down to chance alone.
    finished = itertools.takewhile(lambda row: all(task in agenda.runs for task in row), rows)
    runs = [[agenda.runs[task] for task in row] for row in finished]
    if not runs or (extra and agenda.unfinished()):
        raise KeyboardInterrupt
    rehearsals = {at: [agenda.runs[task] for task in tasks] for at, tasks in extra.items()}
    comparison = analyse(plan, runs, rehearsals, shares, interrupted=len(runs) < replicates)
    if out is not None:
        write_tables(out, comparison)
    return with_extras(comparison, reused=agenda.reused)


def _tasks(plan: Plan, replicates: int, shares: Sequence[float] | None) -> list[list[Task]]:
    """A row for each replicate. Two copies of a learner make the same task, unless they split the traffic."""
    firsts = [plan.entrants.index(entrant) for entrant in plan.entrants]
    edges = [0.0, *itertools.accumulate(shares[:-1]), 1.0] if shares else []
    arms = list(itertools.pairwise(edges))
    seeds = (replicate_seed(plan.scenario.seed, at) for at in range(replicates))
    return [
        [Task(first, seed, arms[at] if arms else None) for at, first in enumerate(firsts)] for seed in seeds
    ]


def _rehearsals(plan: Plan, stream: Sequence[Task]) -> dict[int, list[Task]]:
    """Arms run again on other streams, since one cannot show how much of a lead is luck in learning."""
    seeds = [replicate_seed(plan.scenario.seed, at + 1) for at in range(_REHEARSALS)]
    arms = [(at, arm) for at, arm in enumerate(stream) if plan.entrants[at].rehearses]
    return {at: [arm._replace(seed=seed) for seed in seeds] for at, arm in arms}


def _check_size(learners: Sequence[LearnerSource], replicates: int) -> None:
    if isinstance(learners, str) or not isinstance(learners, Sequence) or not learners:
        remedy = "Give a list of names or classes, the baseline first."
        raise InputError(f"{quoted(learners)} is not a list of learners", remedy, place="learners")
    _check_count("replicates", replicates)
    if replicates * len(learners) > caps.RUNS:
        cause = f"learners times replicates is over the limit of {caps.RUNS:,}"
        raise InputError(cause, "Use fewer, with more requests in each.", place="replicates")


def _check_executor(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None:
        _check_count("jobs", jobs)
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs and --scheduler contradict each other", "Give one of them.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        remedy = "Give the one that `dask scheduler` prints."
        raise InputError(f"{quoted(scheduler)} is not an address", remedy, place="scheduler")


def _check_count(place: str, count: object) -> None:
    if not isinstance(count, numbers.Integral) or int(count) < 1:
        raise InputError(f"{quoted(count)} is not a count", "Give a whole number of 1 or more.", place=place)


def _shares(split: Sequence[float], learners: int) -> list[float]:
    remedy = "Give a number above 0 for each learner, as in 50,50."
    if isinstance(split, str) or not all(isinstance(each, numbers.Real) and each > 0 for each in split):
        raise InputError(f"{quoted(split)} are not all shares", remedy, place="split")
    if len(split) != learners:
        raise InputError(f"there are {len(split)} shares for {learners} learners", remedy, place="split")
    if math.isinf(total := sum(split)):
        raise InputError("the shares are too large", remedy, place="split")
    return [float(each / total) for each in split]
