"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # units done, and units in all


def no_progress(done: int, total: int) -> None:
    """Report to nobody."""
