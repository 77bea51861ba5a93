"""Calls a large kernel by its address.

Numba copies a kernel into every caller and optimises it again. For the posterior and the search, which lie
several calls below each engine, that would be half of the time spent compiling.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic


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
