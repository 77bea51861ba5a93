"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from wfstream import caps
from wfstream.errors import InputError, quoted

Cell = str | float  # workbooks and JSON hold real numbers, which no convention can change

_BLANKS = frozenset(["", "-", "--", "\u2013", "\u2014", "n/a", "na", "null", "none", "#div/0!", "#n/a"])
_SIGN = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₫₪₴₱฿]|[A-Z]{3}|zł|kr\.?|Kč|Rp|円|元)"
_NUMBER = re.compile(
    rf"(?P<before>{_SIGN})? ?\+?(?P<digits>[0-9.,][0-9.,' ]*?)(?P<exponent>[eE][+-]?[0-9]{{1,3}})?"
    rf" ?(?P<after>{_SIGN})?"
)
_PLAIN = re.compile(r"(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,15}(?:\.[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:[0-9]{3}\1)*[0-9]{3}|[1-9][0-9]?,(?:[0-9]{2},)+[0-9]{3}")


class Written(NamedTuple):
    """What a cell may mean. A number such as 1,234 has two values until the decimal mark is known."""

    values: dict[str, float]  # by decimal mark
    currency: str | None = None

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        return next(iter(self.values)) if len(self.values) == 1 else None

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _BLANKS


def read_number(cell: Cell) -> Written:
    """A cell that must hold a finite number that is not negative."""
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):  # nearly every cell, so worth a short cut
        return Written(dict.fromkeys("." if "." in cell else ".,", float(cell)))
    if isinstance(cell, str) and (written := parse_number(cell)):
        value = min(written.values.values())
    else:
        value = _odd_value(cell)
        written = Written({".": value, ",": value})
    if not math.isfinite(value):
        raise InputError(f"{quoted(cell)} is not a finite number", "Correct it, or remove the row.")
    if value < 0:
        raise InputError(f"{quoted(cell)} is negative", "Correct it, or remove the row.")
    if value > caps.PRICE * 1e6:
        raise InputError(f"{quoted(cell)} is over the limit of {caps.PRICE * 1e6:g}", "Correct it.")
    return written


def parse_number(text: str) -> Written | None:
    if len(text) > 100:
        return None
    text = unicodedata.normalize("NFKC", text).replace("\u2019", "'").strip().removeprefix("'")
    if not (match := _NUMBER.fullmatch(text)):
        return None
    values = {}
    for mark in ".,":
        whole, _, fraction = match["digits"].strip().partition(mark)
        if _GROUPED.fullmatch(whole) and not match["exponent"]:
            whole = re.sub(r"\D", "", whole)
        if (whole + fraction).isdigit():
            values[mark] = float(f"{whole}.{fraction}{match['exponent'] or ''}")
    return Written(values, match["before"] or match["after"]) if values else None


def decimal_mark(marks: Iterable[str | None]) -> str | None:
    """The mark on which all the evidence agrees."""
    found = set(marks) - {None}
    return found.pop() if len(found) == 1 else None


def whole_number_mark(written: Written) -> str | None:
    """The decimal mark that a count suggests: 1,234 offers are not a fraction."""
    return max(written.values, key=written.values.__getitem__) if written.is_ambiguous else written.mark


def _odd_value(cell: Cell) -> float:
    """A real number, or text that is no plain amount: NaN, infinity, or one with a minus or in brackets."""
    if not isinstance(cell, str):
        return cell
    if cell.strip().lower().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        return math.nan
    unsigned = re.sub(r"^\((.*)\)$", r"\1", re.sub("[-\u2212]", "", cell.strip(), count=1))
    if written := parse_number(unsigned):
        return 0.0 - max(written.values.values())
    raise InputError(f"{quoted(cell)} is not a number", "Correct it, or remove the row.")
