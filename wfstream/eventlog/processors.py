"""Passes a log's events through structlog, with the caller's own processors and context."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
import structlog
from structlog.typing import Processor

from wfstream.errors import InputError, quoted
from wfstream.events import EVENT_TYPES, Event

# A reader takes these for ours on any event.
_RESERVED = frozenset(
    field for kind in EVENT_TYPES if "request" in kind.__struct_fields__ for field in kind.__struct_fields__
) | {"event"}
_REMEDY = "A log must replay, so processors and context may only add fields, with names of their own."


def batch_renderer() -> Callable[[list[Event]], bytes]:
    """Make a function that renders many events as JSON Lines, in one call of structlog.

    A call for each event would take as long as simulating it.
    """
    encode_lines = msgspec.json.Encoder().encode_lines
    return _logger([lambda _logger, _method, entry: encode_lines(entry["event"])]).info  # type: ignore[no-any-return]


def field_adder(
    processors: Sequence[Processor], context: Mapping[str, Any]
) -> Callable[[Event], msgspec.Raw]:
    """Make a function that shows an event to the processors, and encodes it with the fields that they add."""
    if not isinstance(processors, Sequence) or not all(map(callable, processors)):
        raise InputError("processors is not a list of functions", "Give structlog processors in a list.")
    if not isinstance(context, Mapping) or not all(isinstance(key, str) for key in context):
        raise InputError("context is not a dictionary of names", 'Give one such as {"team": "ads"}.')
    for key in sorted(_RESERVED.intersection(context)):
        raise InputError(f"the context's {quoted(key)} is a field of our events", _REMEDY)
    encode = msgspec.json.Encoder(enc_hook=_as_json_value).encode
    log = _logger([*processors, _hand_back], context).info

    def add_fields(event: Event) -> msgspec.Raw:
        own = msgspec.to_builtins(event)
        entry = log(**msgspec.to_builtins(event))
        if entry is None:
            raise InputError(f"a processor dropped a {own['event']} event", _REMEDY)
        for key in (*_RESERVED, *event.__struct_fields__):
            if entry.get(key) != own.get(key):
                raise InputError(f"the {quoted(key)} of a {own['event']} event was changed", _REMEDY)
        try:
            return msgspec.Raw(encode(own | entry))
        except (ValueError, RecursionError) as error:
            cause = f"an added field cannot be written as JSON ({error})"
            raise InputError(cause, "Turn it into numbers, valid text, lists or dictionaries.") from None

    return add_fields


def _logger(processors: list[Processor], context: Mapping[str, Any] | None = None) -> Any:
    """Make a logger whose methods return what the last processor does.

    It is wrapped for one run alone: a library leaves structlog's global configuration to its user.
    """
    return structlog.BoundLogger(structlog.ReturnLogger(), processors, dict(context or {}))


def _hand_back(_logger: Any, _method: str, entry: Any) -> tuple[tuple[Any], dict[str, Any]]:
    if not isinstance(entry, dict):
        cause = "a processor did not return the event's dictionary"
        raise InputError(cause, "Return it from each, and leave out any renderer: the log has its own.")
    return (entry,), {}


def _as_json_value(value: Any) -> Any:
    """Unwrap a NumPy value, and write anything else that JSON lacks as its `repr`, as structlog does."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)
