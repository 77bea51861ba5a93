"""Names of networks, lines and slots, which people spell in several ways."""

import functools
import unicodedata

from wfstream.data.account import Remarks
from wfstream.errors import quoted

_PLAIN_SPACES = str.maketrans("\xa0\u2007\u202f", "   ", "\u200b\u2060\ufeff")  # the last three have no width


class Spellings:
    """`Spellings` remembers how each name was first spelled, in any of a set of files."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._first: dict[tuple[str, str], str] = {}  # by field and folded name

    def unified(self, field: str, names: list[str]) -> list[str]:
        """Return a field's names, each in its first spelling."""
        kept = {name: self._first.setdefault((field, folded(name)), name) for name in dict.fromkeys(names)}
        for name, spelling in kept.items():
            if name != spelling:
                self._remarks.note(
                    "Names that differ only in letter case or spacing were taken as one", quoted(spelling)
                )
        return [kept[name] for name in names]


def clean_name(name: str) -> str:
    """Remove from a name what cannot be seen: outer spaces, non-breaking ones, and decomposed accents."""
    if name.isascii():
        return name.strip()
    return unicodedata.normalize("NFC", name.translate(_PLAIN_SPACES).strip())


@functools.lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """Remove from a name the differences of case, spacing and a final full stop, to compare it."""
    return " ".join(unicodedata.normalize("NFKC", clean_name(name)).casefold().rstrip(".").split())
