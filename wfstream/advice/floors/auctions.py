"""Collects the auctions of the slots that have only bidders, in bounded memory."""

import random
from array import array
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfstream.arrays import Floats, Ints, Mask
from wfstream.data.logs.requests import WholeRequest
from wfstream.events import SKIPPED_GROUP, Abandoned, Bid, Reject, Sold

NO_GROUP = -1
_MOST_KEPT = 20_000  # auctions of a slot with its floors skipped, and as many with them in force
_FAILED = -1.0  # in place of a bid
_RECORD = np.dtype([("bidder", "d"), ("floor", "d"), ("bid", "d")])


@dataclass(frozen=True)
class Auctions:
    """An `Auctions` holds one slot's auctions in order of time, with a row each and a column for each bidder.

    Those of a busy slot are a random sample, but `requests` and the rewards count them all.
    """

    bidders: tuple[str, ...]
    floors: Floats  # 0 for none, and for a bidder that was not asked
    bids: Floats  # 0 for none; one that is below its floor was rejected
    answered: Mask  # whether the bidder was asked, and neither failed nor timed out
    uneven: Mask  # whether an auction's bidders had different floors
    groups: Ints  # a number for each auction's group in an experiment, or `NO_GROUP`
    skipped: Mask  # whether an auction is in the group that goes without floors
    requests: int
    mean_reward: float
    payout: float  # the part of the winning bids that was earned, after any fees and show rates

    @cached_property
    def floor(self) -> Floats:
        """Each auction's highest floor."""
        return np.asarray(self.floors.max(axis=1))

    @cached_property
    def price(self) -> Floats:
        """Each auction's best bid that met its floor, or 0."""
        return np.asarray(np.where(self.bids >= self.floors, self.bids, 0).max(axis=1))


class _Sample:
    """A `_Sample` keeps a uniform random choice of what it is given (reservoir sampling)."""

    def __init__(self) -> None:
        self.kept: list[bytes] = []
        self._seen = 0

    def place(self, rng: random.Random) -> int | None:
        """Return where in `kept` to put the next item, or None to pass it over."""
        self._seen += 1
        if len(self.kept) < _MOST_KEPT:
            self.kept.append(b"")
            return len(self.kept) - 1
        index = rng.randrange(self._seen)
        return index if index < _MOST_KEPT else None


class _SlotTally:
    """A `_SlotTally` sums up a slot's auctions, and keeps a sample of them, packed as `_RECORD`s."""

    def __init__(self) -> None:
        self.requests = 0
        self._rewards = 0.0
        self._prices = 0.0
        self._bidders: dict[str, int] = {}
        self._groups: dict[str | None, int] = {None: NO_GROUP}
        self._skipped = _Sample()  # these are few and precious, so the others must not crowd them out
        self._others = _Sample()

    @property
    def bidders(self) -> list[str]:
        return sorted(self._bidders)

    def add(self, whole: WholeRequest, rng: random.Random) -> None:
        self.requests += 1
        if isinstance(whole.ending, Sold):
            self._rewards += whole.ending.reward
            self._prices += whole.ending.price
        request = whole.request
        sample = self._skipped if request.group == SKIPPED_GROUP else self._others
        if (place := sample.place(rng)) is None:
            return
        group = self._groups.setdefault(request.group, len(self._groups))
        packed = array("d", (request.t, self.requests, group))
        floors, bids = _floors_and_bids(whole)
        for name, floor in floors.items():
            column = self._bidders.setdefault(name, len(self._bidders))
            packed.extend((column, floor, bids.get(name, 0.0)))
        sample.kept[place] = packed.tobytes()

    def auctions(self) -> Auctions:
        kept = self._skipped.kept + self._others.kept
        size = _RECORD.itemsize  # the heading of an auction is as long as the record of a bidder
        times, numbers, groups = np.frombuffer(b"".join(each[:size] for each in kept)).reshape(-1, 3).T
        order = np.lexsort((numbers, times))
        records = np.frombuffer(b"".join(kept[index][size:] for index in order), _RECORD)
        rows = np.repeat(np.arange(len(kept)), [len(kept[index]) // size - 1 for index in order])
        names = self.bidders
        column_of = np.argsort([self._bidders[name] for name in names])
        cells = rows, column_of[records["bidder"].astype(int)]

        floors = np.full((len(kept), len(names)), np.nan, order="F")
        floors[cells] = records["floor"]
        bids = np.full_like(floors, _FAILED)
        bids[cells] = records["bid"]
        return Auctions(
            bidders=tuple(names),
            floors=np.nan_to_num(floors),
            bids=np.maximum(bids, 0),
            answered=bids != _FAILED,
            uneven=np.fmin.reduce(floors, axis=1) < np.fmax.reduce(floors, axis=1),
            groups=groups[order].astype(np.int64),
            skipped=order < len(self._skipped.kept),
            requests=self.requests,
            mean_reward=self._rewards / self.requests,
            payout=self._rewards / self._prices if self._prices else 1.0,
        )


class AuctionCollector:
    """An `AuctionCollector` takes a log's requests, and keeps those that have only bidders."""

    def __init__(self) -> None:
        self._tallies: dict[str, _SlotTally] = {}
        self._rng = random.Random(0)

    def add(self, whole: WholeRequest) -> None:
        """Take the next request."""
        if whole.offers or whole.lines:
            return
        slot = whole.request.slot
        if slot not in self._tallies:
            self._tallies[slot] = _SlotTally()
        self._tallies[slot].add(whole, self._rng)

    def drop(self, slots: Collection[str]) -> None:
        """Forget some slots, such as those whose other requests have a waterfall."""
        self._tallies = {name: tally for name, tally in self._tallies.items() if name not in slots}

    @property
    def slot_names(self) -> list[str]:
        """The slots in which some bidder was asked, busiest first."""
        names = [name for name, tally in self._tallies.items() if tally.bidders]
        return sorted(names, key=lambda name: (-self._tallies[name].requests, name))

    @property
    def bidders(self) -> dict[str, list[str]]:
        """The bidders of each of `slot_names`."""
        return {name: self._tallies[name].bidders for name in self.slot_names}

    def auctions(self, slot: str) -> Auctions:
        """Return the auctions of one of `slot_names`."""
        return self._tallies[slot].auctions()


def _floors_and_bids(whole: WholeRequest) -> tuple[dict[str, float], dict[str, float]]:
    """Return the floor of each bidder that was asked, and the bids. A failure counts as `_FAILED`."""
    floors = dict.fromkeys(whole.request.bidders, 0.0)
    floors.update((line.buyer, line.price) for line in whole.request.waterfall)
    if isinstance(whole.ending, Abandoned):  # its bids earned nothing, whatever the floor
        return floors, dict.fromkeys(floors, _FAILED)
    bids: dict[str, float] = {}
    for answer in whole.from_bidders:
        if isinstance(answer, Bid):
            bid = answer.price
            if bid < floors.setdefault(answer.buyer, 0.0):  # it was exempt, as a deal is
                floors[answer.buyer] = 0.0
        elif isinstance(answer, Reject):
            bid = answer.bid or 0.0
        else:
            bid = _FAILED
        bids[answer.buyer] = max(bid, bids.get(answer.buyer, _FAILED))
    return floors, bids
