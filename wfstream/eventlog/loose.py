"""Decodes events whose types another tool has loosened, as a data frame does with nulls and whole floats."""

import json
from collections.abc import Callable
from typing import Any

import msgspec

Tidy = Callable[[dict[str, Any]], dict[str, Any]]

UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)
_LARGEST_EXACT = 2**53  # a float beyond it may have lost digits of the whole number that it was
_NULLABLE_FIGURES = ("mean_reward", "optimal_reward", "regret")


class EventDecoder:
    """An `EventDecoder` decodes events by their strict types, which is quick, or else tidies them first.

    Args:
        event_type: The struct, or union of structs, to decode.
        tidy: Adjusts an event's fields, once nulls are gone and whole floats are integers.
    """

    def __init__(self, event_type: Any, tidy: Tidy) -> None:
        self._strict = msgspec.json.Decoder(event_type)
        self._tidy = tidy
        self.decode_lines = self._strict.decode_lines  # by strict types alone

    def decode(self, line: bytes) -> Any:
        """Return the event on a line, or raise one of `UNREADABLE`."""
        try:
            return self._strict.decode(line)
        except UNREADABLE:
            fields = parse_json(line)
            if not isinstance(fields, dict):
                raise
        present = {key: _whole_as_int(value) for key, value in fields.items() if value is not None}
        return msgspec.convert(self._tidy(present), self._strict.type, strict=False)


def parse_json(line: bytes) -> Any:
    """Parse JSON that may hold NaN or Infinity, as Python writes them. Each is read as null."""
    try:
        return msgspec.json.decode(line)
    except msgspec.DecodeError as error:
        try:
            return json.loads(line.decode().strip("\ufeff\x1a\x1e"), parse_constant=lambda _: None)
        except ValueError:
            raise error from None


def tidy_run_event(fields: dict[str, Any]) -> dict[str, Any]:
    """Restore the nulls that belong in an event of one of our runs."""
    if fields.get("event") == "run_finished":
        return dict.fromkeys(_NULLABLE_FIGURES) | fields
    return fields


def without_nulls(value: Any) -> Any:
    """Drop null members at any depth. Polars gives each object in a list the keys of all the others."""
    if isinstance(value, dict):
        return {key: without_nulls(member) for key, member in value.items() if member is not None}
    if isinstance(value, list):
        return [without_nulls(member) for member in value]
    return value


def _whole_as_int(value: Any) -> Any:
    if type(value) is float and value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return int(value)
    return value
