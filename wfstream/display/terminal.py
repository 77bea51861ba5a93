"""Tables and text for a terminal. Nothing from a user's file is read as markup or as an escape code."""

import os
from collections.abc import Iterable, Sequence
from typing import IO

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from wfstream.waterfall import Line

# Joiners are part of the spelling in Persian and Indic scripts, and move no cursor.
_HARMLESS = "\n\u200c\u200d\u00a0\u3000"


def printable(text: str) -> str:
    """The text with control characters spelled out."""
    return "".join(c if c.isprintable() or c in _HARMLESS else ascii(c)[1:-1] for c in text)


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Table:
    """A table whose columns after the first `text_columns` hold figures. Empty headers are not drawn."""
    drawn = Table(box=box.SIMPLE_HEAD, show_header=any(headers), show_edge=False, pad_edge=False)
    for at, header in enumerate(headers):
        drawn.add_column(plain(header), justify="left" if at < text_columns else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*(plain(cell.replace("\n", "\\n")) for cell in row))
    return drawn


def show(*parts: RenderableType, stderr: bool = False) -> bool:
    """Print tables and sentences, with an empty line between them. Returns as `write` does."""
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = 160
    with console.capture() as drawn:
        for at, part in enumerate(parts):
            if at:
                console.print()
            console.print(
                plain(part) if isinstance(part, str) else part, soft_wrap=isinstance(part, str | Text)
            )
    return write("".join(f"{line.rstrip()}\n" for line in drawn.get().splitlines()), console.file)


def write(text: str, stream: IO[str]) -> bool:
    """Whether anyone is still reading. A reader that has had enough, as `head` does, is no failure."""
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python would fail again on exit
        return False
    return True


def figure(value: float | None, spec: str = ",.6g") -> str:
    return "unknown" if value is None else format(value, spec)


def line_text(line: Line) -> str:
    return f"{line.buyer} @ {line.price:g}"
