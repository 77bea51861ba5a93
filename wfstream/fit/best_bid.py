"""The best bid in a slot, as far as a report shows it.

A bid stops the waterfall at its own price. So requests that one line refused and the next was never offered
had a best bid between the two prices.
"""

import math
from itertools import pairwise

from wfstream import caps
from wfstream.data.reports.observed import ObservedSlot
from wfstream.scenario.distributions import Histogram
from wfstream.scenario.model import Override

_MARGIN = 0.01  # keeps a bid inside its gap


def best_bid(slot: ObservedSlot, per_money: float) -> Override | None:
    """One bidder that stands for all, or None if the report cannot place their wins among the lines."""
    lines = slot.lines
    if not slot.bidder_wins or any(after.price > before.price for before, after in pairwise(lines)):
        return None
    # Gap k lies above line k, and the last one below all lines.
    arrived = [slot.requests, *(line.offers - line.accepts for line in lines)]
    vanished = [max(came - line.offers, 0) for came, line in zip(arrived, lines, strict=False)]
    share = min(slot.bidder_wins / max(sum(vanished), 1), 1)  # the rest left for other reasons
    wins = [
        *(count * share for count in vanished),
        min(max(slot.bidder_wins - sum(vanished), 0), arrived[-1]),
    ]
    if not any(wins):
        return None
    chances, below = [], 1.0
    for won, came in zip(wins, arrived, strict=True):
        chances.append(below * won / came if won else 0.0)
        below = max(below - chances[-1], 0.0)
    shown = slot.bids_shown
    mean = slot.bidder_revenue * per_money / shown if slot.bidder_revenue and shown else None
    values = _bids([line.price for line in lines], wins, mean)
    kept = sorted((float(f"{v:.9g}"), float(f"{c:.9g}")) for v, c in zip(values, chances, strict=True) if c)
    return Override(
        valuation=Histogram(tuple(value for value, _ in kept), tuple(chance for _, chance in kept)),
        bid_rate=float(f"{1 - below:.9g}"),
        show_rate=float(f"{min(shown / sum(wins), 1):.9g}"),
    )


def expected_bid_reward(slot: ObservedSlot, bid: Override) -> float:
    """What the best bid earns for each request: it wins when every dearer line refuses."""
    assert isinstance(bid.valuation, Histogram)
    values, weights = bid.valuation.values, bid.valuation.weights
    earned = sum(
        weight
        * value
        * math.prod(1 - line.accepts / line.offers for line in slot.lines if line.price > value)
        for value, weight in zip(values, weights, strict=True)
    )
    return earned / sum(weights) * (bid.bid_rate or 0) * (bid.show_rate or 0)


def _bids(prices: list[float], wins: list[float], mean: float | None) -> list[float]:
    """A bid equally far up each gap, such that the winning bids have the reported mean if they can."""
    lows, highs = [*prices, 0.0], [2 * prices[0], *prices]
    lowest, highest = (sum(w * p for w, p in zip(wins, ends, strict=True)) for ends in (lows, highs))
    height = (mean * sum(wins) - lowest) / (highest - lowest) if mean and highest > lowest else 0.5
    height = min(max(height, _MARGIN), 0.5 if wins[0] else 1 - _MARGIN)
    bids = [low + height * (high - low) for low, high in zip(lows, highs, strict=True)]
    if mean is not None and wins[0]:  # only the top gap has no ceiling
        bids[0] += (
            max(mean * sum(wins) - sum(w * bid for w, bid in zip(wins, bids, strict=True)), 0) / wins[0]
        )
    return [min(bid, caps.PRICE) for bid in bids]
