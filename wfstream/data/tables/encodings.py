"""From bytes to text, in whatever encoding a file was saved."""

import codecs
import io
import re

from wfstream.errors import InputError, quoted
from wfstream.files import marked_encoding

WRONG_KIND_REMEDY = "Give a CSV, TSV, JSON or xlsx file."

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a byte that is not UTF-8
_DOUBLE_BYTE_PAGES = ["gb18030", "cp949"]  # Chinese and Korean
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 950)), *_DOUBLE_BYTE_PAGES]
_COMMON_DOUBLE_BYTES = re.compile(rb"(?:[\xa1-\xa8\xb0-\xd7][\xa1-\xfe]|[\x00-\x7f])*+")
_NOT_HANGUL = re.compile("[\u4e00-\ufaff\ufffd](?<![\uac00-\ud7a3])")
# Western text has accents singly or in pairs among plain letters; other scripts read as runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][³¹¥£¿¡¯¼¾¨][^\s\d]")
_AS_WESTERN = "wfstream-cp1252"  # the name of an error handler
_SEARCHED_BYTES = 1 << 24
_SAMPLE_BYTES = 1 << 16


def decode(data: bytes) -> tuple[str, str]:
    """Return the text of a file and the name of its encoding, which is guessed if it is not Unicode."""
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


def decoding(stream: io.BufferedReader, encoding: str) -> io.TextIOWrapper:
    """Read a stream as text, in the encoding that `decode` named for its start."""
    if encoding.startswith(("utf-8", "mixed")):
        codecs.register_error(_AS_WESTERN, _error_as_western)
        return io.TextIOWrapper(stream, "utf-8-sig", errors=_AS_WESTERN)
    return io.TextIOWrapper(stream, encoding, errors="replace")


def refuse_binary(start: str) -> None:
    """Raise `InputError` if the start of a file shows that it is not text."""
    if start.startswith("%PDF"):
        raise InputError("this is the wrong kind of file: a PDF", WRONG_KIND_REMEDY)
    if found := _CONTROL.search(start):
        cause = f"this is the wrong kind of file, or damaged: it holds the control code {quoted(found[0])}"
        line = start.count("\n", 0, found.start()) + 1
        raise InputError(cause, WRONG_KIND_REMEDY, place=f"line {line}")


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """Decode a file that is not valid UTF-8, and name the encoding that was assumed."""
    sample = _non_ascii_sample(data)
    if _is_mostly_utf8(sample) or marked_encoding(data):
        # A few cells were pasted in from elsewhere.
        text = data.decode(errors="surrogateescape")
        return _UNDECODED.sub(_stray_byte_as_western, text), "mixed utf-8 and cp1252"
    encoding = _guess_code_page(sample)
    return data.decode(encoding, errors="replace"), encoding


def _non_ascii_sample(data: bytes) -> bytes:
    """Gather the distinct lines that are not plain ASCII, since only they tell encodings apart."""
    lines = dict.fromkeys(line for line in data[:_SEARCHED_BYTES].splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    if len(sample) <= _SAMPLE_BYTES:
        return sample
    end_of_whole_lines = sample.rfind(b"\n", 0, _SAMPLE_BYTES) + 1
    return sample[: end_of_whole_lines or _SAMPLE_BYTES]


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="surrogateescape")
    undecoded = len(_UNDECODED.findall(text))
    non_ascii = sum(not letter.isascii() for letter in text)
    return undecoded > 0 and non_ascii >= 3 * undecoded


def _guess_code_page(sample: bytes) -> str:
    """Name the likeliest code page.

    The detector strays on the few words that a report has, so the common cases are narrowed first.
    """
    western = _as_western(sample)
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    pages = _CODE_PAGES
    if _COMMON_DOUBLE_BYTES.fullmatch(sample):
        if _NOT_HANGUL.search(sample.decode("cp949", errors="replace")):
            return "gb18030"
        pages = _DOUBLE_BYTE_PAGES
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _stray_byte_as_western(match: re.Match[str]) -> str:
    return _as_western(match[0].encode(errors="surrogateescape"))


def _error_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _as_western(error.object[error.start : error.end]), error.end


def _as_western(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")
