"""The two ways in which a command fails: bad input, and a plug-in that breaks its contract."""

import difflib
from collections.abc import Iterable

_LONGEST_QUOTE = 80
_LONGEST_COMPARED = 100  # letters of an unknown name; comparing takes time in the square of the length
_MOST_CHOICES = 12


class InputError(ValueError):
    """An `InputError` says that a file, option or value cannot be used, as `file: place: cause. Remedy.`

    Attributes:
        cause: What is wrong, as a clause without a full stop.
        remedy: What to do about it, in whole sentences. It may be empty.
        file: The file at fault, or None.
        place: Where the fault lies, such as a line or the path of a key, or None.
    """

    def __init__(self, cause: str, remedy: str = "", file: object = None, place: str | None = None) -> None:
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)
        self.place = place
        super().__init__(cause, remedy, self.file, place)  # pickle rebuilds an error from these

    def __str__(self) -> str:
        where = "".join(f"{part}: " for part in (self.file, self.place) if part)
        return f"{where}{self.cause}. {self.remedy}".rstrip()

    def within(self, file: object, place: str | None = None) -> "InputError":
        """Return the same error, with the file and the place filled in where it has none."""
        return InputError(self.cause, self.remedy, self.file or file, self.place or place)


class PluginError(RuntimeError):
    """A `PluginError` says that a user's class raised an exception, or broke its contract.

    Attributes:
        message: Which one failed, and how.
        trace: The traceback within its own code. It is empty if nothing was raised there.
    """

    def __init__(self, message: str, trace: str = "") -> None:
        self.message = message
        self.trace = trace
        super().__init__(message, trace)

    def __str__(self) -> str:
        return self.message


class LearnerError(PluginError):
    """A `LearnerError` says that a learner failed. It has a `message`, and the `trace` of any exception."""


class NetworkError(PluginError):
    """A `NetworkError` says that a user's network failed. It has a `message` and a `trace`, too."""


def quoted(value: object) -> str:
    """Spell a user's value for a message: escaped, and cut short if it is long."""
    text = repr(value)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """Write the remedy for an unknown name, which offers the nearest known one or else lists the choices."""
    choices = list(known)
    if not choices:
        return "Remove it."
    if nearest := difflib.get_close_matches(word[:_LONGEST_COMPARED], choices, n=1, cutoff=0.5):
        return f"Did you mean {quoted(nearest[0])}?"
    listed = ", ".join(map(quoted, choices[:_MOST_CHOICES]))
    ending = ", ..." if len(choices) > _MOST_CHOICES else "."
    return f"Choose from {listed}{ending}"
