"""The account of what was read from users' files, what was used, and what was left out."""

import msgspec

from wfstream.wording import counted, few

_PLACES_KEPT = 5


class LeftOut(msgspec.Struct, frozen=True):
    """A `LeftOut` counts the rows of one file that were not used, for one reason."""

    reason: str
    rows: int
    places: tuple[str, ...]  # the first few
    suspect: bool  # whether the rows point to damage, which deserves a warning


class FileReading(msgspec.Struct, frozen=True):
    """A `FileReading` says how one file or sheet was understood, and how much of it was used."""

    file: str
    layout: str
    encoding: str | None  # None for a workbook
    columns: dict[str, str]  # what was needed -> the column that gave it
    prices_from: tuple[str, ...]  # in words, the commonest source first
    rows: int
    used: int
    left_out: tuple[LeftOut, ...]
    ignored_columns: tuple[str, ...] = ()


class Reading(msgspec.Struct, frozen=True):
    """A `Reading` is the account of all the files that a command was given."""

    files: tuple[FileReading, ...]
    notes: tuple[str, ...] = ()  # choices made on the user's behalf
    warnings: tuple[str, ...] = ()


class Omissions:
    """`Omissions` counts the rows of one file that are left out, by reason."""

    def __init__(self) -> None:
        self._reasons: dict[str, LeftOut] = {}

    def add(self, reason: str, place: str, *, rows: int = 1, suspect: bool = False) -> None:
        """Record that `rows` rows, the first at `place`, were left out. `suspect` ones earn a warning."""
        known = self._reasons.get(reason) or LeftOut(reason, 0, (), suspect)
        places = (*known.places, place)[:_PLACES_KEPT]
        self._reasons[reason] = LeftOut(reason, known.rows + rows, places, suspect)

    def joined(self, later: "Omissions") -> "Omissions":
        """Add the omissions of later rows to these, and return these."""
        for reason, each in later._reasons.items():
            known = self._reasons.get(reason) or LeftOut(reason, 0, (), each.suspect)
            places = (*known.places, *each.places)[:_PLACES_KEPT]
            self._reasons[reason] = LeftOut(reason, known.rows + each.rows, places, each.suspect)
        return self

    @property
    def rows(self) -> int:
        """The number of rows left out, for any reason."""
        return sum(each.rows for each in self._reasons.values())

    def listed(self) -> tuple[LeftOut, ...]:
        """Return one entry for each reason, in the order in which they arose."""
        return tuple(self._reasons.values())

    def summary(self) -> str:
        """Explain why a file has no usable row, for an error message."""
        return "; ".join(map(describe, self._reasons.values())) or "it has a header and no rows"


class Remarks:
    """`Remarks` collects notes and warnings. One that arises many times is said once, with a few cases."""

    def __init__(self) -> None:
        # Each text maps to its cases, in a dictionary that serves as an ordered set.
        self._notes: dict[str, dict[str, None]] = {}
        self._warnings: dict[str, dict[str, None]] = {}

    def note(self, text: str, case: str = "") -> None:
        """Record a choice made on the user's behalf. `case` names the slot, line or file concerned."""
        self._notes.setdefault(text, {})[case] = None

    def warn(self, text: str, case: str = "") -> None:
        """Record a reason to doubt the result. `case` names the slot, line or file concerned."""
        self._warnings.setdefault(text, {})[case] = None

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes as sentences, each with its first few cases in brackets."""
        return _sentences(self._notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings as sentences, each with its first few cases in brackets."""
        return _sentences(self._warnings)


def _sentences(remarks: dict[str, dict[str, None]]) -> tuple[str, ...]:
    return tuple(f"{text} ({few(cases)})." if any(cases) else f"{text}." for text, cases in remarks.items())


def describe(left_out: LeftOut) -> str:
    """Put omitted rows into words, as in "1 row left out (line 5): a total"."""
    more = ", ..." if left_out.rows > len(left_out.places) else ""
    return f"{counted(left_out.rows, 'row')} left out ({', '.join(left_out.places)}{more}): {left_out.reason}"
