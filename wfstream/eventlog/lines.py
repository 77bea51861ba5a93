"""Turns a log's bytes into chunks of whole lines, in bounded memory, whatever its compression."""

import codecs
import itertools
import os
import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zstandard

from wfstream import caps
from wfstream.archives import open_unpacked
from wfstream.errors import InputError
from wfstream.eventlog.reflow import Reflow, events_start
from wfstream.files import marked_encoding

DecodeLegacy = Callable[[bytes], tuple[str, str]]  # gives the text, and the encoding that it guessed

DAMAGE_REMEDY = "Restore the log from a copy, or cut it before this place to read the rest."

_READ_BYTES = 1 << 16
_PIECE_BYTES = 256  # zstd can expand its input 32,768 times, so it is fed little at once
_RECENT_BYTES = 4 * _READ_BYTES  # how much of an unfinished frame is searched for the start of another
_POLL_SECONDS = 0.2
_SIGNATURE_BYTES = 4  # enough to tell the compression or the encoding
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")  # pzstd starts with one
_OTHER_ARCHIVE = re.compile(rb"BZh\d|\xfd7zX|PK\x03\x04")  # bzip2, xz or zip
_GZIP_MAGIC = b"\x1f\x8b\x08"
_OUR_GZIP_HEADER = _GZIP_MAGIC + bytes(5)  # no flags and no time; the magic alone turns up by chance


class LineSource:
    """A `LineSource` iterates over a file as pairs of a line number and the whole lines that start there.

    The file may be compressed, and have any line ends. It is in UTF-8, UTF-16 or UTF-32, or with
    `decode_legacy` in a code page. The lines are always UTF-8. A JSON array becomes a line for each event.
    With `follow`, it waits for a file to grow, and gives an empty chunk before each read, which may block.

    Attributes:
        guessed_encoding: The code page that was assumed, if the file is not in Unicode.
        bytes_read: How much of the file has been read, before decompression.
        next_line: The number of the first line that has not been given yet, counted from 1.
        first_frame_lines: How many lines the first compressed frame held, or 0 for a plain file.
        tail: Whatever follows the last line end. It is set when the iteration ends.
        truncated: Whether the input ended within a compressed frame. `read_batches` also sets it when the
            input ends within an event.
    """

    def __init__(
        self, file: BinaryIO, *, follow: bool = False, decode_legacy: DecodeLegacy | None = None
    ) -> None:
        self.guessed_encoding: str | None = None
        self.bytes_read = 0
        self.next_line = 1
        self.first_frame_lines = 0
        self.tail = b""
        self.truncated = False
        self._file = file
        self._follow = follow
        self._decode_legacy = decode_legacy
        self._reflowed = False
        self._chunks = self._read_chunks()

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        return self._chunks

    def peek(self) -> bytes:
        """Return the first lines, and leave them to be read. With `follow`, wait until there are some."""
        for first_line, chunk in self._chunks:
            if chunk.strip():
                self._chunks = itertools.chain([(first_line, chunk)], self._chunks)
                return chunk
        return self.tail

    def place(self, line: int) -> str:
        """Name a line as the user would look for it, which in a JSON array is by its object's number."""
        return f"event {line}" if self._reflowed else f"line {line}"

    def _read_chunks(self) -> Iterator[tuple[int, bytes]]:
        unfinished = bytearray()  # the start of a line whose end has not been read
        for data in self._one_event_per_line(_with_line_feeds(self._as_utf8(self._decompressed()))):
            whole_lines_end = data.rfind(b"\n") + 1
            first_line_end = data.find(b"\n") if whole_lines_end else len(data)
            self._check_line_length(len(unfinished) + first_line_end)
            if whole_lines_end:
                chunk = bytes(unfinished) + data[:whole_lines_end]
                unfinished = bytearray(data[whole_lines_end:])
                first_line = self.next_line
                self.next_line += _count_lines(chunk)
                yield first_line, self._from_code_page(chunk)
            elif data:
                unfinished += data
            else:
                yield self.next_line, b""
        # A last line that breaks off within a letter is no sign of a code page.
        is_whole = unfinished.rstrip().endswith(b"}")
        self.tail = self._from_code_page(bytes(unfinished)) if is_whole else bytes(unfinished)

    def with_true_place(self, error: InputError) -> InputError:
        """Make an error count events instead of lines, if the file does not have one event on each line."""
        if not (self._reflowed and error.place):
            return error
        return InputError(error.cause, error.remedy, error.file, place=error.place.replace("line ", "event "))

    def _one_event_per_line(self, content: Iterator[bytes]) -> Iterator[bytes]:
        start = b""
        for chunk in content:
            start += chunk
            if b"}" in start or len(start) >= _READ_BYTES:
                break
        offset = events_start(start)
        if offset is None:
            yield from itertools.chain([start], content)
            return
        self._reflowed = True
        reflow = Reflow()
        yield from reflow.lines(itertools.chain([start[offset:]], content))
        if reflow.open_arrays > 0:
            self.truncated = True

    def _from_code_page(self, lines: bytes) -> bytes:
        """Return whole lines in UTF-8. The first guess of a code page is kept, so that names stay alike."""
        if self._decode_legacy is None or lines.isascii():
            return lines
        try:
            return lines.decode(self.guessed_encoding or "utf-8").encode()
        except (UnicodeError, LookupError):  # a mixture of encodings has no codec
            text, self.guessed_encoding = self._decode_legacy(lines)
            return text.encode()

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
        if signature.startswith(_ZSTD_MAGIC) or _SKIPPABLE_FRAME.match(signature):
            return self._decompress_frames(chunks, zstandard.ZstdDecompressor().decompressobj, _ZSTD_MAGIC)
        if signature.startswith(_GZIP_MAGIC):
            return self._decompress_frames(chunks, _gzip_decompressor, _OUR_GZIP_HEADER)
        if _OTHER_ARCHIVE.match(signature):
            return self._unpacked()
        return chunks

    def _unpacked(self) -> Iterator[bytes]:
        """Yield the content of an archive of a kind that we never write, and that cannot be followed."""
        path = getattr(self._file, "name", None)
        if self._follow or not isinstance(path, str | os.PathLike) or not Path(path).is_file():
            raise InputError("bzip2, xz and zip are read only from a finished file", "Unpack it first.")

        def note_progress(done: int, _total: int | None) -> None:
            self.bytes_read = done

        with open_unpacked(path, note_progress) as content:
            while data := content.read(_READ_BYTES):
                yield data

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
                if chunk_start + used == frame_start and chunk[used] == 0:  # padding between frames
                    used += 1
                    frame_start += 1
                    continue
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


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Turn each CR LF, and each CR alone, into LF."""
    after_return = False
    for chunk in chunks:
        rest = chunk.removeprefix(b"\n") if after_return else chunk
        if chunk:
            after_return = chunk.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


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
