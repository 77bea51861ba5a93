"""Reading the table in a file, within the limits: its sheet, its separator, and its header."""

import hashlib
import io
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile, islice
from typing import NamedTuple, cast

from wfstream import caps
from wfstream.archives import ZIP_MARK, no_temporary_space
from wfstream.data.account import Remarks
from wfstream.data.tables.delimited import SEPARATORS, delimited_rows, line_too_long, streamed_rows
from wfstream.data.tables.encodings import decode, decoding, refuse_binary
from wfstream.data.tables.envelopes import Page, pages_in_captions
from wfstream.data.tables.json_records import is_json, read_records, too_many_values
from wfstream.data.tables.layouts import header_key
from wfstream.data.tables.numbers import CellValue
from wfstream.data.tables.workbook import read_sheets
from wfstream.errors import InputError, quoted
from wfstream.files import marked_encoding

NumberedRow = tuple[int, Sequence[CellValue]]  # its number as the user's program shows it, and its cells

_ROWS_SEARCHED_FOR_HEADER = 100
_BYTES_HELD_IN_MEMORY = 32 << 20
_BYTES_READ_AHEAD = 4 << 20  # of a table that is streamed
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_STATED_SEPARATOR = re.compile(r'"?sep=([^"\r\n])', re.IGNORECASE)  # Excel's convention for a first line
_SHORTEN = "Export a shorter period."


class RawTable(NamedTuple):
    """A `RawTable` is a header and the rows below it, before any column has been given a meaning."""

    label: str  # for messages: the file, and the sheet if there are several
    encoding: str | None
    header: list[str]
    rows: Iterable[NumberedRow]  # can be read once
    row_noun: str  # for messages: "line", "row" or "record"
    fingerprint: bytes  # of the content
    points_are_decimal: bool  # unless the cells show otherwise
    pages: tuple[Page, ...] = ()  # if the file says how it was paged, or how many rows it should have


class _HeaderRow(NamedTuple):
    """A row that may be the header."""

    number: int
    titles: list[str]
    known_titles: int
    worded_titles: int  # those that begin with a letter

    @property
    def score(self) -> tuple[int, int]:
        return self.known_titles, self.worded_titles


def read_tables(
    stream: io.BufferedReader, file: str, known_keys: Collection[str], remarks: Remarks
) -> list[RawTable]:
    """Read the table of a text or JSON file, or the tables of a workbook.

    The header is the row with the most titles whose keys are among `known_keys`.
    """
    if stream.peek().startswith(_OLD_EXCEL_MARK):
        raise InputError("this is an old or password-protected Excel file", "Save it as xlsx or CSV.")
    data = _read_within_limits(stream)
    if data.startswith(ZIP_MARK):
        return _sheet_tables(data, file, known_keys, remarks)
    text, encoding = decode(data)
    del data  # lowers the peak of memory
    if not text.strip():
        raise _empty_file()
    _warn_of_guess(encoding, file, remarks)
    if is_json(text):
        return [_json_table(text, file, encoding, known_keys)]
    return [_delimited_table(text, file, encoding, known_keys)]


def stream_tables(
    stream: io.BufferedReader, file: str, known_keys: Collection[str], remarks: Remarks
) -> list[RawTable]:
    """Do as `read_tables` does, but with no limit on delimited text, whose rows are read on demand.

    The start of a long file settles its encoding and separator, and it has no `fingerprint`.
    """
    ahead = cast(io.BufferedReader, io.BufferedReader(stream, _BYTES_READ_AHEAD))
    start = ahead.peek()
    marked = marked_encoding(start)
    opening = start.decode(marked or "latin-1", errors="ignore")
    if len(start) < _BYTES_READ_AHEAD or start.startswith((ZIP_MARK, _OLD_EXCEL_MARK)) or is_json(opening):
        return read_tables(ahead, file, known_keys, remarks)
    whole_lines = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) + 1] or start
    text, encoding = decode(opening.encode(marked) if marked else whole_lines)
    _warn_of_guess(encoding, file, remarks)
    separator, header = _separator_and_header(text, known_keys)
    table = RawTable(
        label=file,
        encoding=encoding,
        header=header.titles,
        rows=_rows_below(header, streamed_rows(decoding(ahead, encoding), separator)),
        row_noun="line",
        fingerprint=b"",
        points_are_decimal=separator == ",",
    )
    return [table]


def read_text(stream: io.BufferedReader) -> str:
    """Read a whole stream as text in any encoding, within the limits of a table."""
    text, _ = decode(_read_within_limits(stream))
    return text


def cell_text(cell: CellValue) -> str:
    """Return a cell as trimmed text. A whole number has no decimals, since it may be an id."""
    if isinstance(cell, str):
        return cell.strip()
    return f"{cell:.0f}" if cell.is_integer() else repr(cell)


def _warn_of_guess(encoding: str, file: str, remarks: Remarks) -> None:
    if not encoding.startswith("utf"):
        remarks.warn(
            "A code page had to be guessed; if names look wrong, save the file as UTF-8",
            f"{file}: {encoding}",
        )


def _read_within_limits(stream: io.BufferedReader) -> bytes:
    """Read a whole stream. It waits on disk until it has passed, so that an archive cannot fill memory."""
    try:
        with tempfile.SpooledTemporaryFile(_BYTES_HELD_IN_MEMORY) as content:
            for chunk in _checked_chunks(stream):
                content.write(chunk)
            content.seek(0)
            return content.read()
    except OSError as error:
        raise no_temporary_space(error) from None


def _checked_chunks(stream: io.BufferedReader) -> Iterator[bytes]:
    """Yield a stream in chunks, and raise `InputError` once its bytes, lines or JSON values pass a limit."""
    start = stream.peek()
    opening = start.decode(marked_encoding(start) or "latin-1", errors="replace")
    holds_json = is_json(opening)
    holds_lines = not holds_json and not start.startswith(ZIP_MARK)
    if holds_lines:
        refuse_binary(opening[:4096].rstrip("\0") or opening)
    size = lines = values = 0
    while chunk := stream.read(1 << 20):
        size += len(chunk)
        if size > caps.TABLE_BYTES:
            raise InputError(f"the content is over the limit of {caps.TABLE_BYTES >> 20} MiB", _SHORTEN)
        if holds_lines:
            breaks = max(chunk.count(b"\n"), chunk.count(b"\r"))
            if not breaks and len(chunk) > 4 * caps.TABLE_LINE_CHARACTERS:  # a character has up to 4 bytes
                raise line_too_long(lines + 1)
            lines += breaks
            if lines > caps.TABLE_ROWS:
                raise InputError(f"the rows are over the limit of {caps.TABLE_ROWS:,}", _SHORTEN)
        elif holds_json:
            values += max(chunk.count(b","), chunk.count(b"[") + chunk.count(b"{"))
            if values > caps.JSON_VALUES:
                raise too_many_values()
        yield chunk


def _json_table(text: str, file: str, encoding: str, known_keys: Collection[str]) -> RawTable:
    fingerprint = hashlib.sha256(text.encode()).digest()
    header, records, pages = read_records(text, known_keys)
    rows = ([record.get(title, "") for title in header] for record in records)
    return RawTable(
        label=file,
        encoding=encoding,
        header=header,
        rows=enumerate(rows, 1),
        row_noun="record",
        fingerprint=fingerprint,
        points_are_decimal=True,
        pages=pages,
    )


def _delimited_table(text: str, file: str, encoding: str, known_keys: Collection[str]) -> RawTable:
    """Split text with the separator that gives the best header."""
    separator, header = _separator_and_header(text, known_keys)
    utf8 = text.encode()
    rows = _rows_below(header, delimited_rows(utf8, separator))
    return RawTable(
        label=file,
        encoding=encoding,
        header=header.titles,
        rows=rows,
        row_noun="line",
        fingerprint=hashlib.sha256(utf8).digest(),
        points_are_decimal=separator == ",",
        pages=pages_in_captions(text),
    )


def _separator_and_header(text: str, known_keys: Collection[str]) -> tuple[str, _HeaderRow]:
    utf8 = text.encode()
    separators = list(SEPARATORS)
    if stated := _STATED_SEPARATOR.match(text):
        separators.append(stated[1])
    headers = {each: _find_header(delimited_rows(utf8, each), known_keys) for each in separators}
    separator = max(headers, key=lambda each: headers[each].score)
    return separator, headers[separator]


def _rows_below(header: _HeaderRow, rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    below = dropwhile(lambda row: row[0] <= header.number, rows)
    if not header.titles:
        next(below, None)  # raises whatever hid the header
    return below


def _sheet_tables(data: bytes, file: str, known_keys: Collection[str], remarks: Remarks) -> list[RawTable]:
    """Read every sheet whose header is as good as the best, such as one for each month."""
    sheets = dict(read_sheets(data))
    candidates = {name: _find_header(enumerate(rows, 1), known_keys) for name, rows in sheets.items()}
    headers = {name: header for name, header in candidates.items() if header.titles}
    if not headers:
        raise _empty_file()
    most_known = max(header.known_titles for header in headers.values())
    tables = []
    for name, header in headers.items():
        if header.known_titles < most_known:
            remarks.note("Sheets with fewer of the needed columns than another were not read", quoted(name))
            continue
        fingerprint = hashlib.sha256()
        for row in sheets[name]:
            fingerprint.update(repr(row).encode())
        table = RawTable(
            label=f"{file}, sheet {quoted(name)}" if len(headers) > 1 else file,
            encoding=None,
            header=header.titles,
            rows=islice(enumerate(sheets[name], 1), header.number, None),
            row_noun="row",
            fingerprint=fingerprint.digest(),
            points_are_decimal=True,
        )
        tables.append(table)
    return tables


def _find_header(rows: Iterable[NumberedRow], known_keys: Collection[str]) -> _HeaderRow:
    """Return the likeliest header among the first rows. It has no titles if no row could be read."""
    best = _HeaderRow(number=0, titles=[], known_titles=0, worded_titles=0)
    filled_rows = ((number, cells) for number, cells in rows if any(cells))
    with suppress(InputError):  # with the wrong separator, quotes make no sense
        for number, cells in islice(filled_rows, _ROWS_SEARCHED_FOR_HEADER):
            titles = [cell_text(cell) for cell in cells[: caps.TABLE_COLUMNS]]
            keys = {header_key(title) for title in titles}
            candidate = _HeaderRow(
                number,
                titles,
                known_titles=sum(key in known_keys for key in keys),
                worded_titles=sum(title[:1].isalpha() for title in titles),
            )
            if candidate.score > best.score or not best.titles:
                best = candidate
    return best


def _empty_file() -> InputError:
    return InputError("the file is empty", "Check that it was saved in full.")
