"""What a plug-in is made of, so that a change to it can be noticed and a copy of it sent to a worker."""

import copyreg
import dis
import functools
import hashlib
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

from wfstream.experiments.sources import Source, is_users, sources_behind
from wfstream.plugins import installed_learners

_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


class Fingerprint(NamedTuple):
    digest: str
    sources: dict[str, Source]
    live_modules: list[str]  # the user's modules whose objects count as they are now, not as their files say


def fingerprint(
    factory: Callable[..., Any], target: str | None = None, inputs: Sequence[Path] = ()
) -> Fingerprint:
    """A named plug-in is its files. A class is also its code in memory, and every value that it refers to."""
    walk = _Walk()
    if target is None:
        walk.over(factory)
    home = getattr(getattr(factory, "func", factory), "__module__", None) or "__main__"
    sources = sources_behind([*(_named_modules(factory, target) if target else []), home, *walk.modules])
    for source in sources.values():
        walk.note((Path(source.path).name, source.text))
    for path in inputs:
        with path.open("rb") as file:
            walk.note(hashlib.file_digest(file, "sha256").digest())
    return Fingerprint(walk.hash.hexdigest(), sources, walk.modules)


@contextmanager
def noting_inputs(options: Iterable[object]) -> Iterator[list[Path]]:
    """Collects the files that these options name and that are read meanwhile, unlike, say, a trace."""
    named = {os.path.realpath(each) for each in options if isinstance(each, str) and os.path.isfile(each)}  # noqa: PTH113
    inputs: list[Path] = []

    def on_event(event: str, details: tuple[Any, ...]) -> None:
        if named and event == "open" and isinstance(details[0], str | os.PathLike):
            path, flags = os.path.realpath(details[0]), details[2]
            inputs.extend([Path(path)] if path in named and not flags & os.O_WRONLY else [])

    if named:
        sys.addaudithook(on_event)
    try:
        yield inputs
    finally:
        named.clear()  # a hook cannot be removed, only silenced


def _named_modules(factory: Callable[..., Any], target: str) -> list[str]:
    """The module by which a plug-in was named, which need not be the one that defines it."""
    place, _, name = (target if ":" in target else installed_learners()[target].value).rpartition(":")
    if not place.endswith(".py"):
        return [place]
    # Each version of a file that this process has loaded is a module of its own, and the last is in use.
    return [
        key
        for key, module in sys.modules.copy().items()
        if key.startswith("wfstream_plugin_")
        and vars(module).get(name) is factory
        and Path(module.__file__ or "").resolve() == Path(place).resolve()
    ][-1:]


class _Walk:
    """Hashes an object by content. A pickle would not do: it names classes, or tags them at random."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.modules: list[str] = []
        self._is_users = functools.cache(is_users)

    def note(self, value: object) -> None:
        data = value if isinstance(value, bytes) else ascii(value).encode()
        self.hash.update(f"{type(value).__name__} {len(data)} ".encode() + data)

    def over(self, root: object) -> None:
        pending, seen = [root], dict[int, tuple[int, object]]()
        while pending:
            value = pending.pop()
            if value is None or value is ... or type(value) in (bool, int, float, complex, str, bytes):
                self.note(value)
            elif id(value) in seen:
                self.note([seen[id(value)][0]])
            else:
                if type(value) not in (tuple, frozenset):  # whether equal ones are shared is an accident
                    seen[id(value)] = len(seen), value
                try:
                    parts = self._parts(value)
                except Exception:  # it cannot be read, so it counts as changed every time
                    parts = [secrets.token_hex()]
                self.note((type(value).__name__, len(parts)))
                pending += parts

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) in (dict, MappingProxyType) or value is os.environ:
            return list(value.items())
        if isinstance(value, CodeType):
            return [
                value.co_code,
                value.co_consts,
                value.co_names,
                value.co_varnames,
                value.co_exceptiontable,
            ]
        if isinstance(value, ModuleType):
            own = vars(value) if self._enters(value.__name__) else {}
            return [_release(value.__name__), *(item for item in own.items() if not item[0].startswith("__"))]
        if isinstance(value, type | FunctionType):
            if not self._enters(value.__module__ or "__main__") and not _is_made_up(value):
                return [_release(value.__module__), value.__qualname__]
            if isinstance(value, FunctionType):
                return self._function_parts(value)
            members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
            return [value.__qualname__, value.__bases__, *members]
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(value, key, None) for key in ("__func__", "fget", "fset", "func")]
        reducer: Any = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced, getattr(value, "__wrapped__", None)]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        codes, used = [function.__code__], []
        for code in codes:
            codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
            for step in dis.get_instructions(code):
                if step.opname == "IMPORT_NAME" and step.argval:
                    self._enters(step.argval)
                elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    used.append(function.__globals__.get(step.argval))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]

    def _enters(self, module: str) -> bool:
        if self._is_users(module) and module not in self.modules:
            self.modules.append(module)
        return self._is_users(module)


def _is_made_up(value: Any) -> bool:
    """Whether a class or function holds more than its name says: it is a closure, or came from exec."""
    if isinstance(value, FunctionType):
        return "<locals>" in value.__qualname__
    return hasattr(value, "propose") and not hasattr(sys.modules.get(value.__module__), value.__name__)


def _release(module: str) -> tuple[str, str]:
    return module, str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
