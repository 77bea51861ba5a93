"""What every Matplotlib plot shares: its style, its labels and units, and the way into a page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from wfstream.display.html import COLOURS
from wfstream.display.terminal import printable

GREY = "#666666"
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.figsize": (4.8, 3.3),  # about a phone's width, so that labels keep their size there
    "font.size": 10.5,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "wfstream",
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "text.usetex": False,
}


class Units(NamedTuple):
    price: str  # of prices and rewards
    total: str  # of a sum of rewards
    rewards_per_money: int


UNITS = {
    "impression": Units("currency units", "currency units", 1),
    "cpm": Units("CPM", "CPM \N{MULTIPLICATION SIGN} requests", 1000),
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Build and save figures inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def label(name: str, width: int = 32) -> str:
    """A name as a plot can show it. Matplotlib would leave one that starts with _ out of a legend."""
    text = printable(name).replace("\n", " ")
    text = text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return f" {text}" if text.startswith("_") else text


def inline_svg(figure: Figure) -> Markup:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = buffer.getvalue()
    return Markup(
        re.sub(r"<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg") :], count=1)
    )
