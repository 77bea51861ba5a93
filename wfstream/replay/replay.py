"""The public way to read a log back."""

from typing import Literal

import msgspec

from wfstream.engines.run import RunResult
from wfstream.engines.simulation import Simulation, learner_for
from wfstream.errors import InputError
from wfstream.eventlog.recording import open_recording
from wfstream.events import Event, every_event
from wfstream.files import StrPath
from wfstream.learners.registry import LearnerSource
from wfstream.progress import Progress, no_progress
from wfstream.replay.fold import fold_recording
from wfstream.replay.verify import Difference, verify_recording
from wfstream.scores.history import History
from wfstream.scores.summary import Summary


class ReplayResult(RunResult, frozen=True, kw_only=True):
    """A log's summary, or another learner's on the same demand with the log's own under `recorded`."""

    complete: bool  # whether the log reaches its run_finished event
    verified: bool | None  # None unless asked for
    checked: Literal["market", "market and learner"] | None
    difference: Difference | None
    recorded: Summary | None
    timeline: list[Event] | None


def replay_log(
    log: StrPath,
    *,
    verify: bool = False,
    learner: LearnerSource | None = None,
    request: int | None = None,
    history: bool = False,
    progress: Progress = no_progress,
) -> ReplayResult:
    """Fold a log into its summary.

    `verify` simulates it again and compares every event, with `learner` if the log's own is a plug-in.
    Without `verify`, `learner` is run on the same demand. `request` collects that request's events.
    """
    timeline: list[Event] = []
    difference, checked, recorded = None, None, None
    what_if = learner is not None and not verify

    def collect(event: Event) -> None:
        if request is not None and getattr(event, "request", None) == request:
            timeline.append(event)

    with open_recording(log, progress) as recording:
        scenario = recording.scenario
        kept = History(scenario) if history else None
        if verify:
            folded, difference, with_learner = verify_recording(recording, learner, kept, collect)
            checked = "market and learner" if with_learner else "market"
        elif what_if:
            rival = learner_for(scenario, learner)
            original = History(scenario) if history else None
            folded = fold_recording(recording, original)
            if kept and original:
                kept.recorded = original.curve
        else:
            folded = fold_recording(recording, kept, *([] if request is None else [every_event(collect)]))
    summary = folded.summary
    if what_if:
        if not summary.requests:
            raise InputError("no request ended, so there is no demand to meet", "Use a longer log.", log)
        same_demand = msgspec.structs.replace(scenario, requests=summary.requests)
        simulation = Simulation(same_demand, rival, history=kept, progress=progress)
        recorded, summary = (
            summary,
            simulation.run("simpy") if request is None else simulation.record(collect, int),
        )
    if request is not None and not timeline and difference is None:
        raise InputError(
            f"there is no request {request}", f"Choose one from 0 to {summary.requests - 1:,}.", log
        )
    return ReplayResult.of(
        summary,
        kept,
        engine="simpy",
        log=str(log),
        interrupted=folded.interrupted,
        complete=folded.complete,
        verified=difference is None if verify else None,
        checked=checked,
        difference=difference,
        recorded=recorded,
        timeline=None if request is None else timeline,
    )
