"""Counts the calls to each line in the text of a log that we wrote, without decoding them.

Most of a log is offers and answers, which differ from thousands of others only in their time and request.
So a kernel groups them by slot and by the rest of their text, and only one of each group is decoded.
"""

from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Ints, Record, Records
from wfstream.errors import InputError
from wfstream.events import Abandoned, Accept, Offer, Reject, Request, Timeout
from wfstream.kernels.jit import as_index, bind, inline_kernel, kernel
from wfstream.market.line_counts import CountsByLine

Text = NDArray[np.uint8]

_MOST_GROUPS = 1 << 16
_PLACES = 2 * _MOST_GROUPS  # of the hash table
_REMEMBERED_REQUESTS = 1 << 17  # the latest; a call in an older one leaves the log to the audit
_UNREADABLE = -1
_FNV_PRIME = 0x100000001B3  # 63 bits of hash stand for a group's text; a collision is an accepted risk

# The events that share a kind, a slot, and all that follows their request's number.
_GROUP = np.dtype(
    [
        ("hash", np.int64),
        ("slot", np.int64),  # the place of the group of their `request` events
        ("events", np.int64),
        ("ticks", float),  # from their requests' arrivals, in all
        ("reward", float),  # of the sales that followed them
    ]
)
_REQUEST = np.dtype([("number", np.int64), ("arrival", np.int64), ("slot", np.int64), ("latest", np.int64)])
_FOUND = np.dtype([("kept_bytes", np.int64), ("sales", np.int64), ("groups", np.int64)])

# Our writer starts every line in the same way: {"event":"offer","t":1.5,"request":7,...
_TAG_AT = len('{"event":"')
_TO_TIME = len('","t":')
_TO_REQUEST = len(',"request":')
_TO_SLOT = len(',"slot":"')
_QUOTE, _BACKSLASH, _COMMA, _POINT, _MINUS, _ZERO = b'"\\,.-0'
# Three letters tell an event's kind.
_REQ, _OFF, _ACC, _REJ, _TIM, _ABA, _SOL, _BID, _LAT = map(
    int.from_bytes, (b"req", b"off", b"acc", b"rej", b"tim", b"aba", b"sol", b"bid", b"lat")
)
_GROUPED = msgspec.json.Decoder(Request | Offer | Accept | Reject | Timeout | Abandoned)


class _Tables(NamedTuple):
    groups: Records  # [_PLACES] of _GROUP
    requests: Records  # [_REMEMBERED_REQUESTS] of _REQUEST, by the remainder of their number
    first_lines: Ints  # [_MOST_GROUPS, 3] each group's place, and where its first line starts and ends


class _Skimmed(NamedTuple):
    """What the kernel makes of one chunk of lines."""

    found: Records  # [1] of _FOUND; `groups` counts on from chunk to chunk
    kept: Text  # the lines that are not only about a call or a bid
    sales: Ints  # for each sale, the group of the event before it in its request


class CallScanner:
    """A `CallScanner` takes a whole log chunk by chunk, and then gives its figures by line.

    It raises `InputError` if the lines are not laid out as ours, or too few of them are alike.
    """

    def __init__(self) -> None:
        self._tables = _Tables(
            np.zeros(_PLACES, _GROUP),
            np.zeros(_REMEMBERED_REQUESTS, _REQUEST),
            np.zeros((_MOST_GROUPS, 3), np.int64),
        )
        self._found = np.zeros(1, _FOUND)
        self._sales = np.zeros(0, np.int64)
        self._examples: dict[int, Any] = {}  # of each group, by its place

    def skim(self, chunk: bytes) -> memoryview:
        """Count the calls in some whole lines, and return those that begin or end a request or the run."""
        text = np.frombuffer(chunk, np.uint8)
        line_ends = np.flatnonzero(text == ord("\n"))
        skimmed = _Skimmed(self._found, np.empty_like(text), np.empty_like(line_ends))
        if not bind(_skim, text, line_ends, self._tables, skimmed)(text, line_ends, self._tables, skimmed):
            raise InputError("the calls cannot be counted in bulk")
        kept_bytes, sales, groups = self._found[0].tolist()
        for place, start, end in self._tables.first_lines[len(self._examples) : groups].tolist():
            example = self._examples[place] = _GROUPED.decode(chunk[start:end])
            if not chunk.startswith(msgspec.json.encode(example)[:-1], start):
                raise InputError("an event is not laid out as ours are")
        self._sales = skimmed.sales[:sales]
        return skimmed.kept[:kept_bytes].data

    def add_rewards(self, rewards: list[float]) -> None:
        """Take the reward of each sale in the last chunk. They are added in order, as the run added them."""
        np.add.at(self._tables.groups["reward"], self._sales, rewards)

    def add_to(self, counts: CountsByLine) -> None:
        """Add the figures of every line. Each offer must have had its answer, as in a log that is whole."""
        for place, example in self._examples.items():
            called = example.waiting_for if isinstance(example, Abandoned) else example
            if called is None or isinstance(called, Request) or getattr(called, "via", None) is not None:
                continue
            _, slot_place, events, ticks, reward = self._tables.groups[place].tolist()
            line = counts[self._examples[slot_place].slot][called.buyer][called.price]
            if isinstance(example, Offer):
                line.offers += events
                line.ticks -= ticks
            else:
                line.ticks += ticks
            if isinstance(example, Timeout):
                line.timeouts += events
            if isinstance(example, Accept):
                line.accepts += events
                line.reward += reward


@kernel
def _skim(text: Text, line_ends: Ints, tables: _Tables, skimmed: _Skimmed) -> bool:
    """Group the calls in a chunk and copy its other lines. Return whether that could be done."""
    found = skimmed.found[0]
    found["kept_bytes"] = found["sales"] = 0
    start = 0
    for end in line_ends:
        if end - start < _TAG_AT + 3:
            return False
        at = start + _TAG_AT
        kind = _byte(text, at) << 16 | _byte(text, at + 1) << 8 | _byte(text, at + 2)
        is_call = kind in (_OFF, _ACC, _REJ, _TIM)
        if (is_call or kind in (_REQ, _ABA, _SOL)) and not _count(text, start, end, kind, tables, skimmed):
            return False
        if not (is_call or kind in (_BID, _LAT)):
            source = text[as_index(start) : as_index(end + 1)]
            target = skimmed.kept[as_index(found["kept_bytes"]) :]
            for at in range(len(source)):
                target[at] = source[at]
            found["kept_bytes"] += len(source)
        start = end + 1
    return True


@inline_kernel
def _count(text: Text, start: int, end: int, kind: int, tables: _Tables, skimmed: _Skimmed) -> bool:
    """Add one line to its group. Return whether that could be done."""
    found = skimmed.found[0]
    now, at = _read_ticks(text, _string_end(text, start + _TAG_AT, end) + _TO_TIME, end)
    number, at = _read_digits(text, at + _TO_REQUEST, end, 0)
    request: Record = tables.requests[as_index(number) % _REMEMBERED_REQUESTS]
    if now == _UNREADABLE or (kind != _REQ and request["number"] != number):
        return False
    if kind == _SOL:
        skimmed.sales[found["sales"]] = request["latest"]
        found["sales"] += 1
        return True
    if kind == _REQ:
        key = _hash(text, at, _string_end(text, at + _TO_SLOT, end), kind)
    else:
        key = _hash(text, at, end, request["slot"] << 24 | kind)
    place = _place_of(tables.groups, key)
    if kind == _REQ:
        request["number"] = number
        request["arrival"] = now
        request["slot"] = place
    group = tables.groups[place]
    if not group["events"]:
        if found["groups"] == len(tables.first_lines):
            return False
        first = tables.first_lines[found["groups"]]
        first[0], first[1], first[2] = place, start, end
        found["groups"] += 1
        group["hash"] = key
        group["slot"] = request["slot"]
    group["events"] += 1
    group["ticks"] += now - request["arrival"]
    request["latest"] = place
    return True


@inline_kernel
def _place_of(groups: Records, key: int) -> int:
    """Find the group with this hash, or else the free place where it belongs."""
    place = as_index(key >> 24) % _PLACES
    while groups[place]["events"] and groups[place]["hash"] != key:
        place = as_index(place + 1) % _PLACES
    return place


@inline_kernel
def _hash(text: Text, start: int, end: int, seed: int) -> int:
    key = as_index(seed * _FNV_PRIME)
    for at in range(start, end):
        key = as_index((key ^ _byte(text, at)) * _FNV_PRIME)
    return key


@inline_kernel
def _string_end(text: Text, at: int, end: int) -> int:
    """Find the quote that closes the string in which `at` lies."""
    while at < end and _byte(text, at) != _QUOTE:
        at += 2 if _byte(text, at) == _BACKSLASH else 1
    return min(at, end)


@inline_kernel
def _read_ticks(text: Text, at: int, end: int) -> tuple[int, int]:
    """Read seconds as whole ticks, and return them with the place after them."""
    ticks, point = _read_digits(text, at, end, 0)
    if point + 3 < end and _byte(text, point + 1) == _MINUS:  # 1e-6 to 9e-6
        return ticks, point + 3
    if point >= end or _byte(text, point) != _POINT:
        return _UNREADABLE, end
    ticks, at = _read_digits(text, point + 1, end, ticks)
    decimals = at - point - 1
    if decimals > 6 or _byte(text, at) != _COMMA:
        return _UNREADABLE, end
    for _ in range(6 - decimals):
        ticks *= 10
    return ticks, at


@inline_kernel
def _read_digits(text: Text, at: int, end: int, number: int) -> tuple[int, int]:
    """Append the digits from `at` on to a number, and return it with the place after them."""
    while at < end and _ZERO <= _byte(text, at) <= _ZERO + 9:
        number = 10 * number + _byte(text, at) - _ZERO
        at += 1
    return number, at


@inline_kernel
def _byte(text: Text, at: int) -> int:
    """Return a byte as a wide number, so that it can be shifted and multiplied."""
    return np.int64(text[as_index(at)])  # type: ignore[return-value]
