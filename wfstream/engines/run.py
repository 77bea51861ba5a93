"""The public ways to run a market."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import msgspec

from wfstream.engines.setup import check_engine, learner_for, name_from_file, prepare_scenario
from wfstream.engines.simulation import Simulation
from wfstream.engines.user_networks import NetworkSources, with_networks
from wfstream.errors import InputError
from wfstream.events import Event
from wfstream.files import StrPath, check_outputs
from wfstream.home import expanding_home
from wfstream.learners.registry import LearnerSource
from wfstream.learners.state import read_state, restore, state_of, write_state
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.rows import Row, rows_of_columns
from wfstream.scenario.model import REWARD_PER_MONEY, Scenario
from wfstream.scenario.reading import ScenarioSource, naming
from wfstream.scenario.traces import keep_unsaved_trace
from wfstream.scores.history import History, HistoryRecorder, RunCurves
from wfstream.scores.real_traffic import RealHistory
from wfstream.scores.summary import Summary
from wfstream.wording import option


class RunResult(Summary, frozen=True, kw_only=True):
    """A `RunResult` has the figures of a `Summary`, and says how they were made.

    Attributes:
        engine: "simpy" or "compiled".
        log: The path of the log, if one was written.
        interrupted: Whether Ctrl-C ended the run early.
    """

    _details = (*Summary._details, "_history")
    _computed_parts = ("curves",)

    engine: str
    log: str | None
    interrupted: bool
    _history: History | RealHistory | None = None  # what `curves` and `write_report` need

    @property
    def curves(self) -> RunCurves | None:
        """Return reward, revenue and regret as the run went on, or None unless it had `history=True`."""
        return (
            None if self._history is None else self._history.curve.curves(REWARD_PER_MONEY[self.price_unit])
        )

    def _rows_of(self, part: str) -> list[Row]:
        if part != "curves":
            return super()._rows_of(part)
        if self.curves is None:
            raise InputError("this result has no curves", "Call run or replay_log with history=True.")
        return rows_of_columns(self.curves._asdict())

    @classmethod
    def of(cls, summary: Summary, history: HistoryRecorder | None, **fields: Any) -> Self:
        """Make a result from a summary, a history if one was gathered, and the other fields."""
        return cls(
            **msgspec.structs.asdict(summary), _history=history.history() if history else None, **fields
        )


@expanding_home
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
    networks: NetworkSources | None = None,
    processors: Sequence[Callable[..., Any]] = (),
    context: Mapping[str, Any] | None = None,
) -> RunResult:
    """Run a learner in a market, and return what it earned.

    Ctrl-C ends the run early and cleanly, with `interrupted` set.

    Args:
        scenario: A `Scenario`, a file, a bundled name, or a dictionary laid out like the file.
        learner: A name, or a `Learner` class or object. Default: the state's, the scenario's, or "thompson".
        requests: How many to serve, in place of the scenario's number.
        seed: Decides every random draw, in place of the scenario's.
        engine: "simpy", or "compiled", which gives the same result far faster but makes no events.
        log: A file to record the events in, or True for a new one under logs/.
        state: A file of what the learner knows. It is loaded if it exists, and saved at the end.
        history: Whether to keep the result's `curves`, and what `write_report` needs.
        force: Whether the log may replace a file.
        progress: Called now and then with the requests served, and the requests in all.
        networks: Your own, by their names in the scenario: a `Network` class or object, or "file.py:Class".
        processors: structlog processors, which see each event of the log as a dictionary and may add fields.
        context: Fields to add to each event of the log.

    Example:
        >>> import wfstream as wf
        >>> result = wf.run("synthetic", "offline-greedy", requests=1000)
        >>> result.requests, round(result.optimal_reward, 6)
        (1000, 0.517939)
    """
    check_outputs([None if isinstance(log, bool) else log], inputs=[state], force=force)
    market, factories = with_networks(prepare_scenario(scenario, requests, seed), networks)
    saved = read_state(state)
    if learner is None and saved:
        learner = name_from_file(saved.learner, state)
    ready = learner_for(market, _learner_source(learner, market, scenario))
    check_engine(engine, market, ready)
    if log and engine == "compiled":
        remedy = option('Use log=False, or engine="simpy".', "Use --no-log, or --engine simpy.")
        raise InputError("the compiled engine makes no events to log", remedy)
    if (processors or context) and not log:
        raise InputError(
            "processors and context are for a log, and there is none", "Give log= a path, or True."
        )
    try:
        if saved:
            restore(ready, saved)
        first_state = None if state is None else state_of(ready)
    except InputError as error:
        raise error.within(state) from None
    kept = HistoryRecorder(market) if history else None
    path = None
    with deferred_interrupt() as interrupted, naming(scenario):
        simulation = Simulation(
            market, ready, networks=factories, history=kept, progress=progress, stop=interrupted
        )
        if log:
            from wfstream.eventlog.processors import field_adder
            from wfstream.eventlog.writing import open_log

            add_fields = field_adder(processors, context or {}) if processors or context else None
            target = None if log is True else log
            with open_log(target, market.name, force=force, add_fields=add_fields) as writer:
                keep_unsaved_trace(market, writer.path)
                summary = simulation.record(writer.handlers, writer.count, first_state if saved else None)
                path = str(writer.path)
        else:
            summary = simulation.run(engine)
        if state is not None:
            write_state(state, ready.name, ready.setting, state_of(ready))
    return RunResult.of(
        summary, kept, engine=engine, log=path, interrupted=summary.requests < market.requests
    )


@expanding_home
def stream(
    scenario: ScenarioSource,
    learner: LearnerSource | None = None,
    *,
    requests: int | None = None,
    seed: int | None = None,
    networks: NetworkSources | None = None,
) -> Iterator[Event]:
    """Yield the events that a log of this run would hold, simulated as they are consumed.

    Args:
        scenario: A `Scenario`, a file, a bundled name, or a dictionary laid out like the file.
        learner: A name, or a `Learner` class or object. By default the scenario's, or "thompson".
        requests: How many to serve, in place of the scenario's number.
        seed: Decides every random draw, in place of the scenario's.
        networks: Your own, by their names in the scenario: a `Network` class or object, or "file.py:Class".

    Example:
        >>> import wfstream as wf
        >>> events = wf.stream("synthetic", "fixed:lines=high@0", requests=1)
        >>> [type(event).__name__ for event in events]
        ['RunStarted', 'Request', 'Offer', 'Accept', 'Sold', 'RunFinished']
    """
    market, factories = with_networks(prepare_scenario(scenario, requests, seed), networks)
    return Simulation(
        market, learner_for(market, _learner_source(learner, market, scenario)), networks=factories
    ).events()


def _learner_source(learner: LearnerSource | None, market: Scenario, source: ScenarioSource) -> LearnerSource:
    with naming(source):
        return name_from_file(market.learner) if learner is None else learner
