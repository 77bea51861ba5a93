"""The distribution of the best bid."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats
from wfstream.scenario.model import Network
from wfstream.scores.truth.correlation import given_factor
from wfstream.scores.truth.latency import Hurry, all_answer

_TAILS = np.concatenate([np.geomspace(1e-13, 0.02, 1500), np.linspace(0.02, 1 - 1e-9, 2500)])
_JUST_ABOVE = 1 + 1e-10


class Auction(NamedTuple):
    """Tables over nodes and net prices. Both count only requests whose visitor outlasts the bidding."""

    nets: Floats
    below: Floats  # the chance that no bid reaches this net price
    reward: Floats  # the expected reward of the best bid, counted only when it does not

    def at(self, nets: Floats) -> tuple[Floats, Floats]:
        below, reward = ([np.interp(nets, self.nets, node) for node in table] for table in self[1:])
        return np.array(below), np.array(reward)


@functools.lru_cache(8)
def auction_of(bidders: tuple[Network, ...], hurry: Hurry, correlation: float) -> Auction:
    nets = _net_prices(bidders)

    def tables(in_time: Sequence[float]) -> Floats:
        below, shown = np.ones((1, len(nets))), np.zeros((1, len(nets) - 1))
        for bidder, chance in zip(bidders, in_time, strict=True):
            own = 1 - chance * given_factor(bidder.acceptance(nets / (1 - bidder.fee)), correlation)
            # The chance of a shown win in each cell. Within one, the first bidder listed wins.
            shown = shown * own[:, 1:] + bidder.show_rate * np.diff(own) * below[:, :-1]
            below = below * own
        reward = np.cumsum(shown * (nets[:-1] + nets[1:]) / 2, axis=1)
        return np.array([below, np.pad(reward, ((0, 0), (1, 0)))])

    # Bidding lasts the whole timeout unless all answer in time. So weigh every case as if it did, and then
    # correct the case in which all answer.
    in_time = [all_answer((each.latency,), Hurry(hurry.timeout, 0.0)) for each in bidders]
    early = all_answer(tuple(each.latency for each in bidders), hurry) - hurry.through_timeout * math.prod(
        in_time
    )
    return Auction(nets, *(hurry.through_timeout * tables(in_time) + early * tables([1.0] * len(bidders))))


def _net_prices(bidders: tuple[Network, ...]) -> Floats:
    """Quantiles of all bids together, and a cell of its own for each atom."""
    quantiles = np.sort(
        np.concatenate([each.valuation.value_at(_TAILS) * (1 - each.fee) for each in bidders])
    )
    corners = np.concatenate([np.multiply(each.valuation.corners(), 1 - each.fee) for each in bidders])
    nets = np.concatenate([quantiles[:: -max(len(bidders) // 2, 1)], corners])
    return np.unique(np.maximum(np.concatenate([[0.0], nets, corners * _JUST_ABOVE]), 1e-300))
