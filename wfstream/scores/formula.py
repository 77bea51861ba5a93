"""Scores by formula, for a market whose demand is the same for all requests of a slot and period."""

import functools
import operator
from collections.abc import Sequence
from itertools import compress, starmap

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import evaluate, evaluation_space, expected_reward
from wfstream.demand.table import Demand
from wfstream.kernels.jit import kernel
from wfstream.kernels.lines import named_lines
from wfstream.oracles.registry import find_waterfall
from wfstream.scenario.model import Scenario
from wfstream.scores.scorer import Choice, Played, Scorer
from wfstream.scores.truth.latency import wait_limits
from wfstream.scores.truth.tables import slot_demand, why_inexact
from wfstream.waterfall import ALL_SLOTS, Waterfall

_MOST_NODES = 250  # a little above the number that the strongest correlation has


class FormulaScorer(Scorer):
    """A `FormulaScorer` values waterfalls on the tables of a scenario's true demand."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.inexact = why_inexact(scenario)
        self._levels = {price: at for at, price in enumerate(scenario.grid)}
        self._buyers = {buyer: at for at, buyer in enumerate(scenario.buyers)}
        nodes = _MOST_NODES if scenario.traffic.correlation else 1
        cells_per_demand = nodes * len(scenario.networks) * len(scenario.grid)
        self.demand = functools.lru_cache(max(caps.CELLS // cells_per_demand, 1))(self._demand)
        self._cached_choice = functools.cache(self._choice)
        self._cached_regret = functools.lru_cache(8192)(self._regret)

    def choice(self, oracle: str, slot: int, period: int) -> Choice:
        """Return the named oracle's waterfall for the true demand, on the scenario's grid."""
        return self._cached_choice(oracle, slot, period)

    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return the expected reward of a valid waterfall, on or off the grid."""
        if all(line.price in self._levels for line in waterfall):
            levels = self._levels
            demand = self.demand(slot, period, self.scenario.grid)
        else:
            prices = sorted({line.price for line in waterfall})
            levels = {price: at for at, price in enumerate(prices)}
            demand = self._demand(slot, period, prices)  # not cached, since such prices seldom recur
        rows = [(self._buyers[line.buyer], levels[line.price]) for line in waterfall]
        return expected_reward(demand, np.array(rows, dtype=np.int64).reshape(-1, 2))

    def table_regrets(self, played: Played) -> Floats:
        """Work out the regret of each waterfall in the table, slot by slot, and return each request's."""
        regrets = np.full(len(played.slots), np.nan)
        if self.inexact:
            return regrets.take(played.entries)
        groups = [np.arange(len(played.slots))]
        if len(self.scenario.slot_names) > 1:
            order = np.argsort(played.slots.astype(np.int16), kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(played.slots[order])) + 1)
        for group in groups:
            slot = int(played.slots[group[0]])
            demand = self.demand(slot, played.period, played.prices)
            optimum = self.optimum(slot, played.period).expected_reward
            space = evaluation_space(demand, played.lines.shape[1])
            _fill_regrets(demand, optimum, played.lines, played.lengths, group, space, regrets)
        return regrets.take(played.entries)

    def regrets(self, requests: Ints, slots: Ints, waterfalls: Sequence[Waterfall]) -> Floats:
        """Work out each row's regret. Most repeat the waterfall of the row before, and share its figure."""
        if self.inexact:
            return np.full(len(slots), np.nan)
        periods = self.periods_of(requests)
        is_new = np.ones(len(slots), bool)
        is_new[1:] = np.frombuffer(bytes(map(operator.is_not, waterfalls[1:], waterfalls)), bool)
        is_new[1:] |= (slots[1:] != slots[:-1]) | (periods[1:] != periods[:-1])
        new = zip(
            slots[is_new].tolist(),
            periods[is_new].tolist(),
            compress(waterfalls, is_new.tolist()),
            strict=True,
        )
        regrets = np.fromiter(starmap(self._cached_regret, new), np.float64)
        return np.asarray(regrets[np.cumsum(is_new) - 1])

    def solved(self, oracle: str, slot: str) -> Waterfall:
        """Return what an Offline baseline plays in the named slot, or in ALL_SLOTS, from the first period."""
        scenario = self.scenario
        if slot != ALL_SLOTS:
            return self.choice(oracle, scenario.slot_names.index(slot), 0).waterfall
        slots = [self.demand(at, 0, scenario.grid) for at in range(len(scenario.slot_names))]
        return self._run_oracle(oracle, _pool_slots(slots, scenario.slot_shares)).waterfall

    def _demand(self, slot: int, period: int, prices: Sequence[float]) -> Demand:
        """Tabulate the true demand at these rising prices."""
        scenario = self.scenario
        return slot_demand(scenario, scenario.slot_names[slot], period, prices, wait_limits(scenario))

    def _choice(self, oracle: str, slot: int, period: int) -> Choice:
        return self._run_oracle(oracle, self.demand(slot, period, self.scenario.grid))

    def _regret(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return how much less than the optimum a waterfall is expected to earn from one request."""
        return self.optimum(slot, period).expected_reward - self.value(slot, period, waterfall)

    def _run_oracle(self, oracle: str, demand: Demand) -> Choice:
        found = find_waterfall(oracle, demand)
        waterfall = named_lines(found.lines, self.scenario.buyers, self.scenario.grid)
        return Choice(waterfall, float(found.expected_reward), bool(found.proven_optimal))


@kernel
def _fill_regrets(
    demand: Demand, optimum: float, lines: Ints, lengths: Ints, entries: Ints, space: Floats, regrets: Floats
) -> None:
    """Write the regret of some waterfalls in a table, which are all of one slot."""
    for entry in entries:
        regrets[entry] = optimum - evaluate(demand, lines[entry], lengths[entry], space)


def _pool_slots(slots: list[Demand], shares: Sequence[float]) -> Demand:
    """Join the slots into one demand. Each keeps its nodes, weighted by its share; the rest is averaged."""
    return slots[0]._replace(
        weight=np.outer(shares, slots[0].weight).ravel(),
        accept=np.concatenate([slot.accept for slot in slots]),
        called=np.concatenate([slot.called for slot in slots]),
        displaced=np.concatenate([slot.displaced for slot in slots]),
        bids=np.concatenate([slot.bids for slot in slots]),
        payout=np.average([slot.payout for slot in slots], axis=0, weights=shares),
        won=np.average([slot.won for slot in slots], axis=0, weights=shares),
        missed=np.average([slot.missed for slot in slots], axis=0, weights=shares),
        refused=np.average([slot.refused for slot in slots], axis=0, weights=shares),
    )
