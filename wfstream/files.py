"""Opens users' files with clear errors, and writes ours without losing theirs."""

import codecs
import csv
import io
import math
import os
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from wfstream.errors import InputError
from wfstream.wording import option

StrPath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Which of the first four bytes are zero, when UTF-16 without a mark starts with two ASCII letters.
_UTF16_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROL_STARTS = ("\t", "\r", "\n")


def open_input(path: StrPath) -> BinaryIO:
    """Open a file to read as bytes, or raise an `InputError` that says why it cannot be."""
    if Path(path).is_dir():
        raise InputError("this is a directory", "Name a file.", path)
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", "Check the path.", path) from None


def read_input(path: StrPath, limit: int) -> bytes:
    """Read a whole file, and refuse one that is blank or longer than `limit` bytes."""
    too_large = InputError(f"the file is over the limit of {limit >> 20} MiB", "Use a smaller one.", path)
    with open_input(path) as file:
        if os.fstat(file.fileno()).st_size > limit:
            raise too_large
        data = file.read(limit + 1)
    if len(data) > limit:  # a pipe does not tell its size beforehand
        raise too_large
    if not data.strip():
        raise InputError("the file is empty", "Check that it was saved in full.", path)
    return data


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, by a byte-order mark or UTF-16's zeros, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    return _UTF16_BY_ZEROS.get(tuple(byte == 0 for byte in start[:4]))


def check_output(path: StrPath, *, force: bool) -> None:
    """Refuse a path that cannot take a new file. Call it before long work, so that none is wasted."""
    target = Path(path)
    if target.is_dir():
        raise InputError("this is a directory", "Name a file to write.", path)
    if os.path.lexists(target) and not force:
        raise exists_error(path)
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot be written: {folder} is not a writable folder", "Name another path.", path)


def check_outputs(
    outputs: Sequence[StrPath | None], *, inputs: Sequence[StrPath | None], force: bool
) -> None:
    """Check a command's outputs together. Not even `force` lets one replace an input or another output."""
    taken = [_identity(path) for path in inputs if path is not None]
    for path in filter(None, outputs):
        check_output(path, force=force)
        if _identity(path) in taken:
            raise InputError("this command already uses the file for something else", "Name another.", path)
        taken.append(_identity(path))


def _identity(path: StrPath) -> object:
    """Return a value that all names of one file share: through links, and on disks that ignore case."""
    try:
        found = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def write_output(path: StrPath, content: str | bytes | BinaryIO, *, force: bool) -> None:
    """Write a file atomically: a kill at any moment leaves the old content or the new."""
    data = content.encode() if isinstance(content, str) else content
    chunks = [data] if isinstance(data, bytes) else iter(lambda: data.read(1 << 20), b"")
    write_chunks(path, chunks, force=force)


def write_chunks(path: StrPath, chunks: Iterable[bytes], *, force: bool) -> None:
    """Write a file atomically, from pieces that are made along the way."""
    check_output(path, force=force)
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or pipe is written to, never replaced
            with target.open("wb") as file:
                file.writelines(chunks)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        check_output(path, force=force)  # another program may have made the file meanwhile
        temporary.replace(target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_failure(path: StrPath, error: OSError) -> InputError:
    """Build the error for a file that the operating system would not write."""
    return InputError(f"cannot be written: {error.strerror}", "Check the path and the free space.", path)


def exists_error(path: StrPath) -> InputError:
    """Build the error for an output that would replace a file without the caller's consent."""
    remedy = f"Name another, or pass {option('force=True', '--force')} to replace it."
    return InputError("the file exists", remedy, path)


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Encode rows as a CSV file that a spreadsheet opens correctly, and without running any cell."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_safe_cell, row) for row in rows)
    data = text.getvalue().encode(errors="backslashreplace")
    if data.isascii():
        return data
    return codecs.BOM_UTF8 + data  # Excel reads UTF-8 only after that mark


def _safe_cell(value: object) -> object:
    """Put an apostrophe before text that could pass for a formula, and leave NaN blank."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if not isinstance(value, str):
        return value
    # Text that starts with an apostrophe gets another, so that the escaping can be undone.
    if value.lstrip().startswith((*_FORMULA_STARTS, "'")) or value.startswith(_CONTROL_STARTS):
        return f"'{value}"
    return value
