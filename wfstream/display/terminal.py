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
_WIDTH_WHEN_REDIRECTED = 160  # a file or a pipe has no width, and tables should not be folded there


def printable(text: str) -> str:
    """Replace each control character by its Python escape, so that it is seen and not obeyed."""
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable() or character in _HARMLESS:
        return character
    return ascii(character).strip("'")


def shortened(text: str, width: int) -> str:
    """Cut the middle out of text that is wider than `width`."""
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"


def plain(text: str, style: str = "") -> Text:
    """Wrap text so that Rich prints it as it is, and reads no markup in it."""
    return Text(printable(text), style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Table:
    """Build a table whose first `text_columns` columns are aligned left, and the rest, for figures, right.

    The header row is left out if every header is empty.
    """
    drawn = Table(box=box.SIMPLE_HEAD, show_header=any(headers), show_edge=False, pad_edge=False)
    for header in headers[:text_columns]:
        drawn.add_column(plain(header), justify="left", overflow="fold")
    for header in headers[text_columns:]:
        drawn.add_column(plain(header), justify="right", overflow="fold")
    for row in rows:
        drawn.add_row(*(plain(cell.replace("\n", "\\n")) for cell in row))
    return drawn


def show(*blocks: RenderableType, stderr: bool = False) -> bool:
    """Print tables and paragraphs with an empty line between them, and return whether anyone still reads."""
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_WHEN_REDIRECTED
    with console.capture() as captured:
        for index, block in enumerate(blocks):
            if index > 0:
                console.print()
            if isinstance(block, str):
                block = plain(block)
            # The terminal wraps paragraphs, so that a path or a command in one can be copied whole.
            console.print(block, soft_wrap=isinstance(block, Text))
    without_padding = "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())
    return write(without_padding, console.file)


def write(text: str, stream: IO[str]) -> bool:
    """Write and flush the text, and return whether the stream still has a reader.

    A reader that closes its pipe early, as `head` does, is no failure.
    """
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python would fail again on exit
        return False
    return True


def figure(value: float | None, spec: str = ",.6g") -> str:
    """Format a number by a `format` specification, or return "unknown" for None."""
    return "unknown" if value is None else format(value, spec)


def line_text(line: Line) -> str:
    """Write a waterfall's line as its buyer and price, as in "atlas @ 12.5"."""
    return f"{line.buyer} @ {line.price:g}"
