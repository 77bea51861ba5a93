"""Keeps track of whose code is running: the caller's, or which plug-in's.

A run calls its plug-ins several times for each request. So a scope stays active after such a call, until
another is needed or `leave_plugin` hands control back to the caller.
"""

import functools
import os
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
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
        _start_watching_files()

    def activate(self) -> None:
        """Prepare for a call of the plug-in's code."""
        if _active is not self or threading.get_ident() not in _threads_in_scope:
            _switch_to(self)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Run a block in this scope, which no other thread can end meanwhile, and then leave it."""
        with SWITCHING:
            token = _ENTERED.set(self)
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


_active: PluginScope | None = None
_threads_in_scope: set[int] = set()  # those that have activated that scope, and not left it
_ENTERED: ContextVar[PluginScope | None] = ContextVar("entered", default=None)
SWITCHING = threading.RLock()


def active_scope() -> PluginScope | None:
    """Return the scope of the plug-in that was called last, unless it has been left."""
    return _active


def leave_plugin() -> None:
    """Go back to the caller's modules, or to the scope whose `entered` block this is in."""
    if (scope := _ENTERED.get()) is not None:
        scope.activate()
    elif threading.get_ident() in _threads_in_scope:
        with SWITCHING:
            _threads_in_scope.discard(threading.get_ident())
            if not _threads_in_scope:
                _switch_to(None)


def _switch_to(scope: PluginScope | None) -> None:
    global _active
    with SWITCHING:
        if (previous := _active) is not scope:
            _active = None  # what a swap reads is no plug-in's input
            _threads_in_scope.clear()
            if previous is not None and previous.imports is not None:
                previous.imports.swap_out()
            if scope is not None and scope.imports is not None:
                scope.imports.swap_in()
            _active = scope
        if scope is not None:
            _threads_in_scope.add(threading.get_ident())


@functools.cache  # an audit hook cannot be removed, so there is only ever one
def _start_watching_files() -> None:
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Add a file that is being opened, or a folder that is being listed, to the active scope's inputs."""
    if event not in _FILE_EVENTS or (scope := _active) is None:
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
