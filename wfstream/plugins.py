"""Loads users' own learners. Only a caller's word, or an installed entry point, leads here."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from wfstream.errors import InputError, LearnerError, quoted, suggest
from wfstream.files import open_input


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


def failure(name: str, when: str, error: BaseException) -> LearnerError:
    """The error for a plug-in's own exception, with the part of the traceback that is in its code."""
    ours, frames = Path(__file__).parent, error.__traceback__
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(ours):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    return LearnerError(f"learner {name} failed {when}: {type(error).__name__}: {error}", trace)


Option = str | int | float | bool


class LearnerName(NamedTuple):
    target: str  # ours or an entry point's name, or `file.py:Class`, or `package.module:Class`
    options: dict[str, Option]

    @property
    def is_code(self) -> bool:
        """Whether this names a file or module to load."""
        return ":" in self.target

    def __str__(self) -> str:
        spelled = {
            key: str(value).lower() if isinstance(value, bool) else value
            for key, value in self.options.items()
        }
        return ":".join(
            filter(None, [self.target, ",".join(f"{key}={value}" for key, value in spelled.items())])
        )


def parse_name(text: str) -> LearnerName:
    found = re.search(r":\s*\w+\s*=", text)
    if found is None:
        return LearnerName(text.strip().removesuffix(":"), {})
    options: dict[str, Option] = {}
    # A comma starts a new option only before `key=`, so that a value may hold one.
    for pair in re.split(r",(?=\s*\w+\s*=)", text[found.start() + 1 :]):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key in options:
            raise InputError(f"the option {quoted(key)} is given twice", "Give it once.")
        options[key] = _typed(value)
    return LearnerName(text[: found.start()].strip(), options)


def _typed(value: str) -> Option:
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    for number in (int, float):
        try:
            return number(value)
        except ValueError:
            continue
    return value
