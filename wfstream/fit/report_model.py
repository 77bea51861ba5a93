"""The one account of a slot's counts, from which both `fit` and `advise` start.

A request meets the best bid, and then the lines above it in order. During each call its visitor may leave.
Otherwise the line fills or refuses it. So each line's offers are what the bids, the leavers and the lines
above it left.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.fit.best_bid import BestBid, estimate_best_bid, tidy, without_leavers
from wfstream.fit.payments import earned

_USUAL_LATENCY = 0.25  # seconds, for a report that gives none
_NOTABLE_LOSS = 0.002  # of the lines' revenue: less is not put down to leavers
_MOST_LEAVING = 3.0  # the highest rate of leaving, in departures during an average call


class ReportModel(NamedTuple):
    """A `ReportModel` explains the counts of one period of a slot."""

    slot: ObservedSlot
    per_money: float  # the price of an impression that earns one unit of money: 1,000 for CPM
    bid: BestBid | None
    leaving_rate: float  # of a visitor who waits, per second
    leave: dict[str, float]  # the chance of leaving during a call, by buyer

    def answered(self, line: ObservedLine) -> float:
        """Count the offers of a line whose visitor waited for the answer."""
        return max(line.offers * (1 - self.leave[line.buyer]), line.accepts)

    def sales(self) -> Floats:
        """Return the chance that each line sells a request."""
        fill_rates = np.array([line.accepts / line.offers for line in self.slot.lines])
        return np.asarray(self._called() * fill_rates)

    def leavers(self) -> float:
        """Return the share of visitors who leave."""
        return float(self._called() @ [self.leave[line.buyer] for line in self.slot.lines])

    def lines_reward(self) -> float:
        """Return what a request earns from the lines, if each sale pays what it did in the report."""
        accepts = np.maximum([line.accepts for line in self.slot.lines], 1)
        return float(self.sales() @ (earned(self.slot, self.per_money) / accepts))

    def bids_reward(self) -> float:
        """Return what a request earns from the best bid, which wins when every dearer line refuses."""
        if self.bid is None:
            return 0.0
        prices = np.array([line.price for line in self.slot.lines])
        bids = np.array(self.bid.valuation.values)
        winning = self._passing()[(prices > bids[:, None]).sum(axis=1)]  # with a bid, prices fall
        per_bid = float(np.average(bids * winning, weights=self.bid.valuation.weights))
        return per_bid * self.bid.bid_rate * self.bid.show_rate

    def _passing(self) -> Floats:
        """Return the chance of getting past none of the lines, the first, the first two and so on."""
        ending = [line.accepts / line.offers + self.leave[line.buyer] for line in self.slot.lines]
        return np.cumprod(np.maximum(1 - np.array([0, *ending]), 0))

    def _called(self) -> Floats:
        prices = np.array([line.price for line in self.slot.lines])
        return self._passing()[:-1] * (self.bid.chance_below(prices) if self.bid else 1)


def model_report(slot: ObservedSlot, per_money: float) -> ReportModel:
    """Find the best bid and the rate of leaving at which today's waterfall earns what was reported."""
    stayed = without_leavers(slot, per_money)
    bid = estimate_best_bid(stayed, per_money)
    latencies = call_latencies(slot)
    highest_fill = dict.fromkeys(latencies, 0.0)
    for line in slot.lines:
        highest_fill[line.buyer] = max(highest_fill[line.buyer], line.accepts / line.offers)

    def leaving_at(rate: float) -> ReportModel:
        leave = {
            buyer: min(-float(np.expm1(-rate * latency)), 1 - highest_fill[buyer])
            for buyer, latency in latencies.items()
        }
        return ReportModel(slot, per_money, bid, rate, leave)

    reported = sum(earned(slot, per_money)) / slot.requests

    def surplus(rate: float) -> float:
        return leaving_at(rate).lines_reward() - reported

    rate = 0.0
    if surplus(0) > _NOTABLE_LOSS * reported:
        from scipy.optimize import brentq  # slow to import, and many reports do without it

        highest = _MOST_LEAVING / float(np.mean(list(latencies.values())))
        rate = brentq(surplus, 0, highest) if surplus(highest) < 0 else 0.0
    return _matching_bidders(leaving_at(rate), stayed)


def mean_latency(lines: list[ObservedLine]) -> float | None:
    """Average the latency over the offers of the lines that report one."""
    timed = [(line.latency, line.offers) for line in lines if line.latency is not None]
    if not timed:
        return None
    return sum(latency * offers for latency, offers in timed) / sum(offers for _, offers in timed)


def call_latencies(slot: ObservedSlot) -> dict[str, float]:
    """Return the seconds that a call to each buyer takes: its own mean, or else the slot's."""
    usual = mean_latency(list(slot.lines)) or _USUAL_LATENCY
    return {
        buyer: mean_latency([line for line in slot.lines if line.buyer == buyer]) or usual
        for buyer in sorted({line.buyer for line in slot.lines})
    }


def _matching_bidders(model: ReportModel, stayed: ObservedSlot) -> ReportModel:
    """Make the best bid earn what the bidders did: by moving it within its gaps, and then by its show rate.

    It may win a little more or less often than they did, since the model spreads the leavers evenly.
    """
    reported = model.slot.bidder_revenue * model.per_money / model.slot.requests
    if not reported or not model.bids_reward():
        return model
    model = model._replace(bid=estimate_best_bid(stayed, model.per_money * reported / model.bids_reward()))
    assert model.bid is not None
    show_rate = tidy(min(model.bid.show_rate * reported / model.bids_reward(), 1))
    return model._replace(bid=model.bid._replace(show_rate=show_rate))
