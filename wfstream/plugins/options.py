"""Finds which options a user's class takes."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple


class Options(NamedTuple):
    """`Options` holds the names of the options that a class takes."""

    names: Collection[str]
    takes_any: bool = False

    def takes(self, name: str) -> bool:
        """Say whether the class accepts an option."""
        return self.takes_any or name in self.names


def class_options(factory: Callable[..., Any]) -> Options:
    """Read the keywords that a class takes besides the two arguments that it is built with."""
    try:
        parameters = list(inspect.signature(factory).parameters.values())
    except ValueError:  # it is written in C, and will refuse a wrong option itself
        return Options((), takes_any=True)
    names = [each.name for each in parameters[2:] if each.kind is each.POSITIONAL_OR_KEYWORD]
    names += [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    return Options(names, takes_any=any(each.kind is each.VAR_KEYWORD for each in parameters))
