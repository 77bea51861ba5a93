"""Keeps track of whose code is running: the caller's, or which plug-in's.

A run calls its plug-ins several times for each request, and a swap of modules takes longer than such a call.
So during a run the modules of all its plug-ins lie side by side in `sys.modules`, and a call only notes whose
turn it is, for the hooks that see new imports and opened files. Only where names clash does each turn swap.
"""

import functools
import os
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, PathFinder
from threading import get_ident
from types import FrameType
from typing import Any

from wfstream.plugins.imports import PrivateImports
from wfstream.plugins.inputs import Inputs

_FILE_EVENTS = frozenset({"open", "os.listdir", "os.scandir", "sqlite3.connect"})  # of `sys.audit`
# What these modules read is their own caches and records, and never a plug-in's data.
_HOUSEKEEPERS = ("numba.", "wfstream.kernels.", "wfstream.plugins.inputs", "importlib.metadata")


class PluginScope:
    """A `PluginScope` holds what belongs to one plug-in alone.

    Attributes:
        imports: Its private modules, or None if it shares the caller's.
        inputs: The files that were read while the scope was active.
    """

    def __init__(self, imports: PrivateImports | None = None) -> None:
        self.imports = imports
        self.inputs = Inputs()
        _install_hooks()

    def activate(self) -> None:
        """Prepare for a call of the plug-in's code."""
        _running[get_ident()] = self
        if self not in _ready:
            _imports.prepare_for(self)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Run a block in this scope, with no other plug-in's modules in reach, and then leave it."""
        with SWITCHING:
            token = _ENTERED.set(self)
            _ready.clear()
            self.activate()
            try:
                yield
            finally:
                _ENTERED.reset(token)
                leave_plugin()

    def resuming(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Do what `yield from steps` does, with this scope active for every step."""
        resume, value = steps.send, None
        while True:
            self.activate()
            try:
                event = resume(value)
            except StopIteration as end:
                return end.value
            try:
                resume, value = steps.send, (yield event)
            except Exception as error:
                resume, value = steps.throw, error


class _ImportState:
    """`_ImportState` puts plug-ins' modules and folders in place, and keeps `_ready` true to that."""

    def __init__(self) -> None:
        self._in_use: set[PluginScope] = set()  # those that have been called, and not yet released
        self._names_clash = False  # among those and the caller
        self._shown: list[PrivateImports] = []
        self._on_path: PrivateImports | None = None

    def prepare_for(self, scope: PluginScope | None) -> None:
        """Arrange the imports for a plug-in's code, or for the caller's if `scope` is None."""
        with SWITCHING:
            _ready.clear()
            if scope is not None:
                self._in_use.add(scope)
            if not self._names_clash and _ENTERED.get() is None:
                self._put_on_path(None)
                everyone = list({each.imports for each in self._in_use if each.imports is not None})
                self._names_clash = any(self._clashes(imports, everyone) for imports in everyone)
                if not self._names_clash:
                    self._show(everyone)
                    _ready.update(self._in_use, [None])
                    return
            scope = scope or active_scope()  # a plug-in that another thread is running keeps its modules
            imports = None if scope is None else scope.imports
            if imports is not self._on_path:
                self._put_on_path(None)
            self._show([] if imports is None else [imports])
            self._put_on_path(imports)
            _ready.add(scope)

    def release(self) -> None:
        """Take away the modules of every plug-in that no thread is running."""
        with SWITCHING:
            _ready.clear()  # first, so that a thread which starts a call meanwhile waits for the lock
            self._in_use = set(_running.copy().values())
            self._names_clash = self._names_clash and bool(self._in_use)
            self.prepare_for(None)

    def _clashes(self, imports: PrivateImports, everyone: list[PrivateImports]) -> bool:
        others = [each for each in everyone if each is not imports]
        return imports.clashes(others, is_shown=imports in self._shown)

    def _show(self, wanted: list[PrivateImports]) -> None:
        for imports in self._shown:
            if imports not in wanted:
                imports.hide_modules()
        for imports in wanted:
            if imports not in self._shown:
                imports.show_modules()
        self._shown = wanted

    def _put_on_path(self, imports: PrivateImports | None) -> None:
        if imports is not self._on_path:
            if self._on_path is not None:
                self._on_path.remove_folders()
            if imports is not None:
                imports.add_folders()
            self._on_path = imports


SWITCHING = threading.RLock()
LOADED: dict[tuple[str, str], PluginScope] = {}  # by module name and current folder, the latest last
_ENTERED: ContextVar[PluginScope | None] = ContextVar("entered", default=None)
_running: dict[int, PluginScope] = {}  # by thread: the scope that it called last, until it goes back
_ready: set[PluginScope | None] = {None}  # those whose code can run as things are; None is the caller
_imports = _ImportState()


def active_scope() -> PluginScope | None:
    """Return the scope that this thread is in. A thread in none may work for another's plug-in."""
    return _running.get(get_ident()) or next(iter(_running.copy().values()), None)


def pause_plugin() -> None:
    """Hand control to the caller in the middle of a run."""
    _running.pop(get_ident(), None)
    if None not in _ready:
        if (scope := _ENTERED.get()) is not None:
            scope.activate()
        else:
            _imports.prepare_for(None)


def leave_plugin() -> None:
    """Go back to the caller's modules alone, or to the scope whose `entered` block this is in."""
    if (scope := _ENTERED.get()) is not None:
        scope.activate()
    else:
        _running.pop(get_ident(), None)
        _imports.release()


def release_plugins() -> None:
    """Take away the modules of a run that was abandoned. Unlike `leave_plugin`, it is safe in a finaliser."""
    if get_ident() not in _running:
        leave_plugin()


class _FirstFinder:
    """The first import hook finds a plug-in's private modules, and shares them with a caller who asks."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        _ready.clear()  # the new module's name may clash
        scope = active_scope()
        if scope is not None and scope.imports is not None:
            return scope.imports.find_spec(name, path)
        if path is None and target is None:  # neither a submodule nor a reload
            for loaded in reversed(LOADED.copy().values()):
                spec = loaded.imports and loaded.imports.share(name)
                if spec and not loaded.inputs.have_changed():
                    return spec
        return None


class _LastFinder:
    """The last import hook looks beside plug-ins: for a plug-in beside itself, and for the caller by all."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if path is not None:
            return None
        scope = active_scope()
        scopes = [scope] if scope and scope.imports else reversed(LOADED.copy().values())
        folders = [folder for each in scopes if each.imports for folder in each.imports.folders]
        return PathFinder.find_spec(name, folders)


@functools.cache  # an audit hook cannot be removed, so there is only ever one
def _install_hooks() -> None:
    sys.addaudithook(_on_audit_event)
    sys.meta_path.insert(0, _FirstFinder())
    sys.meta_path.append(_LastFinder())


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Add a file that is being opened, or a folder that is being listed, to the active scope's inputs."""
    if event not in _FILE_EVENTS or (scope := active_scope()) is None:
        return
    file = "." if arguments[0] is None else arguments[0]
    if isinstance(file, int) or _is_housekeeping(event, sys._getframe().f_back):  # an int is a descriptor
        return
    flags = arguments[2] if event == "open" else os.O_RDONLY
    with suppress(OSError, TypeError, ValueError):  # the call itself will report a bad path
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            scope.inputs.add_written(os.fsdecode(file))
        else:
            scope.inputs.add_read(os.fsdecode(file))


def _is_housekeeping(event: str, frame: FrameType | None) -> bool:
    """Say whether the code in `frame` is searching for modules, or works for one of `_HOUSEKEEPERS`."""
    if event != "open" and frame and _module_of(frame).startswith(("importlib", "pkgutil")):
        return True
    while frame is not None:
        if _module_of(frame).startswith(_HOUSEKEEPERS):
            return True
        frame = frame.f_back
    return False


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
