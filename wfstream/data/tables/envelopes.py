"""What a platform wraps around a report's rows: errors, counts of rows, and page numbers."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wfstream.errors import InputError

# Keys are compared in lower case, and without underscores.
_ERROR_KEYS = ("error", "errors", "errormessage", "errormsg", "fault")
_MESSAGE_KEYS = ("message", "msg", "errordescription", "description", "detail", "reason", *_ERROR_KEYS)
_STATUS_KEYS = ("code", "status", "statuscode", "errorcode", "success")
_TOTAL_KEYS = ("totalresults", "totalcount", "totalrows", "totalrecords", "totalelements", "totalitems")
_LOOSE_TOTAL_KEYS = ("matchingrowcount", "total", "count", "rowcount")  # these need not count the rows
_PAGE_KEYS = ("page", "pagenumber", "currentpage")
_PAGE_COUNT_KEYS = ("totalpages", "pagecount", "pages", "lastpage")
_NEXT_KEYS = ("nextpagetoken", "nextpage", "nextcursor", "next", "hasmore", "hasnext", "hasnextpage")
_POSITION_KEYS = ("pagesize", "resultsperpage", "perpage", "limit", "offset")
_HOLDER_KEYS = ("footer", "meta", "metadata", "paging", "pagination", "pageinfo", "links")
_ENVELOPE_KEYS = frozenset(
    _STATUS_KEYS
    + _TOTAL_KEYS
    + _LOOSE_TOTAL_KEYS
    + _PAGE_KEYS
    + _PAGE_COUNT_KEYS
    + _NEXT_KEYS
    + _POSITION_KEYS
)

_FAILED = re.compile(r"[45]\d\d|error|fail(?:ed|ure)?|false", re.IGNORECASE)
_TOKEN = re.compile(r"(?=[\w-]*\d)[\w-]{20,}|(?<=key[=:])\S+|(?<=token[=:])\S+", re.IGNORECASE)
_LONGEST_MESSAGE = 300
_ROWS_OF = re.compile(
    r"^\W*(?:showing|displaying|rows|results)\b[^\n]{0,30}?\d[a-z ]* of (\d[\d,.]{0,15})",
    re.IGNORECASE | re.M,
)
_PAGE_OF = re.compile(r"^\W*page (\d{1,6}) ?(?:of|/) ?(\d{1,6})\b", re.IGNORECASE | re.MULTILINE)
_CAPTION_REACH = 500  # characters from either end of a file


class Page(NamedTuple):
    """A `Page` is one answer of a platform, with what it says of the whole report. None is not stated."""

    first_row: int = 1  # the number of its first record in the file
    rows: int | None = None  # None if it has all the rows of the file
    total_rows: int | None = None
    total_is_exact: bool = False  # so that fewer rows are surely too few
    number: int | None = None
    total_pages: int | None = None
    has_next: bool = False
    warnings: tuple[str, ...] = ()


def is_envelope_key(key: str) -> bool:
    """Tell whether a key beside a list of records describes the page, and so is no field of theirs."""
    return _plain_key(key) in _ENVELOPE_KEYS


def page_of(envelope: Mapping[str, Any], first_row: int, rows: int) -> Page:
    """Read what the JSON object around `rows` records, or the footer after them, says of them."""
    members = _members(envelope)
    for holder in _HOLDER_KEYS:
        if isinstance(members.get(holder), dict):
            members |= _members(members[holder])
    number = _whole_number(members, _PAGE_KEYS)
    exact_total = _whole_number(members, _TOTAL_KEYS)
    return Page(
        first_row=first_row,
        rows=rows,
        total_rows=exact_total or _whole_number(members, _LOOSE_TOTAL_KEYS),
        total_is_exact=bool(exact_total) or (number is not None and "total" in members),
        number=number,
        total_pages=_whole_number(members, _PAGE_COUNT_KEYS),
        has_next=any(members.get(key) not in (None, "", False, "0") for key in _NEXT_KEYS),
        warnings=tuple(_messages(members.get("warnings"))),
    )


def pages_in_captions(text: str) -> tuple[Page, ...]:
    """Read captions such as "Page 1 of 3" or "Showing 1-50 of 230", at either end of delimited text."""
    ends = f"{text[:_CAPTION_REACH]}\n{text[-_CAPTION_REACH:]}".replace("\r", "\n")
    pages = {Page(number=int(number), total_pages=int(total)) for number, total in _PAGE_OF.findall(ends)}
    if match := _ROWS_OF.search(ends):
        return (*pages, Page(total_rows=int(re.sub(r"\D", "", match[1])), total_is_exact=True))
    return tuple(pages)


def refuse_error(envelope: Mapping[str, Any], *, has_rows: bool) -> None:
    """Raise `InputError` with the platform's own message, if a JSON object reports a failure."""
    members = _members(envelope)
    failures = [str(members[key]) for key in _STATUS_KEYS if _FAILED.fullmatch(str(members.get(key)))]
    has_error = any(members.get(key) not in (None, "", False, "0", [], {}) for key in _ERROR_KEYS)
    is_only_a_message = "message" in members and members.keys() <= {"message", *_STATUS_KEYS}
    if not (failures or has_error or is_only_a_message):
        return
    message = "; ".join(dict.fromkeys(_messages(envelope))) or f"status {', '.join(failures) or 'unknown'}"
    if has_rows:
        cause = f"the report is incomplete, since the platform stopped with the error {message}"
    else:
        cause = f"this is the wrong kind of file: it is the platform's error message, {message}"
    raise InputError(cause, "Deal with that, and download it again.")


def _messages(value: Any, depth: int = 0) -> Iterator[str]:
    """Yield the texts in an error or a warning, quoted, and without anything that looks like a key."""
    if isinstance(value, str) and value:
        yield repr(_TOKEN.sub("...", value[: 2 * _LONGEST_MESSAGE])[:_LONGEST_MESSAGE])
    elif isinstance(value, list) and depth < 4:
        for item in value[:3]:
            yield from _messages(item, depth + 1)
    elif isinstance(value, dict) and depth < 4:
        members = _members(value)
        texts = [text for key in _MESSAGE_KEYS for text in _messages(members.get(key), depth + 1)]
        yield from texts or _messages(members.get("type") or members.get("status"), depth + 1)


def _members(value: Mapping[str, Any]) -> dict[str, Any]:
    return {_plain_key(key): item for key, item in value.items()}


def _plain_key(key: str) -> str:
    return key.lower().replace("_", "")


def _whole_number(members: Mapping[str, Any], keys: tuple[str, ...]) -> int | None:
    """Return the first whole number under one of the keys. The JSON reader keeps integers as text."""
    for key in keys:
        if match := re.fullmatch(r"([0-9]{1,15})(?:\.0)?", str(members.get(key))):
            return int(match[1])
    return None
