"""Putting the dates of a report in order, however they are written."""

import re
from collections.abc import Collection
from datetime import datetime

_NUMBER = re.compile(r"\d{1,20}")
_YEAR_LAST = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)\b")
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
    """Sort distinct dates, oldest first. If they are in no known form, they keep their order.

    >>> in_time_order(["03/02/2025", "31/01/2025"]), in_time_order(["week 10", "week 9"])
    (['31/01/2025', '03/02/2025'], ['week 9', 'week 10'])
    """
    stated = [date for date in dates if date]
    times = _year_last(stated) or _worded(stated)
    if times:
        stated.sort(key=times.__getitem__)
    elif len({_NUMBER.sub("0", date) for date in stated}) == 1:  # as are 2025-03-04, 20250304 and "week 9"
        stated.sort(key=lambda date: [int(number) for number in _NUMBER.findall(date)])
    return ["", *stated] if "" in dates else stated


def _year_last(dates: list[str]) -> dict[str, datetime] | None:
    """Read dates such as 4/3/2025. Day and month are taken in the order that gives the shorter span."""
    matches = [match for date in dates if (match := _YEAR_LAST.match(date))]
    if len(matches) < len(dates) or not dates:
        return None
    readings = []
    for month, day in ((1, 2), (2, 1)):
        try:
            times = [
                datetime(int(match[3]) % 100 + 2000, int(match[month]), int(match[day])) for match in matches
            ]
        except ValueError:
            continue
        readings.append(times)
    if not readings:
        return None
    return dict(zip(dates, min(readings, key=lambda times: max(times) - min(times)), strict=True))


def _worded(dates: list[str]) -> dict[str, datetime] | None:
    """Read dates whose month is an English word."""
    for form in _WORDED_FORMATS:
        try:
            return {date: datetime.strptime(" ".join(re.findall(r"\w+", date)), form) for date in dates}
        except ValueError:
            continue
    return None
