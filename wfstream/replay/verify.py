"""Simulates a recorded run again, in step with its log."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

from wfstream.engines.simulation import Simulation, learner_for
from wfstream.eventlog.recording import Recording
from wfstream.events import Emit, Event, Interrupted, Request, RunFinished, RunStarted
from wfstream.learners.base import Learner
from wfstream.learners.registry import LearnerSource, runs_no_user_code
from wfstream.learners.state import load_state
from wfstream.replay.fold import Folded
from wfstream.scores.history import History
from wfstream.version import __version__
from wfstream.waterfall import Waterfall, find_fault


class Difference(msgspec.Struct, frozen=True):
    """The first event at which the log and the simulation part. `simulated` is None past the run's end."""

    line: int
    recorded: Event
    simulated: Event | None


class _Parted(Exception):
    """Stops the simulation where the log differs or breaks off."""


class _Lockstep(Learner):
    """Holds the next recorded event. As a learner, it plays the recorded waterfalls."""

    def __init__(self, recording: Recording, sink: Emit) -> None:
        self._recording, self._sink = recording, sink
        self._events: Iterator[tuple[int, Event]] = (
            numbered for line, events in recording.batches() for numbered in enumerate(events, line)
        )
        self.count, self.finished, self.interrupted = 0, False, False
        self.difference: Difference | None = None
        self.line: int = 1
        self.next: Event | None = recording.header

    def propose(self, request: Request) -> Waterfall:
        scenario, recorded = self._recording.scenario, self.next
        if isinstance(recorded, Request) and not find_fault(
            recorded.waterfall, scenario.buyers, scenario.limits
        ):
            return recorded.waterfall
        return ()

    def stop(self) -> bool:
        self.interrupted = isinstance(self.next, Interrupted)
        return self.interrupted

    def check(self, simulated: Event) -> None:
        if self.next is None:
            raise _Parted
        if simulated != self.next and not self._close_enough(self.next, simulated):
            self.difference = Difference(self.line, self.next, simulated)
            raise _Parted
        self._sink(simulated)
        self.count, self.finished = self.count + 1, isinstance(simulated, RunFinished)
        self.line, self.next = next(self._events, (self.line, None))

    def _close_enough(self, recorded: Event, simulated: Event) -> bool:
        """Allow optimum and regret to differ: they vary with the processor, and improve by version."""
        if not (isinstance(recorded, RunFinished) and isinstance(simulated, RunFinished)):
            return isinstance(simulated, RunStarted)
        computed: dict[str, Any] = {key: getattr(recorded, key) for key in ("optimal_reward", "regret")}
        return msgspec.structs.replace(simulated, **computed) == recorded and (
            self._recording.header.version != __version__
            or all(
                math.isclose(
                    value or 0, getattr(simulated, key) or 0, rel_tol=1e-6, abs_tol=1e-9 * recorded.revenue
                )
                for key, value in computed.items()
            )
        )


def verify_recording(
    recording: Recording, learner: LearnerSource | None, history: History | None, sink: Emit
) -> tuple[Folded, Difference | None, bool]:
    """The summary as far as the two agree, their first difference, and whether a learner was checked."""
    header, lockstep = recording.header, _Lockstep(recording, sink)
    if learner is None and runs_no_user_code(header.learner):
        learner = header.learner
    ready = learner_for(recording.scenario, lockstep if learner is None else learner)
    if learner is not None and header.state is not None:
        load_state(ready, header.state)
    simulation = Simulation(recording.scenario, ready, history=history, stop=lockstep.stop)
    try:
        simulation.record(lockstep.check, lambda: lockstep.count)
        if lockstep.next is not None:
            lockstep.difference = Difference(lockstep.line, lockstep.next, None)
    except _Parted:
        pass
    summary = msgspec.structs.replace(simulation.summary(), learner=header.learner)
    folded = Folded(summary, lockstep.finished and not recording.torn, lockstep.interrupted)
    return folded, lockstep.difference, learner is not None
