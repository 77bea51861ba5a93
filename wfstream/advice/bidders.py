"""What the counts say of the best bid, and of the visitors who leave, whom bids can be mistaken for."""

import numpy as np
from msgspec.structs import replace

from wfstream.advice.curves import Fills
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedSlot
from wfstream.fit.best_bid import best_bid

_LEAVING = np.linspace(0, 0.1, 401)  # the chances, for each call, that are considered
_UP_THE_GAP = 0.4  # where the mean bid between two floors lies


def bid_fills(slot: ObservedSlot, per_money: float, least: float) -> tuple[Fills, float] | None:
    """The best bid as one more buyer, with a line at every floor and one at `least`, and its show rate."""
    # A request whose visitor left is gone as if it had been sold.
    left = zip(slot.lines, leavers(slot, per_money), strict=True)
    lines = tuple(replace(line, accepts=line.accepts + int(count)) for line, count in left)
    bid = best_bid(replace(slot, lines=lines), per_money)
    if bid is None or bid.valuation is None or bid.bid_rate is None:
        return None
    floors = np.array([*sorted({line.price for line in slot.lines} - {0}, reverse=True), least])
    below = np.append(1, 1 - bid.bid_rate * bid.valuation.survival(floors))
    reach = [min(line.offers for line in slot.lines if line.price >= floor) for floor in floors[:-1]]
    offers = np.array([slot.requests, *reach], dtype=float)
    wins = offers * np.clip(1 - below[1:] / np.maximum(below[:-1], 1e-300), 0, 1)
    # Leavers may still pass for wins above the last line, so having none left below it proves nothing.
    known = len(floors) - (wins[-1] < 1)
    return Fills(floors[:known], offers[:known], wins[:known]), bid.show_rate or 0.0


def leavers(slot: ObservedSlot, per_money: float) -> Floats:
    """How many visitors left after each line, as few as the bidders' wins and eCPM allow.

    A request that skips the next line was won by a bid above it, or its visitor left. Taking too many for
    wins would make the bids higher than the report says they were.
    """
    offers, accepts, prices = np.array([(line.offers, line.accepts, line.price) for line in slot.lines]).T
    refused = (offers - accepts)[:-1]
    skipping, first = np.maximum(refused - offers[1:], 0), slot.requests - offers[0]
    left = np.minimum(_LEAVING[:, None] * refused, skipping)
    last = slot.bidder_wins - first - (skipping - left).sum(axis=1)
    fitting = last >= 0
    shown = slot.bids_shown
    if shown and (revenue := slot.bidder_revenue):
        lows, highs = np.append(prices, 0), np.append(2 * prices[0], prices)
        bids = lows + _UP_THE_GAP * (highs - lows)
        paid = first * bids[0] + (skipping - left) @ bids[1:-1] + last * bids[-1]
        fitting &= paid <= slot.bidder_wins * revenue * per_money / shown
    if fitting.any():
        return np.append(left[fitting.argmax()], 0)
    return np.append(skipping * max(1 - slot.bidder_wins / max(skipping.sum() + first, 1), 0), 0)
