"""Putting the dates of a report in order, however they are written."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from itertools import takewhile

_NUMBER = re.compile(r"\d{1,20}")
_YEAR_LAST = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)\b")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d\d?)[./-](\d\d?)(?!\d)")
_WORDED_FORMATS = (
    "%b %d %Y",
    "%B %d %Y",
    "%d %b %Y",
    "%d %B %Y",
    "%a %b %d %Y",
    "%b %Y",
    "%B %Y",
    "%d %b %y",
)


def in_time_order(dates: Collection[str]) -> list[str]:
    """Sort distinct dates, oldest first. If some are in no known form, they keep their order.

    Forms may be mixed, as when a spreadsheet has saved only one of two reports.

    >>> in_time_order(["03/02/2025", "31/01/2025"]), in_time_order(["week 10", "week 9"])
    (['31/01/2025', '03/02/2025'], ['week 9', 'week 10'])
    """
    stated = [date for date in dates if date]
    readings = []
    for day_first in (False, True):
        parsed = takewhile(bool, (_parse_date(date, day_first=day_first) for date in stated))
        times = dict(zip(stated, filter(None, parsed), strict=False))
        if stated and len(times) == len(stated):
            readings.append(times)
    if readings:  # in 4/3/2025, day and month are taken in the order that gives the shorter span
        times = min(readings, key=lambda times: max(times.values()) - min(times.values()))
        stated.sort(key=lambda date: (times[date], _numbers(date)))
    elif len({_NUMBER.sub("0", date) for date in stated}) == 1:  # as are 20250304 and "week 9"
        stated.sort(key=_numbers)
    return ["", *stated] if "" in dates else stated


def _numbers(date: str) -> list[int]:
    return [int(number) for number in _NUMBER.findall(date)]


def _parse_date(date: str, *, day_first: bool) -> datetime | None:
    """Read a date such as 2025-03-04 or 4/3/2025, or one whose month is an English word."""
    with suppress(ValueError):
        if match := _YEAR_FIRST.match(date):
            year, month, day = map(int, match.groups())
            return datetime(year, month, day)
        if match := _YEAR_LAST.match(date):
            first, second, year = map(int, match.groups())
            month, day = (second, first) if day_first else (first, second)
            return datetime(year % 100 + 2000, month, day)
    words = " ".join(re.findall(r"\w+", date))
    for form in _WORDED_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(words, form)
    return None
