"""How kernels are compiled, cached, and chosen by the type of their state."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
# Reference counting of arrays costs more than the arithmetic of a request, so kernels go without.
# Inlining is stated, or a kernel would inherit it from whichever caller compiles it first.
_OPTIONS = {"_nrt": False, "forceinline": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_CONSTANTS = "wfstream.caps", "wfstream.events"  # modules without kernels, whose values kernels compile in
_TYPES: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile a function that works in the arrays it is given, and allocates none."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A kernel small or hot enough that each caller should have its own copy."""
    return _compile(function, forceinline=True)


def generic(stub: Callable[..., Any]) -> "functools._SingleDispatchCallable[Any]":
    """`functools.singledispatch` that kernels can call too, on a named tuple.

    Numba cannot cache a loop that takes functions as arguments, but it can one that takes types.
    """
    function = functools.singledispatch(stub)

    def implementation(state: Any, *arguments: Any) -> Any:
        return function.dispatch(state.instance_class).py_func  # type: ignore[attr-defined]

    overload(function, strict=False, jit_options={**_OPTIONS, "forceinline": True})(implementation)
    return function


def type_of(value: Any) -> Any:
    """Numba's type for a value, remembered, since working it out takes longer than a short run."""
    if (key := _outline(value)) not in _TYPES:
        _TYPES[key] = numba.typeof(value)
    return _TYPES[key]


def bind(function: Function, *example: Any) -> Function:
    """A kernel compiled for the types of these arguments. It skips Numba's type check on every call.

    Each set of types gets its own cache file, since processes that share one can mix up its entries.
    """
    return cast(Function, _specialised(function, tuple(map(type_of, example)))[1])


def _outline(value: Any) -> Any:
    """As much of a value as decides its type."""
    if isinstance(value, tuple):
        return type(value), *map(_outline, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return getattr(value, "_numba_type_", type(value))


@functools.cache
def _specialised(function: Any, types: tuple[Any, ...]) -> tuple[Any, Any]:
    """A dispatcher, and its entry point, which lives only as long as it does."""
    source = function.py_func
    twin = FunctionType(source.__code__, source.__globals__)
    # The kernels behind a generic one live with the types that choose them, which the caller may not import.
    identity = repr(types) + "".join(sorted({_digest(module) for kind in types for module in _homes(kind)}))
    twin.__qualname__ = f"{source.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:10]}"
    compiled: Any = _compile(twin)
    return compiled, compiled.compile(types)


def _homes(kind: Any) -> Iterator[str]:
    """The modules that define the named tuples within a type."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class.__module__
    for part in [kind.dtype] if isinstance(kind, numba.types.CPointer) else getattr(kind, "types", ()):
        yield from _homes(part)


def _compile(function: Function, **options: bool) -> Function:
    # Numba names its cache after the function and watches one file, so it would miss a changed callee.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    compiled = numba.njit(**{**_OPTIONS, **options})(function)
    with suppress(RuntimeError):  # nowhere to keep a cache: compile in every process instead
        compiled.enable_caching()
    return cast(Function, compiled)


@functools.cache
def _digest(module: str) -> str:
    """A hash of the kernels that a module defines or imports, however indirectly."""
    modules = [module]
    for name in modules:
        imported = re.findall(rb"^ *from (wfstream[\w.]+) import", _source(name), re.MULTILINE)
        modules += sorted({found.decode() for found in imported} - set(modules))
    sources = [source for name in sorted(modules) if b"kernel" in (source := _source(name))]
    sources += map(_source, _CONSTANTS)
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_bytes() if path.exists() else b""


@inline_kernel
def as_index(value: int) -> int:
    """The same value, known not to be negative, which spares lookups their check for that."""
    return value & 0x7FFFFFFFFFFFFFFF
