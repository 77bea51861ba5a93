"""Turns a log's bytes into chunks of whole lines, in bounded memory, whatever its compression."""

import codecs
import itertools
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import zstandard

from wfstream import caps
from wfstream.errors import InputError
from wfstream.files import marked_encoding

_READ_BYTES = 1 << 16
_PIECE_BYTES = 256  # zstd can expand its input 32,768 times, so it is fed little at once
_POLL_SECONDS = 0.2
_ZSTD, _GZIP = b"\x28\xb5\x2f\xfd", b"\x1f\x8b\x08"
DAMAGED = "Restore the log from a copy, or cut it before this place to read the rest."


class LineSource:
    """Iterates over (number of the first line, lines). When following, an empty chunk precedes each read.

    `line` is the number of the next. In the end, `tail` is what follows the last line end,
    and `torn` says whether a compressed frame broke off.
    """

    def __init__(self, file: BinaryIO, *, follow: bool = False) -> None:
        self.position, self.line, self.tail, self.torn = 0, 1, b"", False
        self.first_frame_lines = 0
        self._file, self._follow = file, follow

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        pending = bytearray()
        for data in self._as_utf8(self._decompressed()):
            cut = data.rfind(b"\n") + 1
            if len(pending) + (data.find(b"\n") if cut else len(data)) > caps.LOG_LINE_BYTES:
                cause = f"the line is longer than the limit of {caps.LOG_LINE_BYTES >> 20} MiB"
                raise InputError(cause, "A log has one short event on each line.", place=f"line {self.line}")
            if cut:
                chunk, pending = bytes(pending) + data[:cut], bytearray(data[cut:])
                first, self.line = self.line, self.line + _count_lines(chunk)
                yield first, chunk
            elif data:
                pending += data
            else:
                yield self.line, b""
        self.tail = bytes(pending)

    def _raw(self) -> Iterator[bytes]:
        while True:
            data = self._file.read1(_READ_BYTES)  # type: ignore[attr-defined]
            self.position += len(data)
            if data:
                yield data
            elif not (self._follow and self._file.seekable()):
                return
            elif os.fstat(self._file.fileno()).st_size < self._file.tell():  # emptied by log rotation
                self._file.seek(0)
            if self._follow:
                yield b""
                time.sleep(0 if data else _POLL_SECONDS)

    def _decompressed(self) -> Iterator[bytes]:
        start, chunks = _peek(self._raw())
        if start.startswith(_ZSTD):
            return self._frames(chunks, zstandard.ZstdDecompressor().decompressobj, _ZSTD)
        if start.startswith(_GZIP):
            return self._frames(chunks, lambda: zlib.decompressobj(31), _GZIP + bytes(5))
        return chunks

    def _frames(self, chunks: Iterable[bytes], new_frame: Callable[[], Any], magic: bytes) -> Iterator[bytes]:
        frame, frame_start, fed, recent = new_frame(), 0, 0, b""
        for chunk in chunks:
            output, at = bytearray(), 0
            while at < len(chunk):
                piece = chunk[at : at + _PIECE_BYTES]
                try:
                    output += (inflated := frame.decompress(piece))
                except (zstandard.ZstdError, zlib.error) as error:
                    yield from filter(None, [bytes(output)])
                    raise self._damage(frame_start, str(error).rpartition(": ")[2]) from None
                if frame_start == 0:
                    self.first_frame_lines += inflated.count(b"\n")
                at += len(piece) - len(frame.unused_data)
                if frame.eof:
                    frame, frame_start = new_frame(), fed + at
                if len(output) >= _READ_BYTES:
                    yield bytes(output)
                    output.clear()
            fed, recent = fed + len(chunk), (recent + chunk)[-4 * _READ_BYTES :]
            if output or not chunk:
                yield bytes(output)
        self.torn = fed > frame_start
        # A frame whose length field is damaged swallows those after it, and looks merely cut short.
        if self.torn and magic in recent[max(len(recent) - (fed - frame_start), 0) + 1 :]:
            raise self._damage(frame_start, "it runs into the next frame")

    def _damage(self, frame_start: int, cause: str) -> InputError:
        place = f"near line {self.line}, in the frame at byte {frame_start}"
        return InputError(f"the compressed data is damaged ({cause.lower()})", DAMAGED, place=place)

    def _as_utf8(self, data: Iterator[bytes]) -> Iterator[bytes]:
        start, chunks = _peek(data)
        if (encoding := marked_encoding(start)) is None:
            yield from chunks
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        for chunk in chunks:
            try:
                yield decoder.decode(chunk).encode()
            except UnicodeError:
                raise InputError(
                    f"this is not {encoding} text", DAMAGED, place=f"near line {self.line}"
                ) from None


def _count_lines(chunk: bytes) -> int:
    return int(
        np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
    )  # many times `bytes.count`'s speed


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """At least the first four bytes, if there are so many, and all the chunks."""
    start = b""
    for chunk in chunks:
        if len(start := start + chunk) >= 4:
            break
    return start, itertools.chain([start], chunks)
