"""Turns Ctrl-C into a request to stop, so that work ends at a point where nothing is lost."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_USUAL: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether Ctrl-C or SIGTERM came. A second one acts as usual.

    A signal that the program handles or ignores itself is left alone.
    """
    pressed = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number, usual in _USUAL.items() if in_main and signal.getsignal(number) == usual]

    def restore() -> None:
        for number in ours:
            signal.signal(number, _USUAL[number])

    def on_press(*_: object) -> None:
        pressed.set()
        restore()

    for number in ours:
        signal.signal(number, on_press)
    try:
        yield pressed.is_set
    finally:
        restore()
