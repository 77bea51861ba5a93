"""Decodes the lines of a vendor's log into JSON objects, and counts those that cannot be."""

import itertools
from collections.abc import Iterator

import msgspec

from wfstream.data.account import Omissions
from wfstream.data.logs.reader import Record
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.loose import UNREADABLE, parse_json

_DECODER = msgspec.json.Decoder(Record)


def read_records(source: LineSource, omissions: Omissions) -> Iterator[tuple[int, list[tuple[int, Record]]]]:
    """Yield, for each chunk, how many lines are not blank, and each record with the number of its line."""
    for first_line, chunk in itertools.chain(source, _last_line(source)):
        lines = chunk.split(b"\n")
        numbered = [(number, line) for number, line in enumerate(lines, first_line) if line.strip(b" \t\x1a")]
        records = []
        for number, line in numbered:
            if (record := _decode(line)) is None:
                omissions.add("it is not a JSON object", source.place(number), suspect=True)
            else:
                records.append((number, record))
        yield len(numbered), records


def _last_line(source: LineSource) -> Iterator[tuple[int, bytes]]:
    """Yield the line that has no line feed, which is known only once the others have been read."""
    if source.tail:
        yield source.next_line, source.tail


def _decode(line: bytes) -> Record | None:
    try:
        return _DECODER.decode(line)
    except UNREADABLE:
        pass
    try:
        # A logger may put its own time and tag before the object, and an array leaves a comma after it.
        value = parse_json(line[max(line.find(b"{"), 0) :].rstrip(b", \t"))
    except UNREADABLE:
        return None
    return value if isinstance(value, dict) else None
