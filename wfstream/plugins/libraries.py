"""Tells installed libraries from the user's own files."""

import functools
import os
import site
import sys
import sysconfig
from importlib.machinery import ModuleSpec
from pathlib import Path


@functools.lru_cache(4096)
def is_library_path(path: str) -> bool:
    """Say whether an absolute path lies in the standard library, an installed package or wfstream."""
    return f"{os.path.realpath(path)}{os.sep}".startswith(_library_folders())


def is_library(spec: ModuleSpec) -> bool:
    """Say whether a module is Python's, ours or installed."""
    location = location_of(spec)
    return location is None or is_library_path(location)


def location_of(spec: ModuleSpec) -> str | None:
    """Return a module's file, or the folder of a package without one. A built-in module has neither."""
    location = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or []), None)
    return None if location is None else str(Path(location).absolute())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [entry for entry in sys.path if str(entry).endswith(("site-packages", "dist-packages"))]
    folders.append(str(Path(__file__).parents[1]))
    return tuple(f"{os.path.realpath(folder)}{os.sep}" for folder in folders)
