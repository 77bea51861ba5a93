"""Loads the user's classes that names refer to, and reports their failures.

Loading runs the user's code. So pass only a name that the caller gave, or that of an installed entry point,
and never one that was found in a scenario or a log.
"""

import hashlib
import importlib
import os
import sys
import traceback
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from wfstream.errors import InputError, LearnerError, NetworkError, PluginError, quoted, suggest
from wfstream.files import open_input
from wfstream.plugins.imports import ModuleSource, PrivateImports
from wfstream.plugins.names import Option, PluginName, code_name, without_partial
from wfstream.plugins.options import class_options
from wfstream.plugins.scope import LOADED, SWITCHING, PluginScope, leave_plugin

_FILE_MODULE_PREFIX = "wfstream_plugin_"  # begins the module name of a plug-in that was named as a file

_CLASS_SCOPES: weakref.WeakKeyDictionary[Any, PluginScope] = weakref.WeakKeyDictionary()


class PluginKind(NamedTuple):
    """A `PluginKind` holds what differs between loading a learner and loading a network."""

    noun: str
    method: str  # by which a class of this kind is recognised
    error: type[PluginError]


LEARNER = PluginKind("learner", "propose", LearnerError)
NETWORK = PluginKind("network", "answer", NetworkError)


@dataclass(frozen=True)
class Plugin:
    """A `Plugin` is a user's class with its options, ready to be built any number of times."""

    name: str
    factory: Callable[..., Any]
    options: dict[str, Option]
    scope: PluginScope
    found_at: tuple[str, str] | None = None  # the module and the name in it, unless it came from Python

    def build(self, *arguments: Any) -> Any:
        """Make a new object of the class, for one run."""
        keywords = getattr(self.factory, "keywords", {})  # of a `functools.partial`
        self.scope.inputs.begin_run([*self.options.values(), *keywords.values()])
        with self.scope.entered():
            return self.factory(*arguments, **self.options)


def installed(kind: PluginKind) -> dict[str, EntryPoint]:
    """Find the entry points by which installed packages offer learners or networks, without importing any."""
    return {entry.name: entry for entry in entry_points(group=f"wfstream.{kind.noun}s")}


def load_plugin(name: PluginName, kind: PluginKind) -> Plugin:
    """Load the class that `file.py:Class`, `package.module:Class` or an entry point's name refers to."""
    location, attribute = _locate(name.target, kind)
    try:
        module, scope = _load_file(location) if location.endswith(".py") else _load_module(location, kind)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise failure(f"{location}:{attribute}", "while loading", error, kind) from error
    with scope.entered():  # a package may import its classes only when asked for them
        factory = getattr(module, attribute, None)
    if not callable(factory):
        classes = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and hasattr(value, kind.method)
        ]
        raise InputError(f"there is no class {quoted(attribute)}", suggest(attribute, classes), location)
    _check_options(factory, name.options)
    return Plugin(str(name), factory, name.options, scope, found_at=(module.__name__, attribute))


def plugin_of_class(factory: Callable[..., Any]) -> Plugin:
    """Wrap a class or function that was passed from Python. It shares the caller's modules."""
    unwrapped = without_partial(factory)
    try:
        # Kept, because a class may read a file once and use it in every later run.
        scope = _CLASS_SCOPES.setdefault(unwrapped, PluginScope())
    except TypeError:  # it cannot be the key of a weak dictionary
        scope = PluginScope()
    return Plugin(code_name(unwrapped), factory, {}, scope)


def plugin_of_object(built: Any) -> Plugin:
    """Wrap a learner or network that is already built, so that building it again returns it."""
    return Plugin(code_name(type(built)), lambda *_: built, {}, PluginScope())


def failure(name: str, when: str, error: BaseException, kind: PluginKind = LEARNER) -> PluginError:
    """Wrap an exception that a plug-in raised, keeping the part of the traceback that lies in its code."""
    leave_plugin()
    package = Path(__file__).parents[1]
    frames = error.__traceback__
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(package):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    return kind.error(f"{kind.noun} {name} failed {when}: {type(error).__name__}: {error}", trace)


def _check_options(factory: Callable[..., Any], options: dict[str, Option]) -> None:
    """Refuse an option that a class does not take."""
    known = class_options(factory)
    for key in options:
        if not known.takes(key):
            raise InputError(f"unknown option {quoted(key)}", suggest(key, known.names))


def _locate(target: str, kind: PluginKind) -> tuple[str, str]:
    """Return the file or module that a target refers to, and the name of the class in it."""
    if ":" not in target:
        target = installed(kind)[target].value
    location, _, name = target.rpartition(":")
    return os.path.expanduser(location), name  # noqa: PTH111


def _load_file(path: str) -> tuple[ModuleType, PluginScope]:
    """Run a Python file as a module, which may import its neighbours."""
    with open_input(path) as file:
        text = file.read()
    resolved = Path(path).resolve()
    name = _FILE_MODULE_PREFIX + hashlib.sha256(os.fsencode(resolved) + text).hexdigest()[:16]
    source = ModuleSource(str(Path(path).absolute()), text, folders=None, shown_path=path)
    return _import_in_scope(name, PrivateImports([str(resolved.parent)], {name: source}))


def _load_module(name: str, kind: PluginKind) -> tuple[ModuleType, PluginScope]:
    """Import a module that is installed, or that lies in the current folder."""
    remedy = f"Name a {kind.noun} as NAME:key=value, file.py:Class or package.module:Class."
    missing = InputError(f"there is no module {quoted(name)}", remedy)
    if not all(part.isidentifier() for part in name.split(".")):
        raise missing
    # What the caller could import too is shared with it, as Python's own import would do.
    here = str(Path.cwd())
    folders = [] if here in sys.path or "" in sys.path else [here]
    try:
        return _import_in_scope(name, PrivateImports(folders))
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):  # the module or its package, not one that it imports
            raise missing from None
        raise


def _import_in_scope(name: str, fresh: PrivateImports) -> tuple[ModuleType, PluginScope]:
    """Import a module in its earlier scope, or among `fresh` imports if a file that it read has changed."""
    key = (name, str(Path.cwd()))
    with SWITCHING:  # so that threads which load one plug-in get one scope
        scope = LOADED.pop(key, None)
        if scope is None or scope.inputs.have_changed():
            scope = PluginScope(fresh)
        with scope.entered():
            module = importlib.import_module(name)
        LOADED[key] = scope
    return module, scope
