"""Small phrases for messages and tables."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

_NAMING_FLAGS = ContextVar("naming_flags", default=False)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 line" or "2,000 lines"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def few(names: Collection[str], most: int = 3) -> str:
    """List the first names, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(islice(names, most)) + more


def option(argument: str, flag: str) -> str:
    """Spell an option as the caller would type it: `option("force=True", "--force")`.

    Call it while the message is built, and never at import, when the caller is not yet known.
    """
    return flag if _NAMING_FLAGS.get() else argument


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make `option` give command-line flags within this block."""
    token = _NAMING_FLAGS.set(True)
    try:
        yield
    finally:
        _NAMING_FLAGS.reset(token)
