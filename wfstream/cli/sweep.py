"""The `sweep` command."""

import re
from typing import Annotated, Any

import typer

from wfstream.cli import comparing, options, output
from wfstream.cli.networks import NetworkOption, parse_networks
from wfstream.errors import InputError, quoted
from wfstream.wording import counted

EXAMPLES = options.examples(
    "sweep synthetic -l ucb-greedy -l thompson --vary networks.high.bid_rate=0.2,0.5,1 --out results",
    "sweep synthetic -l ucb-greedy -l exp2-greedy --vary learner.n0=100,1000 --vary prices.count=6,11,21",
    "sweep mobile-app -l fixed --vary publisher.offer_timeout=0.5,1,2,none --report timeouts.html",
    "sweep market.toml -l thompson --network atlas=mine.py:Patient --vary networks.atlas.share=0.4,0.8",
)

VaryOption = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="KEY=a,b,c",
        help="A dotted key of the scenario, learner.OPTION, or networks.NAME.OPTION for a --network; and "
        "its values. `none` removes a key. Repeat it for a grid.",
    ),
]


def command(
    scenario: options.ScenarioArgument,
    learners: comparing.LearnersOption,
    vary: VaryOption,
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
    """Compare learners over a grid of scenario keys and options."""
    from wfstream.display.sweep import sweep_parts
    from wfstream.display.terminal import show
    from wfstream.experiments.sweep import sweep

    networks = parse_networks(network)
    report = comparing.check_report(report, out, scenario, [*learners, *networks.values()], force=force)
    with comparing.running("Sweeping", as_json=as_json) as progress:
        result = sweep(
            scenario,
            comparing.with_labels(learners, label),
            _parse_vary(vary),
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
    finished = counted(sum(not point.interrupted for point in result.points), "whole point")
    comparing.tell_of_resuming(out, result.reused, finished if result.interrupted else None)
    with comparing.then_reports(result, out, report, force=force):
        if as_json:
            output.print_json(result)
        else:
            show(*sweep_parts(result))
    raise typer.Exit(output.INTERRUPTED if result.interrupted else 0)


def _parse_vary(pairs: list[str]) -> dict[str, list[Any]]:
    """Read the KEY=a,b,c values of `--vary`."""
    grid: dict[str, list[Any]] = {}
    for pair in pairs:
        found = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", pair, re.DOTALL)
        if found is None:
            raise InputError(
                f"{quoted(pair)} is not KEY=a,b,c", "Write it as traffic.rate=1,10.", place="--vary"
            )
        key = found[1].strip()
        if key in grid:
            remedy = "Give all its values at once, with commas between them."
            raise InputError(f"the key {quoted(key)} is given twice", remedy, place="--vary")
        grid[key] = [_parse_value(text.strip(), f"--vary {key}") for text in _split_values(found[2])]
    return grid


def _split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    values = [""]
    depth = 0
    for token in re.findall(r"""\"(?:[^"\\]|\\.)*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return values


def _parse_value(text: str, place: str) -> Any:
    """Read a list, a table or quoted text as TOML, and anything else as a learner's option is read."""
    import tomllib

    from wfstream.plugins.names import parse_option

    if not text:
        raise InputError(
            "a value is empty", "Put one comma between values, and none at the end.", place=place
        )
    if re.fullmatch(r"[0-9]{1,3}e[0-9]", text):  # so that 1e3,1e4 can be counts
        return int(float(text))
    if text[0] not in "[{\"'":
        return parse_option(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        remedy = "Write it as in a scenario's file, and put the whole argument in single quotes."
        raise InputError(f"{quoted(text)} is not a TOML value", remedy, place=place) from None
