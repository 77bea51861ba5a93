"""Cuts a run into slices, between which Python reports progress and sees Ctrl-C."""

import time
from collections.abc import Iterator

_SLICE_SECONDS = 0.05


def slice_sizes(largest: int) -> Iterator[int]:
    """Numbers of requests, which grow while the caller gets through them quickly."""
    size = 1
    while True:
        began = time.monotonic()
        yield size
        quick = time.monotonic() - began < _SLICE_SECONDS
        size = min(size * 8, largest) if quick else max(size // 2, 1)
