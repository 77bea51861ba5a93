"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from wfstream import caps
from wfstream.errors import InputError, quoted

CellValue = str | float  # workbooks and JSON hold real numbers, which no convention can change

_BLANKS = frozenset(["", "-", "--", "\u2013", "\u2014", "n/a", "na", "null", "none"])
# As in #DIV/0!, #NAME?, #N/A and their translations, a column too narrow to show, and LibreOffice's Err:502.
_SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W\d_a-z]{3,12}(?:/0)?[!?]|(?i:#div/0!|#n/?[abdv])|#\u041d/\u0414|#{3,}|Err:\d{3}"
)
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₫₪₴₱฿]|[A-Z]{3}|zł|kr\.?|Kč|Rp|円|元)"
_NUMBER = re.compile(
    rf"(?P<before>{_CURRENCY})? ?\+?(?P<digits>[0-9.,][0-9.,' ]*?)(?P<exponent>[eE][+-]?[0-9]{{1,3}})?"
    rf" ?(?P<after>{_CURRENCY})?"
)
# Bare digits, with or without a decimal point. The look-ahead excludes the ambiguous form 1.234.
_PLAIN = re.compile(r"(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,15}(?:\.[0-9]+)?")
# Thousands in groups of three, or in the Indian manner: 12,34,567.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:[0-9]{3}\1)*[0-9]{3}|[1-9][0-9]?,(?:[0-9]{2},)+[0-9]{3}")
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")
_LONGEST_NUMBER = 100  # characters
_HIGHEST = caps.PRICE * 1e6  # since money may be in millionths


class WrittenNumber(NamedTuple):
    """A `WrittenNumber` holds what a cell may mean: 1,234 has two values until the decimal mark is known."""

    values: dict[str, float]  # by decimal mark
    currency: str | None = None

    @property
    def proven_mark(self) -> str | None:
        """The only decimal mark with which this cell is a number, or None if either will do."""
        return next(iter(self.values)) if len(self.values) == 1 else None

    @property
    def is_ambiguous(self) -> bool:
        """Whether the value depends on the decimal mark."""
        return len(set(self.values.values())) > 1


def is_blank(cell: CellValue) -> bool:
    """Tell whether a cell is empty, or holds a placeholder such as "n/a", or a spreadsheet's error."""
    return isinstance(cell, str) and (cell.strip().lower() in _BLANKS or is_spreadsheet_error(cell))


def is_spreadsheet_error(cell: CellValue) -> bool:
    """Tell whether a cell holds what a spreadsheet shows when its formula fails."""
    return isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell.strip()) is not None


def is_rounded_id(text: str) -> bool:
    """Tell whether a long id has been turned into a number such as 9.22E+18, as spreadsheets do."""
    return "+" in text and _ROUNDED_ID.fullmatch(text) is not None


def plain_values(cells: Iterable[CellValue]) -> dict[CellValue, float]:
    """Map to its value each cell that is bare digits, or a real number in range, as nearly all cells are.

    Such a cell has one meaning. It proves that the decimal mark is a point, if it is text that has one.
    """
    return {
        cell: float(cell)
        for cell in cells
        if (_PLAIN.fullmatch(cell) if isinstance(cell, str) else 0 <= cell <= _HIGHEST)
    }


def read_number(cell: CellValue) -> WrittenNumber:
    """Read a cell that must hold a finite number that is not negative, or raise `InputError`."""
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):  # nearly every cell, so worth a short cut
        value = float(cell)
        return WrittenNumber({".": value} if "." in cell else {".": value, ",": value})
    if isinstance(cell, str) and (written := parse_number(cell)):
        value = min(written.values.values())
    else:
        value = _unusual_value(cell)
        written = WrittenNumber({".": value, ",": value})
    if not math.isfinite(value):
        raise InputError(f"{quoted(cell)} is not a finite number", "Correct it, or remove the row.")
    if value < 0:
        raise InputError(f"{quoted(cell)} is negative", "Correct it, or remove the row.")
    if value > _HIGHEST:
        raise InputError(f"{quoted(cell)} is over the limit of {_HIGHEST:g}", "Correct it.")
    return written


def read_signed(cell: CellValue) -> WrittenNumber:
    """Read a cell that must hold a finite number, which may be negative, or raise `InputError`."""
    if isinstance(cell, str) and not parse_number(cell) and parse_number(_unsigned(cell)):
        size = read_number(_unsigned(cell))
    elif not isinstance(cell, str) and cell < 0:
        size = read_number(-cell)
    else:
        return read_number(cell)
    return size._replace(values={mark: 0.0 - value for mark, value in size.values.items()})


def parse_number(text: str) -> WrittenNumber | None:
    """Read an unsigned amount under both decimal marks, or return None if the text is no such amount.

    >>> parse_number("1,234 €")
    WrittenNumber(values={'.': 1234.0, ',': 1.234}, currency='€')
    """
    if len(text) > _LONGEST_NUMBER:
        return None
    text = unicodedata.normalize("NFKC", text).replace("\u2019", "'").strip()
    text = text.removeprefix("'")  # a spreadsheet's sign that a cell is text
    if not (match := _NUMBER.fullmatch(text)):
        return None
    values = {}
    for mark in ".,":
        whole, _, fraction = match["digits"].strip().partition(mark)
        if _GROUPED.fullmatch(whole) and not match["exponent"]:
            whole = re.sub(r"\D", "", whole)
        if (whole + fraction).isdigit():
            values[mark] = float(f"{whole}.{fraction}{match['exponent'] or ''}")
    return WrittenNumber(values, match["before"] or match["after"]) if values else None


def agreed_mark(marks: Iterable[str | None]) -> str | None:
    """Return the decimal mark on which all the evidence agrees, or None if it is absent or divided."""
    found = set(marks) - {None}
    return found.pop() if len(found) == 1 else None


def whole_number_mark(written: WrittenNumber) -> str | None:
    """Return the decimal mark that a count suggests: 1,234 offers are not a fraction."""
    if written.is_ambiguous:
        return max(written.values, key=lambda mark: written.values[mark])
    return written.proven_mark


def _unsigned(text: str) -> str:
    """Remove what marks an amount as negative."""
    unsigned = re.sub("[-\u2212]", "", text.strip(), count=1)
    return re.sub(r"^\((.*)\)$", r"\1", unsigned)  # accountants put a loss in brackets


def _unusual_value(cell: CellValue) -> float:
    """Read a cell that `parse_number` does not: a real number, NaN, infinity, or a negative amount."""
    if not isinstance(cell, str):
        return cell
    if cell.strip().lower().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        return math.nan
    if written := parse_number(_unsigned(cell)):
        return 0.0 - max(written.values.values())  # a bare minus would give -0.0
    raise InputError(f"{quoted(cell)} is not a number", "Correct it, or remove the row.")
