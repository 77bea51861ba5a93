"""What every Matplotlib plot shares: its style, its labels and units, and its conversion to inline SVG."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from wfstream.display.html import COLOURS
from wfstream.display.terminal import printable, shortened

GREY = "#666666"
_ONE_AT_A_TIME = threading.RLock()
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
    """`Units` holds the axis labels and the scale that go with a scenario's `price_unit`."""

    price: str  # the unit of prices and rewards
    total: str  # the unit of a sum of rewards
    rewards_per_money: int  # what to divide a sum of rewards by, to get money


UNITS = {
    "impression": Units("currency units", "currency units", 1),
    "cpm": Units("CPM", "CPM \N{MULTIPLICATION SIGN} requests", 1000),
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Apply our Matplotlib style, and none of the caller's, within this block. Build and save figures in it.

    Matplotlib's settings belong to the whole process, so threads take turns.
    """
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has fonts that Matplotlib lacks
        yield


def label(name: str, width: int = 32) -> str:
    """Fit a user's name for a plot: printable, on one line, and cut in the middle if wider than `width`."""
    text = shortened(printable(name).replace("\n", " "), width)
    if text.startswith("_"):  # Matplotlib would leave it out of a legend
        text = f" {text}"
    return text


def inline_svg(figure: Figure) -> Markup:
    """Render a figure as an `<svg>` element that scales to its place in a page."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))  # so one result gives one page
    figure.savefig(buffer, format="svg", metadata=no_metadata)
    document = buffer.getvalue()
    element = document[document.index("<svg") :]
    # Of the opening tag's attributes only viewBox stays, so that the page's CSS sets the size.
    return Markup(re.sub(r'<svg [^>]*?(viewBox="[^"]*")[^>]*>', r"<svg \1>", element, count=1))
