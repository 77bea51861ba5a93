"""Passes data and kernels by address, where Numba's own ways are too slow.

`Pinned` hands a tuple of arrays to a kernel as one pointer. Unpacking the arrays on each call from Python
would take longer than a learner does.

`link` lets a kernel call a large one without a copy of it. Numba copies a kernel into every caller and
optimises it again, which for `thompson` would be half of the time spent compiling.

An address is valid only in its own process. Without the JIT, the value or function stands in for it.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numba
import numpy as np
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from wfstream.kernels.jit import COMPILING, bind, kernel, short_name, type_of


class _HoldsAddress:
    """Refuses to be copied or pickled, since the copy would keep this object's address."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("this holds a memory address, and cannot be copied or pickled")


class Pinned(_HoldsAddress):
    """Holds a tuple at a fixed `address`, which is valid for as long as this object lives.

    Give the object to `bind` as the example, and the address in each call. The kernel reads `unpin(address)`.
    """

    def __init__(self, value: tuple[Any, ...]) -> None:
        self._value = value
        self.address: Any = value
        if COMPILING:
            self._numba_type_ = _DataAddress(type_of(value))
            context = cpu_target.target_context
            size = context.get_abi_sizeof(context.get_data_type(type_of(value)))
            self._memory = np.zeros(size // 8 + 1)
            self.address = self._memory.ctypes.data
            bind(_pin, self, value)(self.address, value)


class _Linked(_HoldsAddress):
    """Holds the address of a compiled kernel. Its Numba type records the types that the kernel takes."""

    def __init__(self, dispatcher: Any, types: tuple[Any, ...]) -> None:
        dispatcher.compile(types)
        compiled = dispatcher.overloads[types]
        name = compiled.fndesc.llvm_func_name
        if compiled.signature.return_type != numba.int64:
            raise TypeError(f"{dispatcher.__name__} must return an integer to be linked")
        self._numba_type_ = _KernelAddress(types)
        self.address = int(compiled.library.get_pointer_to_function(name))
        if not self.address:
            raise RuntimeError(f"Numba has no address for the kernel {dispatcher.__name__}")


def link(function: Callable[..., int], *example: Any) -> Any:
    """Compile a kernel that returns an integer, for `call_linked(linked, (a, b, ...))` with these types."""
    return _Linked(function, tuple(map(type_of, example))) if COMPILING else function


class _DataAddress(numba.types.CPointer):  # type: ignore[misc]
    """The Numba type of a pointer that Python passes as an integer."""


class _KernelAddress(numba.types.Type):  # type: ignore[misc]
    """The Numba type of a `_Linked`."""

    def __init__(self, argument_types: tuple[Any, ...]) -> None:
        self.argument_types = argument_types
        super().__init__(f"kernel_{short_name(argument_types)}")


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


def _store(typing: Any, pointer: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        context.pack_value(builder, value, arguments[1], arguments[0])

    return numba.void(pointer, value), build


def _call(typing: Any, linked: Any, arguments: Any) -> Any:
    types = linked.argument_types
    if tuple(map(numba.types.unliteral, arguments.types)) != types:
        raise numba.TypingError(f"the kernel was linked for {types}, and is called with {arguments.types}")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        callee = builder.bitcast(values[0], convention.get_function_type(numba.int64, types).as_pointer())
        unpacked = [builder.extract_value(values[1], at) for at in range(len(types))]
        status, result = convention.call_function(builder, callee, numba.int64, types, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return numba.int64(linked, arguments), build


def _unpin_in_python(value: Any) -> Any:
    return value


def _call_in_python(function: Any, arguments: Any) -> Any:
    return function(*arguments)


register_model(_DataAddress)(models.PointerModel)
register_model(_KernelAddress)(models.OpaqueModel)
unbox(_DataAddress)(_unbox_address)
unbox(_KernelAddress)(_unbox_linked)
_write = intrinsic(_store)
unpin = intrinsic(_load) if COMPILING else _unpin_in_python
call_linked = intrinsic(_call) if COMPILING else _call_in_python


@kernel
def _pin(pointer: Any, value: Any) -> None:
    _write(pointer, value)
