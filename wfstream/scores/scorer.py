"""What every way of scoring a market offers: its optimum, and how far short of that a waterfall falls."""

import abc
import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall


class Choice(msgspec.Struct, frozen=True):
    """A `Choice` holds an oracle's waterfall for one slot, and its mean reward per request.

    `proven_optimal` says that no valid waterfall on the price grid earns more.
    """

    waterfall: Waterfall
    expected_reward: float
    proven_optimal: bool


class Played(NamedTuple):
    """`Played` holds n requests of one period, and a table of the E waterfalls that they met."""

    period: int
    requests: Ints  # [n]
    entries: Ints  # [n] each one's waterfall, as an index into the table
    slots: Ints  # [E]
    lines: Ints  # [E, capacity, 2] rows of [buyer, level]. A bidder is numbered after the buyers
    lengths: Ints  # [E]
    prices: tuple[float, ...]  # of the levels, rising


class Scorer(abc.ABC):
    """A `Scorer` values waterfalls in one scenario. `regret.scorer_of` chooses the kind.

    A kind supplies the four abstract methods. Slots and periods are indices, and a waterfall may hold floors
    and prices off the grid. No figure for a request may depend on which others are in its batch.

    Attributes:
        inexact: The reason why no figure from here may be shown, or None.
        estimated: The reason why the figures are estimates, or None.
        note: What a reader must know about the optimum, as whole sentences, or None.
    """

    inexact: str | None = None
    estimated: str | None = None
    note: str | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abc.abstractmethod
    def choice(self, oracle: str, slot: int, period: int) -> Choice:
        """Return the named oracle's one waterfall for all requests of a slot and period."""

    @abc.abstractmethod
    def solved(self, oracle: str, slot: str) -> Waterfall:
        """Return what an Offline baseline plays in the named slot, or in ALL_SLOTS."""

    @abc.abstractmethod
    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return a waterfall's mean reward over all requests of a slot and period."""

    @abc.abstractmethod
    def table_regrets(self, played: Played) -> Floats:
        """Return the regret of each request, or NaN for all if the scorer is `inexact`."""

    def with_seed(self, seed: int) -> Self:
        """Return a scorer for another run of this market, which shares all that has been worked out."""
        twin = copy.copy(self)
        twin.scenario = msgspec.structs.replace(self.scenario, seed=seed)
        return twin

    def optimum(self, slot: int, period: int) -> Choice:
        """Return the choice of the oracle `best`."""
        return self.choice("best", slot, period)

    def optima(self, requests: Ints, slots: Ints) -> Floats | None:
        """Return each request's own optimal reward, or None if regret is measured against `optimum`."""
        return None

    def informed_optimum(self, period: int) -> float | None:
        """Return the mean of `optima` in a period, or None if there are none."""
        return None

    def regrets(self, requests: Ints, slots: Ints, waterfalls: Sequence[Waterfall]) -> Floats:
        """Do as `table_regrets` does, for requests of any periods and waterfalls of names and prices."""
        scenario = self.scenario
        table: dict[tuple[int, Waterfall], int] = {}
        entries = np.array(
            [table.setdefault(key, len(table)) for key in zip(slots.tolist(), waterfalls, strict=True)]
        )
        prices = tuple(sorted({line.price for _, waterfall in table for line in waterfall}))
        levels = {price: at for at, price in enumerate(prices)}
        buyers = {name: at for at, name in enumerate(scenario.buyers + scenario.bidders)}
        lengths = np.array([len(waterfall) for _, waterfall in table])
        lines = np.zeros((len(table), lengths.max(), 2), np.int64)
        rows = [(buyers[line.buyer], levels[line.price]) for _, waterfall in table for line in waterfall]
        lines[np.arange(lengths.max()) < lengths[:, None]] = np.reshape(rows, (-1, 2))
        table_slots = np.array([slot for slot, _ in table])

        regrets = np.empty(len(requests))
        periods = self.periods_of(requests)
        for period in np.unique(periods).tolist():
            here = periods == period
            played = Played(period, requests[here], entries[here], table_slots, lines, lengths, prices)
            regrets[here] = self.table_regrets(played)
        return regrets

    def periods_of(self, requests: Ints) -> Ints:
        """Return the period in which each request falls."""
        return np.searchsorted(self.scenario.period_starts, requests, "right") - 1
