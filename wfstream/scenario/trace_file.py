"""The file that holds a trace: recorded requests, with their slots, features and bids.

It has three parts: a line of JSON, the bids of each request in turn, and a record for each request. The last
two are packed little-endian numbers. docs/traces.md gives the layout.
"""

import functools
import hashlib
import io
import mmap
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, BinaryIO, cast

import msgspec
import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints, Records
from wfstream.errors import InputError
from wfstream.files import open_input

TRACE_FORMAT = 1
TRACE_KIND = "wfstream trace"
BID = np.dtype([("network", "<u2"), ("price", "<f8")])
_FIT_AGAIN = "Put back the file that was fitted, or fit the scenario again."


class _Format(msgspec.Struct, frozen=True):
    """The part of the header that every format has."""

    kind: str
    format: int


class TraceHeader(_Format, frozen=True):
    """A `TraceHeader` is the file's first line. The numbers after it are indices into its lists."""

    requests: Annotated[int, msgspec.Meta(ge=1, le=caps.TRACE_REQUESTS)]
    networks: tuple[str, ...]
    slots: tuple[str, ...]
    features: dict[str, tuple[str, ...] | None]  # each one's values, or None for a number

    @property
    def request_type(self) -> np.dtype[np.void]:
        """Return the layout of a request's record. `end` counts its bids and those of all before it."""
        features = [
            (feature_field(at), "<f8" if values is None else "<u4")
            for at, values in enumerate(self.features.values())
        ]
        return np.dtype([("end", "<i8"), ("slot", "<u2"), *features])


def feature_field(index: int) -> str:
    """Name the field of a request's record that holds the feature at this place in the header."""
    return f"feature {index}"


class TraceFile:
    """A `TraceFile` is a trace that has been checked, and is mapped into memory and not loaded."""

    def __init__(self, header: TraceHeader, bids: Records, requests: Records) -> None:
        self.header = header
        self.bids = bids
        self.requests = requests

    def valuations(self, rows: Ints) -> Floats:
        """Return the prices of some requests as [networks, requests], with 0 where a network has no bid."""
        ends = self.requests["end"]
        starts = np.where(rows > 0, ends[rows - 1], 0)
        counts = ends[rows] - starts
        owners = np.repeat(np.arange(len(rows)), counts)
        places = np.arange(len(owners)) + (starts - (np.cumsum(counts) - counts))[owners]
        valuations = np.zeros((len(self.header.networks), len(rows)))
        valuations[self.bids["network"][places], owners] = self.bids["price"][places]
        return valuations

    def feature(self, name: str) -> Records:
        """Return a feature of all requests: the index of a category's value, or the number itself."""
        return self.requests[feature_field(list(self.header.features).index(name))]


def open_trace(path: str, sha256: str) -> TraceFile:
    """Open a trace, or raise `InputError` if it is missing, or is not the one that has this hash."""
    if not os.path.isfile(path):  # noqa: PTH113 - `Path.is_file` raises for some paths
        raise InputError("the trace file is missing", _FIT_AGAIN, path)
    status = Path(path).stat()
    return _open_cached(path, sha256, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def file_sha256(file: BinaryIO) -> str:
    """Hash a whole open file."""
    file.seek(0)
    return hashlib.file_digest(cast(io.BufferedReader, file), "sha256").hexdigest()


@functools.lru_cache(4)
def _open_cached(path: str, sha256: str, _version: tuple[int, ...]) -> TraceFile:
    """Check and map a file once, for as long as nothing writes to it."""
    with open_input(path) as file:
        if file_sha256(file) != sha256:
            cause = "the trace file has changed: its hash is not the one in trace.sha256"
            raise InputError(cause, _FIT_AGAIN, path)
        file.seek(0)
        try:
            trace = _map(file)
            _check_contents(trace)
        except InputError as error:
            raise error.within(path) from None
        except (ValueError, RecursionError):  # msgspec's and NumPy's
            raise InputError("this is no trace file, or it is damaged", _FIT_AGAIN, path) from None
    return trace


def _map(file: BinaryIO) -> TraceFile:
    line = file.readline(caps.SCENARIO_BYTES)
    stated = msgspec.json.decode(line, type=_Format)
    if stated.kind != TRACE_KIND:
        raise ValueError
    if stated.format > TRACE_FORMAT:
        raise InputError(f"the trace is of the newer format {stated.format}", "Upgrade wfstream.")
    header = msgspec.json.decode(line, type=TraceHeader)
    content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[len(line) :]
    bid_bytes = len(content) - header.requests * header.request_type.itemsize
    if bid_bytes < 0:
        raise ValueError
    bids = np.frombuffer(content[:bid_bytes], BID)
    return TraceFile(header, bids, np.frombuffer(content[bid_bytes:], header.request_type))


def _check_contents(trace: TraceFile) -> None:
    """Raise `ValueError` if any number is out of range. Kernels index by them, and check nothing."""
    header = trace.header
    ends = trace.requests["end"]
    prices = trace.bids["price"]
    checks = [
        ends[0] >= 0 and ends[-1] == len(trace.bids) and (ends[1:] >= ends[:-1]).all(),
        trace.bids["network"].max() < len(header.networks),
        0 <= prices.min() <= prices.max() <= caps.PRICE,
        trace.requests["slot"].max() < len(header.slots),
        *(_is_in_range(trace, name, header.features) for name in header.features),
    ]
    if not all(checks):
        raise ValueError


def _is_in_range(trace: TraceFile, name: str, features: Mapping[str, tuple[str, ...] | None]) -> bool:
    values = features[name]
    column = trace.feature(name)
    return bool(np.isfinite(column).all() if values is None else column.max() < len(values))
