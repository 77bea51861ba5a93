"""The two ways in which a command fails: bad input, and a learner that breaks its contract."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or value that cannot be used. Reads as `file: place: cause. Remedy.`"""

    def __init__(self, cause: str, remedy: str = "", file: object = None, place: str | None = None) -> None:
        self.cause, self.remedy, self.place = cause, remedy, place
        self.file = None if file is None else str(file)
        super().__init__(cause, remedy, self.file, place)

    def __str__(self) -> str:
        where = "".join(f"{part}: " for part in (self.file, self.place) if part)
        return f"{where}{self.cause}. {self.remedy}".rstrip()

    def within(self, file: object, place: str | None = None) -> "InputError":
        """The same error, with the file and place filled in where it has none."""
        return InputError(self.cause, self.remedy, self.file or file, self.place or place)


class LearnerError(RuntimeError):
    """A learner raised an exception, whose traceback is `trace`, or broke its contract."""

    def __init__(self, message: str, trace: str = "") -> None:
        self.message, self.trace = message, trace
        super().__init__(message, trace)

    def __str__(self) -> str:
        return self.message


def quoted(value: object) -> str:
    """A user's value as a message shows it: escaped, and cut if long."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    if nearest := difflib.get_close_matches(word[:100], choices, n=1, cutoff=0.5):
        return f"Did you mean {quoted(nearest[0])}?"
    more = ", ..." if len(choices) > 12 else "."
    return f"Choose from {', '.join(map(quoted, choices[:12]))}{more}" if choices else "Remove it."
