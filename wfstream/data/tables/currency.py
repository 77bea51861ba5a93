"""Currency signs and codes, of which a set of files may use one."""

import re

from wfstream.errors import InputError, quoted

_CODE_OF_SIGN = {
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "US$": "USD",
    "R$": "BRL",
}
# Several currencies share each of these signs. The pattern matches their codes.
_SHARED_SIGNS = {"$": "..D|MXN|ARS|CLP|COP|BRL|.+[$]", "¥": "JPY|CNY|円|元"}


class Currency:
    """A `Currency` learns the one currency of a set of files, and refuses a second."""

    def __init__(self) -> None:
        self.code: str | None = None  # a shared sign such as $, until something more exact is seen
        self._seen_at = ""

    def admits(self, sign: str) -> bool:
        """Tell whether a sign or code could mean the currency seen so far."""
        code = _code_of(sign)
        return self.code is None or self.code == code or _may_stand_for(code, self.code)

    def record(self, sign: str, file: str, place: str) -> None:
        """Take note of a sign or code at this place, and raise `InputError` if it is another currency."""
        code = _code_of(sign)
        if self.code is None or _may_stand_for(self.code, code):
            self.code = code
            self._seen_at = f"{file}, {place}"
        elif not self.admits(sign):
            cause = f"mixed currencies: {quoted(code)} here, and {quoted(self.code)} in {self._seen_at}"
            raise InputError(cause, "Export everything in one currency.", file, place)


def _code_of(sign: str) -> str:
    return _CODE_OF_SIGN.get(sign, sign.upper())


def _may_stand_for(sign: str, code: str) -> bool:
    return sign in _SHARED_SIGNS and re.fullmatch(_SHARED_SIGNS[sign], code) is not None
