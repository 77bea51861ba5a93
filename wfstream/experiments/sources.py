"""The source files behind a result: ours, a plug-in's, and those of the user's modules that it imports."""

import ast
import functools
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    path: str  # empty for a package without __init__.py
    text: bytes
    folders: tuple[str, ...] | None  # where a package keeps its modules


_FIRST_SEEN: dict[str, tuple[ModuleSpec, Source]] = {}


@functools.cache
def own_digest() -> str:
    """A hash of our code, which can change while the version number stays."""
    package = Path(__file__).parent.parent
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def is_users(module: str) -> bool:
    """Whether a module is neither Python's, ours nor installed, so that it may change at any time."""
    top = module.partition(".")[0]
    if top == "__main__" or (spec := _spec(top)) is None:
        return True
    place = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or []), None)
    if top == "wfstream" or place is None:
        return False
    return not any(Path(place).resolve().is_relative_to(folder) for folder in _library_folders())


def sources_behind(modules: Iterable[str]) -> dict[str, Source]:
    """These modules, and all that they import, however indirectly, from their own packages or the user's."""
    names = [name for name in modules if name != "__main__"]
    packages, found = {name.partition(".")[0] for name in names}, dict[str, Source]()
    for name in names:
        top, parent = name.partition(".")[0], name.rpartition(".")[0]
        if name in found or top == "__main__" or not (top in packages or is_users(top)):
            continue
        if parent in found and found[parent].folders is None:
            continue  # a name within a module, which must not be imported just to learn that
        if (source := _source(name)) is not None:
            found[name] = source
            names += filter(None, [parent, *_imports(name, source)])
    return found


def _spec(name: str) -> ModuleSpec | None:
    module = sys.modules.get(name)
    if getattr(module, "__spec__", None) is None and (file := getattr(module, "__file__", None)):
        return importlib.util.spec_from_file_location(name, file)  # a plug-in that was named as a file
    try:
        return importlib.util.find_spec(name)
    except Exception:  # finding a module imports its package, which may raise anything
        return None


def _source(name: str) -> Source | None:
    if (spec := _spec(name)) is None:
        return None
    # An edit does not reach a module that is already imported, so it must not reach its text either.
    if name in _FIRST_SEEN and _FIRST_SEEN[name][0] is spec:
        return _FIRST_SEEN[name][1]
    path, folders = spec.origin if spec.has_location else None, spec.submodule_search_locations
    try:
        text = spec.loader.get_data(path) if path else b""  # type: ignore[union-attr]
    except (OSError, AttributeError):
        return None
    _FIRST_SEEN[name] = spec, Source(path or "", text, None if folders is None else tuple(folders))
    return _FIRST_SEEN[name][1]


def _imports(name: str, source: Source) -> Iterator[str]:
    """Read from the text, so that an import inside a function counts before it has run."""
    package = name if source.folders is not None else name.rpartition(".")[0]
    try:
        nodes = ast.walk(ast.parse(source.text))
    except (SyntaxError, ValueError):  # a compiled module
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from [module, *(f"{module}.{alias.name}" for alias in node.names)]


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return [Path(folder).resolve() for folder in folders]
