"""Packs a plan for a worker, together with the user's code, which the worker may be unable to import."""

import importlib.util
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import CodeType

import cloudpickle

from wfstream.errors import InputError
from wfstream.experiments.replicates import ComparisonPlan
from wfstream.experiments.sources import ModuleSource, is_user_module, own_digest

_UNPACKING = threading.Event()


def pack_plan(plan: ComparisonPlan) -> bytes:
    """Serialise a plan, the source of the user's modules that it needs, and a hash of our own code."""
    fingerprints = plan.fingerprints()
    sources = {
        name: source
        for fingerprint in fingerprints
        for name, source in fingerprint.sources.items()
        if is_user_module(name) and _is_python_source(source)
    }
    live_modules = {name for fingerprint in fingerprints for name in fingerprint.live_modules}
    try:
        with _pickling_by_value(live_modules):
            # The plan is pickled apart, since a worker can load it only after it has the sources.
            return pickle.dumps((own_digest(), sources, cloudpickle.dumps(plan)))
    except Exception as error:
        remedy = "Put it in a file of its own, and name it as file.py:Class."
        raise InputError(f"a learner cannot be sent to a worker ({error})", remedy) from None


def unpack_plan(payload: bytes) -> ComparisonPlan:
    """Load a plan in a worker, and make the user's modules that came with it importable there."""
    digest, sources, pickled_plan = pickle.loads(payload)
    if digest != own_digest():
        remedy = "Install the same wfstream for both, and restart the workers."
        raise InputError("a worker runs other code of wfstream than the caller does", remedy)
    _FINDER.install(sources)
    _UNPACKING.set()
    try:
        plan: ComparisonPlan = pickle.loads(pickled_plan)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"a worker cannot load a learner ({type(error).__name__}: {str(error).rstrip('.')})"
        raise InputError(cause, "Check that the worker has all that it needs.") from None
    finally:
        _UNPACKING.clear()
    return plan


def refuse_while_unpacking() -> None:
    """Raise an error if this process is a worker that is importing a user's module.

    A module that calls `compare` on import would otherwise make workers start workers, without end.
    """
    if _UNPACKING.is_set():
        raise InputError(
            "a learner's file calls compare when a worker imports it",
            'Put that under `if __name__ == "__main__":`.',
        )


def _is_python_source(source: ModuleSource) -> bool:
    """Say whether a module is a .py file or a bare folder, and not a compiled one."""
    return source.path.endswith(".py") or not source.path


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


class _PayloadLoader(SourceFileLoader):
    """Runs a module from the text that came with the plan, whatever the worker's disk holds."""

    def __init__(self, name: str, source: ModuleSource) -> None:
        super().__init__(name, source.path)
        self._text = source.text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)

    def get_source(self, fullname: str) -> str:
        return importlib.util.decode_source(self._text)


class _PayloadFinder:
    """An import hook that finds the modules that came with the plan."""

    def __init__(self) -> None:
        self._sources: dict[str, ModuleSource] = {}

    def install(self, sources: dict[str, ModuleSource]) -> None:
        """Make these modules importable, in place of those of the last plan."""
        # A cluster's worker outlives a comparison, and the files may have changed since.
        for name in self._sources:
            if isinstance(getattr(sys.modules.get(name), "__loader__", None), _PayloadLoader):
                del sys.modules[name]
        self._sources = sources
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None:
            return None
        spec = ModuleSpec(name, _PayloadLoader(name, source), origin=source.path)
        spec.has_location = bool(source.path)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec


_FINDER = _PayloadFinder()
