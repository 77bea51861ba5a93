"""Hashes a user's plug-in, so that its stored runs are reused only for as long as it stays the same."""

import copyreg
import dis
import functools
import hashlib
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

from wfstream.experiments.sources import collect_sources, is_user_module
from wfstream.plugins import LEARNER, NETWORK, Plugin
from wfstream.plugins.imports import ModuleSource
from wfstream.plugins.names import without_partial

# Python adds these to a class, and they do not bear on what it does.
_IGNORED_CLASS_ATTRIBUTES = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_SCALAR_TYPES = (bool, int, float, complex, str, bytes)


class Fingerprint(NamedTuple):
    """A `Fingerprint` holds the hash of a plug-in, and the code that a worker needs in order to run it."""

    digest: str
    sources: dict[str, ModuleSource]  # of the user's modules, by name
    live_modules: list[str]  # the user's modules whose objects count as they are in memory, not on disk


class PluginSpec(NamedTuple):
    """A `PluginSpec` is a user's class, loaded once so that no edit can change a running comparison."""

    plugin: Plugin
    fingerprint: Fingerprint


def specify_plugin(plugin: Plugin) -> PluginSpec:
    """Hash a plug-in's code. The files that it reads are known only later, and are stored with each run."""
    if plugin.found_at is None:
        return PluginSpec(plugin, _fingerprint_object(plugin.factory))
    with plugin.scope.entered():
        return PluginSpec(plugin, _fingerprint_named(plugin.factory, module=plugin.found_at[0]))


def _fingerprint_named(factory: Callable[..., Any], module: str) -> Fingerprint:
    """Hash a plug-in that was loaded from a module, by its source files."""
    sources = collect_sources([module, _defining_module(factory)])
    hasher = _ContentHasher()
    hasher.add_sources(sources.values())
    return Fingerprint(hasher.hexdigest(), _sources_to_send(sources), live_modules=[])


def _fingerprint_object(factory: Callable[..., Any]) -> Fingerprint:
    """Hash a class passed from Python, by its code in memory, the values that it uses and its source files.

    A class from a notebook has no file, and one from a module may have been changed since its import.
    """
    hasher = _ContentHasher()
    hasher.add_object(factory)
    sources = collect_sources([_defining_module(factory), *hasher.user_modules])
    hasher.add_sources(sources.values())
    return Fingerprint(hasher.hexdigest(), _sources_to_send(sources), live_modules=hasher.user_modules)


def _sources_to_send(sources: dict[str, ModuleSource]) -> dict[str, ModuleSource]:
    """Keep the user's .py files and bare folders. A worker must have any other module itself."""
    return {
        name: source
        for name, source in sources.items()
        if is_user_module(name) and (source.path.endswith(".py") or not source.path)
    }


def _defining_module(factory: Callable[..., Any]) -> str:
    return getattr(without_partial(factory), "__module__", None) or "__main__"


class _ContentHasher:
    """Hashes objects by their content. A pickle would not do: it names classes, or tags them at random."""

    def __init__(self) -> None:
        self.user_modules: list[str] = []  # those that the objects came from or import
        self._hash = hashlib.sha256()
        self._is_user_module = functools.cache(is_user_module)

    def hexdigest(self) -> str:
        return self._hash.hexdigest()

    def add_literal(self, value: object) -> None:
        """Hash a value that prints in full. Its type and length keep it apart from its neighbours."""
        data = value if isinstance(value, bytes) else ascii(value).encode()
        self._hash.update(f"{type(value).__name__} {len(data)} ".encode() + data)

    def add_sources(self, sources: Iterable[ModuleSource]) -> None:
        for source in sources:
            self.add_literal((Path(source.path).name, source.text))

    def add_object(self, root: object) -> None:
        """Hash an object and all that it refers to, depth first. One met again is hashed as its number."""
        pending = [root]
        numbers: dict[int, int] = {}
        kept_alive = []  # or a later object could be given the same id
        while pending:
            value = pending.pop()
            if value is None or value is ... or type(value) in _SCALAR_TYPES:
                self.add_literal(value)
                continue
            if id(value) in numbers:
                self.add_literal([numbers[id(value)]])
                continue
            if type(value) not in (tuple, frozenset):  # whether equal ones are shared is an accident
                numbers[id(value)] = len(numbers)
                kept_alive.append(value)
            try:
                parts = self._parts(value)
            except Exception:  # it cannot be read, so it counts as changed every time
                parts = [secrets.token_hex()]
            self.add_literal((type(value).__name__, len(parts)))
            pending += parts

    def _parts(self, value: Any) -> list[Any]:
        """List the objects that decide how this one behaves."""
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) in (dict, MappingProxyType) or value is os.environ:
            return list(value.items())
        if isinstance(value, CodeType):
            return _code_parts(value)
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, type | FunctionType):
            return self._definition_parts(value)
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "fset", "func")]
        return _pickled_parts(value)

    def _module_parts(self, module: ModuleType) -> list[Any]:
        parts: list[Any] = [_name_and_version(module.__name__)]
        if self._record_if_users(module.__name__):
            parts += [(name, value) for name, value in vars(module).items() if not name.startswith("__")]
        return parts

    def _definition_parts(self, definition: type | FunctionType) -> list[Any]:
        """List the content of a user's class or function. A library's is known by its name and version."""
        is_users = self._record_if_users(definition.__module__ or "__main__")
        if not is_users and not _is_made_at_run_time(definition):
            return [_name_and_version(definition.__module__), definition.__qualname__]
        if isinstance(definition, FunctionType):
            return self._function_parts(definition)
        members = [
            (name, value) for name, value in vars(definition).items() if name not in _IGNORED_CLASS_ATTRIBUTES
        ]
        return [definition.__qualname__, definition.__bases__, *members]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        globals_used = []
        for instruction in _instructions(function.__code__):
            if instruction.opname == "IMPORT_NAME" and instruction.argval:
                self._record_if_users(instruction.argval)
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                globals_used.append(function.__globals__.get(instruction.argval))
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, globals_used]

    def _record_if_users(self, module: str) -> bool:
        """Say whether a module is the user's, and if so add it to `user_modules`."""
        is_users = self._is_user_module(module)
        if is_users and module not in self.user_modules:
            self.user_modules.append(module)
        return is_users


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode of a function, and of the functions and comprehensions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _code_parts(code: CodeType) -> list[Any]:
    """List what code does, without its file or line numbers, which change when a cell is run again."""
    return [code.co_code, code.co_consts, code.co_names, code.co_varnames, code.co_exceptiontable]


def _pickled_parts(value: Any) -> list[Any]:
    """List what `pickle` would store for an object, as `object.__reduce__` describes it."""
    reducer: Any = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # the name of a global, such as a cached function
        return [reduced, getattr(value, "__wrapped__", None)]
    constructor_and_state = reduced[:3]
    item_iterators = reduced[3:5]
    return [*constructor_and_state, *(list(items or ()) for items in item_iterators)]


def _is_made_at_run_time(definition: type | FunctionType) -> bool:
    """Say whether its name does not identify it: it is a closure, or a plug-in that came from `exec`."""
    if isinstance(definition, FunctionType):
        return "<locals>" in definition.__qualname__
    module = sys.modules.get(definition.__module__)
    is_plugin = hasattr(definition, LEARNER.method) or hasattr(definition, NETWORK.method)
    return is_plugin and not hasattr(module, definition.__name__)


def _name_and_version(module: str) -> tuple[str, str]:
    package = sys.modules.get(module.partition(".")[0])
    return module, str(getattr(package, "__version__", ""))
