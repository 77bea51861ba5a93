"""Folds a recorded run into its summary, without simulating.

There are two ways. The audit checks every event, and names the line at fault. The bulk path is several times
faster: it trusts the checksums of our own frames, and does not check the order of events.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from wfstream import caps
from wfstream.errors import InputError
from wfstream.eventlog.lines import DAMAGE_REMEDY
from wfstream.eventlog.loose import UNREADABLE
from wfstream.eventlog.recording import Recording
from wfstream.events import (
    Abandoned,
    Interrupted,
    Request,
    RunFinished,
    RunStarted,
    Sold,
    Subscriber,
    Unsold,
    broadcast,
)
from wfstream.replay.audit import Audit, check_footer
from wfstream.replay.call_scan import CallScanner
from wfstream.replay.line_fold import line_counter
from wfstream.scenario.model import Scenario
from wfstream.scores.history import HistoryRecorder
from wfstream.scores.outcomes import ENDINGS, OutcomeFold
from wfstream.scores.summary import Summary, Tally
from wfstream.waterfall import Waterfall, find_fault

_EVENTS_PER_FLUSH = 4096
_CACHED_WATERFALLS = 4096


class RawRequest(Request, frozen=True, tag="request"):
    """A `RawRequest` is a `Request` whose waterfall is read as JSON text, to be decoded by the caller.

    Most requests repeat an earlier waterfall, and comparing text is much quicker than decoding it.
    """

    waterfall: msgspec.Raw  # type: ignore[assignment]


_SKIMMED = msgspec.json.Decoder(
    RunStarted | RawRequest | Sold | Unsold | Abandoned | Interrupted | RunFinished
)


class FoldedLog(NamedTuple):
    """A `FoldedLog` holds the figures of the requests that ended in a log, and how the log itself ended."""

    summary: Summary
    complete: bool  # the log reaches its run_finished event, and nothing broken follows
    interrupted: bool  # the user stopped the run


def fold_recording(
    recording: Recording, history: HistoryRecorder | None, *subscribers: Subscriber
) -> FoldedLog:
    """Read a log to its end and summarise it. `history` and `subscribers` are given its events too.

    The bulk path is tried if only the summary is wanted. If it finds anything amiss, the audit starts over.
    """
    only_summary = history is None and not subscribers
    if only_summary and recording.can_rewind and recording.has_original_frames:
        with suppress(InputError, LookupError, OverflowError, *UNREADABLE):
            if folded := _fold_in_bulk(recording):
                return folded
        recording.rewind()
    return _fold_with_audit(recording, history, *subscribers)


def _fold_in_bulk(recording: Recording) -> FoldedLog | None:
    """Summarise a whole and sound log. For any other, return None or raise."""
    scenario = recording.scenario
    tally = Tally(scenario)
    fold = OutcomeFold(scenario, [tally])
    calls = CallScanner()
    decode_waterfall = _waterfall_decoder(scenario)
    set_field = msgspec.structs.force_setattr
    waterfall_text = msgspec.Raw()
    waterfall: Waterfall = ()
    event: Any = None
    for chunk in recording.text():
        rewards = []
        for event in _SKIMMED.decode_lines(calls.skim(chunk)):
            kind = type(event)
            if kind is RawRequest:
                if event.waterfall != waterfall_text:
                    waterfall_text = event.waterfall
                    waterfall = decode_waterfall(bytes(waterfall_text))
                set_field(event, "waterfall", waterfall)
                fold.arrived.append(event)
            elif kind is Sold:
                fold.ended.append(event)
                rewards.append(event.reward)
            elif kind in ENDINGS:
                fold.ended.append(event)
        calls.add_rewards(rewards)
        if len(fold.arrived) + len(fold.ended) >= _EVENTS_PER_FLUSH:
            fold.flush()
            if len(fold.open) > caps.OPEN_REQUESTS:
                return None
    fold.flush()
    if not isinstance(event, RunFinished) or recording.truncated or fold.open:
        return None
    calls.add_to(tally.lines.counts)
    summary = tally.summary(recording.header.learner)
    check_footer(event, summary, recording.lines_read - 1)
    return FoldedLog(summary, complete=True, interrupted=summary.requests < scenario.requests)


def _waterfall_decoder(scenario: Scenario) -> Callable[[bytes], Waterfall]:
    """Return a function that decodes and checks a waterfall, and remembers those that it met lately."""

    @functools.lru_cache(_CACHED_WATERFALLS)
    def decode(text: bytes) -> Waterfall:
        waterfall = msgspec.json.decode(text, type=Waterfall)
        if fault := find_fault(waterfall, scenario):
            raise InputError(*fault)
        return waterfall

    return decode


def _fold_with_audit(
    recording: Recording, history: HistoryRecorder | None, *subscribers: Subscriber
) -> FoldedLog:
    """Summarise a log that may be incomplete, and raise `InputError` at its first damaged event."""
    scenario = recording.scenario
    learner_name = recording.header.learner
    audit = Audit(scenario)
    tally = Tally(scenario)
    subscribers += (line_counter(scenario, tally.lines.counts),)
    if history is None:
        fold = OutcomeFold(scenario, [tally])
        emit = broadcast(fold.handlers, *subscribers)
    else:
        fold = OutcomeFold(scenario, [tally, history])
        emit = broadcast(fold.handlers, *subscribers, history.handlers)
    events_so_far = 1  # the header
    finished = False
    interrupted = False
    for first_line, events in recording.batches():
        for line, event in enumerate(events, first_line):
            try:
                audit.check(event)
                if isinstance(event, RunFinished):
                    fold.flush()
                    check_footer(event, tally.summary(learner_name), events_so_far)
                    finished = True
            except InputError as error:
                cause = f"the log is damaged at this {event.__struct_config__.tag} event: {error.cause}"
                raise InputError(cause, DAMAGE_REMEDY, place=f"line {line}") from None
            emit[type(event)](event)
            events_so_far += 1
            if isinstance(event, Interrupted):
                interrupted = True
        fold.flush()
    complete = finished and not recording.truncated
    return FoldedLog(tally.summary(learner_name), complete, interrupted)
