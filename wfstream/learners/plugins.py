"""Loads users' own learners. Only a caller's word, or an installed entry point, leads here."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from wfstream.errors import InputError, quoted, suggest
from wfstream.files import open_input
from wfstream.learners.guard import failure


def installed_learners() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="wfstream.learners")}


def load_plugin(target: str) -> Callable[..., Any]:
    """The class named `file.py:Class`, `package.module:Class`, or by an entry point."""
    if ":" not in target:
        target = installed_learners()[target].value
    source, _, name = target.rpartition(":")
    try:
        module = _run_file(source) if source.endswith(".py") else _import(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise failure(target, "while loading", error) from error
    found = getattr(module, name, None)
    if not callable(found):
        classes = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and hasattr(value, "propose")
        ]
        raise InputError(f"there is no class {quoted(name)}", suggest(name, classes), source)
    return found  # type: ignore[no-any-return]


def _run_file(path: str) -> ModuleType:
    with open_input(path) as file:
        source = file.read()
    # Named after its content and compiled from it, so that an edit is never hidden by a cached copy.
    name = f"wfstream_plugin_{hashlib.sha256(str(Path(path).resolve()).encode() + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = path
        _search_last(Path(path).resolve().parent)
        sys.modules[name] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import(name: str) -> ModuleType:
    _search_last(Path.cwd())
    remedy = "Name a learner as NAME:key=value, file.py:Class or package.module:Class."
    missing = InputError(f"there is no module {quoted(name)}", remedy)
    if not all(part.isidentifier() for part in name.split(".")):
        raise missing
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise


def _search_last(folder: Path) -> None:
    """Let a plug-in import its neighbours, without their hiding any installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
