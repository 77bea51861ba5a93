"""Folds a recorded run into its summary, and checks on the way that no event is missing or out of place."""

import math
from typing import NamedTuple, NoReturn

import msgspec

from wfstream import caps
from wfstream.engines.history import History
from wfstream.engines.outcomes import OutcomeFold
from wfstream.engines.summary import Summary, Tally
from wfstream.errors import InputError, quoted
from wfstream.eventlog.lines import DAMAGED
from wfstream.events import (
    Abandoned,
    Accept,
    Event,
    Interrupted,
    Offer,
    Reject,
    Request,
    RunFinished,
    RunStarted,
    Sold,
    Subscriber,
    Timeout,
    Unsold,
    routes,
)
from wfstream.replay.recording import Recording

_LATEST = 2.0**62 / 1e6
_ACCEPTED = object()


class Folded(NamedTuple):
    summary: Summary
    complete: bool
    interrupted: bool


def fold_recording(recording: Recording, history: History | None, *subscribers: Subscriber) -> Folded:
    tally = Tally(recording.scenario)
    fold = OutcomeFold(recording.scenario, [tally, history] if history else [tally])
    others = [*subscribers, *([history.handlers] if history else [])]
    extra, on_request, on_end = routes(*others), fold.handlers[Request], fold.handlers[Sold]
    sellers = frozenset(recording.scenario.buyers + recording.scenario.bidders)
    # Each open request maps to its unanswered offer, or to None, or to _ACCEPTED. The checks stand in one
    # loop because a call for each event would halve the speed of a replay.
    calls: dict[int, object] = {}
    arrived, count, t, footer, interrupted = 0, 1, 0.0, None, False
    for first_line, events in recording.batches():
        event: Event
        try:
            for event in events:
                if not t <= (t := event.t) < _LATEST or footer:
                    _fail("it follows run_finished" if footer else "its time is out of order")
                if type(event) is Offer:
                    if event.via is None:
                        if calls[event.request] is not None:
                            _fail("the offer before it has no answer, or was accepted")
                        calls[event.request] = event
                elif type(event) is Reject or type(event) is Accept or type(event) is Timeout:
                    if getattr(event, "via", None) is None:
                        offer = calls[event.request]
                        if (
                            type(offer) is not Offer
                            or offer.price != event.price
                            or offer.buyer != event.buyer
                        ):
                            _fail("it answers no offer")
                        calls[event.request] = _ACCEPTED if type(event) is Accept else None
                elif type(event) is Request:
                    if event.request != arrived or len(calls) > caps.OPEN_REQUESTS:
                        _fail(f"request {arrived} should come next, with at most {caps.OPEN_REQUESTS:,} open")
                    arrived, calls[event.request] = arrived + 1, None
                    on_request(event)
                elif type(event) is Sold:
                    if type(calls.pop(event.request)) is Offer or event.buyer not in sellers:
                        _fail("this sale was not agreed")
                    if not 0 <= event.reward <= event.price < 1e100:
                        _fail("its reward is not between 0 and its price")
                    on_end(event)
                elif type(event) is Unsold or type(event) is Abandoned:
                    if calls.pop(event.request) is not None and type(event) is Unsold:
                        _fail("the offer before it has no answer, or was accepted")
                    on_end(event)
                elif type(event) is RunFinished:
                    fold.flush()
                    footer = event
                    _check_footer(event, tally.summary(""), count + events.index(event), calls)
                elif type(event) is RunStarted:
                    _fail("a second run starts")
                elif type(event) is Interrupted:
                    interrupted = True
                if others:
                    for handle in extra[type(event)]:
                        handle(event)
        except (InputError, KeyError) as error:
            cause = error.cause if isinstance(error, InputError) else f"request {error} is not open"
            line = first_line + next(at for at, each in enumerate(events) if each is event)
            kind = event.__struct_config__.tag
            raise InputError(
                f"the log is damaged at this {kind} event: {cause}", DAMAGED, place=f"line {line}"
            ) from None
        count += len(events)
    fold.flush()
    return Folded(
        tally.summary(recording.header.learner), footer is not None and not recording.torn, interrupted
    )


def _fail(cause: str) -> NoReturn:
    raise InputError(cause)


def _check_footer(
    footer: RunFinished, summary: Summary, events: int, open_requests: dict[int, object]
) -> None:
    if open_requests:
        _fail(f"request {min(open_requests)} never ended")
    found = msgspec.structs.asdict(summary) | {"events": events}
    for key in ("events", "requests", "sold", "abandoned", "revenue"):
        if not math.isclose(found[key], stated := getattr(footer, key), rel_tol=1e-12):
            _fail(f"it gives {key} as {quoted(stated)}, but the lines before it give {quoted(found[key])}")
