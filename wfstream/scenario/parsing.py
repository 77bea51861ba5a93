"""From plain data to a typed scenario, with errors that give the full key path.

msgspec checks the values. The walk over tables is ours, because msgspec's paths hide dictionary keys.
"""

import functools
import json
import math
import re
import types
import typing
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from wfstream.errors import InputError, quoted, suggest
from wfstream.scenario.consistency import check_consistency, check_counts
from wfstream.scenario.model import Scenario

_NOUNS = {float: "a number", int: "a whole number", str: "text in quotes"}
_SURROGATE = re.compile("[\ud800-\udfff]")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def parse_scenario(data: Mapping[str, Any]) -> Scenario:
    check_counts(data)
    scenario: Scenario = _convert(data, Scenario, "")
    check_consistency(scenario)
    return scenario


def _convert(value: Any, kind: Any, path: str) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif isinstance(value, msgspec.Struct):
        value = msgspec.to_builtins(value)
    for text in value if isinstance(value, Mapping) else [value]:
        if isinstance(text, str) and not text.isascii() and _SURROGATE.search(text):
            raise InputError(f"{quoted(text)} is not valid Unicode", "Use another name.", place=path)
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kind = _choose(value, [each for each in typing.get_args(kind) if each is not type(None)], path)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{quoted(value)} is not a list", "Write it as [a, b, ...].", place=path)
        return tuple(_convert(item, arguments[0], f"{path}[{at}]") for at, item in enumerate(value))
    if origin is dict:
        return {
            key: _convert(item, arguments[1], _below(path, key)) for key, item in _table(value, path).items()
        }
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _struct(_table(value, path), kind, path)
    return _scalar(value, kind, path)


def _choose(value: Any, choices: list[Any], path: str) -> Any:
    """The member of a union that a value is meant to be."""
    if len(choices) == 1:
        return choices[0]
    kinds = {each.__struct_config__.tag: each for each in choices if typing.get_origin(each) is None}
    if None in kinds:  # a range of prices, or a list of them
        return choices[0] if isinstance(value, Mapping) else choices[1]
    kind = _table(value, path).get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        cause = "this key is missing" if kind is None else f"unknown kind {quoted(kind)}"
        raise InputError(cause, suggest(kind if isinstance(kind, str) else "", kinds), place=f"{path}.kind")
    return kinds[kind]


def _table(value: Any, path: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{quoted(value)} is not a table", "Write it as { key = value, ... }.", place=path)
    return value


def _struct(table: Mapping[str, Any], kind: type[msgspec.Struct], path: str) -> Any:
    fields = _fields(kind)
    values = {}
    for key, value in table.items():
        if key in fields:
            values[key] = _convert(value, fields[key].type, _below(path, key))
        elif key != kind.__struct_config__.tag_field:
            raise InputError("unknown key", suggest(key, fields), place=_below(path, key))
    for key, field in fields.items():
        if field.required and key not in values:
            raise InputError("this key is missing", "Add it.", place=_below(path, key))
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(*error.args).within(None, path) from None


@functools.cache
def _fields(kind: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(kind)}


def _scalar(value: Any, kind: Any, path: str) -> Any:
    arguments = typing.get_args(kind)
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        if typing.get_origin(kind) is typing.Literal:
            raise InputError(
                f"unknown value {quoted(value)}", suggest(str(value), arguments), place=path
            ) from None
    base, meta = arguments or (kind, msgspec.Meta())
    bounds = [
        f"{word} {int(bound) if bound % 1 == 0 else bound:,}"
        for key, word in _BOUNDS.items()
        if (bound := getattr(meta, key)) is not None
    ]
    if isinstance(value, float) and not math.isfinite(value):
        cause = "is not a finite number"
    elif type(value) not in (int, base) or base is str:
        cause = f"is not {_NOUNS[base]}"
    else:
        cause = "is negative" if value < 0 else "is outside the limits"
    wanted = ", ".join([_NOUNS[base], *bounds])
    raise InputError(f"{quoted(value)} {cause}", f"Give {wanted}.", place=path)


def _below(path: str, key: str) -> str:
    part = key if re.fullmatch(r"[\w-]{1,80}", key) else json.dumps(key[:80], ensure_ascii=False)
    return f"{path}.{part}" if path else part
