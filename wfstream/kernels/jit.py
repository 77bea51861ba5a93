"""Compiles kernels: functions on arrays and numbers that both engines, and Python, can call.

With NUMBA_DISABLE_JIT=1 every kernel stays plain Python and gives the same result, so a debugger can enter.
"""

import functools
import gc
import hashlib
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from wfstream.call_stack import with_stack_room
from wfstream.kernels.cache import enable_cache
from wfstream.kernels.inner import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = not numba.config.DISABLE_JIT
# Reference counting of arrays costs more than the arithmetic of a request, so kernels go without.
# Inlining is stated, or a kernel would inherit it from whichever caller compiles it first.
_OPTIONS = {"_nrt": False, "forceinline": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_TYPES: dict[Any, Any] = {}
_SPECIALISED: dict[Any, tuple[Any, Any]] = {}
_LINKED: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile a function that works in the arrays it is given, and allocates none."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """Compile a kernel that is small or hot enough for each caller to have its own copy."""
    return _compile(function, forceinline=True)


def generic(stub: Callable[..., Any]) -> "functools._SingleDispatchCallable[Any]":
    """Make a `functools.singledispatch` function that kernels can call too, on a named tuple.

    Numba cannot cache a loop that takes functions as arguments, but it can one that takes types.
    """
    function = functools.singledispatch(stub)

    def implementation(state: Any, *arguments: Any) -> Any:
        return as_python(function.dispatch(state.instance_class))

    overload(function, strict=False, jit_options={**_OPTIONS, "forceinline": True})(implementation)
    return function


def as_python(function: Function) -> Function:
    """Return a kernel's own body as plain Python. The kernels that it calls stay compiled."""
    return cast(Function, getattr(function, "py_func", function))


def bind(function: Function, *example: Any) -> Function:
    """Compile a kernel for the types of these arguments, and return an entry point that checks no types.

    Each set of types gets its own cache file, since processes that share one can mix up its entries.
    """
    if not COMPILING:
        return function
    key = function, _type_key(example)
    if key not in _SPECIALISED:  # Numba's own types are slow to hash
        _SPECIALISED[key] = _specialise(function, tuple(map(type_of, example)))
    _, entry_point = _SPECIALISED[key]
    return cast(Function, entry_point)


def type_of(value: Any) -> Any:
    """Return Numba's type for a value. It is remembered, since working it out can outlast a short run."""
    key = _type_key(value)
    if key not in _TYPES:
        _TYPES[key] = numba.typeof(value)
    return _TYPES[key]


def short_name(types: tuple[Any, ...]) -> str:
    """Name some types in a few characters, which are the same in every process."""
    return hashlib.sha256(repr(types).encode()).hexdigest()[:10]


def announce_first_compile(tell: Callable[[str], None]) -> None:
    """Give `tell` one message, when a kernel is next compiled. Loading from the cache does not count."""

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, started: Any) -> None:
            if not self.told and isinstance(started.data["dispatcher"], _Dispatcher):
                self.told = True
                tell("Compiling kernels, which can take a minute. They are cached where possible.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())


def _type_key(value: Any) -> Any:
    """Reduce a value to what decides its Numba type."""
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    if isinstance(value, np.generic):
        return value.dtype
    if isinstance(value, int):
        return type(value), value >= 2**63  # such a large one is unsigned
    return getattr(value, "_numba_type_", type(value))


def compile_for_kernels(function: Any, types: tuple[Any, ...]) -> Any:
    """Compile a kernel for these types, with no way in from Python, and return Numba's result."""
    key = function, types
    if key not in _LINKED:
        dispatcher = _copy_for_kernels(function, short_name(types), Compiler)
        enable_cache(dispatcher)
        dispatcher.compile(types)
        _LINKED[key] = dispatcher
    return _LINKED[key].overloads[types]


def _specialise(function: Any, types: tuple[Any, ...]) -> tuple[Any, Any]:
    """Compile a copy of a kernel. Returns its dispatcher too, which keeps the entry point alive."""
    dispatcher: Any = _compile(_renamed(function.py_func, short_name(types)))
    return dispatcher, dispatcher.compile(types)


def _renamed(function: Any, suffix: str) -> Any:
    """Copy a function under another name, which gives it cache files of its own."""
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__name__}_{suffix}"
    return copy


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """Numba's dispatcher, with less time spent compiling."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Take a literal argument as its plain type, or each literal would compile the kernel again."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    @with_stack_room
    def compile(self, signature: Any) -> Any:
        """Compile with the garbage collector paused, since it would search Numba's objects over and over."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_enabled:
                gc.enable()


class _Kernel(_Dispatcher):
    """A kernel as Python calls it. Other kernels get a copy without the code that unpacks Python's arguments.

    For a small kernel that takes large tuples, that code is most of the time spent compiling.
    """

    @functools.cached_property
    def _numba_type_(self) -> Any:
        # The type refers to it only weakly. It needs no cache, since each caller's holds a copy.
        self._for_kernels = _copy_for_kernels(self, "inner", InnerCompiler)
        return numba.types.Dispatcher(self._for_kernels)


def _copy_for_kernels(function: Any, suffix: str, compiler: Any) -> Any:
    options = function.targetoptions | {"no_cpython_wrapper": True}
    copy = _renamed(function.py_func, suffix)
    return _Dispatcher(copy, targetoptions=options, pipeline_class=compiler)


def _compile(function: Function, **options: bool) -> Function:
    if not COMPILING:
        # Compiled code overflows and divides by zero in silence, and kernels count on it.
        return np.errstate(all="ignore")(function)
    dispatcher = _Kernel(
        function, targetoptions={**_OPTIONS, "nopython": True, "boundscheck": None, **options}
    )
    enable_cache(dispatcher)
    return cast(Function, dispatcher)


@inline_kernel
def as_index(value: int) -> int:
    """Mark a value as not negative, which spares array lookups their check for that."""
    return value & 0x7FFFFFFFFFFFFFFF


if "ipykernel" in sys.modules:  # a notebook's cell would seem to hang, while a program may want no output
    announce_first_compile(lambda message: print(message, file=sys.stderr))
