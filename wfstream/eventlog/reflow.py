"""Rewrites JSON as people save it, such as one array or indented objects, with one event on each line."""

import re
from collections.abc import Iterable, Iterator

from wfstream import caps

_WRAPPER = rb'\{\s*"(?:events|data|records)"\s*:\s*(?=\[\s*\{)'  # an object that only holds the array
_OPENING = re.compile(rb"\s*(?:%s|(?=\[\s*[{\]]|\{[ \t]*\n|\{[^\n]*,[ \t]*\n))" % _WRAPPER)
_PUNCTUATION = re.compile(rb"[\s,\[\]}]*+")
_STRAY_TEXT = re.compile(rb"[^{\n]++(?=[{\n])")
_TO_NEXT_BRACE = re.compile(rb'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+', re.DOTALL)


def events_start(start: bytes) -> int | None:
    """Return the offset at which to reflow a file that begins so, or None if it has an event on each line."""
    opening = _OPENING.match(start)
    return opening.end() if opening else None


class Reflow:
    """A `Reflow` finds the outermost objects in a stream of JSON, and holds only one of them at a time.

    Attributes:
        open_arrays: How many arrays have begun and not ended. Any at the end show that the input was cut.
    """

    def __init__(self) -> None:
        self.open_arrays = 0

    def lines(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the objects as lines. What is no object is passed on, for the decoder to refuse."""
        pending = bytearray()
        scanned = 0
        depth = 0
        for chunk in chunks:
            pending += chunk
            lines = bytearray()
            start = 0  # of the object being scanned
            while True:
                skipped = (_TO_NEXT_BRACE if depth else _PUNCTUATION).match(pending, scanned)
                assert skipped
                scanned = skipped.end()
                if not depth:
                    self.open_arrays += skipped[0].count(b"[") - skipped[0].count(b"]")
                    start = scanned
                mark = pending[scanned : scanned + 1]
                if not mark or (depth and mark == b'"'):  # the chunk ends here, or within this string
                    break
                if not depth and mark != b"{":
                    stray = _STRAY_TEXT.match(pending, scanned)
                    if stray is None:  # it goes on in the next chunk
                        break
                    lines += stray[0] + b"\n"
                    self.open_arrays += stray[0].count(b"[") - stray[0].count(b"]")
                    scanned = stray.end()
                    continue
                depth += 1 if mark == b"{" else -1
                scanned += 1
                if not depth:
                    lines += pending[start:scanned].replace(b"\n", b" ") + b"\n"
            del pending[:start]
            scanned -= start
            if lines or not chunk:  # an empty chunk is passed on, for a caller that follows the file
                yield bytes(lines)
            if len(pending) > caps.LOG_LINE_BYTES:
                break
        if pending:
            yield bytes(pending.replace(b"\n", b" "))
