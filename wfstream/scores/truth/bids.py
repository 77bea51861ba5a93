"""The distribution of the best bid, tabulated over net prices."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.scenario.model import NetworkTable
from wfstream.scores.truth.correlation import given_factor
from wfstream.scores.truth.latency import WaitLimits, all_answer

# The upper-tail chances at which each bidder's valuation is tabulated. They are closest among rare high bids.
_TAILS = np.concatenate([np.geomspace(1e-13, 0.02, 1500), np.linspace(0.02, 1 - 1e-9, 2500)])
_JUST_ABOVE = 1 + 1e-10
_JUST_ABOVE_ZERO = 1e-300  # a bidder "accepts" a price of 0 even when it does not bid


class BidTables(NamedTuple):
    """`BidTables` describes the best bid at each of Z nodes and N net prices.

    Both tables count only the requests whose visitor outlasts the bidding.
    """

    net_prices: Floats  # [N] rising
    below: Floats  # [Z, N] the chance that no bid reaches this net price
    reward: Floats  # [Z, N] the expected reward of the best bid, counted only when it does not

    def at(self, net_prices: Floats) -> tuple[Floats, Floats]:
        """Interpolate `below` and `reward` at an array of net prices. The node is the first axis of each."""
        below = [np.interp(net_prices, self.net_prices, row) for row in self.below]
        reward = [np.interp(net_prices, self.net_prices, row) for row in self.reward]
        return np.array(below), np.array(reward)


@functools.lru_cache(8)
def bid_tables(bidders: tuple[NetworkTable, ...], limits: WaitLimits, correlation: float) -> BidTables:
    """Tabulate the best of these bidders' bids, allowing for those that are late and visitors who leave."""
    net_prices = _net_prices(bidders)
    in_time = [all_answer((bidder.latency,), limits.timeout_only()) for bidder in bidders]
    any_case = _tabulate(bidders, in_time, net_prices, correlation)
    none_late = _tabulate(bidders, [1.0] * len(bidders), net_prices, correlation)

    # Bidding lasts the whole timeout unless all answer in time. So weigh every case as if it did, and then
    # correct the case in which all answer.
    outlasts = limits.outlasts_timeout
    latencies = tuple(bidder.latency for bidder in bidders)
    correction = all_answer(latencies, limits) - outlasts * math.prod(in_time)
    return BidTables(
        net_prices=net_prices,
        below=outlasts * any_case.below + correction * none_late.below,
        reward=outlasts * any_case.reward + correction * none_late.reward,
    )


def _tabulate(
    bidders: tuple[NetworkTable, ...], in_time: Sequence[float], net_prices: Floats, correlation: float
) -> BidTables:
    """Tabulate the best bid for a visitor who never leaves, given each bidder's chance of being in time."""
    below = np.ones((1, len(net_prices)))
    # The chance of a shown win between two neighbouring net prices. There, the first bidder listed wins.
    shown = np.zeros((1, len(net_prices) - 1))
    for bidder, chance in zip(bidders, in_time, strict=True):
        reaches = given_factor(bidder.acceptance(net_prices / (1 - bidder.fee)), correlation)
        own_below = 1 - chance * reaches
        shown = shown * own_below[:, 1:] + bidder.show_rate * np.diff(own_below) * below[:, :-1]
        below = below * own_below
    reward = np.cumsum(shown * (net_prices[:-1] + net_prices[1:]) / 2, axis=1)
    return BidTables(net_prices, below, np.pad(reward, ((0, 0), (1, 0))))


def _net_prices(bidders: tuple[NetworkTable, ...]) -> Floats:
    """Choose where to tabulate: at quantiles of all bids together, and on both sides of each atom."""
    quantiles = np.concatenate([bidder.valuation.value_at(_TAILS) * (1 - bidder.fee) for bidder in bidders])
    stride = max(len(bidders) // 2, 1)  # keeps the tables' size the same for any number of bidders
    thinned = np.sort(quantiles)[::-stride]
    corners = np.concatenate([np.multiply(bidder.valuation.corners(), 1 - bidder.fee) for bidder in bidders])
    net_prices = np.concatenate([[0.0], thinned, corners, corners * _JUST_ABOVE])
    return np.unique(np.maximum(net_prices, _JUST_ABOVE_ZERO))
