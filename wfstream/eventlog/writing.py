"""Writes events as JSON Lines, through structlog.

A compressed log is a series of whole frames with checksums. Every tool reads that as one stream, a kill
costs at most the frame being written, and damage is caught in the frame where it lies.
"""

import functools
import gzip
import itertools
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import zstandard

from wfstream import caps
from wfstream.errors import InputError
from wfstream.eventlog.processors import batch_renderer
from wfstream.events import Emit, Event, Request, RunFinished, RunStarted, Subscriber, every_event
from wfstream.files import StrPath, check_output, exists_error, write_chunks, write_failure
from wfstream.wording import option

_Compress = Callable[[bytes], bytes]
_AddFields = Callable[[Event], msgspec.Raw]

_SUFFIXES = (".jsonl", ".jsonl.gz", ".jsonl.zst")
_DEFAULT_SUFFIX = ".jsonl.zst"
# A request's arrival writes the pending events, if there are this many or they have waited this long.
_FRAME_LINES = 4096
_FRAME_SECONDS = 0.25


class LogWriter:
    """A `LogWriter` gathers events into frames, and writes each frame whole to the log at `path`.

    Its `handlers` take the events. `add_fields`, if given, replaces each by the line to write for it.
    """

    def __init__(
        self, path: Path, file: BinaryIO, compress: _Compress, add_fields: _AddFields | None
    ) -> None:
        self.path = path
        self._file = file
        self._compress = compress
        self._render = batch_renderer()
        self._pending: list[Any] = []
        self._lines_written = 0
        self._flush_due = 0.0
        # Most events cost only an append. A Python call for each would slow a run by a seventh.
        keep = self._pending.append
        self._add: Emit = keep if add_fields is None else lambda event: keep(add_fields(event))
        self.handlers: Subscriber = {
            **every_event(self._add),
            Request: self._add_and_flush_if_due,
            RunStarted: self._write_alone,  # by which replay knows our frames
            RunFinished: self._write_alone,  # so that a whole frame follows any damage
        }

    def count(self) -> int:
        """Return the number of events so far, with those that have not reached the file yet."""
        return self._lines_written + len(self._pending)

    def flush(self) -> None:
        """Write the pending events as one frame."""
        events = self._pending.copy()
        self._pending.clear()
        self._flush_due = time.monotonic() + _FRAME_SECONDS
        if not events:
            return
        lines = self._render(events)
        if lines.index(b"\n") > caps.LOG_LINE_BYTES:  # only the header can be so long, and it starts a frame
            cause = f"the scenario and state are over the limit of {caps.LOG_LINE_BYTES >> 20} MiB for a line"
            raise InputError(cause, f"Run with {option('log=False', '--no-log')}.", self.path)
        self._lines_written += len(events)
        self._write_frame(self._compress(lines))

    def _add_and_flush_if_due(self, event: Event) -> None:
        self._add(event)
        if len(self._pending) >= _FRAME_LINES or time.monotonic() > self._flush_due:
            self.flush()

    def _write_alone(self, event: Event) -> None:
        self.flush()
        self._add(event)
        self.flush()

    def _write_frame(self, frame: bytes) -> None:
        remaining = memoryview(frame)
        try:
            while remaining:  # an unbuffered file may take only a part
                written = self._file.write(remaining)
                remaining = remaining[written:]
        except BrokenPipeError:
            raise  # the reader of a pipe has left, which is no fault of the disk
        except OSError as error:
            remedy = "The log replays up to this point. Free some space, and run again."
            raise InputError(f"cannot be written: {error.strerror}", remedy, self.path) from None


@contextmanager
def open_log(
    path: StrPath | None, name: str, *, force: bool, add_fields: _AddFields | None = None
) -> Iterator[LogWriter]:
    """Create a log and yield its writer, which is flushed however the block ends.

    Args:
        path: Where to write; its suffix gives the compression. None means a new file under logs/.
        name: The scenario's name, which with the time names a file under logs/.
        force: Whether a file that exists at `path` may be replaced.
        add_fields: From `field_adder`, where the caller has processors or context.
    """
    if path is None:
        suffix = _DEFAULT_SUFFIX
        target, file = _create_first(_default_paths(name), "xb")
    else:
        suffix = _suffix_of(path)
        check_output(Path(path), force=force)
        target, file = _create_first([Path(path)], "wb" if force else "xb")
    with file:
        writer = LogWriter(target, file, _compressor(suffix), add_fields)
        try:
            yield writer
        except BaseException:
            with suppress(InputError):  # the first error is the one to report
                writer.flush()
            raise
        writer.flush()


def write_events(path: StrPath, batches: Iterable[Sequence[object]], *, force: bool) -> None:
    """Write batches of events as a log, with a frame for each. It appears whole, or not at all."""
    compress = _compressor(_suffix_of(path))
    encode_lines = msgspec.json.Encoder().encode_lines
    write_chunks(path, (compress(encode_lines(batch)) for batch in batches), force=force)


def _suffix_of(path: StrPath) -> str:
    for suffix in _SUFFIXES:
        if str(path).lower().endswith(suffix):
            return suffix
    raise InputError("a log's suffix gives its compression", f"End it in {', or '.join(_SUFFIXES)}.", path)


def _compressor(suffix: str) -> _Compress:
    if suffix == ".jsonl.zst":
        return zstandard.ZstdCompressor(level=1, write_checksum=True).compress
    if suffix == ".jsonl.gz":
        # Without a time in each frame, one seed gives one log, byte for byte.
        return functools.partial(gzip.compress, compresslevel=4, mtime=0)
    return _uncompressed


def _uncompressed(data: bytes) -> bytes:
    return data


def _default_paths(name: str) -> Iterator[Path]:
    """Yield logs/NAME-DATE-TIME.jsonl.zst, and then the same with -2, -3 and so on before the suffix."""
    safe_name = "-".join(re.findall(r"\w+", name))[:40] or "run"
    stem = safe_name + time.strftime("-%Y%m%d-%H%M%S")
    yield Path("logs", f"{stem}{_DEFAULT_SUFFIX}")
    for copy in itertools.count(2):
        yield Path("logs", f"{stem}-{copy}{_DEFAULT_SUFFIX}")


def _create_first(candidates: Iterable[Path], mode: str) -> tuple[Path, BinaryIO]:
    """Open the first path that is free. Creating the file is the test, so two runs never share one."""
    for path in candidates:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            remedy = f"Use {option('log=PATH', '--log PATH')} or {option('log=False', '--no-log')}."
            raise InputError(f"cannot be created: {error.strerror}", remedy, path.parent) from None
        try:
            return path, path.open(mode, buffering=0)  # type: ignore[return-value]
        except FileExistsError:
            continue
        except OSError as error:
            raise write_failure(path, error) from None
    raise exists_error(path)
