"""The account of what was read from users' files, what was used, and what was left out."""

import msgspec

from wfstream.wording import counted, few

_PLACES_KEPT = 5


class LeftOut(msgspec.Struct, frozen=True):
    reason: str
    rows: int
    places: tuple[str, ...]  # the first few
    suspect: bool  # whether the rows point to damage, which deserves a warning


class FileReading(msgspec.Struct, frozen=True):
    file: str
    layout: str
    encoding: str | None
    columns: dict[str, str]  # what was needed -> the column that gave it
    prices_from: tuple[str, ...]
    rows: int
    used: int
    left_out: tuple[LeftOut, ...]
    ignored_columns: tuple[str, ...] = ()


class Reading(msgspec.Struct, frozen=True):
    files: tuple[FileReading, ...]
    notes: tuple[str, ...] = ()  # choices made on the user's behalf
    warnings: tuple[str, ...] = ()


class Omissions:
    """Tallies the rows of one file that are left out, by reason."""

    def __init__(self) -> None:
        self._reasons: dict[str, LeftOut] = {}

    def add(self, reason: str, place: str, *, rows: int = 1, suspect: bool = False) -> None:
        known = self._reasons.get(reason) or LeftOut(reason, 0, (), suspect)
        places = (*known.places, place)[:_PLACES_KEPT]
        self._reasons[reason] = LeftOut(reason, known.rows + rows, places, suspect)

    @property
    def rows(self) -> int:
        return sum(each.rows for each in self._reasons.values())

    def listed(self) -> tuple[LeftOut, ...]:
        return tuple(self._reasons.values())

    def summary(self) -> str:
        return "; ".join(map(describe, self._reasons.values())) or "it has a header and no rows"


class Remarks:
    """Collects notes and warnings. One that arises in many slots is said once, with the first few."""

    def __init__(self) -> None:
        self._notes: dict[str, dict[str, None]] = {}
        self._warnings: dict[str, dict[str, None]] = {}

    def note(self, text: str, case: str = "") -> None:
        self._notes.setdefault(text, {})[case] = None

    def warn(self, text: str, case: str = "") -> None:
        self._warnings.setdefault(text, {})[case] = None

    @property
    def notes(self) -> tuple[str, ...]:
        return _sentences(self._notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return _sentences(self._warnings)


def _sentences(remarks: dict[str, dict[str, None]]) -> tuple[str, ...]:
    return tuple(f"{text} ({few(cases)})." if any(cases) else f"{text}." for text, cases in remarks.items())


def describe(left_out: LeftOut) -> str:
    more = ", ..." if left_out.rows > len(left_out.places) else ""
    return f"{counted(left_out.rows, 'row')} left out ({', '.join(left_out.places)}{more}): {left_out.reason}"
