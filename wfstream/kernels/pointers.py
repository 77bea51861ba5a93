"""Passes a learner's state to its kernels as one pointer.

Unpacking its arrays on each call from Python would take longer than the learner itself does.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from wfstream.kernels.jit import bind, kernel, type_of


class Pinned:
    """Give this to `bind` as the example, and its `address` in each call. The kernel reads `unpin(pointer)`.

    The address is valid for as long as this object lives.
    """

    def __init__(self, value: tuple[Any, ...]) -> None:
        self._value, self._numba_type_ = value, _Address(type_of(value))
        context = cpu_target.target_context
        self._memory = np.zeros(
            context.get_abi_sizeof(context.get_data_type(self._numba_type_.dtype)) // 8 + 1
        )
        self.address: int = self._memory.ctypes.data
        bind(_pin, self, value)(self.address, value)


class _Address(numba.types.CPointer):  # type: ignore[misc]
    """A pointer that Python passes as an integer."""


def _unbox_address(kind: _Address, value: Any, boxer: Any) -> Any:
    return NativeValue(
        boxer.builder.bitcast(boxer.pyapi.long_as_voidptr(value), boxer.context.get_value_type(kind))
    )


def _load(typing: Any, pointer: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.unpack_value(builder, pointer.dtype, arguments[0])

    return pointer.dtype(pointer), build


def _store(typing: Any, pointer: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        context.pack_value(builder, value, arguments[1], arguments[0])

    return numba.void(pointer, value), build


register_model(_Address)(models.PointerModel)
unbox(_Address)(_unbox_address)
unpin, _write = intrinsic(_load), intrinsic(_store)


@kernel
def _pin(pointer: Any, value: Any) -> None:
    _write(pointer, value)


def address_of(function: Callable[..., int], *example: Any) -> int:
    """Where a kernel that returns an integer lives in this process, compiled for these types of argument."""
    types = tuple(numba.typeof(value) for value in example)
    dispatcher: Any = function
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """`call_at(address, (a, b, ...))`. Nothing checks that the types are those given to `address_of`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, types = context.call_conv, arguments.types
        callee = builder.inttoptr(values[0], convention.get_function_type(numba.int64, types).as_pointer())
        unpacked = [builder.extract_value(values[1], at) for at in range(len(types))]
        return convention.call_function(builder, callee, numba.int64, types, unpacked)[1]

    return numba.int64(address, arguments), build


call_at = intrinsic(_call)
