"""Converts between waterfalls and Gymnasium's actions."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from wfstream.arrays import Ints
from wfstream.errors import InputError, quoted
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Line, Waterfall, find_fault, round_price


class Actions:
    """`Actions` holds a market's action space, and converts its members to waterfalls and back.

    An action has a buyer and a price level for each place in the waterfall, and then each bidder's floor.
    Buyers and floors count from 1, and 0 stands for none. Every action is valid, since a line that repeats,
    or that would take its buyer over the limit, is passed over.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.levels = {price: at for at, price in enumerate(scenario.grid)}
        buyers = len(scenario.buyers)
        prices = len(scenario.grid)
        self._places = scenario.limits.capacity(buyers, prices)
        sizes = [buyers + 1, prices] * self._places + [prices + 1] * len(scenario.floor_bidders)
        if not sizes:
            remedy = "Add a network that takes lines, or set publisher.bidder_floors = true."
            raise InputError("there is nothing to choose, since every network is a bidder", remedy)
        self.space = spaces.MultiDiscrete(sizes)

    def waterfall_of(self, action: Any) -> Waterfall:
        """Return the lines that an action stands for, and then its floors."""
        if not self.space.contains(np.asarray(action)):
            raise InputError(f"{quoted(action)} is not in the action space", "`action_of(lines)` gives one.")
        scenario = self._scenario
        numbers = np.asarray(action).tolist()
        places = numbers[: 2 * self._places]
        floors = numbers[2 * self._places :]
        lines: list[Line] = []
        calls = Counter[int]()
        for buyer, level in zip(places[::2], places[1::2], strict=True):
            if buyer and calls[buyer] < scenario.limits.max_lines_per_buyer:
                line = Line(scenario.buyers[buyer - 1], scenario.grid[level])
                if line not in lines:
                    lines.append(line)
                    calls[buyer] += 1
        for bidder, floor in zip(scenario.floor_bidders, floors, strict=True):
            if floor:
                lines.append(Line(bidder, scenario.grid[floor - 1]))
        return tuple(lines)

    def action_of(self, lines: Sequence[Line]) -> Ints:
        """Return the action for a valid waterfall whose prices are on the grid."""
        scenario = self._scenario
        if not isinstance(lines, Sequence) or not all(isinstance(line, Line) for line in lines):
            raise InputError(f"{quoted(lines)} is not a waterfall", "Give a list of Line(buyer, price).")
        if fault := find_fault(lines, scenario):
            raise InputError(*fault)
        places = []
        floors = dict.fromkeys(scenario.floor_bidders, 0)
        for line in lines:
            level = self.levels.get(round_price(line.price))
            if level is None:
                remedy = "Choose one of the scenario's `grid`, or add this one to its prices."
                raise InputError(f"the price {line.price:g} is not on the grid", remedy)
            if line.buyer in floors:
                floors[line.buyer] = level + 1
            else:
                places += [scenario.buyers.index(line.buyer) + 1, level]
        empty = [0] * (2 * self._places - len(places))
        return np.array([*places, *empty, *floors.values()], np.int64)
