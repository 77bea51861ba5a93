"""Column names, reduced to what stays the same however a header is spelled."""

import functools
import re
import unicodedata

_SUFFIX = re.compile(r"(?:\s*[(\[](?:[A-Za-z]{3}|[$€£¥]|%|s)[)\]])+$|[ _](?i:usd|eur|gbp)$")
_CURRENCY = re.compile(r"[(\[](?!CPM|NET|AVG|SUM|EST)([A-Z]{3}|[$€£¥])[)\]]$|[ _](USD|EUR|GBP)$")


@functools.lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Lower-case letters and digits, without accents or a unit: `Est. earnings (USD)` is `estearnings`."""
    text = unicodedata.normalize("NFKD", name[:200]).strip()
    share = "%" * ("%" in text)  # `Winning bids (%)` is not `Winning bids`
    return "".join(filter(str.isalnum, _SUFFIX.sub("", text).casefold())) + share


def header_currency(name: str) -> str | None:
    match = _CURRENCY.search(unicodedata.normalize("NFKC", name[:200]).strip().upper())
    return match and (match[1] or match[2])
