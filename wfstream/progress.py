"""How long work reports its progress, and how it is stopped without losing anything."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[int, int], None]  # is called with the units done, and the units in all

_DEFAULT_HANDLERS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}
_SLICE_SECONDS = 0.05
_SLICE_GROWTH = 8


def no_progress(done: int, total: int) -> None:
    """Report to nobody. This is the default of every `progress` callback."""


def never_stop() -> bool:
    """Let the work run to its end. This is the default of every `stop` callback."""
    return False


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Hold back Ctrl-C and SIGTERM within a block, and yield a function that says whether one came.

    A second signal acts as usual. One that the program handles or ignores itself is left alone, and so are
    both outside the main thread, where Python allows no handler to be set.
    """
    interrupted = threading.Event()
    deferred = []
    if threading.current_thread() is threading.main_thread():
        deferred = [
            number for number, default in _DEFAULT_HANDLERS.items() if signal.getsignal(number) == default
        ]

    def restore_handlers() -> None:
        for number in deferred:
            signal.signal(number, _DEFAULT_HANDLERS[number])

    def on_signal(*_: object) -> None:
        interrupted.set()
        restore_handlers()

    for number in deferred:
        signal.signal(number, on_signal)
    try:
        yield interrupted.is_set
    finally:
        restore_handlers()


def slice_sizes(largest: int) -> Iterator[int]:
    """Yield, without end, how many requests to serve before the next chance to report progress or stop.

    The caller's time between two sizes is measured. Sizes grow up to `largest` while that time is short, and
    shrink when it is long, so fast work is seldom paused and slow work still answers Ctrl-C promptly.
    """
    size = 1
    while True:
        began = time.monotonic()
        yield size
        was_quick = time.monotonic() - began < _SLICE_SECONDS
        size = min(size * _SLICE_GROWTH, largest) if was_quick else max(size // 2, 1)
