"""From bytes to text, in whatever encoding a file was saved."""

import re

from wfstream.errors import InputError, quoted
from wfstream.files import marked_encoding

WRONG_KIND_REMEDY = "Give a CSV, TSV, JSON or xlsx file."

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_DOUBLE_BYTE_PAGES = ["gb18030", "cp949"]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 950)), *_DOUBLE_BYTE_PAGES]
_COMMON_DOUBLE_BYTES = re.compile(rb"(?:[\xa1-\xa8\xb0-\xd7][\xa1-\xfe]|[\x00-\x7f])*+")
_NOT_HANGUL = re.compile("[\u4e00-\ufaff\ufffd](?<![\uac00-\ud7a3])")
# Western text has accents singly or in pairs among plain letters; other scripts read as runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][³¹¥£¿¡¯¼¾¨][^\s\d]")
_SAMPLE = 1 << 16


def decode(data: bytes) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            cause = f"the {encoding} text is damaged or cut short"
            raise InputError(cause, "Save it again.", place=f"byte {error.start:,}") from None
        text, encoding = _decode_legacy(data)
    refuse_binary(text[:4096].rstrip("\0"))
    return text.rstrip("\0\x1a").lstrip("\ufeff"), encoding


def refuse_binary(start: str) -> None:
    if start.startswith("%PDF"):
        raise InputError("this is the wrong kind of file: a PDF", WRONG_KIND_REMEDY)
    if found := _CONTROL.search(start):
        cause = f"this is the wrong kind of file, or damaged: it holds the control code {quoted(found[0])}"
        line = start.count("\n", 0, found.start()) + 1
        raise InputError(cause, WRONG_KIND_REMEDY, place=f"line {line}")


def _decode_legacy(data: bytes) -> tuple[str, str]:
    lines = dict.fromkeys(line for line in data[: 1 << 24].splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    sample = sample[: sample.rfind(b"\n", 0, _SAMPLE) + 1 or _SAMPLE] if len(sample) > _SAMPLE else sample
    as_utf8 = sample.decode(errors="surrogateescape")
    undecoded = len(_UNDECODED.findall(as_utf8))
    if sum(not letter.isascii() for letter in as_utf8) >= 3 * undecoded > 0 or marked_encoding(data):
        # Mostly UTF-8, with a few cells pasted in from elsewhere.
        text = data.decode(errors="surrogateescape")
        return _UNDECODED.sub(
            lambda byte: _western(bytes([ord(byte[0]) & 0xFF])), text
        ), "mixed utf-8 and cp1252"
    encoding = _code_page(sample)
    return data.decode(encoding, errors="replace"), encoding


def _code_page(sample: bytes) -> str:
    """The detector strays on the few words that a report has, so two common cases are narrowed first."""
    if "\ufffd" not in (western := _western(sample)) and not _NOT_WESTERN.search(western):
        return "cp1252"
    pages = _DOUBLE_BYTE_PAGES if _COMMON_DOUBLE_BYTES.fullmatch(sample) else _CODE_PAGES
    if pages is _DOUBLE_BYTE_PAGES and _NOT_HANGUL.search(sample.decode("cp949", errors="replace")):
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _western(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")
