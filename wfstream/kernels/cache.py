"""Keeps compiled kernels on disk, under a key that changes with any source that they could depend on.

Numba watches only the file that defines a kernel, so it would miss a changed callee or constant.
"""

import functools
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]
# The key covers all our source but these packages. They hold no kernel, and no kernel's module imports them.
WITHOUT_KERNELS = frozenset({"cli", "display", "experiments", "advice", "online", "fit", "data", "eventlog"})


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a file that cannot be read or written only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, which is a quarter of a short run.
        # Machine code needs only the runtime's symbols.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # a new, empty index, so that the kernel can be saved again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


@functools.cache
def source_digest() -> str:
    """Hash every file from which a kernel could take code or a constant."""
    paths = sorted(path.relative_to(_PACKAGE) for path in _PACKAGE.rglob("*.py"))
    sources = [(_PACKAGE / path).read_bytes() for path in paths if path.parts[0] not in WITHOUT_KERNELS]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:10]


def enable_cache(dispatcher: Any) -> None:
    """Cache a kernel under the present source. With nowhere to write, each process compiles it again."""
    function = dispatcher.py_func
    package, _, inside = function.__module__.partition(".")
    if package == _PACKAGE.name and inside.partition(".")[0] in WITHOUT_KERNELS:
        raise TypeError(f"{function.__module__} holds a kernel, so take its package out of WITHOUT_KERNELS")
    function.__qualname__ += f"_{source_digest()}"  # Numba names the cache's files after this
    with suppress(RuntimeError):
        dispatcher._cache = _ForgivingCache(function)
