"""The public ways to run a market."""

from collections.abc import Iterator
from typing import Any, Self

import msgspec

from wfstream.engines.simulation import (
    Simulation,
    check_engine,
    learner_for,
    name_from_file,
    prepare_scenario,
)
from wfstream.errors import InputError
from wfstream.events import Event
from wfstream.files import StrPath, check_outputs
from wfstream.learners.registry import LearnerSource
from wfstream.learners.state import read_state, restore, state_of, write_state
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, naming
from wfstream.scores.history import History
from wfstream.scores.summary import Summary


class RunResult(Summary, frozen=True, kw_only=True, dict=True):
    """A run's summary, and how it was made."""

    engine: str
    log: str | None
    interrupted: bool

    @classmethod
    def of(cls, summary: Summary, history: History | None, **fields: Any) -> Self:
        result = cls(**msgspec.structs.asdict(summary), **fields)
        vars(result)["_history"] = history  # not a field, so neither compared nor printed as JSON
        return result


def history_of(result: RunResult) -> History | None:
    return vars(result).get("_history")


def run(
    scenario: ScenarioSource,
    learner: LearnerSource | None = None,
    *,
    requests: int | None = None,
    seed: int | None = None,
    engine: str = "simpy",
    log: StrPath | bool | None = False,
    state: StrPath | None = None,
    history: bool = False,
    force: bool = False,
    progress: Progress = no_progress,
) -> RunResult:
    """Run a learner, given by name, class or object, in a market.

    `log` is a path, or True for a new file under logs/. `state` is a file that is loaded if it exists,
    and saved at the end. `history` keeps what `write_report` needs. Ctrl-C ends the run early and
    cleanly, with `interrupted` set.
    """
    check_outputs([None if isinstance(log, bool) else log], inputs=[state], force=force)
    market, saved = prepare_scenario(scenario, requests, seed), read_state(state)
    if learner is None and saved:
        learner = name_from_file(saved.learner, state)
    ready = learner_for(market, _chosen(learner, market, scenario))
    check_engine(engine, market, ready)
    if log and engine == "compiled":
        raise InputError("the compiled engine makes no events to log", "Use --no-log, or --engine simpy.")
    try:
        if saved:
            restore(ready, saved)
        first_state = None if state is None else state_of(ready)
    except InputError as error:
        raise error.within(state) from None
    kept, path = History(market) if history else None, None
    with deferred_interrupt() as pressed, naming(scenario):
        simulation = Simulation(market, ready, history=kept, progress=progress, stop=pressed)
        if log:
            from wfstream.eventlog.writing import open_log

            with open_log(None if log is True else log, market.name, force=force) as writer:
                summary = simulation.record(writer.write, writer.count, first_state if saved else None)
                path = str(writer.path)
        else:
            summary = simulation.run(engine)
        if state is not None:
            write_state(state, ready.name, ready.setting, state_of(ready))
    return RunResult.of(
        summary, kept, engine=engine, log=path, interrupted=summary.requests < market.requests
    )


def stream(
    scenario: ScenarioSource,
    learner: LearnerSource | None = None,
    *,
    requests: int | None = None,
    seed: int | None = None,
) -> Iterator[Event]:
    """The events that a log of this run would hold, simulated as they are consumed."""
    market = prepare_scenario(scenario, requests, seed)
    return Simulation(market, learner_for(market, _chosen(learner, market, scenario))).events()


def _chosen(learner: LearnerSource | None, market: Scenario, source: ScenarioSource) -> LearnerSource:
    with naming(source):
        return name_from_file(market.learner) if learner is None else learner
