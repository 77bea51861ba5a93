"""Spares deeply nested work, such as importing and compiling, a slow case of Python's call stack.

CPython keeps frames in chunks of 16 KB, and frees a chunk as soon as its first frame returns. So a loop that
happens to run at the end of one maps and unmaps memory for every call that it makes.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Chunks grow by doubling, so a frame of this many words leaves about as many free: some 1,500 frames.
_FRAME_WORDS = 2**15


def with_stack_room(function: Function) -> Function:
    """Give a function so large a frame that all the calls below it fit in the same chunk."""
    function.__code__ = function.__code__.replace(co_stacksize=_FRAME_WORDS)
    return function
