"""How kernels are compiled, cached, and chosen by the type of their state."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
# The cache key covers all our source but these packages, which no kernel lies in or imports.
WITHOUT_KERNELS = frozenset({"cli", "display", "advice", "online", "replay", "fit", "data", "eventlog"})
# Reference counting of arrays costs more than the arithmetic of a request, so kernels go without.
# Inlining is stated, or a kernel would inherit it from whichever caller compiles it first.
_OPTIONS = {"_nrt": False, "forceinline": False, "error_model": "numpy", "no_cfunc_wrapper": True}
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
    twin.__qualname__ = f"{source.__name__}_{hashlib.sha256(repr(types).encode()).hexdigest()[:10]}"
    compiled: Any = _compile(twin)
    return compiled, compiled.compile(types)


def _compile(function: Function, **options: bool) -> Function:
    # Numba names its cache after the function and watches one file, so it would miss a changed callee.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = numba.njit(**{**_OPTIONS, **options})(function)
    with suppress(RuntimeError):  # nowhere to keep a cache: compile in every process instead
        compiled.enable_caching()
    return cast(Function, compiled)


@functools.cache
def _source_digest() -> str:
    """Hash every file from which a kernel could take code or a constant."""
    paths = sorted(path.relative_to(_PACKAGE) for path in _PACKAGE.rglob("*.py"))
    sources = [(_PACKAGE / path).read_bytes() for path in paths if path.parts[0] not in WITHOUT_KERNELS]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:10]


@inline_kernel
def as_index(value: int) -> int:
    """The same value, known not to be negative, which spares lookups their check for that."""
    return value & 0x7FFFFFFFFFFFFFFF
