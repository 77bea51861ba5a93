"""CSV that is safe to open in a spreadsheet."""

import codecs
import csv
import io
import math
from collections.abc import Iterable


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    data = text.getvalue().encode(errors="backslashreplace")
    return data if data.isascii() else codecs.BOM_UTF8 + data  # Excel reads UTF-8 only after that mark


def _cell(value: object) -> object:
    """What could pass for a formula gets an apostrophe. So does an apostrophe, so that it can be undone."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(tuple("=+-@'")) or value.startswith(tuple("\t\r\n"))
        return f"'{value}" if risky else value
    return "" if isinstance(value, float) and math.isnan(value) else value
