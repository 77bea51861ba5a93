"""Writes events as JSON Lines, through structlog.

A compressed log is a series of whole frames with checksums. Every tool reads that as one stream, a kill
costs at most the frame being written, and damage is caught in the frame where it lies.
"""

import gzip
import itertools
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import structlog
import zstandard

from wfstream import caps
from wfstream.errors import InputError
from wfstream.events import Event, RunFinished
from wfstream.files import StrPath, check_output, write_failure

_FRAME_LINES = 4096
_FRAME_SECONDS = 0.25
_COMPRESSORS: dict[str, Callable[[], Callable[[bytes], bytes]]] = {
    ".jsonl": lambda: bytes,
    ".jsonl.gz": lambda: lambda data: gzip.compress(data, 4, mtime=0),
    ".jsonl.zst": lambda: zstandard.ZstdCompressor(level=1, write_checksum=True).compress,
}


class FrameLogger:
    """The logger that structlog wraps. Its own `BytesLogger` would flush after every line."""

    def __init__(self, path: Path, file: BinaryIO, compress: Callable[[bytes], bytes]) -> None:
        self.path, self._file, self._compress = path, file, compress
        self._lines: list[bytes] = []
        self._written, self._due = 0, 0.0
        encode = msgspec.json.Encoder().encode

        def render(_logger: object, _method: str, entry: Any) -> bytes:
            return encode(entry["event"])

        # Wrapped for this run alone: a library leaves structlog's global configuration to its user.
        logger = structlog.wrap_logger(self, [render], structlog.BoundLogger, dict)
        self._log = logger.bind().msg

    def write(self, event: Event) -> None:
        if type(event) is RunFinished:  # in a frame of its own, so that a whole frame follows any damage
            self.flush()
        self._log(event)

    def msg(self, line: bytes) -> None:
        self._lines.append(line)
        if len(self._lines) == _FRAME_LINES or time.monotonic() > self._due:
            self.flush()

    def count(self) -> int:
        return self._written + len(self._lines)

    def flush(self) -> None:
        lines, self._lines, self._due = self._lines, [], time.monotonic() + _FRAME_SECONDS
        if not lines:
            return
        if len(lines[0]) > caps.LOG_LINE_BYTES:
            cause = f"the scenario and state are over the limit of {caps.LOG_LINE_BYTES >> 20} MiB for a line"
            raise InputError(cause, "Run with --no-log.", self.path)
        self._written += len(lines)
        frame = memoryview(self._compress(b"\n".join([*lines, b""])))
        try:
            while frame:
                frame = frame[self._file.write(frame) :]
        except BrokenPipeError:
            raise
        except OSError as error:
            remedy = "The log replays up to this point. Free some space, and run again."
            raise InputError(f"cannot be written: {error.strerror}", remedy, self.path) from None


@contextmanager
def open_log(path: StrPath | None, name: str, *, force: bool) -> Iterator[FrameLogger]:
    """A new log at `path`, or else under logs/, named after the scenario and the time."""
    suffix = (
        ".jsonl.zst" if path is None else "".join(re.findall(r"\.jsonl(?:\.gz|\.zst)?$", str(path).lower()))
    )
    if suffix not in _COMPRESSORS:
        raise InputError(
            "a log's suffix gives its compression", f"End it in {', or '.join(_COMPRESSORS)}.", path
        )
    target, file = _create(_fresh_paths(name), "xb") if path is None else _create_named(Path(path), force)
    with file:
        logger = FrameLogger(target, file, _COMPRESSORS[suffix]())
        try:
            yield logger
        except BaseException:
            with suppress(InputError):
                logger.flush()
            raise
        logger.flush()


def _fresh_paths(name: str) -> Iterator[Path]:
    stem = ("-".join(re.findall(r"\w+", name))[:40] or "run") + time.strftime("-%Y%m%d-%H%M%S")
    for copy in itertools.count(1):
        yield Path("logs", f"{stem}.jsonl.zst" if copy == 1 else f"{stem}-{copy}.jsonl.zst")


def _create_named(path: Path, force: bool) -> tuple[Path, BinaryIO]:
    check_output(path, force=force)
    return _create(iter([path]), "wb" if force else "xb")


def _create(candidates: Iterator[Path], mode: str) -> tuple[Path, BinaryIO]:
    """The first path that can be created. Creating it is the test, so two runs never share one."""
    for path in candidates:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot be created: {error.strerror}", "Use --log PATH or --no-log.", path.parent
            ) from None
        try:
            return path, path.open(mode, buffering=0)  # type: ignore[return-value]
        except FileExistsError:
            continue
        except OSError as error:
            raise write_failure(path, error) from None
    raise InputError("the file exists", "Name another, or pass --force to replace it.", path)
