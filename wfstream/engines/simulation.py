"""One learner in one market, on either engine."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import simpy

from wfstream.engines.compiled_engine import run_compiled, why_not_compiled
from wfstream.engines.simpy_engine import open_market
from wfstream.errors import InputError, quoted, suggest
from wfstream.events import LOG_FORMAT, TICKS_PER_SECOND, Emit, Event, RunFinished, RunStarted, every_event
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import (
    DEFAULT_LEARNER,
    Knowledge,
    LearnerSource,
    ReadyLearner,
    build_learner,
    runs_no_user_code,
)
from wfstream.market.draws import Arm
from wfstream.progress import Progress, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, load_scenario
from wfstream.scores.history import History
from wfstream.scores.outcomes import OutcomeFold, Watcher
from wfstream.scores.regret import scorer_of
from wfstream.scores.summary import Summary, Tally
from wfstream.version import __version__
from wfstream.waterfall import ALL_SLOTS, Waterfall

ENGINES = ("simpy", "compiled")
_PROGRESS_SECONDS = 0.1


def prepare_scenario(
    source: ScenarioSource, requests: int | None = None, seed: int | None = None
) -> Scenario:
    """A scenario with the caller's overrides."""
    scenario = load_scenario(source)
    overrides = {key: value for key, value in (("requests", requests), ("seed", seed)) if value is not None}
    return scenario.replace(**overrides) if overrides else scenario


def name_from_file(name: str | None, file: object = None) -> str:
    """A learner's name that came from a file, if it is safe to build, or else the default."""
    if name is not None and not runs_no_user_code(name):
        raise InputError(
            f"{quoted(name)} is not one of our learners or an installed one, and a file cannot name code",
            "Pass it with --learner if you trust it. `wfstream list` shows the known learners.",
            file,
            "learner",
        )
    return DEFAULT_LEARNER if name is None else name


def learner_for(scenario: Scenario, source: LearnerSource | None) -> ReadyLearner:
    """A fresh learner for this market: the caller's, or else the scenario's, or else the default."""

    def current(slot: str) -> Waterfall | None:
        return scenario.waterfall if slot == ALL_SLOTS else scenario.current_waterfall(slot)

    knowledge = Knowledge(current, lambda oracle, slot: scorer_of(scenario).solved(oracle, slot))
    chosen = name_from_file(scenario.learner) if source is None else source
    return build_learner(chosen, Setting.of(scenario), scenario.seed, knowledge)


def check_engine(engine: str, scenario: Scenario, learner: ReadyLearner) -> None:
    if engine not in ENGINES:
        raise InputError(f"unknown engine {quoted(engine)}", suggest(engine, ENGINES))
    if engine == "compiled" and (reason := why_not_compiled(scenario, learner)):
        raise InputError(f"the compiled engine cannot serve: {reason}", "Use --engine simpy.")


def fastest_engine(scenario: Scenario, learner: ReadyLearner) -> str:
    return "simpy" if why_not_compiled(scenario, learner) else "compiled"


class Simulation:
    """A run that is ready to start. `watchers` get its outcomes. `share` is one arm of a split test."""

    def __init__(
        self,
        scenario: Scenario,
        learner: ReadyLearner,
        *,
        watchers: Sequence[Watcher] = (),
        history: History | None = None,
        share: Arm | None = None,
        progress: Progress = no_progress,
        stop: Callable[[], bool] = bool,
    ) -> None:
        self.scenario, self.learner, self._tally = scenario, learner, Tally(scenario)
        self._watchers = [self._tally, *watchers, *([history] if history else [])]
        self._history, self._share, self._progress, self._stop = history, share, progress, stop
        self._fold, self._next_report = OutcomeFold(scenario, self._watchers), 0.0

    def run(self, engine: str) -> Summary:
        """Run to the end without recording events."""
        if engine == "simpy":
            self._open_market(None).run()
        else:
            assert isinstance(self.learner, BuiltinLearner)
            answers = self._history.answers if self._history else None
            run_compiled(
                self.scenario, self.learner, self._watchers, self._stop, self._pause, self._share, answers
            )
        return self.summary()

    def record(self, sink: Emit, count: Callable[[], int], state: Any = None) -> Summary:
        """Run on SimPy, from header to summary. `count` says how many events the sink has had."""
        sink(self._header(state))
        env = self._open_market(sink)
        env.run()
        sink(self._footer(env, count()))
        return self.summary()

    def events(self) -> Iterator[Event]:
        """The same events as `record` gives, simulated as they are asked for."""
        pending: list[Event] = [self._header(None)]
        env, count = self._open_market(pending.append), 0
        while pending or env.peek() < simpy.core.Infinity:
            yield from pending
            count += len(pending)
            pending.clear()
            if env.peek() < simpy.core.Infinity:
                env.step()
        yield self._footer(env, count)

    def summary(self) -> Summary:
        """The figures of the requests that have ended so far."""
        self._fold.flush()
        return self._tally.summary(self.learner.name)

    def _open_market(self, sink: Emit | None) -> simpy.Environment:
        subscribers = [every_event(sink)] if sink else []
        subscribers += [self._fold.handlers, *([self._history.handlers] if self._history else [])]
        return open_market(self.scenario, self.learner, subscribers, self._stop, self._pause, self._share)

    def _pause(self) -> None:
        self._fold.flush()
        if time.monotonic() > self._next_report:
            self._progress(self._tally.requests, self.scenario.requests)
            self._next_report = time.monotonic() + _PROGRESS_SECONDS

    def _header(self, state: Any) -> RunStarted:
        scenario, name = self.scenario, self.learner.name
        return RunStarted(0.0, LOG_FORMAT, __version__, scenario.seed, name, scenario.to_dict(), state)

    def _footer(self, env: simpy.Environment, events: int) -> RunFinished:
        summary = msgspec.structs.asdict(self.summary())
        figures = {key: summary[key] for key in RunFinished.__struct_fields__ if key in summary}
        return RunFinished(env.now / TICKS_PER_SECOND, events, **figures)
