"""Floors that teams write into the names of their lines, as in Interstitial_$12.5."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from wfstream.errors import InputError, quoted

_AMOUNT = r"(?<![\d.,])(?P<amount>\d{1,9}(?:[.,]\d{1,9})?|\.\d{1,9})"
_END = r"(?![\dx]|[.,]\d|_\d\d?$)"  # in $12_5, the 5 may be a fraction or a serial number
_SIGN = r"(?P<sign>[$€£¥₹]|(?<![a-z])(?:usd|eur)(?![a-z]))"
_MARKED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_SIGN} ?{_AMOUNT}{_END}",
        rf"{_AMOUNT}[ _]?{_SIGN}(?!\d)",
        rf"{_SIGN}_{_AMOUNT}{_END}",
    )
]
# The last number of a name, or else its only one with a decimal point.
_BARE = [
    re.compile(r"(?<![^\s_$€£¥₹@(-])(\d{1,4}(?:[.,]\d{1,4}|[_p]\d{1,2})?)\)?$"),
    re.compile(r"(?<![\d.vV])(\d{1,4}\.\d{1,4})(?![\d.])"),
]
_LONGEST = 500


class MarkedPrice(NamedTuple):
    price: float
    sign: str


def marked_price(name: str) -> MarkedPrice | None:
    """A number beside a currency sign."""
    for pattern in _MARKED:
        if match := pattern.search(name[:_LONGEST]):
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["amount"]):
                cause = f"the price in {quoted(name)} is ambiguous: its comma may mark decimals or thousands"
                raise InputError(cause, "Give the floors with --prices FILE.")
            return MarkedPrice(float(match["amount"].replace(",", ".")), match["sign"])
    return None


def bare_price(name: str) -> float | None:
    for pattern in _BARE:
        if match := pattern.search(name[-_LONGEST:]):
            return float(re.sub("[,_p]", ".", match[1]))
    return None


def is_near(floor: float, ecpm: float) -> bool:
    """Whether a line with this floor could have this eCPM."""
    return 0.7 * floor <= ecpm <= 3 * floor


def bare_numbers_are_prices(lines: Iterable[tuple[str, float | None]]) -> bool:
    """A number in a name may be a rank or a size. It is a price if eCPMs and decimal points bear it out."""
    numbered = [(name, price, ecpm) for name, ecpm in lines if (price := bare_price(name))]
    pairs = sorted({(price, ecpm) for _, price, ecpm in numbered if ecpm})
    if sum(is_near(*pair) for pair in pairs) < 0.8 * len(pairs):
        return False
    steps = [high[1] > low[1] for low, high in pairwise(pairs) if high[0] > low[0]]
    has_decimals = any(_BARE[1].search(name[-_LONGEST:]) for name, _, _ in numbered)
    return has_decimals or any(steps) or (bool(pairs) and all(0.99 <= e / p <= 1.25 for p, e in pairs))
