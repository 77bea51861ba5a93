"""Lists the keys of a scenario, so that an engine or a formula can say which of them it supports.

A key is named by its class and field, as in "Aggregator.fee". One that is not listed as supported is refused,
so a new key is never ignored in silence.
"""

import functools
import typing
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from wfstream.scenario.distributions import Distribution
from wfstream.scenario.model import Scenario


class KeySupport(NamedTuple):
    """The keys that something supports, and the reason for each that it does not."""

    supported: frozenset[str] | set[str]
    refused: Mapping[str, str]

    def why_not(self, scenario: Scenario) -> str | None:
        """Give the reason for the first key that the scenario sets and that is not supported, if any."""
        for key in _keys_set_in(scenario):
            if key not in self.supported:
                return self.refused.get(key, f"{key} is not supported")
        return None


def keys_of(table: str, fields: str) -> set[str]:
    """Name several keys of one class: `keys_of("Line", "buyer price")`."""
    return {f"{table}.{field}" for field in fields.split()}


def all_keys(kind: Any = Scenario) -> set[str]:
    """List every key that a scenario may have. A distribution counts as a value, with no keys of its own."""
    if not _is_table(kind):
        return {key for part in typing.get_args(kind) for key in all_keys(part)}
    fields = msgspec.structs.fields(kind)
    return {key for field in fields for key in (f"{kind.__name__}.{field.name}", *all_keys(field.type))}


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type(Scenario)) and not issubclass(kind, Distribution)


def _keys_set_in(value: Any) -> Iterator[str]:
    """Yield each key, at any depth, whose value differs from its default."""
    if isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            if not isinstance(item, float | str):  # a long list of prices holds no keys
                yield from _keys_set_in(item)
    elif _is_table(type(value)):
        table: Any = type(value)
        for name, default in _defaults(table).items():
            if (field := getattr(value, name)) != default:
                yield f"{table.__name__}.{name}"
                yield from _keys_set_in(field)


@functools.cache
def _defaults(kind: Any) -> dict[str, Any]:
    return {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in msgspec.structs.fields(kind)
    }
