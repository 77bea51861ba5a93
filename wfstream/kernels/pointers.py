"""Passes data and kernels by address, where Numba's own ways are too slow.

`Pinned` hands a tuple of arrays to a kernel as one pointer. Unpacking the arrays on each call from Python
would take longer than a learner does.

`pin` does the same for a tuple inside another, so that kernels pass one word and not hundreds.

`link` lets a kernel call a large one without a copy of it. Numba copies a kernel into every caller and
optimises it again, which for `thompson` would be half of the time spent compiling. `link_lazily` also puts
off compiling it until it is first called, so a market pays nothing for a kernel that it never needs.
`call_shared` lets Python use that same code.

An address is valid only in its own process. Without the JIT, the value or function stands in for it.
"""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, NoReturn

import numba
import numpy as np
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from wfstream.kernels.jit import COMPILING, bind, compile_for_kernels, kernel, short_name, type_of

_SHARED: dict[Any, Callable[[Any], int]] = {}


class _HoldsAddress:
    """Refuses to be copied or pickled, since the copy would keep this object's address."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("this holds a memory address, and cannot be copied or pickled")


class Pinned(_HoldsAddress):
    """Holds a tuple at a fixed `address`, which is valid for as long as this object lives.

    Give the object to `bind` as the example, and the address in each call. The kernel reads `unpin(address)`.
    """

    def __init__(self, value: tuple[Any, ...], kind: Any = None) -> None:
        self._value = value
        self.address: Any = value
        if COMPILING:
            self._numba_type_ = (kind or _DataAddress)(type_of(value))
            data, _ = _lay_out(value)
            context = cpu_target.target_context
            if len(data) != context.get_abi_sizeof(context.get_data_type(type_of(value))):
                raise RuntimeError("this version of Numba lays its data out in another way")
            self._memory = np.frombuffer(data.ljust(len(data) // 8 * 8 + 8), np.int64).copy()
            self.address = self._memory.ctypes.data


def _lay_out(value: Any) -> tuple[bytes, int]:
    """Return a value's bytes as a kernel reads them, and their alignment. A tuple is like a struct in C."""
    if isinstance(value, tuple):
        data = b""
        widest = 1
        for member, alignment in map(_lay_out, value):
            data += bytes(-len(data) % alignment) + member
            widest = max(widest, alignment)
        return data + bytes(-len(data) % widest), widest
    if isinstance(value, np.ndarray):  # the first two words are for counting references
        words = 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        return struct.pack(f"{len(words)}n", *words), 8
    if value is None or isinstance(value, _HoldsAddress):
        return struct.pack("P", getattr(value, "address", 0)), 8
    data = np.asarray(value).tobytes()
    return data, len(data)


class _Held(Pinned):
    """A `Pinned` that is passed as itself, and not as its address, so that it can be a member of a tuple."""


def pin(value: tuple[Any, ...]) -> Any:
    """Make a member for a tuple that stands for this one, as a pointer. A kernel reads `unpin(member)`."""
    return _Held(value, _HeldAddress) if COMPILING else value


class _Linked(_HoldsAddress):
    """Stands for a kernel and the types that it takes.

    Kernels get the `address` of two words: the kernel's code, or 0 until it is compiled, and this object.
    """

    def __init__(self, dispatcher: Any, types: tuple[Any, ...]) -> None:
        self._dispatcher = dispatcher
        returns_nothing = dispatcher.py_func.__annotations__.get("return", int) is None
        self._numba_type_ = _KernelAddress(types, numba.none if returns_nothing else numba.int64)
        self._words = (ctypes.c_void_p * 2)(None, id(self))
        self.address = ctypes.addressof(self._words)

    def compile(self) -> None:
        """Compile the kernel, or load it from the cache, and note where its code is."""
        dispatcher = self._dispatcher
        compiled = compile_for_kernels(dispatcher, self._numba_type_.argument_types)
        if compiled.signature.return_type != self._numba_type_.return_type:
            raise TypeError(f"{dispatcher.__name__} must return an integer, or be annotated to return None")
        self._words[0] = int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
        if not self._words[0]:
            raise RuntimeError(f"Numba has no address for the kernel {dispatcher.__name__}")


def link(function: Callable[..., int | None], *example: Any) -> Any:
    """Compile a kernel that returns an integer or None, for `call_linked(linked, (a, b))` of these types."""
    linked = link_lazily(function, *example)
    if COMPILING:
        linked.compile()
    return linked


def link_lazily(function: Callable[..., int | None], *example: Any) -> Any:
    """Link a kernel as `link` does, but compile it only when it is first called."""
    return _Linked(function, tuple(map(type_of, example))) if COMPILING else function


def call_shared(function: Callable[..., int], *arguments: Any) -> int:
    """Call a large kernel from Python through the code that `link` compiles, and so without a second copy."""
    key = function, type_of(arguments)
    if key not in _SHARED:
        linked = link(function, *arguments)
        _SHARED[key] = functools.partial(bind(_call_from_python, linked, arguments), linked)
    return _SHARED[key](arguments)


@kernel
def _call_from_python(linked: Any, arguments: Any) -> Any:
    return call_linked(linked, arguments)


class _DataAddress(numba.types.CPointer):  # type: ignore[misc]
    """The Numba type of a pointer that Python passes as an integer."""


class _HeldAddress(numba.types.Type):  # type: ignore[misc]
    """The Numba type of a `_Held`. Its name is short, since names are copied into all code that uses them."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"held_{short_name((dtype,))}")


class _KernelAddress(numba.types.Type):  # type: ignore[misc]
    """The Numba type of a `_Linked`."""

    def __init__(self, argument_types: tuple[Any, ...], return_type: Any) -> None:
        self.argument_types = argument_types
        self.return_type = return_type
        super().__init__(f"kernel_{short_name((*argument_types, return_type))}")


def _unbox_address(kind: Any, integer: Any, boxer: Any) -> Any:
    """Turn a Python integer into a pointer. 0, or anything but an integer, raises instead."""
    pointer = boxer.pyapi.long_as_voidptr(integer)
    is_null = cgutils.is_null(boxer.builder, pointer)
    with cgutils.if_unlikely(boxer.builder, is_null):
        boxer.pyapi.err_set_string("PyExc_ValueError", "this is not an address")
    return NativeValue(boxer.builder.bitcast(pointer, boxer.context.get_value_type(kind)), is_error=is_null)


def _unbox_linked(kind: Any, linked: Any, boxer: Any) -> Any:
    integer = boxer.pyapi.object_getattr_string(linked, "address")
    pointer = _unbox_address(kind, integer, boxer)
    boxer.pyapi.decref(integer)
    return pointer


def _load(typing: Any, pointer: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.unpack_value(builder, pointer.dtype, arguments[0])

    return pointer.dtype(pointer), build


def _call(typing: Any, linked: Any, arguments: Any) -> Any:
    types = linked.argument_types
    if tuple(map(numba.types.unliteral, arguments.types)) != types:
        raise numba.TypingError(f"the kernel was linked for {types}, and is called with {arguments.types}")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        words = builder.bitcast(values[0], cgutils.voidptr_t.as_pointer())
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(words))):
            # Kernels hold the GIL, so they may call Python.
            python = context.get_python_api(builder)
            owner = builder.load(cgutils.gep_inbounds(builder, words, 1))
            done = python.call_method(builder.bitcast(owner, python.pyobj), "compile")
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, done)):
                convention.return_exc(builder)
            python.decref(done)
        function_type = convention.get_function_type(linked.return_type, types)
        callee = builder.bitcast(builder.load(words), function_type.as_pointer())
        unpacked = [builder.extract_value(values[1], at) for at in range(len(types))]
        status, result = convention.call_function(builder, callee, linked.return_type, types, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return linked.return_type(linked, arguments), build


def _unpin_in_python(value: Any) -> Any:
    return value


def _call_in_python(function: Any, arguments: Any) -> Any:
    return function(*arguments)


register_model(_DataAddress)(models.PointerModel)
register_model(_KernelAddress)(models.OpaqueModel)
register_model(_HeldAddress)(models.PointerModel)
unbox(_HeldAddress)(_unbox_linked)
unbox(_DataAddress)(_unbox_address)
unbox(_KernelAddress)(_unbox_linked)
unpin = intrinsic(_load) if COMPILING else _unpin_in_python
call_linked = intrinsic(_call) if COMPILING else _call_in_python
