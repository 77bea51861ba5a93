"""Counts of what happened to some requests. Those of any two groups add up, whatever was played in each."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from wfstream.arrays import Floats
from wfstream.waterfall import Waterfall

Call = tuple[str, float, float]  # a buyer, a price, and the lowest price that it had refused, or infinity

_BINS_PER_E_FOLD = 25  # so each bin is 4% wide
_LEAST_AMOUNT = 1e-300


class Amounts(msgspec.Struct, array_like=True):
    """An `Amounts` is a histogram of money above 0, on a log scale. Each bin has a count and a sum."""

    bins: dict[int, list[float]] = {}

    def add(self, amount: float, count: float = 1.0) -> None:
        """Count an amount so many times. A negative count takes it back."""
        if amount > _LEAST_AMOUNT:
            entry = self.bins.setdefault(round(_BINS_PER_E_FOLD * math.log(amount)), [0.0, 0.0])
            entry[0] += count
            entry[1] += count * amount

    def merge(self, other: "Amounts", weight: float) -> None:
        """Add another histogram, times a weight."""
        for key, (count, total) in other.bins.items():
            entry = self.bins.setdefault(key, [0.0, 0.0])
            entry[0] += weight * count
            entry[1] += weight * total

    def table(self) -> tuple[Floats, Floats]:
        """Return the mean amount in each bin that is in use, rising, and the bins' counts."""
        in_use = [entry for _, entry in sorted(self.bins.items()) if min(entry) > 0]
        counts, totals = np.reshape(in_use, (-1, 2)).T
        return totals / counts, counts


class CallCounts(msgspec.Struct, array_like=True):
    """A `CallCounts` says how the offers of one `Call` ended. The rest of them lost their visitor."""

    offers: float = 0.0
    accepts: float = 0.0
    rejects: float = 0.0
    timeouts: float = 0.0
    beaten: float = 0.0  # accepts whose request was sold to another, as when lines are called side by side
    rewards: Amounts = msgspec.field(default_factory=Amounts)  # of the sales that paid anything

    @property
    def answers(self) -> float:
        """The number of answers that say something about the price."""
        return self.accepts + self.rejects

    def merge(self, other: "CallCounts", weight: float) -> None:
        """Add other counts, times a weight."""
        self.offers += weight * other.offers
        self.accepts += weight * other.accepts
        self.rejects += weight * other.rejects
        self.timeouts += weight * other.timeouts
        self.beaten += weight * other.beaten
        self.rewards.merge(other.rewards, weight)


class Counts(msgspec.Struct, array_like=True):
    """A `Counts` sums up a group of requests in one slot. State files hold these fields by position.

    Attributes:
        requests: How many there were.
        calls: How each kind of offer ended.
        left_in_bidding: How many visitors left before any line was called.
        best_bids: The best bid after its fee, of each other request that had one.
        winning_bids: The sum of those best bids that are known to have won.
        bid_rewards: What those wins earned.
        beginnings: For each run of lines with which a waterfall began, how often and how lately it did, as
            the base 2 logarithm of a sum of weights that grow with time.
        features: Those of one of the requests.
    """

    requests: float = 0.0
    calls: dict[Call, CallCounts] = {}
    left_in_bidding: float = 0.0
    best_bids: Amounts = msgspec.field(default_factory=Amounts)
    winning_bids: float = 0.0
    bid_rewards: float = 0.0
    beginnings: dict[Waterfall, float] = {}
    features: dict[str, Any] = {}

    def of(self, call: Call) -> CallCounts:
        """Return the counts of a call, which start at 0."""
        return self.calls.get(call) or self.calls.setdefault(call, CallCounts())

    def note_beginning(self, lines: Waterfall, log_weight: float) -> None:
        """Record that a waterfall began with these lines."""
        before = self.beginnings.get(lines, -math.inf)
        self.beginnings[lines] = max(before, log_weight) + math.log2(1 + 2 ** -abs(before - log_weight))


def total_of(groups: Iterable[Counts], weight: float = 1.0) -> Counts:
    """Add up groups of requests, times a weight. The features are those of the largest."""
    total = Counts()
    for group in sorted(groups, key=lambda group: group.requests):
        total.requests += weight * group.requests
        total.left_in_bidding += weight * group.left_in_bidding
        total.best_bids.merge(group.best_bids, weight)
        total.winning_bids += weight * group.winning_bids
        total.bid_rewards += weight * group.bid_rewards
        total.features = group.features
        for call, counts in group.calls.items():
            total.of(call).merge(counts, weight)
        for lines, log_weight in group.beginnings.items():
            total.note_beginning(lines, log_weight)
    return total
