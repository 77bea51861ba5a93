"""Simulate, learn and improve ad waterfalls. The names in `__init__.pyi` are the whole public API."""

import sys

import lazy_loader

from wfstream.version import __version__ as __version__

# Each name is imported on first use, so that `wfstream --help` loads neither NumPy nor Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "gymnasium" in sys.modules:  # it finds no plug-ins itself, and is too slow to import for every user
    import wfstream.gym  # noqa: F401
