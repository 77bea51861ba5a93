"""Finds the source files behind a run: ours, a plug-in's, and those of the user's modules that it imports."""

import ast
import functools
import hashlib
import importlib.util
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path

from wfstream.plugins.imports import ModuleSource, TextLoader
from wfstream.plugins.libraries import is_library

_FIRST_READ: dict[str, tuple[ModuleSpec, ModuleSource]] = {}


@functools.cache
def own_digest() -> str:
    """Hash all of wfstream's source, which can change while the version number stays."""
    package = Path(__file__).parent.parent
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def is_user_module(name: str) -> bool:
    """Say whether a module is neither Python's, ours nor installed, so that it may change at any time."""
    package = _top_package(name)
    if package == "__main__":
        return True
    spec = _find_spec(package)
    return spec is None or not is_library(spec)


def collect_sources(modules: Iterable[str]) -> dict[str, ModuleSource]:
    """Read these modules, and all that they import, however indirectly, from their packages or the user's."""
    pending = deque(name for name in modules if name != "__main__")
    own_packages = {_top_package(name) for name in pending}
    found: dict[str, ModuleSource] = {}
    while pending:
        name = pending.popleft()
        package = _top_package(name)
        if name in found or package == "__main__":
            continue
        if package not in own_packages and not is_user_module(package):
            continue
        parent = name.rpartition(".")[0]
        if parent in found and found[parent].folders is None:
            continue  # a name within a module, which must not be imported just to learn that
        source = _read_source(name)
        if source is not None:
            found[name] = source
            pending.extend(filter(None, [parent, *_imported_names(name, source)]))
    return found


def _top_package(module: str) -> str:
    return module.partition(".")[0]


def _find_spec(name: str) -> ModuleSpec | None:
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    if file and getattr(module, "__spec__", None) is None:  # a module that was made by hand
        return importlib.util.spec_from_file_location(name, file)
    try:
        return importlib.util.find_spec(name)
    except Exception:  # finding a module imports its package, which may raise anything
        return None


def _read_source(name: str) -> ModuleSource | None:
    """Read a module's text, or return None if there is no such module or it cannot be read."""
    spec = _find_spec(name)
    if spec is None:
        return None
    if isinstance(spec.loader, TextLoader):
        return spec.loader.source
    # An edit does not reach a module that is already imported, so it must not reach its text either.
    if name in _FIRST_READ:
        first_spec, first_source = _FIRST_READ[name]
        if first_spec is spec:
            return first_source
    path = spec.origin if spec.has_location else None
    try:
        text = spec.loader.get_data(path) if path else b""  # type: ignore[union-attr]
    except (OSError, AttributeError):
        return None
    folders = spec.submodule_search_locations
    source = ModuleSource(path or "", text, None if folders is None else tuple(folders))
    _FIRST_READ[name] = (spec, source)
    return source


def _imported_names(name: str, source: ModuleSource) -> Iterator[str]:
    """Yield every name in a module's imports that may be a module.

    They are read from the text, so that an import inside a function counts before it has run.
    """
    package = name if source.folders is not None else name.rpartition(".")[0]
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):  # a compiled module
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            try:
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:  # a relative import that leaves its package
                continue
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)
