"""Floors that teams write into the names of their lines, as in Interstitial_$12.5."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from wfstream.data.reports.price_list import prices_option
from wfstream.errors import InputError, quoted

_AMOUNT = r"(?<![\d.,])(?P<amount>\d{1,9}(?:[.,]\d{1,9})?|\.\d{1,9})"
_END = r"(?![\dx]|[.,]\d|_\d\d?$)"  # in $12_5, the 5 may be a fraction or a serial number
_SIGN = r"(?P<sign>[$€£¥₹]|(?<![a-z])(?:usd|eur)(?![a-z]))"
# As in $12.5, 12.5$ and USD_12.5.
_MARKED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_SIGN} ?{_AMOUNT}{_END}",
        rf"{_AMOUNT}[ _]?{_SIGN}(?!\d)",
        rf"{_SIGN}_{_AMOUNT}{_END}",
    )
]
_LAST_NUMBER = re.compile(r"(?<![^\s_$€£¥₹@(-])(\d{1,4}(?:[.,]\d{1,4}|[_p]\d{1,2})?)\)?$")  # 12_5 is 12.5
_DECIMAL_NUMBER = re.compile(r"(?<![\d.vV])(\d{1,4}\.\d{1,4})(?![\d.])")  # but no version, such as v2.1
_LONGEST = 500  # characters of a name that are searched


class MarkedPrice(NamedTuple):
    """A `MarkedPrice` is a number in a name, with the currency sign or code that shows it to be a price."""

    price: float
    sign: str


def marked_price(name: str) -> MarkedPrice | None:
    """Find a number beside a currency sign. Raise `InputError` if it is ambiguous, as $1,234 is."""
    for pattern in _MARKED:
        if match := pattern.search(name[:_LONGEST]):
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["amount"]):
                cause = f"the price in {quoted(name)} is ambiguous: its comma may mark decimals or thousands"
                raise InputError(cause, f"Give the floors with {prices_option()}.")
            return MarkedPrice(float(match["amount"].replace(",", ".")), match["sign"])
    return None


def bare_price(name: str) -> float | None:
    """Find a number that may be a price: the one that ends the name, or else the first with a point."""
    for pattern in (_LAST_NUMBER, _DECIMAL_NUMBER):
        if match := pattern.search(name[-_LONGEST:]):
            return float(re.sub("[,_p]", ".", match[1]))
    return None


def ecpm_fits_floor(floor: float, ecpm: float) -> bool:
    """Tell whether a line with this floor could have this eCPM."""
    return 0.7 * floor <= ecpm <= 3 * floor


def bare_numbers_are_prices(lines: Iterable[tuple[str, float | None]]) -> bool:
    """Judge from each line's name and eCPM whether a report's bare numbers are prices, not ranks or sizes.

    Most of them must fit their eCPMs. Then any one sign is enough: a number has decimals, a higher number
    has a higher eCPM, or every eCPM lies just above its number.
    """
    has_decimals = False
    pairs = set()
    for name, ecpm in lines:
        if price := bare_price(name):
            if _DECIMAL_NUMBER.search(name[-_LONGEST:]):
                has_decimals = True
            if ecpm:
                pairs.add((price, ecpm))
    if sum(ecpm_fits_floor(price, ecpm) for price, ecpm in pairs) < 0.8 * len(pairs):
        return False
    ecpm_rises = any(
        next_price > price and next_ecpm > ecpm
        for (price, ecpm), (next_price, next_ecpm) in pairwise(sorted(pairs))
    )
    all_just_above = bool(pairs) and all(0.99 <= ecpm / price <= 1.25 for price, ecpm in pairs)
    return has_decimals or ecpm_rises or all_just_above
