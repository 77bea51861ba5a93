"""Takes values out of a vendor's record, whose types differ from one plug-in to the next."""

import math
from collections.abc import Callable, Collection
from typing import Any

from wfstream import caps
from wfstream.data.logs.reader import Record
from wfstream.eventlog.external import as_seconds
from wfstream.eventlog.loose import UNREADABLE, parse_json

_DEPTH = 4  # of the objects in which an app may wrap what the vendor gave it
_PERSONAL = frozenset({"user", "device", "session", "segment", "regs", "geo", "app", "features"})
_TIME_KEYS = ("t", "timestamp", "time", "ts", "Timestamp", "@timestamp", "event_timestamp", "timestamp_ms")
_LARGEST = 10 * caps.PRICE  # which leaves room for a date in milliseconds
_LONGEST = 1000 * caps.SECONDS  # milliseconds
_MISSING = ("null", "(null)", "<null>")  # as AdMob and iOS write it


def find_path(record: Record, test: Callable[[Record], bool], depth: int = _DEPTH) -> list[Record]:
    """Return the objects from a record down to the first that passes a test, or none if none does.

    An object that was logged as JSON text is parsed, and takes the text's place in the record.
    """
    if test(record):
        return [record]
    for key, value in record.items() if depth else ():
        if type(value) is str and value.lstrip().startswith("{"):
            try:
                record[key] = parse_json(value.encode())
            except UNREADABLE:
                continue
        inner = record[key]
        if type(inner) is dict and key not in _PERSONAL and (path := find_path(inner, test, depth - 1)):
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
        return value + 0.0 if 0 <= value <= _LARGEST else None
    if type(value) is not str:
        return None
    try:
        return amount(float(value.replace(",", ".")))  # Unity formats numbers in the device's locale
    except ValueError:
        return None


def seconds(milliseconds: Any) -> float:
    """Convert a latency. A missing or negative one, as of a line that was not called, is 0."""
    if type(milliseconds) is not int and type(milliseconds) is not float:
        milliseconds = amount(milliseconds) or 0
    return milliseconds / 1000 if 0 < milliseconds < _LONGEST else 0.0


def flag(value: Any) -> bool | None:
    """Return a boolean that may be written as text or as a number, or None if it is missing."""
    if value is None or type(value) is bool:
        return value
    return str(value).lower() in ("true", "1", "yes")


def time_in(objects: list[Record]) -> float | None:
    """Return the time that the app added, in seconds, or None if it added none that can be read."""
    if (value := first_of(objects, _TIME_KEYS)) is None:
        return None
    try:
        return as_seconds(value)
    except ValueError:
        return None


def features_in(objects: list[Record]) -> dict[str, str | float]:
    """Return the `features` that the app added. No other field about the visitor is ever read."""
    features = first_of(objects, ("features",))
    if type(features) is not dict:
        return {}
    return {
        name: value
        for name, value in features.items()
        if type(value) in (str, bool) or (type(value) is float and math.isfinite(value))
    } | {name: float(value) for name, value in features.items() if type(value) is int and abs(value) < 2**63}
