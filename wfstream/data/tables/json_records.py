"""JSON reports as flat records: lists of objects, under any wrapping, and the stream of Google's APIs."""

import json
import re
from collections.abc import Iterator
from typing import Any

from wfstream import caps
from wfstream.data.tables.numbers import Cell
from wfstream.errors import InputError

Record = dict[str, Cell]

_START = re.compile(r"""\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[\]{"]|$|[\d.]+\s*[,\]]))""")
_SPACE = re.compile(r"\s*")
_LISTS = ("results", "data", "rows", "row")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_records(text: str) -> tuple[list[str], list[Record]]:
    """The field names and records of one JSON value, or of several in a row, as in JSON Lines."""
    decoder = json.JSONDecoder(object_hook=_flatten_google_row, parse_int=str)  # long ids keep their digits
    values, at = [], 0
    try:
        while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if cut else f"this is not valid JSON ({error.msg})"
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(cause, "Download the report again.", place=place) from None
    except RecursionError:
        raise _too_deep() from None
    fields, records = Record(), []
    for record in _records(values, {}, 0):
        fields |= record
        records.append(record)
        if len(fields) > caps.TABLE_COLUMNS:
            raise InputError(f"the columns are over the limit of {caps.TABLE_COLUMNS:,}", "Export fewer.")
        if len(fields) * len(records) > caps.JSON_VALUES or len(records) > caps.TABLE_ROWS:
            raise too_many_values()
    return list(fields), records


def _records(value: Any, inherited: Record, depth: int) -> Iterator[Record]:
    """An object that holds a list of records passes its own fields down to them."""
    if depth > caps.JSON_DEPTH:
        raise _too_deep()
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict) and "header" in item:
                inherited = inherited | _currency(item["header"])
            elif not (isinstance(item, dict) and "footer" in item):
                yield from _records(item, inherited, depth + 1)
    elif isinstance(value, dict) and value:
        nested = {key: item for key, item in value.items() if isinstance(item, list | dict)}
        own = inherited | {_text(key): _cell(item) for key, item in value.items() if key not in nested}
        inner = [item for key, item in nested.items() if key.lower() in _LISTS] or [
            item for item in nested.values() if isinstance(item, list) and item and isinstance(item[0], dict)
        ]
        if not inner:
            yield own
            return
        own.pop("count", None)  # of the records, and so no field of theirs
        yield from _records(inner[0], own, depth + 1)


def _flatten_google_row(value: dict[str, Any]) -> dict[str, Any]:
    dimensions, metrics = value.get("dimensionValues", {}), value.get("metricValues", {})
    if not (isinstance(dimensions, dict) and isinstance(metrics, dict) and (dimensions or metrics)):
        return value
    row = {}
    for name, held in dimensions.items():
        held = held if isinstance(held, dict) else {"value": held}
        row[name] = held.get("displayLabel") or held.get("value")
        if "displayLabel" in held:
            row[f"{name}_ID"] = held.get("value")
    for name, held in metrics.items():
        row[name] = next(iter(held.values()), None) if isinstance(held, dict) else held
    return row


def _currency(header: Any) -> Record:
    settings = header.get("localizationSettings") if isinstance(header, dict) else None
    code = settings.get("currencyCode") if isinstance(settings, dict) else None
    return {"currency": _text(code)} if isinstance(code, str) else {}


def _cell(value: Any) -> Cell:
    return value if isinstance(value, float) else _text("" if value is None else str(value))


def _text(text: str) -> str:
    """JSON can hold half a character."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def too_many_values() -> InputError:
    return InputError(
        f"the JSON is over the limit of {caps.JSON_VALUES:,} values", "Export a shorter period."
    )


def _too_deep() -> InputError:
    return InputError(
        f"the JSON nests deeper than the limit of {caps.JSON_DEPTH}", "Check that it is a report."
    )
