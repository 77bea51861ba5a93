"""Finding the table in a file: its sheet, its separator, and the header below any title."""

import hashlib
import io
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.tables import delimited as text
from wfstream.data.tables import json_records as records
from wfstream.data.tables.archives import ZIP_MARK
from wfstream.data.tables.encodings import decode
from wfstream.data.tables.headers import header_key
from wfstream.data.tables.limits import read_within_limits
from wfstream.data.tables.numbers import Cell
from wfstream.data.tables.workbook import read_sheets
from wfstream.errors import InputError, quoted

Row = tuple[int, Sequence[Cell]]  # its number as the user's program shows it, and its cells

_TITLE_ROWS = 100
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Table(NamedTuple):
    source: str  # the file, and the sheet if there are several
    encoding: str | None
    header: list[str]
    rows: Iterable[Row]  # can be read once
    row_noun: str
    fingerprint: bytes  # of the content
    points_are_decimal: bool  # unless the cells show otherwise


def read_tables(
    stream: io.BufferedReader, file: str, known: Collection[str], remarks: Remarks
) -> list[Table]:
    """The tables of a file. A header is the row with the most `known` column keys."""
    if stream.peek().startswith(_OLD_EXCEL):
        raise InputError("this is an old or password-protected Excel file", "Save it as xlsx or CSV.")
    data = read_within_limits(stream)
    if data.startswith(ZIP_MARK):
        return _sheet_tables(data, file, known, remarks)
    content, encoding = decode(data)
    del data
    if not content.strip():
        raise _empty()
    if not encoding.startswith("utf"):
        remarks.warn(
            "A code page had to be guessed; if names look wrong, save the file as UTF-8",
            f"{file}: {encoding}",
        )
    utf8 = content.encode()
    fingerprint = hashlib.sha256(utf8).digest()
    if records.is_json(content):
        del utf8
        header, found = records.read_records(content)
        rows = ((at, [record.get(key, "") for key in header]) for at, record in enumerate(found, 1))
        return [Table(file, encoding, header, rows, "record", fingerprint, True)]
    stated = re.match(r'"?sep=([^"\r\n])', content, re.IGNORECASE)
    headers = {each: _find_header(text.delimited_rows(utf8, each), known) for each in text.SEPARATORS}
    if stated:
        headers.setdefault(stated[1], _find_header(text.delimited_rows(utf8, stated[1]), known))
    separator = max(headers, key=lambda each: headers[each].score)
    _, number, header = headers[separator]
    body = (row for row in text.delimited_rows(utf8, separator) if row[0] > number)
    if not header:
        next(body, None)  # raises whatever hid the header
    return [Table(file, encoding, header, body, "line", fingerprint, separator == ",")]


def cell_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.0f}" if cell.is_integer() else repr(cell)


class _Header(NamedTuple):
    score: tuple[int, int]  # known columns, and named ones
    number: int
    cells: list[str]


def _find_header(rows: Iterable[Row], known: Collection[str]) -> _Header:
    best = _Header((0, 0), 0, [])
    with suppress(InputError):  # with the wrong separator, quotes make no sense
        for number, cells in islice((row for row in rows if any(row[1])), _TITLE_ROWS):
            names = [cell_text(cell) for cell in cells[: caps.TABLE_COLUMNS]]
            keys = {header_key(name) for name in names}
            score = sum(key in known for key in keys), sum(name[:1].isalpha() for name in names)
            if score > best.score or not best.cells:
                best = _Header(score, number, names)
    return best


def _sheet_tables(data: bytes, file: str, known: Collection[str], remarks: Remarks) -> list[Table]:
    """Every sheet whose header is as good as the best, such as one for each month."""
    sheets = {name: (rows, _find_header(enumerate(rows, 1), known)) for name, rows in read_sheets(data)}
    sheets = {name: sheet for name, sheet in sheets.items() if sheet[1].cells}
    if not sheets:
        raise _empty()
    best = max(header.score[0] for _, header in sheets.values())
    tables = []
    for name, (rows, header) in sheets.items():
        if header.score[0] < best:
            remarks.note("Sheets with fewer of the needed columns than another were not read", quoted(name))
            continue
        source = f"{file}, sheet {quoted(name)}" if len(sheets) > 1 else file
        fingerprint = hashlib.sha256()
        for row in rows:
            fingerprint.update(repr(row).encode())
        body = islice(enumerate(rows, 1), header.number, None)
        tables.append(Table(source, None, header.cells, body, "row", fingerprint.digest(), True))
    return tables


def _empty() -> InputError:
    return InputError("the file is empty", "Check that it was saved in full.")
