"""The oracle `best` where bidders may have floors.

For given floors, the bids are just another `Demand`, and the other oracles find the lines. So this searches
over floors. They are held as a level for each bidder, or NO_FLOOR.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.lines import NO_FLOOR
from wfstream.oracles.base import solve_once
from wfstream.oracles.best import search_from, search_thoroughly
from wfstream.oracles.exact.choice import prove, suits_subsets, within_reach
from wfstream.oracles.exact.subsets import subsets

_LEAST_GAIN = 1e-9  # as a share of the reward. Less may come from the integration over bids
_SAMPLED_FLOORS = 48  # of a fine grid
_STEPS_PER_COMBINATION = 200_000  # to tabulate the bids under one choice of floors, and start a proof
_WIDE_CELLS = 5_000_000  # the size of a market up to which every floor is tried with lines of its own
_WIDE_KICKS = 4


class FloorMarket(Protocol):
    """A market whose demand depends on the bidders' floors."""

    @property
    def floors(self) -> int:
        """Count the bidders that may have a floor."""

    def demand(self, floors: Ints) -> Demand:
        """Tabulate the demand under these floors."""

    def rewards(self, lines: Ints, floors: Ints) -> Floats:
        """Return the expected reward of some lines under each row of floors."""


class Plan(NamedTuple):
    """A `Plan` holds lines, floors, and what they earn together."""

    lines: Ints
    floors: Ints
    reward: float

    def beats(self, other: "Plan") -> bool:
        """Say whether this plan earns more, beyond the error of the figures."""
        return self.reward > other.reward * (1 + _LEAST_GAIN)


def find_best_floors(market: FloorMarket, steps: int) -> tuple[Plan, bool]:
    """Return the best plan that can be found, and whether so many steps proved it optimal."""
    none = np.full(market.floors, NO_FLOOR)
    demand = market.demand(none)
    levels = len(demand.prices)
    wide = demand.accept.size * demand.max_lines * market.floors * min(levels, _SAMPLED_FLOORS) <= _WIDE_CELLS
    best = improve_plan(market, search_thoroughly(demand), none, _WIDE_KICKS, wide=wide)
    if (best.floors != none).any():
        again = improve_plan(market, search_thoroughly(market.demand(best.floors)), best.floors, _WIDE_KICKS)
        best = again if again.beats(best) else best
    if not floors_within_reach(market, steps):
        return _with_exact_lines(market, best, steps), False

    # A proof must hold under every combination of floors.
    steps_each = steps // (levels + 1) ** market.floors
    for combination in itertools.product(range(NO_FLOOR, levels), repeat=market.floors):
        floors = np.array(combination)
        demand = market.demand(floors)
        if suits_subsets(demand, steps_each):
            lines, proven = solve_once(subsets, demand), True
        else:
            lines, proven = prove(demand, best.lines, steps_each)
        if (plan := _plan(market, lines, floors)).beats(best):
            best = plan
        if not proven:
            return _with_exact_lines(market, best, steps), False
    return best, True


def _with_exact_lines(market: FloorMarket, plan: Plan, steps: int) -> Plan:
    """Spend a proof's steps on a plan's own floors, since it tries orders that the search does not."""
    demand = market.demand(plan.floors)
    if not steps or suits_subsets(demand, _STEPS_PER_COMBINATION):
        return plan
    lines, _ = prove(demand, plan.lines, steps)
    found = _best_floors(market, _plan(market, lines, plan.floors), len(demand.prices))
    return found if found.beats(plan) else plan


def floors_within_reach(market: FloorMarket, steps: int) -> bool:
    """Say whether a proof for every combination of floors has a fair chance within so many steps."""
    demand = market.demand(np.full(market.floors, NO_FLOOR))
    steps_each = steps // (len(demand.prices) + 1) ** market.floors
    return steps_each >= _STEPS_PER_COMBINATION and within_reach(demand, steps_each)


def improve_plan(market: FloorMarket, lines: Ints, floors: Ints, kicks: int, *, wide: bool = False) -> Plan:
    """Climb from some lines and floors to a local optimum.

    A floor and the lines around it often gain only by moving together. So once neither gains alone, floors
    are moved regardless and the lines follow: to the next price, or if `wide` to any.
    """
    demand = market.demand(floors)
    levels = len(demand.prices)
    best = _plan(market, _best_lines(demand, lines, kicks), floors)
    while market.floors:
        start = best
        best = _best_floors(market, best, levels)
        for moved in _moves(best.floors, levels, wide):
            plan = _plan(market, _best_lines(market.demand(moved), best.lines, kicks if wide else 0), moved)
            if wide:
                plan = _best_floors(market, plan, levels)
            if plan.beats(best):
                best = plan
        if not best.beats(start):
            break
    return best


def _plan(market: FloorMarket, lines: Ints, floors: Ints) -> Plan:
    return Plan(lines, floors, float(market.rewards(lines, floors[None])[0]))


def _best_lines(demand: Demand, start: Ints, kicks: int) -> Ints:
    if suits_subsets(demand, _STEPS_PER_COMBINATION):
        return solve_once(subsets, demand)
    return search_from(demand, start, kicks)


def _best_floors(market: FloorMarket, plan: Plan, levels: int) -> Plan:
    """Give each bidder in turn its best floor, for the same lines. Of those that tie, it gets the lowest."""
    for bidder in range(market.floors):
        choices = _vary(plan.floors, bidder, _candidates(plan.floors[bidder], levels))
        rewards = market.rewards(plan.lines, choices)
        chosen = np.argmax(rewards >= rewards.max() * (1 - _LEAST_GAIN / (2 * market.floors)))
        plan = Plan(plan.lines, choices[chosen], float(rewards[chosen]))
    return plan


def _moves(floors: Ints, levels: int, wide: bool) -> Iterator[Ints]:
    """Yield the floors as they are, then with one bidder's moved, and then with all moved together."""
    yield floors
    for bidder, floor in enumerate(floors.tolist()):
        others = _candidates(floor, levels) if wide else np.array([floor - 1, floor + 1])
        yield from _vary(floors, bidder, others[(others != floor) & (others >= NO_FLOOR) & (others < levels)])
    if len(floors) > 1:
        for step in (-1, 1):
            yield np.clip(floors + step, NO_FLOOR, levels - 1)
        for level in _candidates(NO_FLOOR, levels) if wide else ():
            yield np.full_like(floors, level)


def _candidates(floor: int, levels: int) -> Ints:
    """List the floors to try: all, or on a fine grid a sample and those at doubling distances from this."""
    stride = -(-levels // _SAMPLED_FLOORS)
    distances = 2 ** np.arange(stride.bit_length())
    near = np.concatenate([[floor], floor - distances, floor + distances])
    return np.union1d(np.arange(NO_FLOOR, levels, stride), np.clip(near, NO_FLOOR, levels - 1))


def _vary(floors: Ints, bidder: int, own_floors: Ints) -> Ints:
    """Return a copy of the floors for each of one bidder's."""
    varied = np.tile(floors, (len(own_floors), 1))
    varied[:, bidder] = own_floors
    return varied
