"""Decodes a log's lines into events."""

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from wfstream.errors import InputError
from wfstream.eventlog.lines import DAMAGE_REMEDY, LineSource
from wfstream.eventlog.loose import UNREADABLE, EventDecoder, parse_json, tidy_run_event
from wfstream.events import EVENT_TYPES, LOG_FORMAT, Event, RunStarted

_Decoded = TypeVar("_Decoded")
Batch = tuple[int, Sequence[_Decoded]]  # the number of a line, and the events on the lines from there on

_BLANK = b" \t\x1a"  # DOS ends a file with the last
_NOT_A_LOG_REMEDY = "Name a file that `wfstream run` wrote."
EVENT_DECODER = EventDecoder(functools.reduce(operator.or_, EVENT_TYPES), tidy_run_event)


def read_batches(
    source: LineSource, decoder: EventDecoder = EVENT_DECODER, remedy: str = DAMAGE_REMEDY
) -> Iterator[Batch[Any]]:
    """Decode every line, and yield the events in batches. Blank lines are skipped.

    A line that cannot be decoded raises an `InputError` with `remedy`. A last line that breaks off is no
    error: it is left out, and `source.truncated` is set.
    """
    format_checked = False
    for first_line, chunk in source:
        if not format_checked and (opening := chunk.lstrip().partition(b"\n")[0]):
            _check_format(opening, remedy)
            format_checked = True
        try:
            events = decoder.decode_lines(chunk)
        except UNREADABLE:
            events = None
        if events is not None and len(events) == source.next_line - first_line:
            yield first_line, events
            continue
        yield from _decode_one_by_one(decoder, chunk, first_line, remedy)

    if not source.tail.strip(_BLANK):
        return
    if not _is_json(source.tail):
        source.truncated = True
        return
    if not format_checked:
        _check_format(source.tail, remedy)
    yield source.next_line, [_decode_line(decoder, source.tail, source.next_line, remedy)]


def read_header(source: LineSource) -> tuple[RunStarted, Iterator[Batch[Event]]]:
    """Read a log's header, and return it with an iterator over the batches of events that follow it."""
    batches = read_batches(source)
    first_batch = first_with_events(batches)
    if first_batch is None:
        if source.bytes_read:
            raise InputError("this is not a log, or it ends within its first line", _NOT_A_LOG_REMEDY)
        raise InputError("the file is empty", _NOT_A_LOG_REMEDY)
    line, (header, *events) = first_batch
    if not isinstance(header, RunStarted):
        remedy = f"{_NOT_A_LOG_REMEDY} `wfstream learn` reads events without one."
        raise InputError("the log has no run_started header", remedy, place=f"line {line}")
    return header, itertools.chain([(line + 1, events)], batches)


def first_with_events(batches: Iterator[Batch[_Decoded]]) -> Batch[_Decoded] | None:
    """Consume batches up to the first that is not empty, and return it, or None if there is none."""
    return next(((line, events) for line, events in batches if events), None)


def _decode_one_by_one(
    decoder: EventDecoder, chunk: bytes, first_line: int, remedy: str
) -> Iterator[Batch[Any]]:
    """Decode lines of which some are blank, loose or damaged. A blank one ends a batch, to keep the count."""
    numbered = enumerate(chunk.split(b"\n"), first_line)
    for is_blank, group in itertools.groupby(numbered, lambda pair: not pair[1].strip(_BLANK)):
        if not is_blank:
            lines = dict(group)
            yield min(lines), [_decode_line(decoder, line, number, remedy) for number, line in lines.items()]


def _check_format(first_line: bytes, remedy: str) -> None:
    """Refuse what is no log, or a header of another format. Every format promises these two fields."""
    if remedy == DAMAGE_REMEDY:
        remedy = _NOT_A_LOG_REMEDY
    try:
        fields = parse_json(first_line)
    except UNREADABLE as error:
        raise InputError(f"this is not a log of events ({error})", remedy, place="line 1") from None
    if not isinstance(fields, dict) or "event" not in fields:
        raise InputError("this is not a log of events (it has no `event` field)", remedy, place="line 1")
    found = fields.get("format")
    if fields["event"] != "run_started" or not isinstance(found, int | float):
        return
    if found != LOG_FORMAT:
        relation = "newer than" if found > LOG_FORMAT else "not"
        cause = f"the log has format {found:g}, which is {relation} this version's format {LOG_FORMAT}"
        raise InputError(cause, "Upgrade wfstream.", place="line 1")


def _is_json(text: bytes) -> bool:
    try:
        parse_json(text)
    except UNREADABLE:
        return False
    return True


def _decode_line(decoder: EventDecoder, line: bytes, number: int, remedy: str) -> Any:
    try:
        return decoder.decode(line)
    except UNREADABLE as error:
        cause = f"the event is damaged ({str(error)[:200]})"
        raise InputError(cause, remedy, place=f"line {number}") from None
