"""What every HTML page shares: the templates and the colours."""

import jinja2
from markupsafe import Markup

from wfstream.display.terminal import printable
from wfstream.version import __version__

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def _spell_out_controls(value: object) -> object:
    """Make text printable. Jinja calls this on all that a template prints, so no name is overlooked."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(value)
    return value


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("wfstream.display"),
    autoescape=True,
    finalize=_spell_out_controls,
    undefined=jinja2.StrictUndefined,
    lstrip_blocks=True,
)


def render_page(template: str, **values: object) -> str:
    """Fill in one of the files in display/templates with these values, and return the page's HTML."""
    return _TEMPLATES.get_template(template).render(version=__version__, **values)
