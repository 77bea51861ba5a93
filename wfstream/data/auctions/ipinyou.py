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
from wfstream.data.tables.headers import header_key
from wfstream.data.tables.numbers import is_blank, read_number
from wfstream.errors import InputError, quoted
from wfstream.files import marked_encoding

_RAW = {"logtype": 2, "slotid": 12, "bidprice": 19, "payprice": 20, "advertiser": 22}
_PROCESSED = {name: at + 3 for name, at in _RAW.items()}  # behind click, weekday and hour
_NAMES = {name: name for name in _RAW} | {
    "adslotid": "slotid",
    "biddingprice": "bidprice",
    "payingprice": "payprice",
    "advertiserid": "advertiser",
}
_TIMESTAMP = re.compile(r"20\d{15}|2[.,]\d+[eE]\+16")
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")
_HEAD_LINES = 50
_USE_IMPRESSIONS = "Give the impression logs of season 2 or 3 (imp.*.txt.bz2)."
_BID_LOG = "this is an iPinYou bid log, which records no wins"
_SEASON_1 = "this iPinYou log has no advertiser column, like those of season 1"


class LogLayout(NamedTuple):
    name: str
    encoding: str
    separator: str
    width: int
    columns: dict[str, int]
    header_line: int = 0


def recognise_log(start: bytes) -> LogLayout | None:
    """The layout of the iPinYou log that begins with these bytes, or None for any other file."""
    encoding = marked_encoding(start) or "utf-8"
    lines = re.split(r"\r\n?|\n", start.decode(encoding, errors="replace"), maxsplit=_HEAD_LINES)[
        :_HEAD_LINES
    ]
    for separator in SEPARATORS:
        rows = [_cells(line, separator) for line in lines]
        for number, cells in enumerate(rows, 1):
            if columns := _named_columns(cells):
                return LogLayout(
                    "iPinYou log with a header", encoding, separator, len(cells), columns, number
                )
        for name, at, columns in (("raw impression log", 1, _RAW), ("processed log", 4, _PROCESSED)):
            widths = Counter(
                len(row) for row in rows if len(row) > 16 and _TIMESTAMP.fullmatch(row[at].strip())
            )
            if widths:
                width = max(widths, key=lambda width: (widths[width], width))
                if (raw_width := width - (at - 1)) < 24:
                    raise InputError(_BID_LOG if raw_width <= 21 else _SEASON_1, _USE_IMPRESSIONS)
                return LogLayout(f"iPinYou {name}", encoding, separator, width, columns)
    return None


def count_impressions(
    stream: io.BufferedReader, file: str, layout: LogLayout, price_column: str, wins: Wins
) -> FileReading:
    """Add each impression to `wins`, at the price in `price_column`."""
    _check_columns(layout, price_column)
    needed = {"slot": "slotid", "network": "advertiser", "price": price_column}
    slot_at, network_at, price_at = (layout.columns[name] for name in needed.values())
    kind_at = layout.columns.get("logtype")
    omissions, used, highest = Omissions(), 0, 0.0
    lines = lines_of(io.TextIOWrapper(stream, layout.encoding, errors="backslashreplace"))  # keeps ids apart
    for number, cells in _whole_rows(lines, layout, omissions):
        slot, network = cells[slot_at].strip(' "'), _advertiser(cells[network_at])
        if kind_at is not None and cells[kind_at].strip(' "') in ("2", "3"):
            omissions.add("a click or conversion, not an impression", f"line {number}")
        elif "+" in slot and _ROUNDED_ID.fullmatch(slot):
            reason = "a spreadsheet has rounded the slot id (as in 9.22E+18), which merges slots"
            omissions.add(reason, f"line {number}", suspect=True)
        elif network == "advertiser":
            omissions.add("the header again", f"line {number}")
        else:
            try:
                price = _price(cells[price_at])
            except InputError as error:
                raise error.within(file, f"line {number}, column {quoted(price_column)}") from None
            if price is None or network is None or slot in ("", "null"):
                omissions.add(f"no slot, advertiser or {price_column}", f"line {number}", suspect=True)
                continue
            wins.add(slot, network, price)
            used += 1
            highest = highest if highest >= price else price
    if not used:
        raise InputError(f"this {layout.name} has no impressions: {omissions.summary()}", _USE_IMPRESSIONS)
    if not highest:
        raise InputError(f"every {price_column} is 0, as in a click log", _USE_IMPRESSIONS)
    source = (f"column {quoted(price_column)}",)
    return FileReading(
        file, layout.name, layout.encoding, needed, source, used + omissions.rows, used, omissions.listed()
    )


def _named_columns(cells: Sequence[str]) -> dict[str, int]:
    columns = {_NAMES[key]: at for at, key in enumerate(map(header_key, cells[:100])) if key in _NAMES}
    return columns if len(columns) >= 2 and columns.keys() & {"bidprice", "payprice", "logtype"} else {}


def _check_columns(layout: LogLayout, price_column: str) -> None:
    if "advertiser" not in layout.columns:
        raise InputError(_SEASON_1, _USE_IMPRESSIONS)
    if layout.width == 21 and not layout.columns.keys() & {"logtype", "payprice"}:
        raise InputError(_BID_LOG, _USE_IMPRESSIONS)
    for name in ("slotid", price_column):
        if name not in layout.columns:
            other = "" if name == "slotid" else ", or choose the other --model"
            raise InputError(
                f"this iPinYou log has no column {quoted(name)}", f"Export it with that column{other}."
            )


def _whole_rows(
    lines: Iterable[str], layout: LogLayout, omissions: Omissions
) -> Iterator[tuple[int, list[str]]]:
    """Each line is parsed alone, so that a stray quote in a user agent cannot swallow the next."""
    separator, width = layout.separator, layout.width
    for number, line in enumerate(lines, 1):
        line = line.rstrip("\n")
        if number <= layout.header_line or not line.strip(' \t,;|"\x1a'):
            continue
        cells = line.split(separator)
        if '"' in line and (len(cells) != width or separator != "\t"):
            parsed = _cells(line, separator)
            cells = parsed if len(parsed) == width else cells
        if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
            yield number, cells
        else:
            size = "short" if len(cells) < width else "long"
            omissions.add(
                f"a {size} row, without the {width} columns of the rest", f"line {number}", suspect=True
            )


def _cells(line: str, separator: str) -> list[str]:
    if separator == "\t" or len(line) > csv.field_size_limit():
        return [cell.strip('"') for cell in line.split(separator)]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


@functools.lru_cache(maxsize=4096)
def _advertiser(cell: str) -> str | None:
    name = cell.strip(' "').removesuffix(".0")
    return None if is_blank(name) else "advertiser" if _NAMES.get(header_key(name)) == "advertiser" else name


@functools.lru_cache(maxsize=4096)
def _price(cell: str) -> float | None:
    if is_blank(text := cell.strip(' "')):
        return None
    if (written := read_number(text)).is_ambiguous:
        raise InputError(f"{quoted(text)} is ambiguous", "Write it without a thousands separator.")
    return min(written.values.values())
