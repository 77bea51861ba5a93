"""Gives `learn` a vendor's log in the form in which it would read the same log once converted."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import msgspec

from wfstream.data.account import describe
from wfstream.data.logs.stream import EventStream
from wfstream.eventlog.external import EXTERNAL_DECODER, ExternalEvent
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import Batch
from wfstream.events import Event
from wfstream.files import StrPath


def vendors_batches(
    stream: EventStream, source: LineSource, path: StrPath, *, follow: bool
) -> Iterator[Batch[ExternalEvent]]:
    """Yield the events of an open log. They stand on no line of it, so their batches have the number 0.

    When following, what has been read is learned before each pause, which an empty batch then marks.
    """
    with closing(stream):
        for events in stream.read_file(source, path):
            yield from _as_external([events])
            if follow:
                yield from _as_external(stream.finish())
                yield 0, []
        yield from _as_external(stream.finish())


def doubts_about(stream: EventStream) -> list[str]:
    """List the records that could not be read, and the warnings."""
    stream.warn_of_unknown_errors()
    reading = stream.reading
    omitted = [describe(each) for file in reading.files for each in file.left_out if each.suspect]
    return [*omitted, *reading.warnings]


def _as_external(batches: Iterable[list[Event]]) -> Iterator[Batch[ExternalEvent]]:
    for events in filter(None, batches):
        yield 0, EXTERNAL_DECODER.decode_lines(msgspec.json.Encoder().encode_lines(events))
