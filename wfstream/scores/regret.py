"""The optimum of each slot, and how far short of it a waterfall falls."""

import functools
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from wfstream import caps
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand
from wfstream.kernels.lines import named_lines
from wfstream.oracles.registry import find_waterfall
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.latency import hurry_of
from wfstream.scores.truth.tables import slot_demand, why_inexact
from wfstream.waterfall import ALL_SLOTS, Waterfall


class Choice(msgspec.Struct, frozen=True):
    """An oracle's waterfall for one slot."""

    waterfall: Waterfall
    expected_reward: float
    proven_optimal: bool


class RegretScorer:
    """Slots and periods are indices. Where `inexact` gives a reason, no figure from here may be shown."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.inexact = scenario, why_inexact(scenario)
        self._levels = {price: at for at, price in enumerate(scenario.grid)}
        self._buyers = {buyer: at for at, buyer in enumerate(scenario.buyers)}
        nodes = 250 if scenario.traffic.correlation else 1
        cells = nodes * len(scenario.networks) * len(scenario.grid)
        self.demand = functools.lru_cache(max(caps.CELLS // cells, 1))(self._demand)
        self.regret = functools.lru_cache(8192)(self._regret)
        self.choice = functools.cache(self._choice)

    def optimum(self, slot: int, period: int) -> Choice:
        return self.choice("best", slot, period)

    def _regret(self, slot: int, period: int, waterfall: Waterfall) -> float:
        return self.optimum(slot, period).expected_reward - self.value(slot, period, waterfall)

    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """The expected reward of a valid waterfall, on or off the grid."""
        levels = self._levels
        if all(line.price in levels for line in waterfall):
            demand = self.demand(slot, period, self.scenario.grid)
        else:
            levels = {price: at for at, price in enumerate(sorted({line.price for line in waterfall}))}
            demand = self._demand(slot, period, tuple(levels))
        rows = [(self._buyers[line.buyer], levels[line.price]) for line in waterfall]
        return expected_reward(demand, np.array(rows, dtype=np.int64).reshape(-1, 2))

    def solved(self, oracle: str, slot: str) -> Waterfall:
        """What an Offline baseline plays. For all slots at once, each is a node with its share as weight."""
        scenario = self.scenario
        if slot != ALL_SLOTS:
            return self.choice(oracle, scenario.slot_names.index(slot), 0).waterfall
        shares = scenario.slot_shares
        slots = [self.demand(at, 0, scenario.grid) for at in range(len(shares))]
        stacked: dict[str, Any] = {
            key: np.concatenate([getattr(each, key) for each in slots]) for key in _BY_NODE
        }
        averaged: dict[str, Any] = {
            key: np.average([getattr(each, key) for each in slots], 0, shares) for key in _BY_BUYER
        }
        pooled = slots[0]._replace(weight=np.outer(shares, slots[0].weight).ravel(), **stacked, **averaged)
        return self._choose(oracle, pooled).waterfall

    def _demand(self, slot: int, period: int, prices: Sequence[float]) -> Demand:
        return slot_demand(
            self.scenario, self.scenario.slot_names[slot], period, prices, hurry_of(self.scenario)
        )

    def _choice(self, oracle: str, slot: int, period: int) -> Choice:
        return self._choose(oracle, self.demand(slot, period, self.scenario.grid))

    def _choose(self, oracle: str, demand: Demand) -> Choice:
        found = find_waterfall(oracle, demand)
        waterfall = named_lines(found.lines, self.scenario.buyers, self.scenario.grid)
        return Choice(waterfall, float(found.expected_reward), bool(found.proven_optimal))


_BY_NODE = ("accept", "called", "displaced", "bids")
_BY_BUYER = ("payout", "won", "missed", "refused")


def scorer_of(scenario: Scenario) -> RegretScorer:
    """Shared between runs of one market, since finding the optimum can take longer than a run."""
    market = msgspec.structs.replace(scenario, name="", seed=0, requests=1, learner=None)
    return _shared(msgspec.json.encode(market))


@functools.lru_cache(4)
def _shared(market: bytes) -> RegretScorer:
    return RegretScorer(msgspec.json.decode(market, type=Scenario))
