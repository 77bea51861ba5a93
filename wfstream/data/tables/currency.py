"""Currency signs and codes, of which a set of files may use one."""

import re

from wfstream.errors import InputError, quoted

_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "US$": "USD", "R$": "BRL"}
_CODES_OF_SIGN = {"$": "..D|MXN|ARS|CLP|COP|BRL|.+[$]", "¥": "JPY|CNY|円|元"}


class Currency:
    """The one currency of a set of files."""

    def __init__(self) -> None:
        self.code: str | None = None
        self._where = ""

    def admits(self, sign: str) -> bool:
        code = _SIGNS.get(sign, sign.upper())
        return self.code in (None, code) or bool(re.fullmatch(_CODES_OF_SIGN.get(code, ""), self.code or ""))

    def meet(self, sign: str, file: str, place: str) -> None:
        code = _SIGNS.get(sign, sign.upper())
        if self.code is None or re.fullmatch(_CODES_OF_SIGN.get(self.code, ""), code):
            self.code, self._where = code, f"{file}, {place}"
        elif not self.admits(sign):
            cause = f"mixed currencies: {quoted(code)} here, and {quoted(self.code)} in {self._where}"
            raise InputError(cause, "Export everything in one currency.", file, place)
