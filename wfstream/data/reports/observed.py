"""A mediation report once it has been read: the same for every vendor."""

import msgspec

from wfstream.waterfall import Line, Waterfall

_TELLING_ACCEPTS = 20


class ObservedLine(msgspec.Struct, frozen=True):
    """An `ObservedLine` is one line of today's waterfall, summed over days and countries."""

    buyer: str
    price: float
    offers: int  # above 0
    accepts: int
    name: str | None = None  # the instance or placement, as the platform calls it
    impressions: int | None = None
    revenue: float | None = None  # money, not CPM
    latency: float | None = None  # seconds
    timeouts: int = 0  # offers that timed out or failed, which only a log tells from refusals

    @property
    def shown(self) -> int:
        """The impressions, or the accepts where the report has no impressions."""
        return self.accepts if self.impressions is None else self.impressions

    @property
    def is_never_shown(self) -> bool:
        """Whether the line filled too many requests for it to be chance that none was shown."""
        return self.accepts >= _TELLING_ACCEPTS and not self.shown


class ObservedBidder(msgspec.Struct, frozen=True):
    """An `ObservedBidder` sums the rows of a buyer that bids, and so has no fixed price. None is unknown."""

    buyer: str
    offers: int | None = None
    accepts: int | None = None
    impressions: int | None = None
    revenue: float | None = None


class ObservedSlot(msgspec.Struct, frozen=True):
    """An `ObservedSlot` is what a report shows of one waterfall, and of the bidders that compete with it."""

    lines: tuple[ObservedLine, ...]  # in the order in which they are called; no buyer and price twice
    bidders: tuple[ObservedBidder, ...] = ()
    period: str = ""  # its days, file or A/B group, if the slot has had several waterfalls
    is_test_group: bool = False  # whether it ran beside the last of `earlier`, in an A/B test
    earlier: tuple["ObservedSlot", ...] = ()  # the slot's other periods, oldest first

    @property
    def has_revenue(self) -> bool:
        """Whether any line has revenue. If none has, the report is taken not to give it."""
        return any(line.revenue for line in self.lines)

    @property
    def bidder_wins(self) -> int:
        """The requests that bidders won: their accepts, or their impressions where they have no accepts."""
        return sum(bidder.accepts or bidder.impressions or 0 for bidder in self.bidders)

    @property
    def bids_shown(self) -> int:
        """The bidders' impressions, or their accepts where the report has no impressions."""
        return sum(
            (bidder.accepts or 0) if bidder.impressions is None else bidder.impressions
            for bidder in self.bidders
        )

    @property
    def bidder_revenue(self) -> float:
        """The bidders' revenue. It is 0 if a winner's is unknown, since a part would pass for the whole."""
        revenues = [bidder.revenue for bidder in self.bidders if bidder.accepts or bidder.impressions]
        return 0.0 if None in revenues else sum(bidder.revenue or 0 for bidder in self.bidders)

    @property
    def requests(self) -> int:
        """The requests that reached a line, and those that a bidder won before the first line."""
        reached = max(line.offers for line in self.lines)
        auctions = max((bidder.offers or 0 for bidder in self.bidders), default=0)
        return max(reached, min(auctions, reached + self.bidder_wins))

    @property
    def waterfall(self) -> Waterfall:
        """Today's waterfall, without its counts."""
        return tuple(Line(line.buyer, line.price) for line in self.lines)
