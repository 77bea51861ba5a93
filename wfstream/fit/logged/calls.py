"""A sample's rows, sorted into requests, features, and the calls to each network in each slot."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Mask
from wfstream.data.logs.sample import Kind, RequestSample

SlotNetwork = tuple[str, str]
BID_KINDS = (Kind.WINNING_BID, Kind.LOSING_BID, Kind.LATE_BID)


class Rows(NamedTuple):
    """`Rows` are some of a sample's rows, by column. `Kind` says what the columns hold."""

    request: Ints  # an index into the sample's requests
    kind: Ints
    price: Floats
    amount: Floats
    seconds: Floats

    def are(self, *kinds: Kind) -> Mask:
        """Mark the rows of some kinds."""
        return np.isin(self.kind, kinds)

    def where(self, chosen: Mask | Ints) -> "Rows":
        """Return some of the rows."""
        return Rows._make(column[chosen] for column in self)


class SortedSample(NamedTuple):
    """A `SortedSample` holds a sample's rows by what they are about."""

    requests: Rows  # one for each request
    in_slot: dict[str, Ints]  # each slot's requests
    features: dict[str, Rows]
    calls: dict[SlotNetwork, Rows]
    bidders: frozenset[str]


def sort_sample(sample: RequestSample, slots: Collection[str]) -> SortedSample:
    """Sort a sample's rows, and keep the calls in these slots."""
    packed = sample.rows()
    starts_request = packed["kind"] <= Kind.ABANDONED
    request = np.cumsum(starts_request) - 1
    rows = Rows(request, packed["kind"], packed["price"], packed["amount"], packed["seconds"])
    names = packed["name"].astype(np.int64)
    slot_codes = names[starts_request]
    slot_names = list(sample.slots)
    network_names = list(sample.networks)
    feature_names = list(sample.features)

    calls = {}
    for code, chosen in _groups(slot_codes[request] * len(network_names) + names, rows.kind >= Kind.ACCEPTED):
        slot, network = divmod(code, len(network_names))
        if slot_names[slot] in slots:
            calls[slot_names[slot], network_names[network]] = rows.where(chosen)
    in_slot = _groups(slot_codes, np.ones(len(slot_codes), bool))
    by_feature = _groups(names, rows.are(Kind.NUMBER, Kind.CATEGORY))
    return SortedSample(
        requests=rows.where(starts_request),
        in_slot={slot_names[code]: chosen for code, chosen in in_slot if slot_names[code] in slots},
        features={feature_names[code]: rows.where(chosen) for code, chosen in by_feature},
        calls=calls,
        bidders=frozenset(sample.bidders),
    )


def _groups(codes: Ints, wanted: Mask) -> list[tuple[int, Ints]]:
    """List each code among the wanted rows, with the positions of its rows in order."""
    positions = np.flatnonzero(wanted)
    positions = positions[np.argsort(codes[positions], kind="stable")]
    distinct, starts = np.unique(codes[positions], return_index=True)
    return list(zip(distinct.tolist(), np.split(positions, starts[1:]), strict=False))
