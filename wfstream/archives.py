"""Reading a file as a stream of bytes, whatever it is compressed with."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any, cast

import zstandard

from wfstream.errors import InputError
from wfstream.files import StrPath, open_input
from wfstream.progress import Progress, no_progress

ZIP_MARK = b"PK\x03\x04"
_ZSTD_MARK = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")  # a frame, or a skippable one
_GZIP_MARK = b"\x1f\x8b"
_BZIP2_MARK = b"BZh"  # and then a digit
_XZ_MARK = b"\xfd7zXZ\x00"

ARCHIVE_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile)
_CHUNK_BYTES = 1 << 18
_ZSTD_STEP = 256  # bytes of input, which can stand for at most 8 MiB


class _Chunks(io.RawIOBase):
    """Presents chunks of bytes as a file. It fills each read, so that `peek` sees far even into a pipe."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        filled = 0
        while filled < len(buffer):
            if not self._rest:
                if (chunk := next(self._chunks, None)) is None:
                    break
                self._rest = memoryview(chunk)
            size = min(len(self._rest), len(buffer) - filled)
            buffer[filled : filled + size] = self._rest[:size]
            self._rest = self._rest[size:]
            filled += size
        return filled


@contextmanager
def open_unpacked(path: StrPath, progress: Progress = no_progress) -> Iterator[io.BufferedReader]:
    """Open a file as a stream of its decompressed content.

    `progress` counts the bytes of the file as stored. An `InputError` raised in the block gains the path.
    """
    with open_input(path) as file:
        size = file.seek(0, io.SEEK_END) if file.seekable() else 0
        if size:
            file.seek(0)

        def chunks() -> Iterator[bytes]:
            try:
                for chunk in _unpack(file):
                    if size:
                        progress(file.tell(), size)
                    yield chunk
            except ARCHIVE_FAULTS as error:
                raise damaged_archive(error) from None

        try:
            yield io.BufferedReader(_Chunks(chunks()), _CHUNK_BYTES)
        except InputError as error:
            raise error.within(path) from None


def read_start(path: StrPath, size: int) -> bytes:
    """Return the first `size` bytes of a file's decompressed content, or as many as precede any damage."""
    start = bytearray()
    with open_input(path) as file, suppress(*ARCHIVE_FAULTS):
        for chunk in _unpack(file):
            start += chunk
            if len(start) >= size:
                break
    return bytes(start[:size])


def file_label(path: StrPath) -> str:
    """Return a path as text for messages, even if its bytes are in no encoding."""
    return os.fsencode(path).decode(errors="replace")


def damaged_archive(error: Exception) -> InputError:
    """Make the error that a user sees for one of `ARCHIVE_FAULTS`."""
    cause = "is cut short" if isinstance(error, EOFError) else f"is damaged or cut short ({str(error)[:200]})"
    return InputError(f"the file {cause}", "Download or save it again.")


def no_temporary_space(error: Exception) -> InputError:
    """Make the error that a user sees when a reader cannot spill to disk."""
    return InputError(
        f"a temporary file cannot be written: {error}", "Set TMPDIR to a folder with free space."
    )


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name in ("[Content_Types].xml", "mimetype") for name in archive.namelist())


def _unpack(file: IO[bytes]) -> Iterator[bytes]:
    """Return the decompressed content in chunks. The first bytes, and not the name, tell the format."""
    assert isinstance(file, io.BufferedReader)
    mark = file.peek(6)
    if _ZSTD_MARK.match(mark):
        return _unpack_zstd(file)
    stream: io.BufferedIOBase = file
    if mark.startswith(_GZIP_MARK):
        stream = gzip.GzipFile(fileobj=file)
    elif mark.startswith(_BZIP2_MARK) and mark[3:4].isdigit():
        stream = bz2.BZ2File(file)
    elif mark.startswith(_XZ_MARK):
        stream = lzma.LZMAFile(file)  # noqa: SIM115
    elif mark.startswith(ZIP_MARK) and file.seekable():
        stream = _only_member(file)
    return iter(partial(stream.read1, _CHUNK_BYTES), b"")


def _unpack_zstd(file: IO[bytes]) -> Iterator[bytes]:
    # The library's own stream reader takes a frame that is cut short for a whole one.
    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    while data := file.read(_ZSTD_STEP):
        while data:
            if frame.eof:
                frame = decompressor.decompressobj()
            yield frame.decompress(data)
            data = frame.unused_data
    if not frame.eof:
        raise EOFError


def _only_member(file: io.BufferedReader) -> io.BufferedIOBase:
    """Open the one file in a zip archive, or return the archive itself if it is a workbook."""
    try:
        archive = zipfile.ZipFile(file)
        if _is_workbook(archive):
            file.seek(0)
            return file
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX")
        ]
        if len(members) == 1:
            return cast(zipfile.ZipExtFile, archive.open(members[0]))
    except (RuntimeError, ValueError) as error:  # a password, an unknown method, or a broken name
        raise InputError(f"the zip archive cannot be opened ({str(error)[:200]})", "Unpack it.") from None
    raise InputError(f"this zip archive holds {len(members):,} files", "Unpack it, and name those to read.")
