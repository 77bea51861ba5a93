"""How long work reports its progress, and how it is stopped without losing anything."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[int, int], None]  # units done, and units in all


def no_progress(done: int, total: int) -> None:
    """Report to nobody."""


def never_stop() -> bool:
    """The default of a `stop` callback: let the work run to its end."""
    return False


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


_SLICE_SECONDS = 0.05


def slice_sizes(largest: int) -> Iterator[int]:
    """Numbers of requests, which grow while the caller gets through them quickly."""
    size = 1
    while True:
        began = time.monotonic()
        yield size
        quick = time.monotonic() - began < _SLICE_SECONDS
        size = min(size * 8, largest) if quick else max(size // 2, 1)
