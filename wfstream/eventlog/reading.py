"""Decodes a log's lines into events."""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from wfstream.errors import InputError
from wfstream.eventlog.lines import DAMAGED, LineSource
from wfstream.events import EVENT_TYPES, LOG_FORMAT, Event, Request, RunStarted


class RawRequest(Event, frozen=True, tag="request"):
    """A request with its waterfall still as text, since most repeat one that has been decoded."""

    request: int
    slot: str
    waterfall: msgspec.Raw


def _decoder(request: type[Event]) -> msgspec.json.Decoder[Event]:
    kinds = [request if kind is Request else kind for kind in EVENT_TYPES]
    return msgspec.json.Decoder(functools.reduce(operator.or_, kinds))


EVENTS, RAW_EVENTS = _decoder(Request), _decoder(RawRequest)
_UNREADABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)
NOT_A_LOG = "Name a file that `wfstream run` wrote."


class _Opening(msgspec.Struct):
    """All that every format promises about its first line."""

    event: str
    format: int = LOG_FORMAT


def read_batches(
    source: LineSource, decoder: msgspec.json.Decoder[Any] = EVENTS, remedy: str = DAMAGED
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Events on consecutive lines, with the number of the first. A last line that broke off sets `torn`."""
    checked = False
    for number, chunk in source:
        if not checked and (first := chunk.lstrip().partition(b"\n")[0]):
            checked = _check_opening(first)
        try:
            events = decoder.decode_lines(chunk)
        except _UNREADABLE:
            events = None
        if events is not None and len(events) == source.line - number:
            yield number, events
            continue
        for at, line in enumerate(chunk.split(b"\n"), number):
            if line.strip():
                yield at, [_decode(decoder, line, at, remedy)]
    if source.tail.strip():
        try:
            msgspec.json.decode(source.tail)
        except _UNREADABLE:
            source.torn = True
        else:
            if not checked:
                _check_opening(source.tail)
            yield source.line, [_decode(decoder, source.tail, source.line, remedy)]


def read_header(
    source: LineSource, decoder: msgspec.json.Decoder[Event]
) -> tuple[RunStarted, Iterator[tuple[int, Sequence[Event]]]]:
    """A log's header, and the batches that follow it."""
    batches = read_batches(source, decoder)
    number, events = next(((number, events) for number, events in batches if events), (1, ()))
    if not events:
        cause = (
            "this is not a log, or it ends within its first line" if source.position else "the file is empty"
        )
        raise InputError(cause, NOT_A_LOG)
    if not isinstance(header := events[0], RunStarted):
        remedy = f"{NOT_A_LOG} `wfstream learn` reads events without one."
        raise InputError("the log has no run_started header", remedy, place=f"line {number}")

    def rest() -> Iterator[tuple[int, Sequence[Event]]]:
        yield number + 1, events[1:]
        yield from batches

    return header, rest()


def _check_opening(line: bytes) -> bool:
    try:
        opening = msgspec.json.decode(line, type=_Opening)
    except _UNREADABLE as error:
        raise InputError(f"this is not a log of events ({error})", NOT_A_LOG, place="line 1") from None
    if opening.format != LOG_FORMAT:
        age = "newer than" if opening.format > LOG_FORMAT else "not"
        cause = f"the log has format {opening.format}, which is {age} this version's format {LOG_FORMAT}"
        raise InputError(cause, "Upgrade wfstream.", place="line 1")
    return True


def _decode(decoder: msgspec.json.Decoder[Any], line: bytes, number: int, remedy: str) -> Any:
    try:
        return decoder.decode(line)
    except _UNREADABLE as error:
        raise InputError(
            f"the event is damaged ({str(error)[:200]})", remedy, place=f"line {number}"
        ) from None
