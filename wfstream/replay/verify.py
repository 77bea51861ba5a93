"""Simulates a recorded run again, and compares each event with the log's."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import msgspec

from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.engines.user_networks import NetworkSources, with_networks
from wfstream.eventlog.recording import Recording
from wfstream.events import Emit, Event, Interrupted, Request, RunFinished, RunStarted, every_event
from wfstream.learners.base import Learner
from wfstream.learners.registry import LearnerSource, revision_of, runs_no_user_code
from wfstream.learners.state import load_state
from wfstream.replay.audit import RESAVED_ERROR
from wfstream.replay.fold import FoldedLog
from wfstream.scores.history import HistoryRecorder
from wfstream.version import __version__
from wfstream.waterfall import Waterfall, find_fault

Checked = Literal["market", "market and learner"]

# These figures of the footer come from a search: they vary with the processor, and improve by version.
_SEARCHED_FIGURES = ("optimal_reward", "regret")


class Difference(msgspec.Struct, frozen=True):
    """A `Difference` is the first place at which a log and its simulation disagree.

    Attributes:
        line: The number of the log's line, counted from 1.
        recorded: The event on that line.
        simulated: The event that the simulation gave instead, or None if it had ended.
    """

    line: int
    recorded: Event
    simulated: Event | None


class Verification(NamedTuple):
    """A `Verification` says what was compared with a log, and with what outcome."""

    folded: FoldedLog  # as far as the log and the simulation agree
    checked: Checked
    difference: Difference | None
    learner_changed: bool  # whether the log is of another revision of its learner


def verify_recording(
    recording: Recording,
    learner: LearnerSource | None,
    networks: NetworkSources | None,
    history: HistoryRecorder | None,
    sink: Emit,
) -> Verification:
    """Simulate a log's run again, until an event differs or the log ends. `sink` gets those that agree.

    The waterfalls come from `learner`, or else from the log's own learner. A log may not name code to run, so
    for a plug-in's log the recorded waterfalls are played, and only the market's answers are checked. The
    same goes for the log of another revision of one of our learners.
    """
    header = recording.header
    comparer = _EventComparer(recording, sink)
    if learner is None and runs_no_user_code(header.learner):
        learner = header.learner
    is_the_logs_own = isinstance(learner, str) and learner.lower() == header.learner.lower()
    learner_changed = is_the_logs_own and header.revision != revision_of(header.learner)
    scenario, factories = with_networks(recording.scenario, networks)
    checked: Checked
    if learner is None or learner_changed:
        checked = "market"
        ready = learner_for(recording.scenario, _RecordedWaterfalls(recording, comparer))
    else:
        checked = "market and learner"
        ready = learner_for(recording.scenario, learner)
        if header.state is not None:
            load_state(ready, header.state)

    simulation = Simulation(scenario, ready, networks=factories, history=history, stop=comparer.should_stop)
    with suppress(_ComparisonEnded):
        simulation.record(every_event(comparer.compare), lambda: comparer.matched)
        comparer.expect_end()
    summary = msgspec.structs.replace(simulation.summary(), learner=header.learner)
    complete = comparer.finished and not recording.truncated
    folded = FoldedLog(summary, complete, comparer.interrupted)
    return Verification(folded, checked, comparer.difference, learner_changed)


class _ComparisonEnded(Exception):
    """This stops the simulation where the log differs or breaks off."""


class _EventComparer:
    """An `_EventComparer` reads one event ahead in a log, and compares each simulated event with it."""

    def __init__(self, recording: Recording, sink: Emit) -> None:
        self.expected: Event | None = recording.header  # None once the log has ended
        self.matched = 0
        self.finished = False
        self.interrupted = False
        self.difference: Difference | None = None
        self._expected_line = 1
        self._numbered_events = _numbered_events(recording)
        self._same_version = recording.header.version == __version__
        self._sink = sink

    def compare(self, simulated: Event) -> None:
        """Pass on an event that matches the log's next one, or else raise `_ComparisonEnded`."""
        if self.expected is None:
            raise _ComparisonEnded
        if simulated != self.expected and not self._is_close_enough(self.expected, simulated):
            self.difference = Difference(self._expected_line, self.expected, simulated)
            raise _ComparisonEnded
        self._sink(simulated)
        self.matched += 1
        self.finished = isinstance(simulated, RunFinished)
        self._expected_line, self.expected = next(self._numbered_events, (self._expected_line, None))

    def expect_end(self) -> None:
        """Record a difference if the log goes on after the simulation has ended."""
        if self.expected is not None:
            self.difference = Difference(self._expected_line, self.expected, None)

    def should_stop(self) -> bool:
        """Tell the simulation to stop just where the user stopped the recorded run."""
        self.interrupted = isinstance(self.expected, Interrupted)
        return self.interrupted

    def _is_close_enough(self, recorded: Event, simulated: Event) -> bool:
        if isinstance(simulated, RunStarted):  # it was made from the log's header, but has today's version
            return True
        if not (isinstance(recorded, RunFinished) and isinstance(simulated, RunFinished)):
            return _same_but_for_rounding(msgspec.to_builtins(recorded), msgspec.to_builtins(simulated))
        searched = {key: getattr(recorded, key) for key in _SEARCHED_FIGURES}
        comparable = msgspec.structs.replace(simulated, **searched)
        if not _same_but_for_rounding(msgspec.to_builtins(recorded), msgspec.to_builtins(comparable)):
            return False
        if not self._same_version:
            return True
        # A regret is a small difference, so it has the whole error of the optimum's total.
        errors = {"optimal_reward": 0.0, "regret": 1e-6 * recorded.requests * (recorded.optimal_reward or 0)}
        return all(
            math.isclose(figure or 0, getattr(simulated, key) or 0, rel_tol=1e-6, abs_tol=errors[key])
            for key, figure in searched.items()
        )


class _RecordedWaterfalls(Learner):
    """This learner proposes whatever waterfall the log has next."""

    def __init__(self, recording: Recording, comparer: _EventComparer) -> None:
        self._scenario = recording.scenario
        self._comparer = comparer

    def propose(self, request: Request) -> Waterfall:
        recorded = self._comparer.expected
        if not isinstance(recorded, Request):
            return ()
        if find_fault(recorded.waterfall, self._scenario):
            return ()  # which then shows as a difference, and not as the fault of a learner
        return recorded.waterfall


def _same_but_for_rounding(recorded: Any, simulated: Any) -> bool:
    """Compare plain data, allowing for the digits that are lost when a data frame saves a log again."""
    if isinstance(recorded, float) and isinstance(simulated, float):
        return math.isclose(recorded, simulated, rel_tol=1e-15, abs_tol=RESAVED_ERROR)
    if isinstance(recorded, dict) and isinstance(simulated, dict):
        same_keys = recorded.keys() == simulated.keys()
        return same_keys and all(_same_but_for_rounding(recorded[key], simulated[key]) for key in recorded)
    if isinstance(recorded, list | tuple) and isinstance(simulated, list | tuple):
        return len(recorded) == len(simulated) and all(map(_same_but_for_rounding, recorded, simulated))
    return bool(recorded == simulated)


def _numbered_events(recording: Recording) -> Iterator[tuple[int, Event]]:
    for first_line, events in recording.batches():
        yield from enumerate(events, first_line)
