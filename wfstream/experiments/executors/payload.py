"""Sends a plan to a worker, with the user's code, which the worker may be unable to import."""

import importlib.util
import pickle
import sys
import threading
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import CodeType

import cloudpickle

from wfstream.errors import InputError
from wfstream.experiments.replicates import Plan
from wfstream.experiments.sources import Source, is_users, own_digest

_UNPACKING = threading.Event()


def pack(plan: Plan) -> bytes:
    prints = [entrant.plugin.fingerprint for entrant in plan.entrants if entrant.plugin]
    sources = {
        name: source
        for each in prints
        for name, source in each.sources.items()
        if is_users(name) and (source.path.endswith(".py") or not source.path)
    }
    live = {name for each in prints for name in each.live_modules if name in sys.modules}
    by_value = [sys.modules[name] for name in live - cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        return pickle.dumps((own_digest(), sources, cloudpickle.dumps(plan)))
    except Exception as error:
        remedy = "Put it in a file of its own, and name it as file.py:Class."
        raise InputError(f"a learner cannot be sent to a worker ({error})", remedy) from None
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(parcel: bytes) -> Plan:
    digest, sources, plan = pickle.loads(parcel)
    if digest != own_digest():
        remedy = "Install the same wfstream for both, and restart the workers."
        raise InputError("a worker runs other code of wfstream than the caller does", remedy)
    _FINDER.serve(sources)
    _UNPACKING.set()
    try:
        return pickle.loads(plan)  # type: ignore[no-any-return]
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"a worker cannot load a learner ({type(error).__name__}: {str(error).rstrip('.')})"
        raise InputError(cause, "Check that the worker has all that it needs.") from None
    finally:
        _UNPACKING.clear()


def refuse_while_unpacking() -> None:
    """Each worker would otherwise start a comparison of its own, and so on without end."""
    if _UNPACKING.is_set():
        raise InputError(
            "a learner's file calls compare when a worker imports it",
            'Put that under `if __name__ == "__main__":`.',
        )


class _Loader(SourceFileLoader):
    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path)
        self._text = source.text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)

    def get_source(self, fullname: str) -> str:
        return importlib.util.decode_source(self._text)


class _Finder:
    """Imports the caller's modules from the text that came with the plan."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def serve(self, sources: dict[str, Source]) -> None:
        for name in self._sources:  # a cluster's worker outlives a comparison, and the files may have changed
            if isinstance(getattr(sys.modules.get(name), "__loader__", None), _Loader):
                del sys.modules[name]
        self._sources = sources
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        spec = ModuleSpec(name, _Loader(name, source), origin=source.path)
        spec.has_location = bool(source.path)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec


_FINDER = _Finder()
