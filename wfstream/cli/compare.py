"""The `compare` command."""

import typer

from wfstream.cli import comparing, options, output
from wfstream.cli.networks import NetworkOption, parse_networks
from wfstream.wording import counted

EXAMPLES = options.examples(
    "compare synthetic -l ucb-greedy -l thompson",
    "compare market.toml -l fixed -l mine.py:Mine --replicates 30 --out results",
    "compare market.toml -l fixed --label today -l fixed:lines=atlas@9/beacon@4 --label short",
    "compare synthetic -l offline-greedy -l thompson --split 90,10 --report test.html",
    "compare market.toml -l fixed -l thompson --network atlas=mine.py:Patient",
    "compare multi-slot -l ucb-greedy -l joint-ucb-greedy --scheduler tcp://127.0.0.1:8786",
)


def command(
    scenario: options.ScenarioArgument,
    learners: comparing.LearnersOption,
    label: comparing.LabelOption = None,
    replicates: comparing.ReplicatesOption = None,
    requests: options.RequestsOption = None,
    seed: options.SeedOption = None,
    split: comparing.SplitOption = None,
    engine: comparing.EngineOption = None,
    network: NetworkOption = None,
    jobs: comparing.JobsOption = None,
    scheduler: comparing.SchedulerOption = None,
    out: comparing.OutOption = None,
    report: options.ReportOption = None,
    force: options.ForceFlag = False,
    as_json: options.JsonFlag = False,
) -> None:
    """Run learners on the same demand, and say which earns more."""
    from wfstream.display.comparison import comparison_parts
    from wfstream.display.terminal import show
    from wfstream.experiments.compare import compare

    networks = parse_networks(network)
    report = comparing.check_report(report, out, scenario, [*learners, *networks.values()], force=force)
    with comparing.running("Comparing", as_json=as_json) as progress:
        result = compare(
            scenario,
            comparing.with_labels(learners, label),
            replicates=replicates,
            requests=requests,
            seed=seed,
            engine=engine,
            jobs=jobs,
            scheduler=scheduler,
            split=comparing.parse_split(split),
            out=out,
            force=force,
            progress=progress,
            networks=networks,
        )
    finished = counted(result.replicates, "replicate")
    comparing.tell_of_resuming(out, result.reused, finished if result.interrupted else None)
    with comparing.then_reports(result, out, report, force=force):
        if as_json:
            output.print_json(result)
        else:
            show(*comparison_parts(result))
    raise typer.Exit(output.INTERRUPTED if result.interrupted else 0)
