"""Finds which options a learner takes, and gives a learner or a network other values for its options."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

from wfstream.errors import InputError, quoted
from wfstream.experiments.grid import whole_as_int
from wfstream.learners.registry import FAMILIES, options_of, own_names
from wfstream.plugins import LEARNER, PluginName, installed, load_plugin, parse_name
from wfstream.plugins.names import without_partial
from wfstream.plugins.options import Options, class_options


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
        if not _fits_in_a_name(value):
            cause = f"{quoted(source)} is a name, in which {key} cannot be {quoted(value)}"
            remedy = "Give a number, true, false or plain words, or pass the class from Python."
            raise InputError(cause, remedy)
    name = parse_name(source)
    if name.target.lower() in own_names():  # a user's class gets its values as they were given
        options = {key: whole_as_int(value) for key, value in options.items()}
    return str(PluginName(name.target, {**name.options, **options}))


def _fits_in_a_name(value: Any) -> bool:
    """Say whether an option's value is read back unchanged from a name, as the text "007" is not."""
    if isinstance(value, str):
        return parse_name(f"name:key={value}").options == {"key": value}
    return isinstance(value, int | float)


def name_without(source: Any, options: Collection[str]) -> str:
    """Name a learner with the options that it states, but for these."""
    if isinstance(source, str):
        target = parse_name(source).target
    else:
        factory = without_partial(source)
        target = getattr(factory, "__name__", type(factory).__name__)
    kept = {key: value for key, value in stated_options(source).items() if key not in options}
    return str(PluginName(target, kept))
