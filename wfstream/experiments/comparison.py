"""The public way to compare learners."""

from collections.abc import Sequence

from wfstream.engines.simulation import prepare_scenario
from wfstream.experiments.analysis import analyse
from wfstream.experiments.entrants import enter
from wfstream.experiments.replicates import Plan, Run, Task, replicate_seed
from wfstream.experiments.results import Comparison as Comparison
from wfstream.experiments.results import with_extras
from wfstream.files import StrPath
from wfstream.learners.registry import LearnerSource
from wfstream.progress import Progress, no_progress
from wfstream.scenario.reading import ScenarioSource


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
    progress: Progress = no_progress,
) -> Comparison:
    """Run learners, given by name or class, on the same demand, and say which is ahead."""
    market = prepare_scenario(scenario, requests, seed)
    plan = Plan(market, tuple(enter(market, learner, engine) for learner in learners))
    shares = [each / sum(split) for each in split] if split else None
    rows = []
    for replicate in range(replicates or (1 if split else 10)):
        row = []
        for at in range(len(learners)):
            share = (sum(shares[:at]), sum(shares[: at + 1])) if shares else None
            outcome = plan.run(Task(at, replicate_seed(market.seed, replicate), share))
            if isinstance(outcome, Exception):
                raise outcome
            assert isinstance(outcome, Run)
            row.append(outcome)
        rows.append(row)
    return with_extras(analyse(plan, rows, shares, interrupted=False), reused=0)
