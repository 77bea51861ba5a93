"""JSON reports as flat records: lists of objects, under any wrapping, and the stream of Google's APIs."""

import json
import re
from collections.abc import Collection
from itertools import islice
from typing import Any, NamedTuple

from wfstream import caps
from wfstream.data.tables.envelopes import Page, is_envelope_key, page_of, refuse_error
from wfstream.data.tables.layouts import header_key
from wfstream.data.tables.numbers import CellValue
from wfstream.errors import InputError

JsonRecord = dict[str, CellValue]  # one row of a report, by column title

_START = re.compile(r"""\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[\]{"]|$|[\d.]+\s*[,\]]))""")
_NOT_SPACE = re.compile(r"\S")
_RECORD_KEYS = ("results", "data", "rows", "row")  # where vendors put the records


class JsonTable(NamedTuple):
    """A `JsonTable` holds the records of a JSON file, their titles, and the pages that they came in."""

    titles: list[str]
    records: list[JsonRecord]
    pages: tuple[Page, ...]


def is_json(text: str) -> bool:
    """Tell whether text begins as JSON does, and not merely with a title in brackets."""
    return bool(_START.match(text))


def read_records(text: str, known_keys: Collection[str]) -> JsonTable:
    """Read one JSON value, or several in a row, as in JSON Lines. Raise `InputError` if one is an error.

    An object with two of the `known_keys` is a record, even if it has a member called "error".
    """
    reader = _RecordReader(known_keys)
    reader.read_list(parse_values(text), inherited={}, depth=0)
    return JsonTable(list(reader.titles), reader.records, tuple(reader.pages))


def parse_values(text: str) -> list[Any]:
    """Parse one JSON value or several in a row. An error gives the place, and quotes nothing of the text."""
    decoder = json.JSONDecoder(object_hook=_flatten_google_row, parse_int=str)  # long ids keep their digits
    values = []
    end = 0
    try:
        while next_value := _NOT_SPACE.search(text, end):
            value, end = decoder.raw_decode(text, next_value.start())
            values.append(value)
    except json.JSONDecodeError as error:
        is_cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if is_cut else f"this is not valid JSON ({error.msg})"
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(cause, "Download it again.", place=place) from None
    except RecursionError:
        raise _too_deep() from None
    return values


class _RecordReader:
    """Collects the innermost objects. An object that holds a list of records passes its fields to them."""

    def __init__(self, known_keys: Collection[str]) -> None:
        self.titles: JsonRecord = {}  # only its keys matter
        self.records: list[JsonRecord] = []
        self.pages: list[Page] = []
        self._known_keys = known_keys
        self._is_in_page = False

    def read_list(self, items: list[Any], inherited: JsonRecord, depth: int) -> None:
        """Read a list. Google's APIs put their rows in one, between a header and a footer."""
        rows_before = len(self.records)
        awaits_footer = False
        for item in items:
            keys = item.keys() if isinstance(item, dict) else None
            if keys == {"header"}:
                inherited = inherited | _google_currency(item["header"])
                rows_before = len(self.records)
                awaits_footer = True
            elif keys == {"footer"}:
                self._end_page(item, rows_before)
                awaits_footer = False
            elif keys == {"row"} and isinstance(item["row"], dict):
                self._read(item["row"], inherited, depth + 1)
            else:
                self._read(item, inherited, depth + 1)
        if awaits_footer:
            self._end_page({"warnings": "it has no footer, so it may be cut short"}, rows_before)

    def _read(self, value: Any, inherited: JsonRecord, depth: int) -> None:
        if depth > caps.JSON_DEPTH:
            raise _too_deep()
        if isinstance(value, list):
            self.read_list(value, inherited, depth)
        elif isinstance(value, dict) and value:
            self._read_object(value, inherited, depth)

    def _read_object(self, value: dict[str, Any], inherited: JsonRecord, depth: int) -> None:
        nested = {key: item for key, item in value.items() if isinstance(item, list | dict)}
        own = {_whole_characters(key): _as_cell(item) for key, item in value.items() if key not in nested}
        inner = _inner_records(nested)
        if inner is None and (self._is_in_page or self._is_record(own)):
            self._add(inherited | own)
            return
        refuse_error(value, has_rows=bool(self.records or any(map(nested.get, _RECORD_KEYS))))
        if inner is None:
            self._add(inherited | own)
            return
        fields = {key: cell for key, cell in own.items() if not is_envelope_key(key)}
        rows_before = len(self.records)
        was_in_page = self._is_in_page
        self._is_in_page = True
        self._read(inner, inherited | _google_currency(value.get("header")) | fields, depth + 1)
        self._is_in_page = was_in_page
        if not self._is_record(fields):  # which the older LevelPlay report has around each instance's rows
            self._end_page(value, rows_before)

    def _is_record(self, fields: JsonRecord) -> bool:
        known = (title for title in fields if header_key(title) in self._known_keys)
        return len(list(islice(known, 2))) == 2

    def _end_page(self, envelope: dict[str, Any], rows_before: int) -> None:
        page = page_of(envelope, first_row=rows_before + 1, rows=len(self.records) - rows_before)
        if self.pages and (self.pages[-1].first_row, self.pages[-1].rows) == (page.first_row, page.rows):
            # One envelope lies within another, and either may be the one that counts the rows.
            inner = self.pages.pop()
            page = page if page.total_rows or page.has_next or page.number else inner
        self.pages.append(page)

    def _add(self, record: JsonRecord) -> None:
        self.titles |= record
        self.records.append(record)
        if len(self.titles) > caps.TABLE_COLUMNS:
            raise InputError(f"the columns are over the limit of {caps.TABLE_COLUMNS:,}", "Export fewer.")
        if len(self.titles) * len(self.records) > caps.JSON_VALUES or len(self.records) > caps.TABLE_ROWS:
            raise too_many_values()


def _inner_records(nested: dict[str, Any]) -> Any:
    """Return the member that holds an object's records: one with a known key, or else a list of objects."""
    for key, item in nested.items():
        if key.lower() in _RECORD_KEYS:
            return item
    for item in nested.values():
        if isinstance(item, list) and item and isinstance(item[0], dict):
            return item
    return None


def _flatten_google_row(value: dict[str, Any]) -> dict[str, Any]:
    """Turn a row of a Google API report into a flat object, and leave any other object as it is."""
    dimensions = value.get("dimensionValues", {})
    metrics = value.get("metricValues", {})
    if not (isinstance(dimensions, dict) and isinstance(metrics, dict) and (dimensions or metrics)):
        return value
    row = {}
    for name, held in dimensions.items():
        if not isinstance(held, dict):
            held = {"value": held}
        row[name] = held.get("displayLabel") or held.get("value")
        if "displayLabel" in held:
            row[f"{name}_ID"] = held.get("value")
    for name, held in metrics.items():
        # The one key of a metric names its type, as in {"microsValue": "1500000"}.
        row[name] = next(iter(held.values()), None) if isinstance(held, dict) else held
    return row


def _google_currency(header: Any) -> JsonRecord:
    settings = header.get("localizationSettings") if isinstance(header, dict) else None
    code = settings.get("currencyCode") if isinstance(settings, dict) else None
    return {"currency": _whole_characters(code)} if isinstance(code, str) else {}


def _as_cell(value: Any) -> CellValue:
    if isinstance(value, float):
        return value
    return "" if value is None else _whole_characters(str(value))


def _whole_characters(text: str) -> str:
    """Replace any half of a surrogate pair, which JSON can hold and UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def too_many_values() -> InputError:
    """Make the error for JSON that passes `caps.JSON_VALUES`."""
    return InputError(
        f"the JSON is over the limit of {caps.JSON_VALUES:,} values", "Export a shorter period."
    )


def _too_deep() -> InputError:
    return InputError(
        f"the JSON nests deeper than the limit of {caps.JSON_DEPTH}", "Check that it is a report."
    )
