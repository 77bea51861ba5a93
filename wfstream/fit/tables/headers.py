"""Column names, reduced to what stays the same however a header is spelled."""

import functools
import re
import unicodedata

_SUFFIX = re.compile(r"(?:\s*[(\[](?:[A-Za-z]{3}|[$€£¥]|%|s)[)\]])+$")


@functools.lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Lower-case letters and digits, without accents or a unit: `Est. earnings (USD)` is `estearnings`."""
    text = unicodedata.normalize("NFKD", name[:200]).strip()
    share = "%" * ("%" in text)  # `Winning bids (%)` is not `Winning bids`
    return "".join(filter(str.isalnum, _SUFFIX.sub("", text).casefold())) + share


def header_currency(name: str) -> str | None:
    match = re.search(r"[(\[]([A-Za-z]{3}|[$€£¥])[)\]]\s*$", unicodedata.normalize("NFKC", name[:200]))
    return match[1].upper() if match and match[1].upper() not in ("CPM", "NET", "AVG", "SUM", "EST") else None
