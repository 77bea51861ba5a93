"""Takes values out of a vendor's record, whose types differ from one plug-in to the next."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.logs.reader import Record, UnusableRecordError
from wfstream.eventlog.external import EARLIEST_DATE, LATEST_DATE, as_seconds
from wfstream.eventlog.loose import UNREADABLE, parse_json
from wfstream.waterfall import zero_if_tiny

_DEPTH = 4  # of the objects in which an app may wrap what the vendor gave it
_PERSONAL = frozenset({"user", "device", "session", "segment", "regs", "geo", "app", "features"})
_TIME_KEYS = ("t", "timestamp", "time", "ts", "Timestamp", "@timestamp", "event_timestamp", "timestamp_ms")
_LARGEST = 10 * caps.PRICE
_LONGEST = 1000 * caps.SECONDS  # milliseconds
_MISSING = ("null", "(null)", "<null>")  # as AdMob and iOS write it


def find_path(record: Record, test: Callable[[Record], bool], depth: int = _DEPTH) -> list[Record]:
    """Return the objects from a record down to the first that passes a test, or none if none does.

    An object that was logged as JSON text is parsed, and takes the text's place in the record.
    """
    if test(record):
        return [record]
    for key, value in record.items() if depth else ():
        if type(value) is str and "{" in value:
            value = record[key] = _parsed(value)
        if type(value) is dict and key not in _PERSONAL and (path := find_path(value, test, depth - 1)):
            return [record, *path]
    return []


def first_of(objects: list[Record], keys: Collection[str]) -> Any:
    """Return the first value that any of the objects has under any of the keys, or None."""
    for each in objects:
        for key in keys:
            if key in each and each[key] is not None:
                return each[key]
    return None


def text(value: Any) -> str:
    """Return a name or an id as text, which is empty if the value is neither."""
    if type(value) is str:
        return "" if value in _MISSING else value
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    return ""


def amount(value: Any) -> float | None:
    """Return a number that may be written as text, or None if it is missing, negative or out of all range."""
    if type(value) is int or type(value) is float:
        return zero_if_tiny(value + 0.0) if 0 <= value <= _LARGEST else None
    if type(value) is not str:
        return None
    try:
        return amount(float(value.replace(",", ".")))  # Unity formats numbers in the device's locale
    except ValueError:
        return None


def seconds(latency: Any) -> float:
    """Convert a latency from milliseconds. A missing or negative one, as of an uncalled line, is 0."""
    if type(latency) is not int and type(latency) is not float:
        latency = amount(latency) or 0
    return latency / 1000 if 0 < latency < _LONGEST else 0.0


def flag(value: Any) -> bool | None:
    """Return a boolean that may be written as text or as a number, or None if it is missing."""
    if value is None or type(value) is bool:
        return value
    return str(value).lower() in ("true", "1", "yes")


def milliseconds(value: Any) -> float | None:
    """Return one of the vendor's points in time, in milliseconds, or None if it is missing.

    Vendors write milliseconds, but an export may have made a date of any other unit, or an ISO time.
    """
    if type(value) is int and 10**12 <= value < 10**13:  # a date in milliseconds, as nearly all are
        return value
    if value is None:
        return None
    time = _as_time(value)
    if time is None:
        raise UnusableRecordError("a time is neither a number nor an ISO time")
    is_date = EARLIEST_DATE <= time < LATEST_DATE
    return round(1000 * time, 3) if is_date else time or None


def time_in(objects: list[Record], remarks: Remarks) -> float | None:
    """Return the time that the app added, in seconds, or None. A date is preferred to any other number."""
    other = None
    unread_key = None
    for each in objects:
        for key in _TIME_KEYS:
            if key not in each:
                continue
            time = _as_time(each[key])
            if time is None:
                unread_key = key
            elif time >= EARLIEST_DATE:
                return round(time, 6)
            else:
                other = other or time or None
    if unread_key and other is None:
        remarks.note("A time that is neither a number nor an ISO time was not used", unread_key)
    return other


def features_in(objects: list[Record]) -> dict[str, str | float]:
    """Return the `features` that the app added. No other field about the visitor is ever read."""
    features = first_of(objects, ("features",))
    if type(features) is str:
        features = _parsed(features)
    if type(features) is not dict:
        return {}
    return {
        name: value
        for name, value in features.items()
        if type(value) in (str, bool) or (type(value) is float and math.isfinite(value))
    } | {name: float(value) for name, value in features.items() if type(value) is int and abs(value) < 2**63}


def _as_time(value: Any) -> float | None:
    """Return a date in seconds, or a lower number as it is. A missing time is 0, and any other None."""
    if type(value) is str:
        value = text(value)
        with suppress(ValueError):
            value = float(value.replace(",", "."))
    if type(value) in (int, float) and value < 0:
        return 0.0
    try:
        return as_seconds(value)
    except ValueError:
        return None


def _parsed(value: str) -> Any:
    """Return the object that some text holds as JSON, or else the text."""
    if value.lstrip().startswith("{"):
        with suppress(*UNREADABLE):
            return parse_json(value.encode())
    return value
