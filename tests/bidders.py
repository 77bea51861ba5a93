"""Simulated web publishers with only bidders, written apart from the product so that they can judge it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from wfstream.advice.floors.auctions import NO_GROUP, Auctions
from wfstream.events import SKIPPED_GROUP, Bid, Reject, Request, Sold, Unsold
from wfstream.waterfall import Line


@dataclass
class Publisher:
    """One ad unit. Each array has an entry for each bidder."""

    medians: np.ndarray
    sigmas: np.ndarray
    bid_rates: np.ndarray
    shares: np.ndarray
    heeds: np.ndarray | float = 1.0  # the chance that it looks at the floor
    shows_low_bids: np.ndarray | bool = False  # whether it sends a bid that is below the floor
    humps: np.ndarray | bool = False  # whether its valuations have two narrow humps
    correlation: float = 0.0
    share_spread: float = 0.0  # how far its share varies between auctions
    margin: float = 1.0  # it clears a floor by this factor
    pull: float = 0.0  # a floor raises every bid, by this part of the way to that of a first-price auction
    in_cents: bool = False

    def demand(self, auctions, rng):
        """Draw the valuations, the unprompted bids, and whether each bidder heeds the floor."""
        shape = (auctions, len(self.medians))
        common = rng.standard_normal((auctions, 1))
        z = self.correlation**0.5 * common + (1 - self.correlation) ** 0.5 * rng.standard_normal(shape)
        z = np.where(self.humps, 0.3 * z + np.where(special.ndtr(z) < 0.6, -0.6, 1.0), z)
        values = self.medians * np.exp(self.sigmas * z) * (rng.random(shape) < self.bid_rates)
        shares = np.clip(self.shares + self.share_spread * rng.standard_normal(shape), 0.1, 1)
        demand = values, shares * values, rng.random(shape) < self.heeds
        return tuple(map(np.asfortranarray, demand))  # which makes a maximum over the bidders quick

    def bids(self, demand, floors):
        """Return the bids that are sent, given one floor or a column of them."""
        values, unprompted, heeding = demand
        target = floors * self.margin
        raised = np.maximum(target, unprompted + self.pull * floors * (1 - self.shares))
        bids = np.where(heeding & (values >= target) & (values > 0), raised, unprompted)
        if self.in_cents:
            bids = np.ceil(bids * 100 - 1e-9) / 100
        return bids * ((bids >= floors) | self.shows_low_bids)

    def revenue(self, demand, floor):
        best = self.bids(demand, floor).max(axis=1)
        return float((best * (best >= floor)).mean())

    def auctions(self, floors, rng):
        """Return what `AuctionCollector` makes of `events`, in far less time."""
        bids = self.bids(self.demand(len(floors), rng), floors[:, None])
        best = bids.max(axis=1)
        return Auctions(
            bidders=tuple(f"bidder{index}" for index in range(bids.shape[1])),
            floors=np.zeros_like(bids) + floors[:, None],
            bids=bids,
            answered=np.ones(bids.shape, bool),
            uneven=np.zeros(len(floors), bool),
            groups=np.where(floors, NO_GROUP, 1),
            skipped=floors == 0,
            requests=len(floors),
            mean_reward=float((best * (best >= floors)).mean()),
            payout=1.0,
        )

    def events(self, floors, rng, slot="top"):
        """Yield the events of one auction for each of these floors. Those at 0 count as skipped."""
        names = tuple(f"bidder{index}" for index in range(len(self.medians)))
        bids = self.bids(self.demand(len(floors), rng), floors[:, None])
        waterfalls = {floor: tuple(Line(name, floor) for name in names) for floor in set(floors.tolist())}
        for request, (floor, row) in enumerate(zip(floors.tolist(), bids.tolist(), strict=True)):
            t = float(request)
            yield Request(t, request, slot, waterfalls[floor], {}, names, None if floor else SKIPPED_GROUP)
            for name, bid in zip(names, row, strict=True):
                if bid and bid >= floor:
                    yield Bid(t, request, name, bid)
                elif bid:
                    yield Reject(t, request, name, floor, bid=bid)
            best = max(row)
            sold = best and best >= floor
            yield Sold(t, request, names[row.index(best)], best, best) if sold else Unsold(t, request)


def random_publisher(rng):
    """Draw three to eight independent bidders, with shares from 0.3 to 1."""
    count = rng.integers(3, 9)
    return Publisher(
        medians=rng.lognormal(0.5, 0.8) * rng.uniform(0.5, 2, count),
        sigmas=rng.uniform(0.3, 0.9, count),
        bid_rates=rng.uniform(0.3, 1, count),
        shares=rng.uniform(0.3, 1, count),
    )


def with_skip_rate(floor, skip_rate, auctions, rng):
    """Draw each auction's floor, as Prebid's `skipRate` does, but from a fraction."""
    return np.where(rng.random(auctions) < skip_rate, 0.0, floor)
