"""A mediation report once it has been read: the same for every vendor."""

import msgspec

from wfstream.waterfall import Line, Waterfall


class ObservedLine(msgspec.Struct, frozen=True):
    """One line of today's waterfall, summed over days and countries. `offers` is above 0."""

    buyer: str
    price: float
    offers: int
    accepts: int
    name: str | None = None  # the instance or placement, as the platform calls it
    impressions: int | None = None
    revenue: float | None = None  # money, not CPM
    latency: float | None = None  # seconds

    @property
    def shown(self) -> int:
        """The impressions, or the accepts where the report has no impressions."""
        return self.accepts if self.impressions is None else self.impressions


class ObservedBidder(msgspec.Struct, frozen=True):
    """A bidder's row, which is not a fixed-price line."""

    buyer: str
    offers: int | None = None
    accepts: int | None = None
    impressions: int | None = None
    revenue: float | None = None


class ObservedSlot(msgspec.Struct, frozen=True):
    lines: tuple[ObservedLine, ...]  # in the order in which they are called; no buyer and price twice
    bidders: tuple[ObservedBidder, ...] = ()

    @property
    def bidder_wins(self) -> int:
        return sum(bidder.accepts or bidder.impressions or 0 for bidder in self.bidders)

    @property
    def bids_shown(self) -> int:
        return sum(b.impressions if b.impressions is not None else b.accepts or 0 for b in self.bidders)

    @property
    def bidder_revenue(self) -> float:
        """0, for unknown, unless every winning bidder's is given, since a part would pass for the whole."""
        revenues = [bidder.revenue for bidder in self.bidders if bidder.accepts or bidder.impressions]
        return 0.0 if None in revenues else sum(bidder.revenue or 0 for bidder in self.bidders)

    @property
    def requests(self) -> int:
        """Those that reached a line, and those that a bidder won before the first."""
        reached = max(line.offers for line in self.lines)
        auctions = max((bidder.offers or 0 for bidder in self.bidders), default=0)
        return max(reached, min(auctions, reached + self.bidder_wins))

    @property
    def waterfall(self) -> Waterfall:
        return tuple(Line(line.buyer, line.price) for line in self.lines)
