"""Requests of several kinds that must all get one waterfall, as a market for the oracles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand, pool_demands
from wfstream.kernels.lines import BUYER, LEVEL, NO_FLOOR
from wfstream.oracles.floors import Plan
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.model import SlotModel, Waterfalls


class Part(NamedTuple):
    """A `Part` is one kind of request: a slot's model, and the scales of its networks' valuations."""

    share: float
    model: SlotModel
    scales: Floats | None = None


class Mixture:
    """A `Mixture` is the `FloorMarket` of some parts, on the scenario's grid.

    Attributes:
        floors: The number of bidders that may have a floor.
        without_floors: The demand when none has.
    """

    def __init__(self, scenario: Scenario, parts: Sequence[Part]) -> None:
        self.floors = len(scenario.floor_bidders)
        self._parts = parts
        self._shares = np.array([part.share for part in parts])
        self._demands = [part.model.demand(scenario.grid, part.scales) for part in parts]
        self.without_floors = pool_demands(self._demands, self._shares)

    def demand(self, floors: Ints) -> Demand:
        """Tabulate the demand under these floors."""
        if (floors == NO_FLOOR).all():
            return self.without_floors
        prices = np.where(floors == NO_FLOOR, 0.0, self.without_floors.prices[floors])
        demands = [
            part.model.with_floors(demand, prices, part.scales)
            for part, demand in zip(self._parts, self._demands, strict=True)
        ]
        return pool_demands(demands, self._shares)

    def rewards(self, lines: Ints, floors: Ints) -> Floats:
        """Return the expected reward of some lines under each row of floors."""
        rows = np.empty((len(floors), len(lines) + self.floors, 2), np.int64)
        rows[:, : len(lines)] = lines
        rows[:, len(lines) :, BUYER] = len(self.without_floors.keep) + np.arange(self.floors)
        rows[:, len(lines) :, LEVEL] = floors
        rows[:, :, LEVEL] += 1  # for a price of 0 in front, which stands for NO_FLOOR
        prices = np.append(0.0, self.without_floors.prices)
        table = Waterfalls(rows, np.full(len(rows), rows.shape[1]), prices)
        entries = np.arange(len(rows))
        rewards = [part.model.rewards(table, entries, part.scales) for part in self._parts]
        return np.asarray(self._shares @ rewards)

    def rows_of(self, plan: Plan) -> Ints:
        """Return a plan as one waterfall: its floors, and then its lines."""
        bidders = np.flatnonzero(plan.floors != NO_FLOOR)
        floors = np.column_stack([len(self.without_floors.keep) + bidders, plan.floors[bidders]])
        return np.concatenate([floors, plan.lines])
