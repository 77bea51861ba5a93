"""JSON reports as flat records: lists of objects, under any wrapping, and the stream of Google's APIs."""

import json
import re
from collections.abc import Iterator
from typing import Any

from wfstream import caps
from wfstream.data.tables.numbers import CellValue
from wfstream.errors import InputError

JsonRecord = dict[str, CellValue]  # one row of a report, by column title

_START = re.compile(r"""\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[\]{"]|$|[\d.]+\s*[,\]]))""")
_NOT_SPACE = re.compile(r"\S")
_RECORD_KEYS = ("results", "data", "rows", "row")  # where vendors put the records


def is_json(text: str) -> bool:
    """Tell whether text begins as JSON does, and not merely with a title in brackets."""
    return bool(_START.match(text))


def read_records(text: str) -> tuple[list[str], list[JsonRecord]]:
    """Return the column titles and records of one JSON value, or of several in a row, as in JSON Lines."""
    titles: JsonRecord = {}  # only its keys matter
    records = []
    for record in _flat_records(_parse_values(text), inherited={}, depth=0):
        titles |= record
        records.append(record)
        if len(titles) > caps.TABLE_COLUMNS:
            raise InputError(f"the columns are over the limit of {caps.TABLE_COLUMNS:,}", "Export fewer.")
        if len(titles) * len(records) > caps.JSON_VALUES or len(records) > caps.TABLE_ROWS:
            raise too_many_values()
    return list(titles), records


def _parse_values(text: str) -> list[Any]:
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
        raise InputError(cause, "Download the report again.", place=place) from None
    except RecursionError:
        raise _too_deep() from None
    return values


def _flat_records(value: Any, inherited: JsonRecord, depth: int) -> Iterator[JsonRecord]:
    """Yield the innermost objects. An object that holds a list of records passes its fields down to them."""
    if depth > caps.JSON_DEPTH:
        raise _too_deep()
    if isinstance(value, list):
        for item in value:
            # Google's APIs put the rows between a header and a footer.
            if isinstance(item, dict) and "header" in item:
                inherited = inherited | _google_currency(item["header"])
            elif not (isinstance(item, dict) and "footer" in item):
                yield from _flat_records(item, inherited, depth + 1)
    elif isinstance(value, dict) and value:
        nested = {key: item for key, item in value.items() if isinstance(item, list | dict)}
        own = {_whole_characters(key): _as_cell(item) for key, item in value.items() if key not in nested}
        record = inherited | own
        inner = _inner_records(nested)
        if inner is None:
            yield record
        else:
            record.pop("count", None)  # of the records, and so no field of theirs
            yield from _flat_records(inner, record, depth + 1)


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
