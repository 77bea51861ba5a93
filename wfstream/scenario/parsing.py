"""Turns plain data into a typed scenario, with errors that give the full path of the key at fault.

msgspec checks the values. The walk over tables is ours, because msgspec's paths hide dictionary keys.
Throughout, `expected` is a type annotation from `model` or `distributions`, and `path` is where the value
lies, such as `networks.video.latency`.
"""

import functools
import json
import math
import re
import types
import typing
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from wfstream.errors import InputError, quoted, suggest
from wfstream.scenario.consistency import check_consistency, check_counts
from wfstream.scenario.distributions import Curve
from wfstream.scenario.frozen_scipy import as_table, is_scipy_distribution
from wfstream.scenario.model import Scenario
from wfstream.scenario.traces import with_trace_from

_TYPE_WORDS = {float: "a number", int: "a whole number", str: "text in quotes", bool: "true or false"}
_BOUND_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_scenario(data: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    """Build a scenario from data that is laid out like its file, or raise `InputError` at the first fault.

    A trace's relative path starts in `folder`. Its file is not opened.
    """
    check_counts(data)
    scenario: Scenario = _convert(data, Scenario, "")
    if scenario.trace is not None and "requests" not in data:
        scenario = msgspec.structs.replace(scenario, requests=scenario.trace.length)
    check_consistency(scenario)
    return with_trace_from(scenario, folder)


def _convert(value: Any, expected: Any, path: str) -> Any:
    """Convert a value, and all that it holds, to the expected type."""
    value = as_plain_data(value)
    if is_scipy_distribution(value):
        value = as_table(value, curve_allowed=Curve in typing.get_args(expected), place=path)
    _check_unicode(value, path)
    if typing.get_origin(expected) in (typing.Union, types.UnionType):
        expected = _union_member(value, expected, path)
    container = typing.get_origin(expected)
    if container is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{quoted(value)} is not a list", "Write it as [a, b, ...].", place=path)
        item_type, _ = typing.get_args(expected)
        return tuple(_convert(item, item_type, f"{path}[{index}]") for index, item in enumerate(value))
    if container is dict:
        _, item_type = typing.get_args(expected)
        table = _as_table(value, path)
        return {key: _convert(item, item_type, _child_path(path, key)) for key, item in table.items()}
    if isinstance(expected, type) and issubclass(expected, msgspec.Struct):
        return _convert_struct(_as_table(value, path), expected, path)
    return _convert_scalar(value, expected, path)


def as_plain_data(value: Any) -> Any:
    """Unwrap one level of what a Python caller may pass besides plain data.

    That is our own classes, the values and arrays of NumPy, pandas and Polars, and other kinds of number.
    """
    if type(value) in (float, int, str, bool, list, tuple):
        return value
    if isinstance(value, msgspec.Struct):
        config = value.__struct_config__
        fields = {} if config.tag_field is None else {config.tag_field: config.tag}
        fields |= msgspec.structs.asdict(value)
        return {key: field for key, field in fields.items() if field is not None}
    if isinstance(value, Mapping):
        return {str(key) if isinstance(key, str) else key: item for key, item in value.items()}
    if isinstance(value, Decimal | Fraction | np.longdouble):
        return float(value)
    if isinstance(value, np.float32 | np.float16):
        return float(str(value))  # 0.1 as it was typed, and not 0.10000000149
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return list(array) if array.ndim else as_plain_data(array[()])
    return value


def _check_unicode(value: Any, path: str) -> None:
    """Refuse text, or a table's key, that has a lone surrogate. No file or log could hold it."""
    texts = value.keys() if isinstance(value, Mapping) else [value]
    for text in texts:
        if isinstance(text, str) and not text.isascii() and _SURROGATE.search(text):
            raise InputError(f"{quoted(text)} is not valid Unicode", "Use another name.", place=path)


def _union_member(value: Any, union: Any, path: str) -> Any:
    """Return the member of a union that a value is meant to be. A file has no null, so it is never None."""
    members = [member for member in typing.get_args(union) if member is not type(None)]
    if len(members) == 1:
        return members[0]
    structs = [member for member in members if typing.get_origin(member) is None]
    if not structs:  # a network's own scales for a feature, or its own effect
        scales, effect = members
        return scales if isinstance(value, list | tuple) else effect
    by_kind = {struct.__struct_config__.tag: struct for struct in structs}
    if None in by_kind:  # only `prices` has a table without a kind
        price_range, price_list = members
        return price_range if isinstance(value, Mapping) else price_list
    kind = _as_table(value, path).get("kind")
    if isinstance(kind, str) and kind in by_kind:
        return by_kind[kind]
    cause = "this key is missing" if kind is None else f"unknown kind {quoted(kind)}"
    remedy = suggest(kind if isinstance(kind, str) else "", by_kind)
    raise InputError(cause, remedy, place=f"{path}.kind")


def _as_table(value: Any, path: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{quoted(value)} is not a table", "Write it as { key = value, ... }.", place=path)
    return value


def _convert_struct(table: Mapping[str, Any], expected: type[msgspec.Struct], path: str) -> Any:
    fields = _fields_of(expected)
    values = {}
    for key, value in table.items():
        if key in fields:
            values[key] = _convert(value, fields[key].type, _child_path(path, key))
        elif key != expected.__struct_config__.tag_field:
            raise InputError("unknown key", suggest(key, fields), place=_child_path(path, key))
    for key, field in fields.items():
        if field.required and key not in values:
            raise InputError("this key is missing", "Add it.", place=_child_path(path, key))
    try:
        return expected(**values)
    except ValueError as error:  # each `__post_init__` raises it with a cause and a remedy
        raise InputError(*error.args).within(None, path) from None


@functools.cache
def _fields_of(struct: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(struct)}


def _convert_scalar(value: Any, expected: Any, path: str) -> Any:
    try:
        return msgspec.convert(value, expected)
    except msgspec.ValidationError:
        raise _scalar_error(value, expected, path) from None


def _scalar_error(value: Any, expected: Any, path: str) -> InputError:
    """Say why msgspec refused a value, and what would do, in the words of someone who edits the file."""
    if typing.get_origin(expected) is typing.Literal:
        choices = typing.get_args(expected)
        return InputError(f"unknown value {quoted(value)}", suggest(str(value), choices), place=path)

    # A type with bounds is `Annotated[base, bounds]`, and a bare one has no arguments.
    base, bounds = typing.get_args(expected) or (expected, msgspec.Meta())
    if isinstance(value, float) and not math.isfinite(value):
        fault = "is not a finite number"
    elif base in (str, bool) or type(value) not in (int, base):
        fault = f"is not {_TYPE_WORDS[base]}"
    elif value < 0 and (bounds.ge or 0) >= 0:
        fault = "is negative"
    else:
        fault = "is outside the limits"
    wanted = [_TYPE_WORDS[base]]
    for key, words in _BOUND_WORDS.items():
        bound = getattr(bounds, key)
        if bound is not None:
            shown = int(bound) if bound % 1 == 0 else bound
            wanted.append(f"{words} {shown:,}")
    return InputError(f"{quoted(value)} {fault}", f"Give {', '.join(wanted)}.", place=path)


def _child_path(path: str, key: str) -> str:
    """Add a key to a path. One that is not a short plain word is quoted, and cut."""
    if not re.fullmatch(r"[\w-]{1,80}", key):
        key = json.dumps(key[:80], ensure_ascii=False)
    return f"{path}.{key}" if path else key
