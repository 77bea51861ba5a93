"""The impression logs of the iPinYou RTB dataset, read as a stream."""

import csv
import functools
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.account import FileReading, Omissions
from wfstream.data.auctions.recorder import BATCH_ROWS, BidRows, TraceRecorder
from wfstream.data.auctions.wins import Wins
from wfstream.data.tables.delimited import SEPARATORS, lines_of
from wfstream.data.tables.layouts import header_key
from wfstream.data.tables.numbers import is_blank, is_rounded_id, read_number, read_signed
from wfstream.errors import InputError, quoted, suggest
from wfstream.filekinds import FileKind, kind_of
from wfstream.files import marked_encoding
from wfstream.wording import option

TRACE_NETWORK = "market"  # the one network of a trace, which stands for everyone who bid

_RAW_TITLES = (
    *("bidid", "timestamp", "logtype", "ipinyouid", "useragent", "IP", "region", "city", "adexchange"),
    *("domain", "url", "urlid", "slotid", "slotwidth", "slotheight", "slotvisibility", "slotformat"),
    *("slotprice", "creative", "bidprice", "payprice", "keypage", "advertiser", "usertag"),
)
_RAW_POSITIONS = {
    title: _RAW_TITLES.index(title) for title in ("logtype", "slotid", "bidprice", "payprice", "advertiser")
}
_RAW_TIMESTAMP_POSITION = _RAW_TITLES.index("timestamp")
_RAW_WIDTH = len(_RAW_TITLES)
_BID_LOG_WIDTH = 21
_LEAST_WIDTH = 17  # of a row that could belong to any of the dataset's logs
# The columns that come before the raw ones, and those that a processed test log has after them.
_LEADING_TITLES = {"raw impression log": (), "processed log": ("click", "weekday", "hour")}
_TRAILING_TITLES = ("nclick", "nconversation")
_CLICK_OR_CONVERSION = ("2", "3")  # values of logtype
_TOTALS = ("total", "grand total", "sum")  # with which a spreadsheet begins its last row
_COLUMN_OF_KEY = {name: name for name in _RAW_POSITIONS} | {
    "adslotid": "slotid",
    "biddingprice": "bidprice",
    "payingprice": "payprice",
    "advertiserid": "advertiser",
}
_TIMESTAMP = re.compile(r"20\d{15}|2[.,]\d+[eE]\+16")  # as logged, or as a spreadsheet rounds it
_PADDING = ' "\xa0'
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
    titles: Sequence[str]  # of all columns: the header's, or else the dataset's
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
                    "iPinYou log with a header",
                    encoding,
                    separator,
                    len(cells),
                    positions,
                    [cell.strip() for cell in cells],
                    number,
                )
        for name, leading_titles in _LEADING_TITLES.items():
            leading = len(leading_titles)
            width = _usual_width(rows, timestamp_position=leading + _RAW_TIMESTAMP_POSITION)
            if width is None:
                continue
            if width - leading <= _BID_LOG_WIDTH:
                raise InputError(_BID_LOG, _USE_IMPRESSIONS)
            if width - leading < _RAW_WIDTH:
                raise InputError(_SEASON_1, _USE_IMPRESSIONS)
            positions = {column: leading + position for column, position in _RAW_POSITIONS.items()}
            titles = (*leading_titles, *_RAW_TITLES, *_TRAILING_TITLES)[:width]
            return LogLayout(f"iPinYou {name}", encoding, separator, width, positions, titles)
    return None


def count_impressions(
    stream: io.BufferedReader, file: str, layout: LogLayout, price_column: str, wins: Wins
) -> FileReading:
    """Add each impression to `wins`, at the price in `price_column`, and return the account of the log."""
    _check_columns(layout, price_column)
    slot_position = layout.positions["slotid"]
    network_position = layout.positions["advertiser"]
    omissions = Omissions()
    used = 0
    has_price_above_zero = False
    for number, cells, price in _impressions(stream, layout, price_column, omissions):
        slot = cells[slot_position].strip(_PADDING)
        network = _read_advertiser(cells[network_position])
        if is_rounded_id(slot):
            reason = "a spreadsheet has rounded the slot id (as in 9.22E+18), which merges slots"
            omissions.add(reason, f"line {number}", suspect=True)
            continue
        if price is None or network is None or slot in ("", "null"):
            omissions.add(f"no slot, advertiser or {price_column}", f"line {number}", suspect=True)
            continue
        wins.add(slot, network, price)
        used += 1
        if price > 0:
            has_price_above_zero = True
    columns = {"slot": "slotid", "network": "advertiser", "price": price_column}
    return _account(file, layout, columns, used, omissions, has_price_above_zero=has_price_above_zero)


def record_impressions(
    stream: io.BufferedReader, file: str, layout: LogLayout, recorder: TraceRecorder
) -> FileReading:
    """Add each impression to a trace, as one request that is worth its `payprice`. Return the account."""
    if "payprice" not in layout.positions:
        if layout.width == _BID_LOG_WIDTH:
            raise InputError(_BID_LOG, _USE_IMPRESSIONS)
        raise InputError("this iPinYou log has no column 'payprice'", "Export it with that column.")
    positions = {name: _feature_position(layout, name) for name in recorder.features}
    omissions = Omissions()
    used = 0
    has_price_above_zero = False

    def priced() -> Iterator[tuple[int, list[str], float]]:
        for number, cells, price in _impressions(stream, layout, "payprice", omissions):
            if price is None:
                omissions.add("no payprice", f"line {number}", suspect=True)
            else:
                yield number, cells, price

    impressions = priced()
    while batch := list(itertools.islice(impressions, BATCH_ROWS)):
        numbers, rows, prices = zip(*batch, strict=True)
        features: dict[str, Sequence[str] | Floats] = {}
        for name, position in positions.items():
            cells = [row[position].strip(_PADDING) for row in rows]
            features[name] = _read_numbers(cells, numbers, name) if recorder.features[name] else cells
        recorder.add(BidRows(None, [TRACE_NETWORK] * len(batch), np.array(prices), None, features, _no_place))
        used += len(batch)
        has_price_above_zero = has_price_above_zero or any(prices)
    columns = {"price": "payprice"} | {f"feature {name}": layout.titles[at] for name, at in positions.items()}
    return _account(file, layout, columns, used, omissions, has_price_above_zero=has_price_above_zero)


def _impressions(
    stream: io.BufferedReader, layout: LogLayout, price_column: str, omissions: Omissions
) -> Iterator[tuple[int, list[str], float | None]]:
    """Yield the line number, cells and price of each impression, and record the other rows as omitted."""
    price_position = layout.positions[price_column]
    logtype_position = layout.positions.get("logtype")
    lines = lines_of(io.TextIOWrapper(stream, layout.encoding, errors="backslashreplace"))  # keeps ids apart
    for number, cells in _whole_rows(lines, layout, omissions):
        if logtype_position is not None and cells[logtype_position].strip(' "') in _CLICK_OR_CONVERSION:
            omissions.add("a click or conversion, not an impression", f"line {number}")
        elif cells[0].strip(_PADDING).lower() in _TOTALS:
            omissions.add("a total", f"line {number}")
        else:
            try:
                price = _read_price(cells[price_position])
            except InputError as error:
                if _COLUMN_OF_KEY.get(header_key(cells[price_position])) != price_column:
                    raise error.within(None, f"line {number}, column {quoted(price_column)}") from None
                omissions.add("the header again", f"line {number}")
            else:
                yield number, cells, price


def _feature_position(layout: LogLayout, name: str) -> int:
    """Locate a feature's column, by its title in this log or by the dataset's name for it."""
    keys = [header_key(title) for title in layout.titles]
    for key in (header_key(name), f"ad{header_key(name)}"):  # as in "Ad slot width"
        if key in keys:
            return keys.index(key)
    if (column := _COLUMN_OF_KEY.get(header_key(name))) in layout.positions:
        return layout.positions[column]
    raise InputError(f"this iPinYou log has no column {quoted(name)}", suggest(name, layout.titles))


def _read_numbers(cells: Sequence[str], line_numbers: Sequence[int], title: str) -> Floats:
    values = {}
    for cell in dict.fromkeys(cells):
        try:
            written = read_signed(cell).values
        except InputError as error:
            remedy = f"Pass the column with {option('`features`', '--feature')}, which takes any text."
            place = f"line {line_numbers[cells.index(cell)]}, column {quoted(title)}"
            raise InputError(error.cause, remedy, place=place) from None
        values[cell] = written.get(".", min(written.values()))
    return np.array([values[cell] for cell in cells])


def _no_place(_row: int, cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy)


def _account(
    file: str,
    layout: LogLayout,
    columns: dict[str, str],
    used: int,
    omissions: Omissions,
    *,
    has_price_above_zero: bool,
) -> FileReading:
    """Give the account of a log that has been read, or raise `InputError` if nothing in it is of use."""
    price_column = columns["price"]
    if not used:
        raise InputError(f"this {layout.name} has no impressions: {omissions.summary()}", _USE_IMPRESSIONS)
    if not has_price_above_zero:
        raise InputError(f"every {price_column} is 0, as in a click log", _USE_IMPRESSIONS)
    return FileReading(
        file=file,
        layout=layout.name,
        encoding=layout.encoding,
        columns=columns,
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
    """Return the id in a cell, or None if it is blank."""
    name = cell.strip(' "\xa0').removesuffix(".0")  # a data frame may have made the id a float
    return None if is_blank(name) else name


@functools.lru_cache(maxsize=4096)
def _read_price(cell: str) -> float | None:
    text = cell.strip(' "')
    if is_blank(text):
        return None
    number = read_number(text)
    if number.is_ambiguous:
        raise InputError(f"{quoted(text)} is ambiguous", "Write it without a thousands separator.")
    price = min(number.values.values())
    if price > caps.PRICE:
        raise InputError(f"{price:g} is over the limit of {caps.PRICE:g}", "Correct it, or remove the row.")
    return price
