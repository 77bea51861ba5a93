"""Opens the log of one of our own runs, with the scenario that its header holds."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from wfstream.errors import InputError
from wfstream.eventlog.lines import DecodeLegacy, LineSource
from wfstream.eventlog.loose import without_nulls
from wfstream.eventlog.reading import Batch, read_header
from wfstream.events import Event
from wfstream.filekinds import FileKind, naming_kind
from wfstream.files import StrPath, open_input
from wfstream.progress import Progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.parsing import parse_scenario
from wfstream.scenario.traces import with_moved_trace


class Recording:
    """A `Recording` is a run's log that is open for reading. Its events are read as they are asked for.

    Attributes:
        header: The log's first event.
        scenario: The market that the header describes, with the run's seed.
        can_rewind: Whether the events can be read a second time, which those of a pipe cannot.
    """

    def __init__(self, file: BinaryIO, progress: Progress, decode_legacy: DecodeLegacy | None = None) -> None:
        self._file = file
        self._progress = progress
        self._file_size = os.fstat(file.fileno()).st_size
        self._decode_legacy = decode_legacy
        self._source = LineSource(file, decode_legacy=decode_legacy)
        self.can_rewind = file.seekable()
        self.header, self._batches = read_header(self._source)
        self.scenario = header_scenario(self.header.scenario, self.header.seed)

    @property
    def truncated(self) -> bool:
        """Say whether the log ended within an event or a frame. It is known once all has been read."""
        return self._source.truncated

    @property
    def lines_read(self) -> int:
        """Count the lines that have been read since the start of the file."""
        return self._source.next_line - 1

    @property
    def has_original_frames(self) -> bool:
        """Say whether the log is still in the frames that we wrote, whose checksums then vouch for it.

        Our writer gives the header a frame of its own. A log that was edited and compressed again has none.
        """
        return self._source.first_frame_lines == 1

    def batches(self) -> Iterator[Batch[Event]]:
        """Yield the events after the header, and report progress in bytes of the file."""
        for batch in self._batches:
            self._progress(self._source.bytes_read, self._file_size)
            yield batch

    def with_true_place(self, error: InputError) -> InputError:
        """Make an error count events instead of lines, if the log was saved as a JSON array."""
        return self._source.with_true_place(error)

    def text(self) -> Iterator[bytes]:
        """Start again, and yield the log undecoded, in chunks of whole lines. Progress is as in `batches`."""
        self._restart()
        for _, chunk in self._source:
            self._progress(self._source.bytes_read, self._file_size)
            yield chunk
        if self._source.tail:
            self._source.truncated = True

    def rewind(self) -> None:
        """Go back to the event after the header."""
        self._restart()
        _, self._batches = read_header(self._source)

    def _restart(self) -> None:
        self._file.seek(0)
        self._source = LineSource(self._file, decode_legacy=self._decode_legacy)


@contextmanager
def open_recording(
    path: StrPath, progress: Progress, decode_legacy: DecodeLegacy | None = None
) -> Iterator[Recording]:
    """Open a log and read its header. Any `InputError` that is raised within the block names the file."""
    wanted = f"{FileKind.RUN_LOG.value} (it has no run_started header)"
    with naming_kind(path, wanted, FileKind.RUN_LOG), open_input(path) as file:
        recording = None
        try:
            recording = Recording(file, progress, decode_legacy)
            folder = Path(path).absolute().parent  # a log and its trace may have been moved together
            recording.scenario = with_moved_trace(recording.scenario, [folder, folder.parent, Path()])
            yield recording
        except InputError as error:
            raise (recording.with_true_place(error) if recording else error).within(path) from None


def header_scenario(scenario: dict[str, Any], seed: int | None) -> Scenario:
    """Parse the scenario in a log's header. The header's `seed`, if it has one, replaces the scenario's."""
    if seed is not None:
        scenario = scenario | {"seed": seed}
    try:
        return parse_scenario(without_nulls(scenario))
    except InputError as error:
        place = "the header's scenario"
        if error.place:
            place += f", {error.place}"
        raise InputError(error.cause, error.remedy, place=place) from None
