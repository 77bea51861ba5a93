"""`replay_log`, the public way to summarise a log, verify it, or try another learner on it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import msgspec

from wfstream.data.account import Reading
from wfstream.data.logs.stream import EventStream
from wfstream.data.tables.encodings import decode
from wfstream.engines.run import RunResult
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.engines.user_networks import NetworkSources, with_networks
from wfstream.errors import InputError, quoted
from wfstream.eventlog.recording import Recording, open_recording
from wfstream.events import Event, Request, every_event
from wfstream.filekinds import FileKind, file_kind
from wfstream.files import StrPath
from wfstream.home import expanding_home
from wfstream.learners.registry import LearnerSource
from wfstream.progress import Progress, no_progress
from wfstream.replay.fold import FoldedLog, fold_recording
from wfstream.replay.real_traffic import cannot_simulate, cannot_verify, replay_real_log
from wfstream.replay.verify import Checked, Difference, verify_recording
from wfstream.scenario.model import Scenario
from wfstream.scores.history import HistoryRecorder
from wfstream.scores.summary import Summary
from wfstream.waterfall import Waterfall
from wfstream.wording import option


class ReplayResult(RunResult, frozen=True, kw_only=True):
    """A `ReplayResult` has the figures of a `RunResult` for a log, or for another learner on its demand.

    Attributes:
        complete: Whether the log reaches its `run_finished` event. If not, the figures are those of the
            requests that ended in it.
        verified: Whether the simulation agreed with the log, or None without `verify`.
        checked: What `verify` compared: "market and learner", or "market" if the learner was not run.
        difference: The first event at which `verify` found that the two differ, if any.
        recorded: The log's own summary if another learner was tried, and otherwise None.
        timeline: The events of the request that was asked for, if one was.
        floors: Those lines of that request's waterfall that are bidders' floors.
        reading: For a log of real traffic, the account of what was read and left out.
        learner_changed: Whether `verify` checked only the market, because the learner has since changed.
    """

    complete: bool
    verified: bool | None
    checked: Checked | None
    difference: Difference | None
    recorded: Summary | None
    timeline: list[Event] | None
    floors: Waterfall = ()
    reading: Reading | None = None
    learner_changed: bool = False


@expanding_home
def replay_log(
    log: StrPath,
    *,
    verify: bool = False,
    learner: LearnerSource | None = None,
    request: int | str | None = None,
    history: bool = False,
    progress: Progress = no_progress,
    networks: NetworkSources | None = None,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
) -> ReplayResult:
    """Summarise the log of a run, verify it, or run another learner on the same demand.

    Args:
        log: A log that `run` wrote. One that was cut short is read as far as it goes. A log of real
            traffic, ours or a vendor's, can be summarised but not simulated.
        verify: Simulate the run again, and compare every event with the log's.
        learner: A name, class or object to run on the log's demand. With `verify`, it is instead the learner
            to check. A plug-in is checked only if it is named here, since a log may not name code to run.
        request: The number or id of a request whose events are collected in the result's `timeline`.
        history: Keep what `write_report` needs.
        progress: Is called with the bytes read and the size of the file. While another learner runs, it is
            called with the requests done and the requests in all.
        networks: Your own, as in `run`. To simulate a log that was made with one, name it again.
        prices: For a vendor's log, the path of a table of its lines' floors, or of a configuration.
        bidders: For a vendor's log, the networks or lines that bid, where that is not recognised.

    Example:
        >>> import wfstream as wf
        >>> ran = wf.run("synthetic", "fixed:lines=low1@0", requests=100, log="run.jsonl.zst")
        >>> wf.replay_log("run.jsonl.zst").sold
        100
        >>> wf.replay_log("run.jsonl.zst", verify=True).verified
        True
        >>> [type(event).__name__ for event in wf.replay_log("run.jsonl.zst", request=7).timeline]
        ['Request', 'Offer', 'Accept', 'Sold']
        >>> other = wf.replay_log("run.jsonl.zst", learner="fixed:lines=high@0.5")
        >>> other.revenue > other.recorded.revenue
        True
    """
    stream = EventStream(log, prices=prices, bidders=bidders, progress=progress)
    if file_kind(log) in (FileKind.EVENT_LOG, FileKind.VENDOR_LOG):
        if verify:
            raise cannot_verify(log)
        if learner is not None or networks:
            raise cannot_simulate(log, learner)
        return _replay_real_traffic(stream, log, request, keep_history=history)
    stream.check_options()
    if isinstance(request, str):
        raise InputError(f"there is no request {quoted(request)}", "A run numbers its requests from 0.", log)
    replayer = _Replayer(log, request, history, progress)
    if verify:
        replayed = replayer.verify(learner, networks)
    elif learner is not None:
        replayed = replayer.try_learner(learner, networks)
    elif networks:
        remedy = option("Pass verify=True or a learner too.", "Pass --verify or --learner too.")
        raise InputError("a network is used only when the log is simulated again", remedy)
    else:
        replayed = replayer.summarise()

    if request is not None and not replayer.timeline and replayed.difference is None:
        remedy = f"Choose one from 0 to {replayed.summary.requests - 1:,}."
        raise InputError(f"there is no request {request}", remedy, log)
    return ReplayResult.of(
        replayed.summary,
        replayed.history,
        engine="simpy",
        log=str(log),
        interrupted=replayed.folded.interrupted,
        complete=replayed.folded.complete,
        verified=(replayed.difference is None) if verify else None,
        checked=replayed.checked,
        difference=replayed.difference,
        recorded=replayed.recorded,
        timeline=None if request is None else replayer.timeline,
        floors=replayer.floors(),
        learner_changed=replayed.learner_changed,
    )


def _replay_real_traffic(
    stream: EventStream, log: StrPath, request: int | str | None, *, keep_history: bool
) -> ReplayResult:
    replayed = replay_real_log(stream, log, request)
    requests = [event for event in replayed.timeline if isinstance(event, Request)]
    return ReplayResult(
        **msgspec.structs.asdict(replayed.summary),
        _history=replayed.history if keep_history else None,
        engine="none",
        log=str(log),
        interrupted=False,
        complete=not stream.cut_short,
        verified=None,
        checked=None,
        difference=None,
        recorded=None,
        timeline=None if request is None else replayed.timeline,
        floors=tuple(line for each in requests for line in each.waterfall if line.buyer in each.bidders),
        reading=replayed.reading,
    )


class _Replayed(NamedTuple):
    """This is what one kind of replay found. `summary` is the log's own, unless another learner ran."""

    summary: Summary
    history: HistoryRecorder | None
    folded: FoldedLog
    checked: Checked | None = None
    difference: Difference | None = None
    recorded: Summary | None = None
    learner_changed: bool = False


class _Replayer:
    """A `_Replayer` has a method for each kind of replay, and collects one request's events in any."""

    def __init__(self, log: StrPath, request: int | None, keep_history: bool, progress: Progress) -> None:
        self.timeline: list[Event] = []
        self._bidders: tuple[str, ...] = ()
        self._log = log
        self._request = request
        self._keep_history = keep_history
        self._progress = progress

    def summarise(self) -> _Replayed:
        """Fold the log into its summary, and simulate nothing."""
        # Any subscriber rules out the bulk path, so there is none unless a request was asked for.
        subscribers = [] if self._request is None else [every_event(self._collect)]
        with self._open() as recording:
            history = self._new_history(recording.scenario)
            folded = fold_recording(recording, history, *subscribers)
        return _Replayed(folded.summary, history, folded)

    def verify(self, learner: LearnerSource | None, networks: NetworkSources | None) -> _Replayed:
        """Simulate the log's run again, and compare the two."""
        with self._open() as recording:
            history = self._new_history(recording.scenario)
            found = verify_recording(recording, learner, networks, history, self._collect)
        return _Replayed(
            found.folded.summary,
            history,
            found.folded,
            checked=found.checked,
            difference=found.difference,
            learner_changed=found.learner_changed,
        )

    def try_learner(self, learner: LearnerSource, networks: NetworkSources | None) -> _Replayed:
        """Run a learner in the log's market and with its seed, for as many requests as ended in the log."""
        with self._open() as recording:
            scenario, factories = with_networks(recording.scenario, networks)
            ready = learner_for(scenario, learner)  # first, so that a wrong name wastes no reading
            recorded_history = self._new_history(recording.scenario)
            folded = fold_recording(recording, recorded_history)
        if not folded.summary.requests:
            cause = "no request ended, so there is no demand to meet"
            raise InputError(cause, "Use a longer log.", self._log)

        history = self._new_history(scenario)
        if history is not None and recorded_history is not None:
            history.recorded = recorded_history.curve
        same_demand = msgspec.structs.replace(scenario, requests=folded.summary.requests)
        simulation = Simulation(
            same_demand, ready, networks=factories, history=history, progress=self._progress
        )
        if self._request is None:
            summary = simulation.run("simpy")
        else:
            summary = simulation.record(every_event(self._collect))
        return _Replayed(summary, history, folded, recorded=folded.summary)

    def floors(self) -> Waterfall:
        """Return the bidders' floors in the request whose events were collected."""
        requests = [event for event in self.timeline if isinstance(event, Request)]
        return tuple(
            line for request in requests for line in request.waterfall if line.buyer in self._bidders
        )

    @contextmanager
    def _open(self) -> Iterator[Recording]:
        with open_recording(self._log, self._progress, decode) as recording:
            self._bidders = recording.scenario.bidders
            yield recording

    def _new_history(self, scenario: Scenario) -> HistoryRecorder | None:
        return HistoryRecorder(scenario) if self._keep_history else None

    def _collect(self, event: Event) -> None:
        if self._request is not None and getattr(event, "request", None) == self._request:
            self.timeline.append(event)
