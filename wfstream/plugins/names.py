"""Reads and writes names of the form `NAME:key=value`."""

import functools
import re
from typing import Any, NamedTuple

from wfstream.errors import InputError, quoted

Option = str | int | float | bool


class PluginName(NamedTuple):
    """A `PluginName` is a name split into what to build and its options. `str` joins them again."""

    target: str  # a built-in learner, an entry point, `file.py:Class` or `package.module:Class`
    options: dict[str, Option]

    @property
    def is_code(self) -> bool:
        """Say whether the target is a class in a file or module, and not a registered name."""
        return ":" in self.target

    def __str__(self) -> str:
        options = ",".join(f"{key}={_format_option(value)}" for key, value in self.options.items())
        return ":".join(part for part in (self.target, options) if part)


def parse_name(text: str) -> PluginName:
    """Split a name such as `exp2-lp:n0=5` into its target and its options, which are given types."""
    # The target may hold colons too, so the options begin at the first colon that `key=` follows.
    colon = re.search(r":\s*\w+\s*=", text)
    if colon is None:
        return PluginName(text.strip().removesuffix(":"), {})
    options: dict[str, Option] = {}
    # A comma starts a new option only before `key=`, so that a value may hold one.
    for pair in re.split(r",(?=\s*\w+\s*=)", text[colon.start() + 1 :]):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key in options:
            raise InputError(f"the option {quoted(key)} is given twice", "Give it once.")
        options[key] = parse_option(value)
    return PluginName(text[: colon.start()].strip(), options)


def parse_option(value: str) -> Option:
    """Read a value as a boolean, a whole number or a float, and otherwise leave it as text."""
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    for number_type in (int, float):
        try:
            return number_type(value)
        except ValueError:
            continue
    return value


def _format_option(value: Option) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def without_partial(factory: Any) -> Any:
    """Return the class inside a `functools.partial`, or anything else as it is."""
    return factory.func if isinstance(factory, functools.partial) else factory


def code_name(factory: Any) -> str:
    """Name a class or function as module:Class, or an object after its class."""
    named = factory if hasattr(factory, "__qualname__") else type(factory)
    return f"{named.__module__}:{named.__qualname__}"
