"""Delimited text: its encoding, its lines and its cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import TextIO

from wfstream import caps
from wfstream.errors import InputError
from wfstream.files import marked_encoding

SEPARATORS = "\t,;|"
WRONG_KIND_REMEDY = "Give a CSV, TSV, JSON or xlsx file."

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030", "mac_roman"]
# Western text has accents singly or in pairs among plain letters; other scripts read as runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][³¹¥£¿¡¯¼¾][a-z]|[a-z][ŽšžŸ‡\u02c6][a-z]")


def decode(data: bytes) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    marked = marked_encoding(data)
    try:
        text, encoding = data.decode(marked or "utf-8"), marked or "utf-8"
    except UnicodeDecodeError as error:
        if marked:
            cause = f"the {marked} text is damaged or cut short"
            raise InputError(cause, "Save it again.", place=f"byte {error.start:,}") from None
        refuse_binary(data[:4096].decode("latin-1"))
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
    refuse_binary(text[:4096].rstrip("\0"))
    return text.rstrip("\0\x1a").lstrip("\ufeff"), encoding


def lines_of(stream: TextIO) -> Iterator[str]:
    """Lines, each of which is refused before it can fill the memory."""
    number = 0
    while line := stream.readline(caps.TABLE_LINE_CHARACTERS + 1):
        number += 1
        if len(line) > caps.TABLE_LINE_CHARACTERS:
            raise line_too_long(number)
        yield line


def line_too_long(number: int) -> InputError:
    cause = f"the line is over the limit of {caps.TABLE_LINE_CHARACTERS:,} characters"
    return InputError(cause, "Check that this is the right file.", place=f"line {number}")


def delimited_rows(utf8: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the number of the line on which it starts."""
    lines = lines_of(io.TextIOWrapper(io.BytesIO(utf8), "utf-8"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and any(cell.count(separator) >= 3 for cell in cells if "\n" in cell):
                raise csv.Error  # a stray quote has swallowed the rows below it
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark opens a cell and does not close it"
        raise InputError(cause, "Close or remove it.", place=f"line {start}") from None


def refuse_binary(start: str) -> None:
    if _CONTROL.search(start) or start.startswith("%PDF"):
        raise InputError(
            "this is the wrong kind of file: it is neither text nor a workbook", WRONG_KIND_REMEDY
        )


def _code_page(data: bytes) -> str:
    """Windows' Western page unless the text speaks against it: detectors stray on a few accents."""
    sample = b"\n".join(dict.fromkeys(line for line in data[: 1 << 24].splitlines() if not line.isascii()))
    sample = sample[: sample.rfind(b"\n", 0, 1 << 16)] if len(sample) > 1 << 16 else sample
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
