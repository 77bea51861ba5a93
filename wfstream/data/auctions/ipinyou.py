"""The impression logs of the iPinYou RTB dataset, read as a stream."""

import csv
import functools
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from wfstream.data.account import FileReading, Omissions
from wfstream.data.auctions.wins import Wins
from wfstream.data.tables.delimited import SEPARATORS, lines_of
from wfstream.data.tables.layouts import header_key
from wfstream.data.tables.numbers import is_blank, read_number
from wfstream.errors import InputError, quoted
from wfstream.filekinds import FileKind, kind_of
from wfstream.files import marked_encoding
from wfstream.wording import option

_RAW_POSITIONS = {"logtype": 2, "slotid": 12, "bidprice": 19, "payprice": 20, "advertiser": 22}
_RAW_TIMESTAMP_POSITION = 1
_RAW_WIDTH = 24
_BID_LOG_WIDTH = 21
_LEAST_WIDTH = 17  # of a row that could belong to any of the dataset's logs
# The columns that come before the raw ones. A processed log begins with click, weekday and hour.
_LEADING_COLUMNS = {"raw impression log": 0, "processed log": 3}
_CLICK_OR_CONVERSION = ("2", "3")  # values of logtype
_COLUMN_OF_KEY = {name: name for name in _RAW_POSITIONS} | {
    "adslotid": "slotid",
    "biddingprice": "bidprice",
    "payingprice": "payprice",
    "advertiserid": "advertiser",
}
_TIMESTAMP = re.compile(r"20\d{15}|2[.,]\d+[eE]\+16")  # as logged, or as a spreadsheet rounds it
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")
_HEAD_LINES = 50  # that are searched for the layout
_USE_IMPRESSIONS = "Give the impression logs of season 2 or 3 (imp.*.txt.bz2)."
_BID_LOG = "this is an iPinYou bid log, which records no wins"
_SEASON_1 = "this iPinYou log has no advertiser column, like those of season 1"


class LogLayout(NamedTuple):
    """A `LogLayout` says how to split the lines of one iPinYou log, and where its columns are."""

    name: str
    encoding: str
    separator: str
    width: int  # cells in a row
    positions: dict[str, int]  # by the dataset's name for the column
    header_line: int = 0  # 0 if there is no header


def recognise_log(start: bytes) -> LogLayout | None:
    """Return the layout of the iPinYou log that begins with these bytes, or None for any other file.

    Raise `InputError` for a bid log or a log of season 1, if it has no header.
    """
    if kind_of(start) is not FileKind.IPINYOU_LOG:
        return None
    encoding = marked_encoding(start) or "utf-8"
    text = start.decode(encoding, errors="replace")
    lines = re.split(r"\r\n?|\n", text, maxsplit=_HEAD_LINES)[:_HEAD_LINES]
    for separator in SEPARATORS:
        rows = [_split_line(line, separator) for line in lines]
        for number, cells in enumerate(rows, 1):
            if positions := _header_positions(cells):
                return LogLayout(
                    "iPinYou log with a header", encoding, separator, len(cells), positions, number
                )
        for name, leading in _LEADING_COLUMNS.items():
            width = _usual_width(rows, timestamp_position=leading + _RAW_TIMESTAMP_POSITION)
            if width is None:
                continue
            if width - leading <= _BID_LOG_WIDTH:
                raise InputError(_BID_LOG, _USE_IMPRESSIONS)
            if width - leading < _RAW_WIDTH:
                raise InputError(_SEASON_1, _USE_IMPRESSIONS)
            positions = {column: leading + position for column, position in _RAW_POSITIONS.items()}
            return LogLayout(f"iPinYou {name}", encoding, separator, width, positions)
    return None


def count_impressions(
    stream: io.BufferedReader, file: str, layout: LogLayout, price_column: str, wins: Wins
) -> FileReading:
    """Add each impression to `wins`, at the price in `price_column`, and return the account of the log."""
    _check_columns(layout, price_column)
    slot_position = layout.positions["slotid"]
    network_position = layout.positions["advertiser"]
    price_position = layout.positions[price_column]
    logtype_position = layout.positions.get("logtype")
    omissions = Omissions()
    used = 0
    has_price_above_zero = False
    lines = lines_of(io.TextIOWrapper(stream, layout.encoding, errors="backslashreplace"))  # keeps ids apart
    for number, cells in _whole_rows(lines, layout, omissions):
        slot = cells[slot_position].strip(' "\xa0')
        network = _read_advertiser(cells[network_position])
        if logtype_position is not None and cells[logtype_position].strip(' "') in _CLICK_OR_CONVERSION:
            omissions.add("a click or conversion, not an impression", f"line {number}")
        elif "+" in slot and _ROUNDED_ID.fullmatch(slot):
            reason = "a spreadsheet has rounded the slot id (as in 9.22E+18), which merges slots"
            omissions.add(reason, f"line {number}", suspect=True)
        elif network == "advertiser":
            omissions.add("the header again", f"line {number}")
        else:
            try:
                price = _read_price(cells[price_position])
            except InputError as error:
                raise error.within(file, f"line {number}, column {quoted(price_column)}") from None
            if price is None or network is None or slot in ("", "null"):
                omissions.add(f"no slot, advertiser or {price_column}", f"line {number}", suspect=True)
                continue
            wins.add(slot, network, price)
            used += 1
            if price > 0:
                has_price_above_zero = True
    if not used:
        raise InputError(f"this {layout.name} has no impressions: {omissions.summary()}", _USE_IMPRESSIONS)
    if not has_price_above_zero:
        raise InputError(f"every {price_column} is 0, as in a click log", _USE_IMPRESSIONS)
    return FileReading(
        file=file,
        layout=layout.name,
        encoding=layout.encoding,
        columns={"slot": "slotid", "network": "advertiser", "price": price_column},
        prices_from=(f"column {quoted(price_column)}",),
        rows=used + omissions.rows,
        used=used,
        left_out=omissions.listed(),
    )


def _header_positions(cells: Sequence[str]) -> dict[str, int]:
    """Locate the dataset's columns in a row of titles. The result is empty if it is not a log's header."""
    keys = map(header_key, cells[:100])
    positions = {_COLUMN_OF_KEY[key]: position for position, key in enumerate(keys) if key in _COLUMN_OF_KEY}
    has_telltale_column = positions.keys() & {"bidprice", "payprice", "logtype"}
    return positions if len(positions) >= 2 and has_telltale_column else {}


def _usual_width(rows: Iterable[Sequence[str]], timestamp_position: int) -> int | None:
    """Return the commonest width of the rows that have a timestamp in this position, if any has."""
    widths = Counter(
        len(row)
        for row in rows
        if len(row) >= _LEAST_WIDTH and _TIMESTAMP.fullmatch(row[timestamp_position].strip())
    )
    return max(widths, key=lambda width: (widths[width], width), default=None)


def _check_columns(layout: LogLayout, price_column: str) -> None:
    positions = layout.positions
    if "advertiser" not in positions:
        raise InputError(_SEASON_1, _USE_IMPRESSIONS)
    if layout.width == _BID_LOG_WIDTH and "logtype" not in positions and "payprice" not in positions:
        raise InputError(_BID_LOG, _USE_IMPRESSIONS)
    if "slotid" not in positions:
        raise InputError("this iPinYou log has no column 'slotid'", "Export it with that column.")
    if price_column not in positions:
        remedy = f"Export it with that column, or choose the other {option('`model`', '--model')}."
        raise InputError(f"this iPinYou log has no column {quoted(price_column)}", remedy)


def _whole_rows(
    lines: Iterable[str], layout: LogLayout, omissions: Omissions
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row of the right width, and record the others as omitted.

    Each line is parsed alone, so that a stray quote in a user agent cannot swallow the next.
    """
    separator = layout.separator
    width = layout.width
    for number, line in enumerate(lines, 1):
        line = line.rstrip("\n")
        if number <= layout.header_line or not line.strip(' \t,;|"\x1a'):
            continue
        cells = line.split(separator)  # much faster than parsing, and right for nearly every line
        if '"' in line and (len(cells) != width or separator != "\t"):
            parsed = _split_line(line, separator)
            if len(parsed) == width:
                cells = parsed
        if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
            yield number, cells
        else:
            size = "short" if len(cells) < width else "long"
            reason = f"a {size} row, without the {width} columns of the rest"
            omissions.add(reason, f"line {number}", suspect=True)


def _split_line(line: str, separator: str) -> list[str]:
    """Split a line into cells without their quotes. Between tabs, quotes do not protect a separator."""
    if separator == "\t" or len(line) > csv.field_size_limit():
        return [cell.strip('"') for cell in line.split(separator)]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


@functools.lru_cache(maxsize=4096)
def _read_advertiser(cell: str) -> str | None:
    """Return the id in a cell, None if it is blank, or "advertiser" for any spelling of that title."""
    name = cell.strip(' "\xa0').removesuffix(".0")  # a data frame may have made the id a float
    if is_blank(name):
        return None
    return "advertiser" if _COLUMN_OF_KEY.get(header_key(name)) == "advertiser" else name


@functools.lru_cache(maxsize=4096)
def _read_price(cell: str) -> float | None:
    text = cell.strip(' "')
    if is_blank(text):
        return None
    number = read_number(text)
    if number.is_ambiguous:
        raise InputError(f"{quoted(text)} is ambiguous", "Write it without a thousands separator.")
    return min(number.values.values())
