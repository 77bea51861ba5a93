"""Expands `~` in paths where they enter, so that everything inside can take a path as it is."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import GeneratorType
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# A shell leaves `~` alone in quotes, and after a flag or a name with `=`, as in `--network=a=~/mine.py:Mine`.
_HOME_IN_ARGUMENT = re.compile(r"^(-\w|(?:[^=]+=){0,2})(~[\w.-]*)(?=[/\\]|$)")


def expand_argument(argument: str) -> str:
    """Expand `~` or `~user` at the start of a command's argument, or of its value after `=`."""
    return _HOME_IN_ARGUMENT.sub(lambda found: found[1] + _expanded(found[2]), argument)


def expanding_home(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function expand `~` in each argument whose annotation allows a path."""
    signature = inspect.signature(function)
    paths = {name for name, each in signature.parameters.items() if "PathLike" in str(each.annotation)}

    @functools.wraps(function)
    def expanding(*args: Any, **kwargs: Any) -> _Result:
        names = dict(enumerate(signature.parameters))
        return function(
            *(_expanded(value) if names.get(at) in paths else value for at, value in enumerate(args)),
            **{name: _expanded(value) if name in paths else value for name, value in kwargs.items()},
        )

    return expanding


def _expanded(value: Any) -> Any:
    """Expand a path or each of several, and return any other value as it is."""
    if isinstance(value, list | tuple | set | GeneratorType | map):
        return [_expanded(item) for item in value]
    if isinstance(value, str | os.PathLike) and str(os.fspath(value)).startswith("~"):
        # Unlike pathlib's, this leaves a name such as Excel's `~$report.xlsx` alone.
        text = os.path.expanduser(value)  # noqa: PTH111
        return text if isinstance(value, str) else Path(text)
    return value
