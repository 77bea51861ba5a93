"""Floors that teams write into the names of their lines, as in Interstitial_$12.5.

A name may have several *readings*: in inter_1_5$ the floor is 1.5, or 5 after a rank. The eCPM chooses.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from wfstream.data.reports.price_list import prices_option
from wfstream.errors import InputError, quoted

_START = r"(?<![\d.,])"
_END = r"(?![\dx]|[.,]\d)"  # an x makes it a size
_DECIMAL = r"(?P<whole>\d{0,9})[.,](?P<fraction>\d{1,9})"
_WHOLE = r"(?P<whole>\d{1,9})"
_SPLIT = r"(?P<whole>\d{1,4})(?:[_ p-]|dot|point)(?P<fraction>\d{1,3})"  # where a name may not have a point
_SIGN = r"(?P<sign>[$€£¥₹₩₽₺]|(?<![a-z])(?:usd|eur|gbp|jpy|inr|brl)(?![a-z]))"
# The likeliest come first. They read $12.5, 12.5$ and USD_12.5, each also with 12_5 or 12, and then 12€50.
_MARKED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_SIGN} ?{amount}{_END}" for amount in (_DECIMAL, _SPLIT, _WHOLE)),
        rf"{_START}{_DECIMAL}[ _-]?{_SIGN}(?!\d)",
        rf"{_SIGN}[_-]{_DECIMAL}{_END}",
        *(rf"{_START}(?<!\dx){amount}[ _-]?{_SIGN}(?!\d)" for amount in (_SPLIT, _WHOLE)),
        *(rf"{_SIGN}[_-]{amount}{_END}" for amount in (_SPLIT, _WHOLE)),
        rf"(?<![^\s_-]){_WHOLE}{_SIGN}(?P<fraction>\d\d?){_END}",
    )
]
_WORD_START = r"(?<![^\s_$€£¥₹@(-])"
_PRICE_WORD = r"(?:floor|cpm|price)[ _=:-]?"
_SHORT_DECIMAL = r"(?P<whole>\d{1,4})[.,](?P<fraction>\d{1,4})"
_SHORT_WHOLE = r"(?P<whole>\d{1,4})"
_DECIMAL_NUMBER = r"(?<![\d.vV])(?P<whole>\d{1,4})\.(?P<fraction>\d{1,4})(?![\d.])"  # but not v2.1
# A number that ends the name, one after a word such as "floor", and any with a point.
_BARE = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_WORD_START}{amount}\)?$" for amount in (_SHORT_DECIMAL, _SPLIT, _SHORT_WHOLE)),
        *(rf"{_PRICE_WORD}{amount}{_END}" for amount in (_SHORT_DECIMAL, _SPLIT, _SHORT_WHOLE)),
        _DECIMAL_NUMBER,
    )
]
_LONGEST = 500  # characters of a name that are searched
_ECPM_ROUNDING = 1.005


class MarkedPrices(NamedTuple):
    """`MarkedPrices` are the readings of a name that has a currency sign or code, the likeliest first."""

    readings: list[float]
    sign: str


def marked_prices(name: str) -> MarkedPrices | None:
    """Read the numbers beside a currency sign. Raise `InputError` if one is ambiguous, as $1,234 is.

    >>> marked_prices("inter_$12_50_android").readings
    [12.5, 12.0]
    """
    matches = [match for pattern in _MARKED for match in pattern.finditer(name[:_LONGEST])]
    if not matches:
        return None
    if re.search(r"(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)", matches[0][0]):
        cause = f"the price in {quoted(name)} is ambiguous: its comma may mark decimals or thousands"
        raise InputError(cause, f"Give the floors with {prices_option()}.")
    return MarkedPrices(_values(matches), matches[0]["sign"])


def bare_prices(name: str) -> list[float]:
    """Read the numbers above 0 that may be a price although they have no currency, the likeliest first."""
    matches = (pattern.search(name[-_LONGEST:]) for pattern in _BARE)
    return list(filter(None, _values(filter(None, matches))))


def ecpm_fits_floor(floor: float, ecpm: float) -> bool:
    """Tell whether a line with this floor could have this eCPM."""
    return 0.7 * floor <= ecpm <= 3 * floor


def best_reading(readings: Sequence[float], ecpm: float | None) -> float:
    """Choose the highest reading that the eCPM reaches, or else the nearest above it, if either fits it."""
    fitting = [price for price in readings if ecpm and ecpm_fits_floor(price, ecpm)]
    if not ecpm or not fitting:
        return readings[0]
    reached = [price for price in fitting if price <= ecpm * _ECPM_ROUNDING]
    highest_reached = max(reached, default=0)
    return (
        highest_reached
        if _is_just_above(ecpm, highest_reached)
        else min(fitting, key=lambda p: abs(p - ecpm))
    )


def states_floor(name: str, ecpm: float | None) -> bool:
    """Tell whether a name alone proves a floor: by a currency sign, or by a number just under the eCPM."""
    if any(pattern.search(name[:_LONGEST]) for pattern in _MARKED):
        return True
    return any(_is_just_above(ecpm, price) for price in bare_prices(name)) if ecpm else False


def bare_numbers_are_prices(lines: Iterable[tuple[str, float | None]]) -> bool:
    """Judge from each line's name and eCPM whether a report's bare numbers are prices, not ranks or sizes.

    Most of them must fit their eCPMs. Then any one sign is enough: a number has decimals, every eCPM lies
    just above its number, or a higher number has a higher eCPM and the numbers do not merely count from 1.
    """
    has_decimals = False
    pairs = set()
    for name, ecpm in lines:
        if readings := bare_prices(name):
            if re.search(_DECIMAL_NUMBER, name[-_LONGEST:]):
                has_decimals = True
            if ecpm:
                pairs.add((best_reading(readings, ecpm), ecpm))
    if sum(ecpm_fits_floor(price, ecpm) for price, ecpm in pairs) < 0.8 * len(pairs):
        return False
    ecpm_rises = any(
        next_price > price and next_ecpm > ecpm
        for (price, ecpm), (next_price, next_ecpm) in pairwise(sorted(pairs))
    )
    numbers = {price for price, _ in pairs}
    are_ranks = numbers == set(range(1, len(numbers) + 1))
    all_just_above = bool(pairs) and all(_is_just_above(ecpm, price) for price, ecpm in pairs)
    return has_decimals or all_just_above or (ecpm_rises and not are_ranks)


def _is_just_above(ecpm: float, floor: float) -> bool:
    return 0.99 * floor <= ecpm <= 1.25 * floor


def _values(matches: Iterable[re.Match[str]]) -> list[float]:
    """Return the distinct numbers that some matches spell, in their order."""
    numbers = (f"{match['whole']}.{match.groupdict().get('fraction', 0)}" for match in matches)
    return list(dict.fromkeys(map(float, numbers)))
