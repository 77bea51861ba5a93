"""Folds a recorded run into its summary, without simulating."""

import functools
from contextlib import suppress
from typing import NamedTuple

import msgspec

from wfstream import caps
from wfstream.errors import InputError
from wfstream.eventlog.lines import DAMAGED
from wfstream.eventlog.reading import EVENTS, RAW_EVENTS, RawRequest
from wfstream.eventlog.recording import Recording
from wfstream.events import Interrupted, Request, RunFinished, Subscriber, broadcast
from wfstream.replay.audit import Audit, check_footer
from wfstream.scores.history import History
from wfstream.scores.outcomes import ENDINGS, OutcomeFold
from wfstream.scores.summary import Summary, Tally
from wfstream.waterfall import Waterfall, find_fault

_BATCH = 2048


class Folded(NamedTuple):
    summary: Summary
    complete: bool
    interrupted: bool


def fold_recording(recording: Recording, history: History | None, *subscribers: Subscriber) -> Folded:
    """A whole log in our own checksummed frames is folded in bulk. Any other is audited event by event."""
    if recording.can_rewind and recording.as_written and history is None and not subscribers:
        with suppress(InputError, LookupError, OverflowError, msgspec.MsgspecError):
            recording.rewind(RAW_EVENTS)
            if folded := _fold_in_bulk(recording):
                return folded
        recording.rewind(EVENTS)
    return _fold_with_audit(recording, history, *subscribers)


def _fold_in_bulk(recording: Recording) -> Folded | None:
    scenario, tally = recording.scenario, Tally(recording.scenario)
    fold, endings, count, last = OutcomeFold(scenario, [tally]), frozenset(ENDINGS), 0, None

    @functools.lru_cache(4096)
    def decoded(text: bytes) -> Waterfall:
        waterfall = msgspec.json.decode(text, type=Waterfall)
        if fault := find_fault(waterfall, scenario.buyers, scenario.limits):
            raise InputError(*fault)
        return waterfall

    text, waterfall = msgspec.Raw(), Waterfall()
    for _, events in recording.batches():
        for event in events:
            if type(event) is RawRequest:
                if event.waterfall != text:
                    text, waterfall = event.waterfall, decoded(bytes(event.waterfall))
                fold.arrived.append(Request(event.t, event.request, event.slot, waterfall))
            elif type(event) in endings:
                fold.ended.append(event)  # type: ignore[arg-type]
        count, last = count + len(events), events[-1] if events else last
        if len(fold.arrived) + len(fold.ended) >= 2 * _BATCH:
            fold.flush()
            if len(fold.open) > caps.OPEN_REQUESTS:
                return None
    fold.flush()
    if not isinstance(last, RunFinished) or recording.torn or fold.open:
        return None
    check_footer(last, summary := tally.summary(recording.header.learner), count)
    return Folded(summary, True, summary.requests < scenario.requests)


def _fold_with_audit(recording: Recording, history: History | None, *subscribers: Subscriber) -> Folded:
    tally, audit = Tally(recording.scenario), Audit(recording.scenario)
    fold = OutcomeFold(recording.scenario, [tally, history] if history else [tally])
    emit = broadcast(fold.handlers, *subscribers, *([history.handlers] if history else []))
    count, finished, interrupted = 1, False, False
    for first_line, events in recording.batches():
        for line, event in enumerate(events, first_line):
            try:
                audit.check(event)
                if isinstance(event, RunFinished):
                    fold.flush()
                    check_footer(event, tally.summary(""), count)
            except InputError as error:
                cause = f"the log is damaged at this {event.__struct_config__.tag} event: {error.cause}"
                raise InputError(cause, DAMAGED, place=f"line {line}") from None
            emit[type(event)](event)
            count, finished = count + 1, isinstance(event, RunFinished)
            interrupted |= isinstance(event, Interrupted)
        fold.flush()
    return Folded(tally.summary(recording.header.learner), finished and not recording.torn, interrupted)
