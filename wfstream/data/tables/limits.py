"""Reading a whole table into memory, once it is known to be within the limits."""

import io
import tempfile
from collections.abc import Iterator

from wfstream import caps
from wfstream.data.tables import delimited as text
from wfstream.data.tables import json_records as records
from wfstream.data.tables.archives import ZIP_MARK, no_temporary_space
from wfstream.data.tables.encodings import refuse_binary
from wfstream.errors import InputError
from wfstream.files import marked_encoding

_HELD_IN_MEMORY = 32 << 20
_SHORTEN = "Export a shorter period."


def read_within_limits(stream: io.BufferedReader) -> bytes:
    """Large content waits on disk until it has passed the limits, so that an archive cannot fill memory."""
    try:
        with tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY) as content:
            for chunk in _checked_chunks(stream):
                content.write(chunk)
            content.seek(0)
            return content.read()
    except OSError as error:
        raise no_temporary_space(error) from None


def _checked_chunks(stream: io.BufferedReader) -> Iterator[bytes]:
    start = stream.peek()
    opening = start.decode(marked_encoding(start) or "latin-1", errors="replace")
    is_json = records.is_json(opening)
    has_lines = not is_json and not start.startswith(ZIP_MARK)
    if has_lines:
        refuse_binary(opening[:4096].rstrip("\0") or opening)
    size = lines = values = 0
    while chunk := stream.read(1 << 20):
        if (size := size + len(chunk)) > caps.TABLE_BYTES:
            raise InputError(f"the content is over the limit of {caps.TABLE_BYTES >> 20} MiB", _SHORTEN)
        if has_lines:
            breaks = max(chunk.count(b"\n"), chunk.count(b"\r"))
            if not breaks and len(chunk) > 4 * caps.TABLE_LINE_CHARACTERS:
                raise text.line_too_long(lines + 1)
            if (lines := lines + breaks) > caps.TABLE_ROWS:
                raise InputError(f"the rows are over the limit of {caps.TABLE_ROWS:,}", _SHORTEN)
        elif is_json:
            values += max(chunk.count(b","), chunk.count(b"[") + chunk.count(b"{"))
            if values > caps.JSON_VALUES:
                raise records.too_many_values()
        yield chunk
