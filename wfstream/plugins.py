"""Reads names of the form `NAME:key=value`, and loads the user's classes that they refer to.

Loading runs the user's code. So pass only a name that the caller gave, or that of an installed entry point,
and never one that was found in a scenario or a log.
"""

import hashlib
import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from wfstream.errors import InputError, LearnerError, NetworkError, PluginError, quoted, suggest
from wfstream.files import open_input

Option = str | int | float | bool

_FILE_MODULE_PREFIX = "wfstream_plugin_"  # begins the module name of a plug-in that was named as a file


class PluginKind(NamedTuple):
    """A `PluginKind` holds what differs between loading a learner and loading a network."""

    noun: str
    method: str  # by which a class of this kind is recognised
    error: type[PluginError]


LEARNER = PluginKind("learner", "propose", LearnerError)
NETWORK = PluginKind("network", "answer", NetworkError)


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
        options[key] = _parse_option(value)
    return PluginName(text[: colon.start()].strip(), options)


def _parse_option(value: str) -> Option:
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


def installed(kind: PluginKind) -> dict[str, EntryPoint]:
    """Find the entry points by which installed packages offer learners or networks, without importing any."""
    return {entry.name: entry for entry in entry_points(group=f"wfstream.{kind.noun}s")}


def check_options(factory: Callable[..., Any], options: dict[str, Option]) -> None:
    """Refuse an option that a class does not take after its first two arguments."""
    parameters = list(inspect.signature(factory).parameters.values()) if options else []
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        known = [each.name for each in parameters[2:]]
        for key in options:
            if key not in known:
                raise InputError(f"unknown option {quoted(key)}", suggest(key, known))


def code_name(factory: Any) -> str:
    """Name a class or function as module:Class, or an object after its class."""
    named = factory if hasattr(factory, "__qualname__") else type(factory)
    return f"{named.__module__}:{named.__qualname__}"


def load_plugin(target: str, kind: PluginKind = LEARNER) -> Callable[..., Any]:
    """Return the class that `file.py:Class`, `package.module:Class` or an entry point's name refers to."""
    location, name = _locate(target, kind)
    try:
        module = _run_file(location) if location.endswith(".py") else _import_module(location, kind)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise failure(f"{location}:{name}", "while loading", error, kind) from error
    factory: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(factory):
        classes = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and hasattr(value, kind.method)
        ]
        raise InputError(f"there is no class {quoted(name)}", suggest(name, classes), location)
    return factory


def module_named_by(target: str, factory: Callable[..., Any], kind: PluginKind = LEARNER) -> str | None:
    """Name the module in which `load_plugin(target)` found `factory`. Another module may define it."""
    location, name = _locate(target, kind)
    if not location.endswith(".py"):
        return location
    # Each version of a file that this process has loaded is a module of its own, and the last is in use.
    for module_name, module in reversed(sys.modules.copy().items()):
        if (
            module_name.startswith(_FILE_MODULE_PREFIX)
            and vars(module).get(name) is factory
            and Path(module.__file__ or "").resolve() == Path(location).resolve()
        ):
            return module_name
    return None


def failure(name: str, when: str, error: BaseException, kind: PluginKind = LEARNER) -> PluginError:
    """Wrap an exception that a plug-in raised, keeping the part of the traceback that lies in its code."""
    package = Path(__file__).parent
    frames = error.__traceback__
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(package):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    return kind.error(f"{kind.noun} {name} failed {when}: {type(error).__name__}: {error}", trace)


def _locate(target: str, kind: PluginKind) -> tuple[str, str]:
    """Return the file or module that a target refers to, and the name of the class in it."""
    if ":" not in target:
        target = installed(kind)[target].value
    location, _, name = target.rpartition(":")
    return os.path.expanduser(location), name  # noqa: PTH111


def _run_file(path: str) -> ModuleType:
    """Run a Python file as a module, once for each version of its text."""
    with open_input(path) as file:
        text = file.read()
    resolved = Path(path).resolve()
    # Named after its text and compiled from it, so that an edit is never hidden by a cached copy.
    name = _FILE_MODULE_PREFIX + hashlib.sha256(str(resolved).encode() + text).hexdigest()[:16]
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = path
        _append_to_import_path(resolved.parent)
        sys.modules[name] = module
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import_module(name: str, kind: PluginKind) -> ModuleType:
    """Import a module that is installed, or that lies in the current folder."""
    _append_to_import_path(Path.cwd())
    remedy = f"Name a {kind.noun} as NAME:key=value, file.py:Class or package.module:Class."
    missing = InputError(f"there is no module {quoted(name)}", remedy)
    if not all(part.isidentifier() for part in name.split(".")):
        raise missing
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):  # the module or its package, not one that it imports
            raise missing from None
        raise


def _append_to_import_path(folder: Path) -> None:
    """Let a plug-in import its neighbours, without their hiding any installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
