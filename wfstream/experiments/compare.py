"""`compare`, which runs several learners in one market and says which earns more."""

from collections.abc import Sequence

from wfstream.engines.setup import prepare_scenario
from wfstream.engines.user_networks import NetworkSources
from wfstream.experiments.arguments import Learners, check_procedure, labelled
from wfstream.experiments.executors.payload import refuse_while_unpacking
from wfstream.experiments.export import write_csv_files
from wfstream.experiments.learner_specs import specify_learner, unique_labels
from wfstream.experiments.network_specs import specify_networks
from wfstream.experiments.replicates import ComparisonPlan
from wfstream.experiments.results import Comparison
from wfstream.experiments.running import run_comparisons
from wfstream.experiments.store import prepare_folder
from wfstream.files import StrPath
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource


@expanding_home
def compare(
    scenario: ScenarioSource,
    learners: Learners,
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
        learners: Names or classes, the baseline first, in a list or in a dictionary by their labels. Give a
            class its options with `functools.partial`.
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
    refuse_while_unpacking("compare")
    procedure = check_procedure(learners, replicates, split, jobs, scheduler)
    plan = plan_comparison(prepare_scenario(scenario, requests, seed), learners, networks, engine)
    folder = None if out is None else prepare_folder(out, force=force)
    comparisons, _ = run_comparisons([plan], procedure, folder, progress)
    if out is not None:
        write_csv_files(out, comparisons[0])
    return comparisons[0]


def plan_comparison(
    scenario: Scenario, learners: Learners, networks: NetworkSources | None, engine: str | None
) -> ComparisonPlan:
    """Load and check the learners and the user's networks for one scenario."""
    sources, labels = labelled(learners)
    market, network_specs = specify_networks(scenario, networks)
    specs = tuple(specify_learner(market, source, engine) for source in sources)
    return ComparisonPlan(
        market, specs, labels or unique_labels([spec.name for spec in specs]), network_specs
    )
