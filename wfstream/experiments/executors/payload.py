"""Packs a workload for a worker, together with the user's code, which the worker may be unable to import."""

import importlib
import io
import pickle
import secrets
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle

from wfstream.errors import InputError
from wfstream.experiments.fingerprints import Fingerprint, PluginSpec
from wfstream.experiments.replicates import Workload
from wfstream.experiments.sources import own_digest
from wfstream.plugins import Plugin
from wfstream.plugins.imports import PrivateImports
from wfstream.plugins.scope import PluginScope, active_scope

_UNPACKING = threading.Event()


def pack_workload(workload: Workload) -> bytes:
    """Serialise a workload, the source of the user's modules that it needs, and a hash of our own code."""
    plugins = [spec for plan in workload.plans for spec in plan.plugins()]
    classes = [spec.fingerprint for spec in plugins if spec.plugin.found_at is None]
    callers_sources = {name: source for each in classes for name, source in each.sources.items()}
    pickled_workload = io.BytesIO()
    try:
        with _pickling_by_value({name for each in classes for name in each.live_modules}):
            _WorkloadPickler(pickled_workload).dump(workload)
    except Exception as error:
        remedy = "Put it in a file of its own, and name it as file.py:Class."
        raise InputError(f"a plug-in cannot be sent to a worker ({error})", remedy) from error
    # The workload is pickled apart, since a worker can load it only after it has the sources. The token makes
    # a cluster's worker load it again for each comparison, as the plug-ins' data files may have changed.
    return pickle.dumps((own_digest(), callers_sources, pickled_workload.getvalue(), secrets.token_bytes()))


def unpack_workload(payload: bytes) -> Workload:
    """Load a workload in a worker, and give each plug-in the modules that came with it."""
    digest, callers_sources, pickled_workload, *_ = pickle.loads(payload)
    if digest != own_digest():
        remedy = "Install the same wfstream for both, and restart the workers."
        raise InputError("a worker runs other code of wfstream than the caller does", remedy)
    _UNPACKING.set()
    try:
        with PluginScope(PrivateImports([], callers_sources)).entered():
            workload: Workload = pickle.loads(pickled_workload)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        what = f"{type(error).__name__}: {str(error).rstrip('.')}{_place_in_module(error)}"
        cause = f"a worker cannot load a plug-in ({what})"
        raise InputError(cause, "Check that the worker has all that it needs.") from None
    finally:
        _UNPACKING.clear()
    return workload


def refuse_while_unpacking(function: str) -> None:
    """Raise an error if this process is a worker that is importing a user's module.

    A module that calls `function` on import would otherwise make workers start workers, without end.
    """
    if _UNPACKING.is_set():
        raise InputError(
            f"a plug-in's file calls {function} when a worker imports it",
            'Put that under `if __name__ == "__main__":`.',
        )


class _WorkloadPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends a named plug-in as the way to load it again, and one that came from Python as its class."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, PluginScope):  # an empty one, shared there by the plug-ins that share it here
            return PluginScope, (value.imports,)
        if isinstance(value, PrivateImports):
            return PrivateImports, (value.folders,)
        if not isinstance(value, PluginSpec):
            return super().reducer_override(value)
        plugin, fingerprint = value
        if plugin.found_at is None:
            return _unpack_class, (plugin.name, plugin.factory, plugin.scope, fingerprint)
        return _unpack_named, (plugin.name, plugin.found_at, plugin.options, plugin.scope, fingerprint)


def _unpack_class(
    name: str, factory: Callable[..., Any], scope: PluginScope, fingerprint: Fingerprint
) -> PluginSpec:
    """Give a class the caller's modules, which `unpack_workload` has made active."""
    callers_scope = active_scope()
    assert callers_scope is not None
    scope.imports = callers_scope.imports
    return PluginSpec(Plugin(name, factory, {}, scope), fingerprint)


def _unpack_named(
    name: str,
    found_at: tuple[str, str],
    options: dict[str, Any],
    scope: PluginScope,
    fingerprint: Fingerprint,
) -> PluginSpec:
    assert scope.imports is not None
    scope.imports.provide(fingerprint.sources)
    module, attribute = found_at
    with scope.entered():
        factory = getattr(importlib.import_module(module), attribute)
    return PluginSpec(Plugin(name, factory, options, scope, found_at), fingerprint)


def _place_in_module(error: BaseException) -> str:
    """Name the line of the module that was being imported when an exception was raised, if one was."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
    return f", at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""


@contextmanager
def _pickling_by_value(names: Iterable[str]) -> Iterator[None]:
    """Make cloudpickle send these modules' classes and functions as they are in memory, and not by name."""
    registered = cloudpickle.list_registry_pickle_by_value()  # by the user, and so to be left as they are
    modules = [sys.modules[name] for name in names if name in sys.modules and name not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
