"""One learner in one market, on either engine."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from wfstream.engines.compiled_engine import run_compiled
from wfstream.engines.simpy_engine import SimpyMarket
from wfstream.engines.split import SplitLearner
from wfstream.errors import InputError, PluginError
from wfstream.events import (
    LOG_FORMAT,
    TICKS_PER_SECOND,
    Event,
    Request,
    RunFinished,
    RunStarted,
    Subscriber,
    every_event,
    unshared,
)
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import ReadyLearner, revision_of
from wfstream.market.draws import Arm
from wfstream.plugins import Plugin
from wfstream.plugins.scope import leave_plugin, pause_plugin, release_plugins
from wfstream.progress import Progress, never_stop, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scores.history import HistoryRecorder
from wfstream.scores.outcomes import OutcomeFold, Watcher
from wfstream.scores.summary import Summary, Tally
from wfstream.version import __version__

_PROGRESS_SECONDS = 0.1


class Simulation:
    """A run that is ready to start.

    `networks` are the plug-ins from `with_networks`. `watchers` get the run's outcomes. `share` is one arm
    of a split test, in a market of its own. Arms that must share a market take a `SplitLearner` instead.
    """

    def __init__(
        self,
        scenario: Scenario,
        learner: ReadyLearner | SplitLearner,
        *,
        networks: Mapping[str, Plugin] | None = None,
        watchers: Sequence[Watcher] = (),
        history: HistoryRecorder | None = None,
        share: Arm | None = None,
        progress: Progress = no_progress,
        stop: Callable[[], bool] = never_stop,
    ) -> None:
        self.scenario = scenario
        self.learner = learner
        self._networks = networks or {}
        self._tally = Tally(scenario)
        self._watchers = [self._tally, *watchers]
        if history:
            self._watchers.append(history)
        self._history = history
        self._arm = share
        self._progress = progress
        self._stop = stop
        self._fold = OutcomeFold(scenario, self._watchers)
        self._next_report = 0.0

    def run(self, engine: str) -> Summary:
        """Run to the end without recording events."""
        if engine == "simpy":
            self._run_to_end(self._open_market(None))
        else:
            assert isinstance(self.learner, BuiltinLearner)
            answers = self._history.answers if self._history else None
            by_line = run_compiled(
                self.scenario, self.learner, self._watchers, self._stop, self._after_slice, self._arm, answers
            )
            scenario = self.scenario
            self._tally.lines.set_table(by_line, scenario.slot_names, scenario.buyers, self.learner.prices)
        return self.summary()

    def record(self, sink: Subscriber, count: Callable[[], int] | None = None, state: Any = None) -> Summary:
        """Run on SimPy, from header to summary. `sink` takes every kind of event, and `count` counts them."""
        sink[RunStarted](self._header(state))
        market = self._open_market(sink)
        self._run_to_end(market)
        sink[RunFinished](self._footer(market, count() if count else 0))
        return self.summary()

    def events(self) -> Iterator[Event]:
        """Yield the same events as `record` gives, simulated as they are asked for.

        The learner keeps in step: when an event is yielded, it has seen that event and none after it.
        """
        pending: list[Event] = [self._header(None)]
        market = self._open_market(every_event(pending.append), stepwise=True)
        count = 0
        running = True
        failure = None
        while running:
            for event in pending:
                handler = self.learner.handlers.get(type(event))
                if handler and getattr(event, "via", None) is None:
                    handler(event)
                pause_plugin()
                try:
                    yield unshared(event) if type(event) is Request else event
                except GeneratorExit:
                    release_plugins()
                    raise
            if failure:
                leave_plugin()
                raise failure
            count += len(pending)
            pending.clear()
            try:
                running = market.step()
            except (InputError, PluginError) as error:  # it waits for the events that came before it
                failure = error
        yield self._footer(market, count)

    def summary(self) -> Summary:
        """Add up the requests that have ended so far."""
        leave_plugin()
        self._fold.flush()
        return self._tally.summary(self.learner.name)

    def _run_to_end(self, market: SimpyMarket) -> None:
        try:
            market.run()
        finally:
            leave_plugin()

    def _open_market(self, sink: Subscriber | None, *, stepwise: bool = False) -> SimpyMarket:
        subscribers = [sink] if sink else []
        subscribers.append(self._fold.handlers)
        if self._history:
            subscribers.append(self._history.handlers)
        return SimpyMarket(
            self.scenario,
            self.learner,
            subscribers,
            self._tally.lines.counts,
            networks=self._networks,
            stop=self._stop,
            after_slice=self._after_slice,
            arm=self._arm,
            stepwise=stepwise,
        )

    def _after_slice(self) -> None:
        """Hand the requests that have ended to the watchers, and report progress."""
        pause_plugin()
        self._fold.flush()
        if time.monotonic() > self._next_report:
            self._progress(self._tally.requests, self.scenario.requests)
            self._next_report = time.monotonic() + _PROGRESS_SECONDS

    def _header(self, state: Any) -> RunStarted:
        scenario = self.scenario
        name = self.learner.name
        return RunStarted(
            0.0, LOG_FORMAT, __version__, scenario.seed, name, scenario.to_dict(), state, revision_of(name)
        )

    def _footer(self, market: SimpyMarket, events: int) -> RunFinished:
        summary = msgspec.structs.asdict(self.summary())
        figures = {key: summary[key] for key in RunFinished.__struct_fields__ if key in summary}
        return RunFinished(market.end / TICKS_PER_SECOND, events, **figures)
