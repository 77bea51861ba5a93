"""`sweep`, which makes a comparison at every point of a grid of settings."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from wfstream.engines.user_networks import NetworkSources
from wfstream.experiments.arguments import Learners, check_procedure
from wfstream.experiments.executors.payload import refuse_while_unpacking
from wfstream.experiments.export import write_sweep_files
from wfstream.experiments.grid import check_grid, point_text, points_of
from wfstream.experiments.planning import SweepPlanner
from wfstream.experiments.results import Sweep, SweepPoint
from wfstream.experiments.running import run_comparisons
from wfstream.experiments.store import prepare_folder
from wfstream.files import StrPath
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.scenario.reading import ScenarioSource, load_scenario
from wfstream.wording import counted


@expanding_home
def sweep(
    scenario: ScenarioSource,
    learners: Learners,
    vary: Mapping[str, Iterable[Any]],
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
) -> Sweep:
    """Compare learners at every combination of some values, with the same random draws at each.

    Every point is checked before any runs. Ctrl-C returns the points that have a finished replicate, with
    `interrupted` set, or raises `KeyboardInterrupt` if there are none.

    Args:
        scenario: The market: a bundled scenario's name, a file, a dictionary or a `Scenario`.
        learners: Names or classes, the baseline first, in a list or in a dictionary by their labels.
        vary: The values of each key. A key is a dotted key of the scenario file, "learner.OPTION", or
            "networks.NAME.OPTION" for a network of your own. None removes a key from the scenario.
        replicates: How many times each learner runs at each point. The default is 10, or 1 with `split`.
        requests: The length of one replicate, in place of the scenario's.
        seed: The seed of the first replicate, in place of the scenario's. The others are derived from it.
        engine: "simpy" or "compiled". By default each run takes the compiled engine if it can.
        jobs: The most processes to use. The default is one for each core. It changes no figure.
        scheduler: The address of a running Dask scheduler, whose workers then do the work.
        split: A proportion for each learner, to make each point a split test.
        out: A folder for CSV files and for the finished runs, which a later sweep or comparison reuses.
        force: Whether to replace files in `out` that no sweep wrote.
        progress: A function that is called with the requests done so far and the requests in all.
        networks: Your own, by their names in the scenario: a `Network` class, or "file.py:Class".

    Returns:
        The comparison at each point, as `compare` would give it, with the point's `values`.

    Example:
        >>> import wfstream as wf
        >>> learners = {"cheap": "fixed:lines=high@0.4", "dear": "fixed:lines=high@0.6"}
        >>> result = wf.sweep("synthetic", learners, {"networks.high.valuation.a": [2, 8]}, requests=1000)
        >>> [(point.values, point.winner) for point in result.points]
        [({'networks.high.valuation.a': 2}, 'cheap'), ({'networks.high.valuation.a': 8}, 'dear')]
    """
    refuse_while_unpacking("sweep")
    grid = check_grid(vary)
    points = points_of(grid)
    procedure = check_procedure(learners, replicates, split, jobs, scheduler, len(points))
    overrides = {key: value for key, value in (("requests", requests), ("seed", seed)) if value is not None}
    planner = SweepPlanner(load_scenario(scenario), overrides, grid, learners, networks, engine)
    plans = [planner.plan(point) for point in points]
    folder = None if out is None else prepare_folder(out, force=force, is_sweep=True)
    comparisons, reused = run_comparisons(plans, procedure, folder, progress)

    finished = tuple(
        SweepPoint(values=planner.stated(points[index]), **msgspec.structs.asdict(comparison))
        for index, comparison in comparisons.items()
    )
    result = Sweep(
        scenario=finished[0].scenario,
        price_unit=finished[0].price_unit,
        points=finished,
        verdict=_verdict(finished),
        interrupted=len(finished) < len(points) or any(point.interrupted for point in finished),
        reused=reused,
    )
    if out is not None:
        write_sweep_files(out, result)
    return result


def _verdict(points: Sequence[SweepPoint]) -> str:
    """Count each learner's wins, or say where the only learner earned most."""
    if len(points) == 1:
        return points[0].verdict
    if len(points[0].learners) == 1:
        return _describe_best(points)
    wins = Counter(point.winner for point in points)
    ties = wins.pop(None, 0)
    if not wins:
        return f"Too close to call at all {len(points):,} points. More replicates or requests may tell."
    (leader, most), *others = wins.most_common()
    if most == len(points):
        return f"{leader} is ahead at all {most:,} points."
    clauses = [f"{leader} is ahead at {most:,} of the {len(points):,} points"]
    clauses += [f"{label} at {count:,}" for label, count in others]
    undecided = f" It is too close to call at {counted(ties, 'point')}." if ties else ""
    return f"{', '.join(clauses)}.{undecided}"


def _describe_best(points: Sequence[SweepPoint]) -> str:
    label = points[0].learners[0].label
    highest = max(point.learners[0].mean_reward or 0 for point in points)
    best, *tied = [point for point in points if (point.learners[0].mean_reward or 0) == highest]
    if len(tied) + 1 == len(points):
        return f"{label} earned exactly the same at every point."
    also = f", and the same at {counted(len(tied), 'other point')}" if tied else ""
    return f"{label} had its highest mean reward at {point_text(best.values)}{also}."
