"""Gathers rows of bids, which come in any order, into the requests of a trace file."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, NamedTuple

import msgspec
import numpy as np

from wfstream import caps
from wfstream.archives import no_temporary_space
from wfstream.arrays import Floats, Ints, Mask, Records
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import DEFAULT_SLOT
from wfstream.scenario.trace_file import BID, TRACE_FORMAT, TRACE_KIND, TraceHeader, feature_field
from wfstream.wording import option

BATCH_ROWS = 10_000
_SPILLED_BID = np.dtype([("request", np.int32), ("network", np.uint16), ("price", float)])
_BIDS_SORTED_AT_ONCE = 1_000_000


class BidRows(NamedTuple):
    """A `BidRows` is a batch of rows from one file, by column. A blank is "" in text, and NaN in numbers."""

    requests: Sequence[str] | None  # their ids, or None if each row is a request of its own
    networks: Sequence[str]
    prices: Floats
    slots: Sequence[str] | None
    features: Mapping[str, Sequence[str] | Floats]
    error_at: Callable[[int, str, str], InputError]  # makes an error of a row, a cause and a remedy


class WrittenTrace(NamedTuple):
    """A `WrittenTrace` describes the file that a `TraceRecorder` wrote."""

    header: TraceHeader
    slots: dict[str, int]  # the requests of each that was kept, busiest first
    slots_found: int
    highest_price: float
    repeated_bids: int  # that were dropped, since their network had a bid as high for the same request


class _Codes:
    """`_Codes` numbers names in the order of their first appearance. A blank is 0."""

    def __init__(self) -> None:
        self.by_name = {"": 0}

    def __len__(self) -> int:
        return len(self.by_name) - 1

    def of(self, names: Sequence[str]) -> Ints:
        for name in dict.fromkeys(names):
            self.by_name.setdefault(name, len(self.by_name))
        return np.fromiter(map(self.by_name.__getitem__, names), np.int64, len(names))


class _RequestNumbers:
    """`_RequestNumbers` numbers ids in the order of their first appearance, in 12 bytes for each.

    An id is known by a 64-bit hash. Of five million, two share one with a chance below one in a million.
    """

    def __init__(self) -> None:
        self.count = 0
        # Sorted hashes with their numbers. Each level is under half as long as the one before it.
        self._levels: list[tuple[Ints, Records]] = []

    def of(self, ids: Sequence[str]) -> Ints:
        hashes = np.fromiter(map(hash, ids), np.int64, len(ids))
        distinct, first_rows, of_row = np.unique(hashes, return_index=True, return_inverse=True)
        numbers = np.full(len(distinct), -1, np.int32)
        for known, known_numbers in self._levels:
            places = np.minimum(np.searchsorted(known, distinct), len(known) - 1)
            found = known[places] == distinct
            numbers[found] = known_numbers[places[found]]
        new = np.flatnonzero(numbers < 0)
        if len(new):
            numbers[new[np.argsort(first_rows[new])]] = self.unnamed(len(new))
            self._remember(distinct[new], numbers[new])
        return numbers[of_row].astype(np.int64)

    def unnamed(self, count: int) -> Ints:
        """Return the next numbers, for requests that no later row can refer to."""
        self.count += count
        if self.count > caps.TRACE_REQUESTS:
            cause = f"the requests are over the limit of {caps.TRACE_REQUESTS:,}"
            raise InputError(cause, "Fit a shorter period.")
        return np.arange(self.count - count, self.count)

    def _remember(self, hashes: Ints, numbers: Records) -> None:
        while self._levels and len(self._levels[-1][0]) <= 2 * len(hashes):
            known, known_numbers = self._levels.pop()
            places = np.searchsorted(known, hashes)
            hashes = np.insert(known, places, hashes)
            numbers = np.insert(known_numbers, places, numbers)
        self._levels.append((hashes, numbers))


class _RequestColumn:
    """A `_RequestColumn` holds the slot, or one feature, of each request. Any of its rows may state it."""

    def __init__(self, noun: str, *, is_number: bool) -> None:
        self.noun = noun
        self.codes = None if is_number else _Codes()
        self.values: Records = np.zeros(0, float if is_number else np.uint32)

    def add(self, rows: BidRows, requests: Ints, cells: Sequence[str] | Floats, count: int) -> None:
        """Record the cells of a batch, whose rows belong to `requests`. There are `count` requests so far."""
        known = len(self.values)
        self.values.resize(count, refcheck=False)
        if self.codes is None:
            self.values[known:] = np.nan
        given = np.asarray(cells) if self.codes is None else self.codes.of(cells)  # type: ignore[arg-type]
        stated = ~self.is_blank(given)
        fills = stated & self.is_blank(self.values[requests])
        _, first = np.unique(requests[fills], return_index=True)
        self.values[requests[fills][first]] = given[fills][first]
        if len(conflicts := np.flatnonzero(stated & (self.values[requests] != given))):
            row = int(conflicts[0])
            earlier, later = self._spelled(self.values[requests[row]]), self._spelled(given[row])
            cause = f"{self.noun} is {later} here, and {earlier} in an earlier row of the same request"
            raise rows.error_at(row, cause, "Give each request an id of its own, in all the files together.")

    def is_blank(self, values: Records) -> Mask:
        return np.asarray(np.isnan(values) if self.codes is None else values == 0)

    def _spelled(self, value: float) -> str:
        return quoted(float(value) if self.codes is None else list(self.codes.by_name)[int(value)])


class _Spilled(NamedTuple):
    """One batch of bids on disk."""

    offset: int
    bids: int
    first_request: int
    last_request: int


class TraceRecorder:
    """A `TraceRecorder` takes batches of rows, and then writes them as a trace. Bids wait on disk.

    `features` says of each feature whether it is a number.
    """

    def __init__(self, spill: IO[bytes], features: Mapping[str, bool]) -> None:
        self.features = features
        self._spill = spill
        self._batches: list[_Spilled] = []
        self._numbers = _RequestNumbers()
        self._networks = _Codes()
        self._slots = _RequestColumn("the slot", is_number=False)
        self._features = {
            name: _RequestColumn(f"the feature {quoted(name)}", is_number=is_number)
            for name, is_number in features.items()
        }

    def add(self, rows: BidRows) -> None:
        """Record a batch. A row with no price, or 0, only shows that its request and network exist."""
        size = len(rows.prices)
        requests = self._numbers.unnamed(size) if rows.requests is None else self._numbers.of(rows.requests)
        self._slots.add(rows, requests, rows.slots or [""] * size, self._numbers.count)
        for name, column in self._features.items():
            column.add(rows, requests, rows.features[name], self._numbers.count)
        networks = self._networks.of(rows.networks)
        self._check_limits()
        is_bid = rows.prices > 0
        if is_bid.any():
            bids = np.rec.fromarrays([requests, networks - 1, rows.prices], _SPILLED_BID)[is_bid]
            span = int(bids["request"].min()), int(bids["request"].max())
            self._batches.append(_Spilled(self._spill.tell(), len(bids), *span))
            self._spill.write(bids.tobytes())

    def write(self, file: IO[bytes], top_slots: int) -> WrittenTrace:
        """Write the requests of the busiest slots. Call it once, after the last `add`."""
        self._numbers = _RequestNumbers()  # frees the ids
        slots, slots_found, slot_of_code = self._busiest_slots(top_slots)
        kept = (slot_of_code >= 0)[self._slots.values]
        values = {name: self._values_of(column, kept) for name, column in self._features.items()}
        header = TraceHeader(
            kind=TRACE_KIND,
            format=TRACE_FORMAT,
            requests=sum(slots.values()),
            networks=tuple(self._networks.by_name)[1:],
            slots=tuple(slots),
            features=values,
        )
        file.write(msgspec.json.encode(header) + b"\n")

        counts = np.zeros(len(kept), np.uint16)
        highest = 0.0
        repeated = 0
        for bids in self._sorted_bids(len(kept)):
            bids = bids[kept[bids["request"]]]
            distinct = _highest_of_each(bids)
            repeated += len(bids) - len(distinct)
            highest = max(highest, distinct["price"].max(initial=0.0))
            requests, bids_of_request = np.unique(distinct["request"], return_counts=True)
            counts[requests] = bids_of_request
            file.write(distinct[["network", "price"]].astype(BID).tobytes())
        for records in self._request_records(header, kept, counts, slot_of_code):
            file.write(records.tobytes())
        return WrittenTrace(header, slots, slots_found, float(highest), repeated)

    def _check_limits(self) -> None:
        if len(self._networks) > caps.NETWORKS:
            raise InputError(f"the networks are over the limit of {caps.NETWORKS:,}", "Check the columns.")
        if len(self._slots.codes or ()) > caps.FEATURE_VALUES:
            raise InputError(f"the slots are over the limit of {caps.FEATURE_VALUES:,}", "Check the columns.")
        sizes = {name: len(column.codes or ()) for name, column in self._features.items()}
        if sum(sizes.values()) > caps.FEATURE_VALUES:
            cause = f"the features' values are over the limit of {caps.FEATURE_VALUES:,}"
            as_number = option("`numeric_features`", "--numeric-feature")
            most = quoted(max(sizes, key=sizes.__getitem__))
            raise InputError(cause, f"Leave out {most}, merge its rare values, or pass it with {as_number}.")

    def _busiest_slots(self, limit: int) -> tuple[dict[str, int], int, Ints]:
        """Return the requests of each slot that is kept, the number of all, and each code's slot or -1."""
        assert self._slots.codes is not None
        names = [name or DEFAULT_SLOT for name in self._slots.codes.by_name]
        totals: dict[str, int] = {}
        for name, count in zip(names, np.bincount(self._slots.values).tolist(), strict=False):
            if count:
                totals[name] = totals.get(name, 0) + count
        busiest = sorted(totals, key=lambda name: (-totals[name], name))[:limit]
        index = {name: at for at, name in enumerate(busiest)}
        slot_of_code = np.array([index.get(name, -1) for name in names])
        return {name: totals[name] for name in busiest}, len(totals), slot_of_code

    def _values_of(self, column: _RequestColumn, kept: Mask) -> tuple[str, ...] | None:
        """List a category's values that occur, and renumber its column by them. Check a number's column."""
        if column.codes is None:
            if lacking := np.count_nonzero(np.isnan(column.values) & kept):
                cause = f"{column.noun} has no number in {lacking:,} of the requests"
                raise InputError(cause, f"Fill it in, or pass it with {option('`features`', '--feature')}.")
            return None
        names = list(column.codes.by_name)
        occurs = np.zeros(len(names), bool)
        occurs[column.values[kept]] = True
        codes = sorted(np.flatnonzero(occurs).tolist(), key=names.__getitem__)
        renumbered = np.zeros(len(names), np.uint32)
        renumbered[codes] = np.arange(len(codes))
        column.values = renumbered[column.values]
        return tuple(names[code] for code in codes)

    def _sorted_bids(self, requests: int) -> Iterator[Records]:
        """Yield the bids for one range of requests after another, by request, network and price."""
        total = sum(batch.bids for batch in self._batches)
        step = max(requests * _BIDS_SORTED_AT_ONCE // max(total, 1), 1)
        for first in range(0, requests, step):
            parts = [np.zeros(0, _SPILLED_BID)]
            for batch in self._batches:
                if batch.first_request < first + step and batch.last_request >= first:
                    self._spill.seek(batch.offset)
                    bids = np.frombuffer(self._spill.read(batch.bids * _SPILLED_BID.itemsize), _SPILLED_BID)
                    parts.append(bids[(first <= bids["request"]) & (bids["request"] < first + step)])
            bids = np.concatenate(parts)
            yield bids[np.lexsort((bids["price"], bids["network"], bids["request"]))]

    def _request_records(
        self, header: TraceHeader, kept: Mask, counts: Records, slot_of_code: Ints
    ) -> Iterable[Records]:
        bids_before = 0
        for first in range(0, len(kept), BATCH_ROWS):
            requests = first + np.flatnonzero(kept[first : first + BATCH_ROWS])
            records = np.zeros(len(requests), header.request_type)
            records["end"] = bids_before + np.cumsum(counts[requests], dtype=np.int64)
            records["slot"] = slot_of_code[self._slots.values[requests]]
            for at, column in enumerate(self._features.values()):
                records[feature_field(at)] = column.values[requests]
            bids_before += int(counts[requests].sum())
            yield records


@contextmanager
def recording_trace(features: Mapping[str, bool]) -> Iterator[TraceRecorder]:
    """Provide an empty `TraceRecorder`, whose temporary file lasts until the block ends."""
    try:
        with tempfile.TemporaryFile() as spill:
            yield TraceRecorder(spill, features)
    except OSError as error:
        raise no_temporary_space(error) from None


def _highest_of_each(bids: Records) -> Records:
    """Keep the last of each network's sorted bids for a request."""
    is_last = np.ones(len(bids), bool)
    is_last[:-1] = (np.diff(bids["request"]) != 0) | (np.diff(bids["network"]) != 0)
    return bids[is_last]
