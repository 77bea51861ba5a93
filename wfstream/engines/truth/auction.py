"""The distribution of the best bid."""

import functools
from typing import NamedTuple

import numpy as np

from wfstream.engines.truth.correlation import given_factor
from wfstream.engines.truth.waiting import Hurry, all_answer
from wfstream.jit import Floats
from wfstream.scenario.model import Network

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


@functools.lru_cache(32)
def auction_of(bidders: tuple[Network, ...], hurry: Hurry, correlation: float) -> Auction:
    nets = np.concatenate([_valuation_grid(bidder) * (1 - bidder.fee) for bidder in bidders])
    # A point just above each one gives every atom a cell of its own.
    nets = np.unique(np.concatenate([[1e-300], nets[nets > 1e-300], nets[nets > 1e-300] * _JUST_ABOVE]))
    reach = np.array([given_factor(each.acceptance(nets / (1 - each.fee)), correlation) for each in bidders])
    in_time = np.array([all_answer((each.latency,), Hurry(hurry.timeout, 0.0)) for each in bidders])
    shows = [bidder.show_rate for bidder in bidders]
    # Bidding lasts the whole timeout unless all answer in time. So weigh every case as if it did, and then
    # correct the case in which all answer.
    early = (
        all_answer(tuple(each.latency for each in bidders), hurry) - hurry.through_timeout * in_time.prod()
    )
    tables = hurry.through_timeout * _best_bid(nets, 1 - reach * in_time[:, None, None], shows)
    return Auction(nets, *(tables + early * _best_bid(nets, 1 - reach, shows)))


def _valuation_grid(bidder: Network) -> Floats:
    return np.append(bidder.valuation.value_at(_TAILS), bidder.valuation.corners())


def _best_bid(nets: Floats, below: Floats, shows: list[float]) -> Floats:
    """`Auction`'s two tables, from each bidder's chance of staying below each net price."""
    shown = np.zeros_like(below[0, :, 1:])
    for at, show_rate in enumerate(shows):  # within a cell, the first bidder listed wins
        rivals = below[:at, :, :-1].prod(axis=0) * below[at + 1 :, :, 1:].prod(axis=0)
        shown += show_rate * np.diff(below[at]) * rivals
    reward = np.cumsum(shown * (nets[:-1] + nets[1:]) / 2, axis=1)
    return np.array([below.prod(axis=0), np.pad(reward, ((0, 0), (1, 0)))])
