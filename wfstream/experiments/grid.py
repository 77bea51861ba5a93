"""The grid of a sweep: its keys and values, checked, and the points that they make."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from wfstream import caps
from wfstream.errors import InputError, quoted
from wfstream.scenario.dotted import parse_key
from wfstream.scenario.frozen_scipy import as_table, is_scipy_distribution
from wfstream.scenario.parsing import as_plain_data
from wfstream.wording import option

Grid = dict[str, list[Any]]  # each key's values, as plain data
Point = dict[str, Any]  # one value of each key

_LONGEST_VALUE = 60  # characters, in a message


def check_grid(vary: Mapping[str, Iterable[Any]]) -> Grid:
    """Check the form and the size of the caller's grid, but not yet what its keys mean."""
    place = option("vary", "--vary")
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        remedy = 'Give each key its values, as in {"traffic.rate": [1, 10]}.'
        raise InputError(f"{quoted(vary)} is not a dictionary of keys", remedy, place=place)
    try:
        _check_no_overlap(list(vary))
    except InputError as error:
        raise error.within(None, place) from None
    grid = {key: _listed(values, f"{place} {key}") for key, values in vary.items()}
    if math.prod(map(len, grid.values())) > caps.POINTS:
        cause = f"the grid has more points than the limit of {caps.POINTS:,}"
        raise InputError(cause, "Use fewer keys or values.", place=place)
    return {key: _plain_values(values, key, f"{place} {key}") for key, values in grid.items()}


def points_of(grid: Grid) -> list[Point]:
    """List every combination of values. The last key changes fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def whole_as_int(value: Any) -> Any:
    """Turn a float such as 1000.0, which `numpy.logspace` gives, into a number that can be a count."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def value_text(value: Any) -> str:
    """Write a value for a reader, and a distribution as in "beta(a=5, b=2)"."""
    if isinstance(value, dict) and "kind" in value:
        parameters = {key: item for key, item in value.items() if key != "kind"}
        return f"{value['kind']}({value_text(parameters)[1:-1]})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={value_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"  # without the rounding errors of a computed grid
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def point_text(point: Point) -> str:
    """Write a point for a sentence, as in "traffic.rate=10, learner.n0=500"."""
    texts = {key: value_text(value) for key, value in point.items()}
    return ", ".join(
        f"{key}={text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + '...'}"
        for key, text in texts.items()
    )


def _check_no_overlap(keys: list[str]) -> None:
    paths = sorted((tuple(map(str, parse_key(key))), key) for key in keys)
    for (outer, first), (inner, second) in itertools.pairwise(paths):
        if inner[: len(outer)] == outer:
            raise InputError(f"{quoted(first)} and {quoted(second)} set the same key", "Give one of them.")


def _listed(values: Any, place: str) -> list[Any]:
    """Take a key's values, and one more than the limit at most, since they may be endless."""
    remedy = f"Give them in order, as in {option('[1, 10]', 'KEY=1,10')}."
    if isinstance(values, str | bytes | Mapping | Set) or not np.iterable(values):
        raise InputError(f"{quoted(values)} is not a list of values", remedy, place=place)
    if listed := list(itertools.islice(values, caps.POINTS + 1)):
        return listed
    raise InputError("there are no values", remedy, place=place)


def _plain_values(values: list[Any], key: str, place: str) -> list[Any]:
    by_json = {}
    for value in values:
        plain = _plain(value, key, place)
        identity = json.dumps(whole_as_int(plain), sort_keys=True)
        if identity in by_json:
            raise InputError(f"{quoted(plain)} is given twice", "Give it once.", place=place)
        by_json[identity] = plain
    return list(by_json.values())


def _plain(value: Any, key: str, place: str, depth: int = 0) -> Any:
    """Convert a value to what JSON can hold, since the result and the CSV files must state it."""
    value = as_plain_data(value)
    if is_scipy_distribution(value):
        return as_table(value, curve_allowed=key.endswith("valuation"), place=place)
    if depth < caps.TOML_DEPTH and isinstance(value, list | tuple):
        return [_plain(item, key, place, depth + 1) for item in value]
    if depth < caps.TOML_DEPTH and isinstance(value, dict) and all(isinstance(name, str) for name in value):
        return {name: _plain(item, name, place, depth + 1) for name, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not a finite number", "Give a large one instead.", place=place)
    if value is None or isinstance(value, str | int | float):
        return value
    remedy = "Give numbers, text, True, False, None, or lists and dictionaries of those."
    raise InputError(f"{quoted(value)} is not plain data", remedy, place=place)
