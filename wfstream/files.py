"""Opening users' files with clear errors, and writing ours without losing theirs."""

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

StrPath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def open_input(path: StrPath) -> BinaryIO:
    if Path(path).is_dir():
        raise InputError("this is a directory", "Name a file.", path)
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", "Check the path.", path) from None


def read_input(path: StrPath, limit: int) -> bytes:
    """A whole file that is neither empty nor longer than `limit` bytes."""
    too_large = InputError(f"the file is over the limit of {limit >> 20} MiB", "Use a smaller one.", path)
    with open_input(path) as file:
        if os.fstat(file.fileno()).st_size > limit or len(data := file.read(limit + 1)) > limit:
            raise too_large
    if not data.strip():
        raise InputError("the file is empty", "Check that it was saved in full.", path)
    return data


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in start[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def check_output(path: StrPath, *, force: bool) -> None:
    """Refuse a path that cannot take a new file. Call it before long work, so that none is wasted."""
    target = Path(path)
    if target.is_dir():
        raise InputError("this is a directory", "Name a file to write.", path)
    if os.path.lexists(target) and not force:
        raise _exists(path)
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
    """The same for every name of one file: through links, and on disks that ignore letter case."""
    try:
        found = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def write_output(path: StrPath, content: str | bytes, *, force: bool) -> None:
    """Write a file atomically: a kill at any moment leaves the old content or the new."""
    check_output(path, force=force)
    target = Path(path).resolve()
    data = content.encode() if isinstance(content, str) else content
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or pipe is written to, never replaced
            target.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        check_output(path, force=force)
        draft.replace(target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_failure(path: StrPath, error: OSError) -> InputError:
    return InputError(f"cannot be written: {error.strerror}", "Check the path and the free space.", path)


def _exists(path: StrPath) -> InputError:
    return InputError("the file exists", "Name another, or pass --force to replace it.", path)


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    data = text.getvalue().encode(errors="backslashreplace")
    return data if data.isascii() else codecs.BOM_UTF8 + data  # Excel reads UTF-8 only after that mark


def _cell(value: object) -> object:
    """What could pass for a formula gets an apostrophe. So does an apostrophe, so that it can be undone."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(tuple("=+-@'")) or value.startswith(tuple("\t\r\n"))
        return f"'{value}" if risky else value
    return "" if isinstance(value, float) and math.isnan(value) else value
