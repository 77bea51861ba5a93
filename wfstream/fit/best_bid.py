"""The best bid in a slot, as far as a report shows it. Both `fit` and `advise` start from this estimate.

A bid stops the waterfall at its own price. So a request that one line refused, and that the next was never
offered, had a best bid between the two prices, unless its visitor left. Gap k is the range of prices just
above line k, and one last gap lies below all the lines.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from wfstream import caps
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedSlot
from wfstream.demand.counts import BuyerCounts
from wfstream.scenario.distributions import Histogram

_GAP_MARGIN = 0.01  # the share of its gap that a bid keeps clear of either end
_LEAVING_CHANCES = np.linspace(0, 0.1, 401)  # the candidates for the chance of leaving after a call
_TYPICAL_HEIGHT = 0.4  # how far up its gap the mean bid is taken to lie, when leavers are counted


class BestBid(NamedTuple):
    """The highest of all the bidders' bids, described as if it came from one bidder."""

    valuation: Histogram  # with one bid in each gap that has wins
    bid_rate: float
    show_rate: float

    def chance_below(self, prices: Floats) -> Floats:
        """Return the chance that no bid reaches each price, so that a line at that price may be called."""
        return 1 - self.bid_rate * self.valuation.survival(prices)


def estimate_best_bid(slot: ObservedSlot, per_money: float) -> BestBid | None:
    """Estimate the best bid from the requests that skip lines, or return None if they cannot place it.

    `per_money` is the price of an impression that earns one unit of money: 1,000 for CPM.
    """
    in_price_order = all(upper.price >= lower.price for upper, lower in pairwise(slot.lines))
    if not slot.bidder_wins or not in_price_order:
        return None
    wins = _wins_by_gap(slot)
    if not any(wins):
        return None

    chances = []
    below = 1.0  # the chance that no bid lies in the gaps so far
    for won, arrived in zip(wins, _arrivals(slot), strict=True):
        chance = below * won / arrived if won else 0.0
        chances.append(chance)
        below = max(below - chance, 0.0)

    bids = _bids_by_gap(slot, wins, _mean_winning_bid(slot, per_money))
    bars = sorted((tidy(bid), tidy(chance)) for bid, chance in zip(bids, chances, strict=True) if chance)
    return BestBid(
        Histogram(tuple(bid for bid, _ in bars), tuple(chance for _, chance in bars)),
        bid_rate=tidy(1 - below),
        show_rate=tidy(min(slot.bids_shown / sum(wins), 1)),
    )


def count_leavers(slot: ObservedSlot, per_money: float) -> Floats:
    """Estimate how many visitors left after each line: as few as the bidders' wins and eCPM allow.

    Taking too many of the requests that skip a line for wins would make the bids higher than the report
    says they were.
    """
    above_all, *between = _skipping(slot)
    skipping = np.array(between, dtype=float)
    refused = np.array([line.offers - line.accepts for line in slot.lines[:-1]], dtype=float)

    # These have a row for each candidate chance of leaving.
    left = np.minimum(_LEAVING_CHANCES[:, None] * refused, skipping)
    wins_between = skipping - left
    wins_below_all = slot.bidder_wins - above_all - wins_between.sum(axis=1)
    consistent = wins_below_all >= 0
    if mean_bid := _mean_winning_bid(slot, per_money):
        bids = np.array(_prices_in_gaps(slot, _TYPICAL_HEIGHT))
        paid = above_all * bids[0] + wins_between @ bids[1:-1] + wins_below_all * bids[-1]
        consistent &= paid <= slot.bidder_wins * mean_bid

    if consistent.any():
        leavers = left[consistent.argmax()]
    else:
        won_share = slot.bidder_wins / max(skipping.sum() + above_all, 1)
        leavers = skipping * max(1 - won_share, 0)
    return np.append(leavers, 0)  # nothing shows who left after the last line


def without_leavers(slot: ObservedSlot, per_money: float) -> ObservedSlot:
    """Count each visitor who left after a line among its accepts, so that none can pass for a bid."""
    leavers = count_leavers(slot, per_money)
    lines = [
        replace(line, accepts=line.accepts + int(left))
        for line, left in zip(slot.lines, leavers, strict=True)
    ]
    return replace(slot, lines=tuple(lines))


def as_buyer_counts(bid: BestBid, slot: ObservedSlot, least_price: float) -> BuyerCounts:
    """Express the best bid as the counts of a buyer with a line at every floor, and one at `least_price`.

    The offers say how many requests the estimate rests on at each price.
    """
    floors = sorted({line.price for line in slot.lines} - {0}, reverse=True)
    prices = np.array([*floors, least_price])
    past_floors = [min(line.offers for line in slot.lines if line.price >= floor) for floor in floors]
    offers = np.array([slot.requests, *past_floors], dtype=float)
    below = np.append(1, bid.chance_below(prices))
    wins = offers * np.clip(1 - below[1:] / np.maximum(below[:-1], 1e-300), 0, 1)
    if wins[-1] < 1:
        # Leavers may still pass for wins above the last line, so having none left below it proves nothing.
        return BuyerCounts(prices[:-1], offers[:-1], wins[:-1])
    return BuyerCounts(prices, offers, wins)


def tidy(estimate: float) -> float:
    """Round an estimate to the nine digits that are written in a scenario."""
    return float(f"{estimate:.9g}")


def _arrivals(slot: ObservedSlot) -> list[int]:
    """Count the requests that arrive at each gap: all at the first, then what the line above refused."""
    return [slot.requests, *(line.offers - line.accepts for line in slot.lines)]


def _skipping(slot: ObservedSlot) -> list[int]:
    """Count, for each line, the requests that arrived at the gap above it and were never offered to it."""
    arrivals = _arrivals(slot)[:-1]
    return [max(arrived - line.offers, 0) for arrived, line in zip(arrivals, slot.lines, strict=True)]


def _wins_by_gap(slot: ObservedSlot) -> list[float]:
    """Share the bidders' wins among the gaps. Those that no skipped line accounts for fall in the last."""
    skipping = _skipping(slot)
    won_share = min(slot.bidder_wins / max(sum(skipping), 1), 1)  # the rest left for other reasons
    unplaced = max(slot.bidder_wins - sum(skipping), 0)
    return [*(count * won_share for count in skipping), min(unplaced, _arrivals(slot)[-1])]


def _mean_winning_bid(slot: ObservedSlot, per_money: float) -> float | None:
    """Return the bidders' eCPM in the unit of prices, or None if the report does not give it."""
    if not slot.bidder_revenue or not slot.bids_shown:
        return None
    return slot.bidder_revenue * per_money / slot.bids_shown


def _gap_ends(slot: ObservedSlot) -> tuple[list[float], list[float]]:
    """Return the gaps' lower ends and their upper ends. The top gap is taken to end at twice its start."""
    prices = [line.price for line in slot.lines]
    return [*prices, 0.0], [2 * prices[0], *prices]


def _prices_in_gaps(slot: ObservedSlot, height: float) -> list[float]:
    """Return the price that lies the share `height` of the way up each gap."""
    lows, highs = _gap_ends(slot)
    return [low + height * (high - low) for low, high in zip(lows, highs, strict=True)]


def _bids_by_gap(slot: ObservedSlot, wins: Sequence[float], mean_bid: float | None) -> list[float]:
    """Place a bid equally far up each gap, so that the winning bids have the reported mean if they can."""

    def paid(bids: Sequence[float]) -> float:
        return sum(won * bid for won, bid in zip(wins, bids, strict=True))

    lows, highs = _gap_ends(slot)
    height = 0.5
    if mean_bid and paid(highs) > paid(lows):
        height = (mean_bid * sum(wins) - paid(lows)) / (paid(highs) - paid(lows))

    # Only the top gap has no ceiling. If it has wins, it takes whatever bids halfway up leave unexplained.
    top_wins = wins[0]
    highest = 0.5 if top_wins else 1 - _GAP_MARGIN
    bids = _prices_in_gaps(slot, min(max(height, _GAP_MARGIN), highest))
    if mean_bid is not None and top_wins:
        bids[0] += max(mean_bid * sum(wins) - paid(bids), 0) / top_wins
    return [min(bid, caps.PRICE) for bid in bids]
