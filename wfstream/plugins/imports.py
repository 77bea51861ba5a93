"""Gives a plug-in modules and an import path of its own, so that two can each have a `helpers.py`.

`scope.py` decides when they are in `sys.modules` and `sys.path`. Renaming its modules would need no such
care, but would break `importlib.import_module` and the loading of pickles.
"""

import ast
import functools
import importlib.util
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from wfstream.plugins.libraries import is_library, is_library_path, location_of


class ModuleSource(NamedTuple):
    """A `ModuleSource` holds enough of a module to import it in a process that cannot see its file."""

    path: str  # empty for a package without __init__.py
    text: bytes
    folders: tuple[str, ...] | None  # where a package keeps its modules; None for a plain module
    shown_path: str | None = None  # for tracebacks, if the caller spelled it otherwise


class TextLoader(SourceFileLoader):
    """A `TextLoader` runs a module from the text that was read, whatever the disk or its caches hold."""

    def __init__(self, name: str, source: ModuleSource) -> None:
        super().__init__(name, source.path)
        self.source = source

    def get_code(self, fullname: str) -> CodeType:
        """Compile the text."""
        return compile(self.source.text, self.source.shown_path or self.path, "exec", dont_inherit=True)

    def get_source(self, fullname: str) -> str:
        """Return the text, for tracebacks."""
        return importlib.util.decode_source(self.source.text)


class _SharingLoader(TextLoader):
    """A `_SharingLoader` gives the caller a module that a plug-in has imported, and runs nothing again."""

    def __init__(self, name: str, source: ModuleSource, modules: Mapping[str, ModuleType]) -> None:
        super().__init__(name, source)
        self._modules = modules  # the module and its submodules

    def exec_module(self, module: ModuleType) -> None:
        """Replace the new, empty module. An import returns whatever `sys.modules` then holds."""
        sys.modules.update(self._modules)


class PrivateImports:
    """`PrivateImports` holds one plug-in's modules, and finds more of them.

    A module is private if it is among `sources`, or lies in one of `folders` or in a folder that the plug-in
    adds to `sys.path`. It never hides an installed package. One that the caller had already imported from
    the same file stays shared with the caller.
    """

    def __init__(self, folders: Sequence[str], sources: Mapping[str, ModuleSource] | None = None) -> None:
        self._first_folders: list[str] = []  # those that the plug-in put before the caller's path
        self._last_folders = list(folders)
        self._neighbours = _names_in(folders)
        self._sources: dict[str, ModuleSource] = {}
        self._private: set[str] = set()  # the names of its modules, whether imported yet or not
        self._modules: dict[str, ModuleType] = {}
        self._callers_modules: dict[str, ModuleType] = {}
        self._callers_path: list[str] = []
        self._path_at_entry: list[str] = []
        self.provide(sources or {})

    @property
    def folders(self) -> list[str]:
        """List the plug-in's own entries of the import path."""
        return self._first_folders + self._last_folders

    def provide(self, sources: Mapping[str, ModuleSource]) -> None:
        """Make these modules importable, whatever the disk holds. Call it while they are hidden."""
        self._sources.update(sources)
        self._private.update(sources)

    def show_modules(self) -> None:
        """Put the plug-in's modules in `sys.modules`, and set aside the caller's of the same names."""
        modules = sys.modules
        for namesake in self._namesakes():
            self._private.update(name for name in list(modules) if name.partition(".")[0] == namesake)
        self._callers_modules = {name: modules.pop(name) for name in self._private if name in modules}
        modules.update(self._modules)
        self._callers_path = self._path_at_entry = sys.path.copy()

    def hide_modules(self) -> None:
        """Undo `show_modules`, keeping what the plug-in has imported since."""
        modules = sys.modules
        self._modules = {name: modules.pop(name) for name in self._private if name in modules}
        modules.update(self._callers_modules)
        self._callers_modules = {}

    def add_folders(self) -> None:
        """Put the plug-in's folders on `sys.path`."""
        self._callers_path = sys.path.copy()
        self._path_at_entry = self._first_folders + sys.path + self._last_folders
        sys.path[:] = self._path_at_entry

    def remove_folders(self) -> None:
        """Undo `add_folders`, keeping the folders that the plug-in has added since."""
        self._adopt_added_folders()
        sys.path[:] = self._path_at_entry = self._callers_path

    def clashes(self, others: Sequence["PrivateImports"], *, is_shown: bool) -> bool:
        """Say whether the caller or another plug-in may mean another module by one of this one's names."""
        if any(_edits_path_when_called(source.text) for source in list(self._sources.values())):
            return True  # nothing tells which names it will mean
        taken = self._callers_modules if is_shown else sys.modules
        if any(name in taken and taken[name] is not self._modules.get(name) for name in list(self._private)):
            return True
        if self._namesakes():
            return True
        for name in [name for name in list(self._private) if "." not in name]:
            callers = PathFinder.find_spec(name)
            if callers is not None and not self._is_own(callers):
                return True
            if any(name in other._private or PathFinder.find_spec(name, other.folders) for other in others):
                return True
        return False

    def share(self, name: str) -> ModuleSpec | None:
        """Offer the caller a module that the plug-in has imported, unless the name leads it to another."""
        if name not in self._modules or name not in self._sources:
            return None
        callers = PathFinder.find_spec(name)
        if callers is not None and not self._is_own(callers):
            return None
        family = {key: module for key, module in self._modules.items() if key.partition(".")[0] == name}
        return _spec_of(name, _SharingLoader(name, self._sources[name], family))

    def find_spec(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Find a private module, or return None to leave the name to Python's own finders."""
        if name not in self._sources:
            spec = self._find_private(name, path)
            if spec is None:
                return None
            self._private.add(name)
            if spec.has_location and not isinstance(spec.loader, SourceFileLoader):
                return spec  # a compiled module
            file = spec.origin if spec.has_location else None
            folders = spec.submodule_search_locations
            self._sources[name] = ModuleSource(
                path=file or "",
                text=Path(file).read_bytes() if file else b"",
                folders=None if folders is None else tuple(folders),
            )
        return _spec_of(name, TextLoader(name, self._sources[name]))

    def _find_private(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if inside:
            return PathFinder.find_spec(name, path) if package in self._private else None
        if name in sys.stdlib_module_names:
            return None
        self._adopt_added_folders()
        own = PathFinder.find_spec(name, self.folders)
        if own is None:
            return None
        usual = PathFinder.find_spec(name, self._first_folders + sys.path + self._last_folders)
        if usual is None or (is_library(usual) and location_of(usual) != location_of(own)):
            return None
        # A folder without __init__.py may hold only data, so a real module of its name comes first.
        if is_library(own) or (usual.has_location and not own.has_location):
            return None
        if not own.has_location:  # such a package spans every folder of its name, the plug-in's own first
            folders = [*(own.submodule_search_locations or ()), *(usual.submodule_search_locations or ())]
            own.submodule_search_locations = list(dict.fromkeys(folders))
        return own

    def _namesakes(self) -> list[str]:
        """List the neighbours, not yet private, by whose names another of the user's modules is imported."""
        imported = (self._neighbours & sys.modules.keys()) - self._private
        return [name for name in imported if self._is_namesake(name)]

    def _is_namesake(self, name: str) -> bool:
        spec = getattr(sys.modules.get(name), "__spec__", None)
        if spec is None or is_library(spec):
            return False
        own = PathFinder.find_spec(name, self.folders)
        return own is not None and (own.has_location or not spec.has_location) and not self._is_own(spec)

    def _is_own(self, spec: ModuleSpec) -> bool:
        """Say whether a module comes from the place where the plug-in finds its name."""
        own = PathFinder.find_spec(spec.name, self.folders)
        return own is not None and _real_location(own) == _real_location(spec)

    def _adopt_added_folders(self) -> None:
        """Take as its own the folders that the plug-in has added to the path. A library's are for all."""
        if sys.path == self._path_at_entry:
            return
        before_callers = True
        first = []
        for entry in sys.path:
            if entry in self._callers_path:
                before_callers = False
            elif not isinstance(entry, str):
                continue  # Python ignores it too
            elif is_library_path(folder := str(Path(entry).absolute())):
                self._callers_path.append(entry)
            elif before_callers:
                first.append(folder)
            elif folder not in self.folders:
                self._last_folders.append(folder)
        self._first_folders = list(dict.fromkeys(first + self._first_folders))
        self._path_at_entry = sys.path.copy()


def _spec_of(name: str, loader: TextLoader) -> ModuleSpec:
    source = loader.source
    spec = ModuleSpec(name, loader, origin=source.path)
    spec.has_location = bool(source.path)
    spec.submodule_search_locations = None if source.folders is None else list(source.folders)
    return spec


@functools.lru_cache(1024)
def _edits_path_when_called(text: bytes) -> bool:
    """Say whether any function in a module's text refers to `sys.path`."""
    try:
        nodes = ast.walk(ast.parse(text)) if b"sys.path" in text else ()
    except (SyntaxError, ValueError):  # importing it will report that
        return False
    return any(isinstance(node, ast.FunctionDef) and "sys.path" in ast.unparse(node) for node in nodes)


def _names_in(folders: Sequence[str]) -> set[str]:
    """List the names by which something in these folders might be imported."""
    names: set[str] = set()
    for folder in folders:
        with suppress(OSError):
            names.update(entry.name.partition(".")[0] for entry in Path(folder).iterdir())
    return names - {"__main__"}


def _real_location(spec: ModuleSpec) -> str:
    return os.path.realpath(location_of(spec) or "")
