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

DAMAGE_REMEDY = "Restore the log from a copy, or cut it before this place to read the rest."

_READ_BYTES = 1 << 16
_PIECE_BYTES = 256  # zstd can expand its input 32,768 times, so it is fed little at once
_RECENT_BYTES = 4 * _READ_BYTES  # how much of an unfinished frame is searched for the start of another
_POLL_SECONDS = 0.2
_SIGNATURE_BYTES = 4  # enough to tell the compression or the encoding
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_GZIP_MAGIC = b"\x1f\x8b\x08"
_OUR_GZIP_HEADER = _GZIP_MAGIC + bytes(5)  # no flags and no time; the magic alone turns up by chance


class LineSource:
    """A `LineSource` iterates over a file as pairs of a line number and the whole lines that start there.

    The file may be plain, gzip or zstd, in UTF-8, UTF-16 or UTF-32. The lines are always UTF-8. With
    `follow`, it waits for a file to grow, and gives an empty chunk before each read, which may block.

    Attributes:
        bytes_read: How much of the file has been read, before decompression.
        next_line: The number of the first line that has not been given yet, counted from 1.
        first_frame_lines: How many lines the first compressed frame held, or 0 for a plain file.
        tail: Whatever follows the last line end. It is set when the iteration ends.
        truncated: Whether the input ended within a compressed frame. `read_batches` also sets it when the
            input ends within an event.
    """

    def __init__(self, file: BinaryIO, *, follow: bool = False) -> None:
        self.bytes_read = 0
        self.next_line = 1
        self.first_frame_lines = 0
        self.tail = b""
        self.truncated = False
        self._file = file
        self._follow = follow

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        unfinished = bytearray()  # the start of a line whose end has not been read
        for data in self._as_utf8(self._decompressed()):
            whole_lines_end = data.rfind(b"\n") + 1
            first_line_end = data.find(b"\n") if whole_lines_end else len(data)
            self._check_line_length(len(unfinished) + first_line_end)
            if whole_lines_end:
                chunk = bytes(unfinished) + data[:whole_lines_end]
                unfinished = bytearray(data[whole_lines_end:])
                first_line = self.next_line
                self.next_line += _count_lines(chunk)
                yield first_line, chunk
            elif data:
                unfinished += data
            else:
                yield self.next_line, b""
        self.tail = bytes(unfinished)

    def _check_line_length(self, length: int) -> None:
        if length > caps.LOG_LINE_BYTES:
            cause = f"the line is longer than the limit of {caps.LOG_LINE_BYTES >> 20} MiB"
            raise InputError(cause, "A log has one short event on each line.", place=f"line {self.next_line}")

    def _raw(self) -> Iterator[bytes]:
        """Yield the file's bytes as they come. A pipe ends when it is closed, even if it is followed."""
        while True:
            data = self._file.read1(_READ_BYTES)  # type: ignore[attr-defined]
            self.bytes_read += len(data)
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
        """Yield the file's content. Its first bytes tell the compression, whatever its name says."""
        signature, chunks = _peek(self._raw())
        if signature.startswith(_ZSTD_MAGIC):
            return self._decompress_frames(chunks, zstandard.ZstdDecompressor().decompressobj, _ZSTD_MAGIC)
        if signature.startswith(_GZIP_MAGIC):
            return self._decompress_frames(chunks, _gzip_decompressor, _OUR_GZIP_HEADER)
        return chunks

    def _decompress_frames(
        self, chunks: Iterable[bytes], new_decompressor: Callable[[], Any], frame_header: bytes
    ) -> Iterator[bytes]:
        """Yield the content of a series of compressed frames, each of which starts with `frame_header`."""
        decompressor = new_decompressor()
        frame_start = 0  # this and `chunk_start` are offsets in the file
        chunk_start = 0
        recent = b""
        for chunk in chunks:
            output = bytearray()
            used = 0
            while used < len(chunk):
                piece = chunk[used : used + _PIECE_BYTES]
                try:
                    content = decompressor.decompress(piece)
                except (zstandard.ZstdError, zlib.error) as error:
                    if output:
                        yield bytes(output)
                    raise self._damage(frame_start, str(error).rpartition(": ")[2]) from None
                output += content
                if frame_start == 0:
                    self.first_frame_lines += content.count(b"\n")
                used += len(piece) - len(decompressor.unused_data)
                if decompressor.eof:
                    decompressor = new_decompressor()
                    frame_start = chunk_start + used
                if len(output) >= _READ_BYTES:
                    yield bytes(output)
                    output.clear()
            chunk_start += len(chunk)
            recent = (recent + chunk)[-_RECENT_BYTES:]
            if output or not chunk:  # an empty chunk is passed on, for a caller that follows the file
                yield bytes(output)

        unfinished_bytes = chunk_start - frame_start
        self.truncated = unfinished_bytes > 0
        # A frame whose length field is damaged swallows those after it, and looks merely cut short.
        if self.truncated and frame_header in recent[-unfinished_bytes:][1:]:
            raise self._damage(frame_start, "it runs into the next frame")

    def _damage(self, frame_start: int, cause: str) -> InputError:
        place = f"near line {self.next_line}, in the frame at byte {frame_start}"
        return InputError(f"the compressed data is damaged ({cause.lower()})", DAMAGE_REMEDY, place=place)

    def _as_utf8(self, content: Iterator[bytes]) -> Iterator[bytes]:
        signature, chunks = _peek(content)
        encoding = marked_encoding(signature)
        if encoding is None:
            yield from chunks
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        for chunk in chunks:
            try:
                yield decoder.decode(chunk).encode()
            except UnicodeError:
                place = f"near line {self.next_line}"
                raise InputError(f"this is not {encoding} text", DAMAGE_REMEDY, place=place) from None


def _gzip_decompressor() -> Any:
    return zlib.decompressobj(16 + zlib.MAX_WBITS)  # adding 16 selects gzip's header and checksum


def _count_lines(chunk: bytes) -> int:
    # NumPy is many times faster at this than `bytes.count`.
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return enough of the first bytes to tell the format, and all the chunks, those bytes included."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= _SIGNATURE_BYTES:
            break
    return start, itertools.chain([start], chunks)
