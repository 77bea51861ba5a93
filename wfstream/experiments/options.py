"""Finds which options a learner or a network takes, and gives it other values for them."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from wfstream.errors import InputError, quoted
from wfstream.learners.registry import FAMILIES, options_of, own_names
from wfstream.plugins import LEARNER, PluginName, installed, load_plugin, parse_name


class Options(NamedTuple):
    """`Options` holds the names of the options that a class takes."""

    names: Collection[str]
    takes_any: bool = False

    def takes(self, name: str) -> bool:
        """Say whether the class accepts an option."""
        return self.takes_any or name in self.names


def class_options(factory: Callable[..., Any]) -> Options:
    """Read the options of a user's class, which follow its first two arguments."""
    parameters = list(inspect.signature(factory).parameters.values())
    named = [each.name for each in parameters[2:] if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    return Options(named, takes_any=any(each.kind is each.VAR_KEYWORD for each in parameters))


def learner_options(source: Any) -> Options:
    """Find a learner's options without building it, which may be impossible until it has them."""
    if not isinstance(source, str):
        return class_options(source)
    name = parse_name(source)
    if (target := name.target.lower()) in own_names():
        return Options(options_of(FAMILIES[target.removeprefix("joint-").partition("-")[0]]))
    if name.is_code or name.target in installed(LEARNER):
        return class_options(load_plugin(name, LEARNER).factory)
    return Options((), takes_any=True)  # building it will say that there is no such learner


def stated_options(source: Any) -> Mapping[str, Any]:
    """Return the options that a name or a `functools.partial` gives."""
    if isinstance(source, str):
        return parse_name(source).options
    return source.keywords if isinstance(source, functools.partial) else {}


def with_options(source: Any, options: Mapping[str, Any]) -> Any:
    """Add options to a name or a class, in place of any that it has of the same names."""
    if not options:
        return source
    if not isinstance(source, str):
        return functools.partial(source, **options)
    for key, value in options.items():
        if not isinstance(value, str | int | float):
            cause = f"{quoted(source)} is a name, in which {key} cannot be {quoted(value)}"
            raise InputError(cause, "Give a number, text, true or false, or pass the class from Python.")
    name = parse_name(source)
    return str(PluginName(name.target, {**name.options, **options}))


def name_without(source: Any, options: Collection[str]) -> str:
    """Name a learner with the options that it states, but for these."""
    if isinstance(source, str):
        target = parse_name(source).target
    else:
        factory = getattr(source, "func", source)  # a `functools.partial` keeps its class there
        target = getattr(factory, "__name__", type(factory).__name__)
    kept = {key: value for key, value in stated_options(source).items() if key not in options}
    return str(PluginName(target, kept))
