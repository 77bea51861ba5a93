"""Compiles a kernel that only other kernels call, and stops before the slow part.

Numba copies a kernel's intermediate code into each caller, and optimises it again there. So its own optimised
machine code would never run, and making that took a fifth of the time spent compiling.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LibraryForCallers(JITCodeLibrary):  # type: ignore[misc]
    """Keeps its code for callers to copy, and makes no machine code."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # takes the copy that callers get
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class InnerCompiler(Compiler):  # type: ignore[misc]
    """Numba's usual pipeline, into a library that only callers use."""

    def __init__(self, typing: Any, target: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing, target, _LibraryForCallers(target.codegen(), "inner"), *others)
