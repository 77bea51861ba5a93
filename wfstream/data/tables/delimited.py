"""Delimited text: its lines and its cells."""

import csv
import io
from collections.abc import Iterator
from typing import TextIO

from wfstream import caps
from wfstream.errors import InputError

SEPARATORS = "\t,;|"


def lines_of(stream: TextIO) -> Iterator[str]:
    """Yield the lines of a stream, refusing an overlong one before it can fill the memory."""
    number = 0
    while line := stream.readline(caps.TABLE_LINE_CHARACTERS + 1):
        number += 1
        if len(line) > caps.TABLE_LINE_CHARACTERS:
            raise line_too_long(number)
        yield line


def line_too_long(number: int) -> InputError:
    """Make the error for a line that passes `caps.TABLE_LINE_CHARACTERS`."""
    cause = f"the line is over the limit of {caps.TABLE_LINE_CHARACTERS:,} characters"
    return InputError(cause, "Check that this is the right file.", place=f"line {number}")


def delimited_rows(utf8: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row as the number of the line on which it starts, and its cells."""
    return streamed_rows(io.TextIOWrapper(io.BytesIO(utf8), "utf-8"), separator)


def streamed_rows(text: TextIO, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Do as `delimited_rows` does, for text that is read as it is needed."""
    reader = csv.reader(lines_of(text), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _has_swallowed_rows(cells, separator):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark opens a cell and does not close it"
        raise InputError(cause, "Close or remove it.", place=f"line {start}") from None


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell holds what look like further rows, as it does after a stray quotation mark."""
    return any("\n" in cell and cell.count(separator) >= 3 for cell in cells)
