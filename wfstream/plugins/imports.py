"""Gives a plug-in modules and an import path of its own, so that two can each have a `helpers.py`.

They are swapped into `sys.modules` and `sys.path` while the plug-in runs. Renaming its modules would need no
swap, but would break `importlib.import_module` and the loading of pickles.
"""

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


class PrivateImports:
    """`PrivateImports` holds one plug-in's modules, and is the import hook that finds them.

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
        """Make these modules importable, whatever the disk holds. Call it while swapped out."""
        self._sources.update(sources)
        self._private.update(sources)

    def swap_in(self) -> None:
        """Put the plug-in's modules and path in place, and set aside the caller's of the same names."""
        modules = sys.modules
        for name in self._neighbours & modules.keys():
            self._claim_if_namesake(name)
        self._callers_modules = {name: modules.pop(name) for name in self._private if name in modules}
        modules.update(self._modules)
        self._callers_path = sys.path.copy()
        self._path_at_entry = self._first_folders + sys.path + self._last_folders
        sys.path[:] = self._path_at_entry
        sys.meta_path.insert(0, self)

    def swap_out(self) -> None:
        """Undo `swap_in`, keeping what the plug-in has imported and added to the path since."""
        modules = sys.modules
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        self._modules = {name: modules.pop(name) for name in self._private if name in modules}
        modules.update(self._callers_modules)
        self._adopt_added_folders()
        sys.path[:] = self._callers_path

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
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
        source = self._sources[name]
        spec = ModuleSpec(name, TextLoader(name, source), origin=source.path)
        spec.has_location = bool(source.path)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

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
        usual = PathFinder.find_spec(name)
        if usual is None or (is_library(usual) and location_of(usual) != location_of(own)):
            return None
        # A folder without __init__.py may hold only data, so a real module of its name comes first.
        if is_library(own) or (usual.has_location and not own.has_location):
            return None
        if not own.has_location:  # such a package spans every folder of its name, the plug-in's own first
            folders = [*(own.submodule_search_locations or ()), *(usual.submodule_search_locations or ())]
            own.submodule_search_locations = list(dict.fromkeys(folders))
        return own

    def _claim_if_namesake(self, name: str) -> None:
        """Make a neighbour private if the caller has imported another module of the user's by that name."""
        spec = getattr(sys.modules[name], "__spec__", None)
        if name in self._private or spec is None or is_library(spec):
            return
        own = PathFinder.find_spec(name, self.folders)
        if own is None or (spec.has_location and not own.has_location):
            return
        if _real_location(own) != _real_location(spec):
            self._private.update(each for each in list(sys.modules) if each.partition(".")[0] == name)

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


def _names_in(folders: Sequence[str]) -> set[str]:
    """List the names by which something in these folders might be imported."""
    names: set[str] = set()
    for folder in folders:
        with suppress(OSError):
            names.update(entry.name.partition(".")[0] for entry in Path(folder).iterdir())
    return names - {"__main__"}


def _real_location(spec: ModuleSpec) -> str:
    return os.path.realpath(location_of(spec) or "")
