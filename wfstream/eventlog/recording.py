"""A log that is open for reading."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import msgspec

from wfstream.errors import InputError
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import EVENTS, read_header
from wfstream.events import Event
from wfstream.files import StrPath, open_input
from wfstream.progress import Progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario


class Recording:
    """The header, its scenario, and the rest of the events as a stream."""

    def __init__(self, file: BinaryIO, progress: Progress) -> None:
        self._file, self._progress, self._size = file, progress, os.fstat(file.fileno()).st_size
        self._source, self.can_rewind = LineSource(file), file.seekable()
        self.header, self._batches = read_header(self._source, EVENTS)
        self.scenario = header_scenario(self.header.scenario, self.header.seed)

    def rewind(self, decoder: msgspec.json.Decoder[Event]) -> None:
        self._file.seek(0)
        self._source = LineSource(self._file)
        _, self._batches = read_header(self._source, decoder)

    @property
    def torn(self) -> bool:
        return self._source.torn

    @property
    def as_written(self) -> bool:
        """Our writer gives the header a frame of its own. One that was compressed again has not."""
        return self._source.first_frame_lines == 1

    def batches(self) -> Iterator[tuple[int, Sequence[Event]]]:
        for batch in self._batches:
            self._progress(self._source.position, self._size)
            yield batch


def header_scenario(scenario: dict[str, Any], seed: int | None) -> Scenario:
    try:
        return parse_scenario(scenario if seed is None else scenario | {"seed": seed})
    except InputError as error:
        place = ", ".join(filter(None, ["the header's scenario", error.place]))
        raise InputError(error.cause, error.remedy, place=place) from None


@contextmanager
def open_recording(path: StrPath, progress: Progress) -> Iterator[Recording]:
    """Every `InputError` raised while it is open names the file."""
    with open_input(path) as file:
        try:
            yield Recording(file, progress)
        except InputError as error:
            raise error.within(path) from None
