"""Scores by formula, for a market whose demand is the same for all requests of a slot and period."""

import functools
import operator
from collections.abc import Sequence
from itertools import compress, starmap

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import evaluate, evaluation_space, expected_reward
from wfstream.demand.table import Demand, merge_nodes
from wfstream.errors import InputError
from wfstream.kernels.jit import kernel
from wfstream.kernels.lines import named_lines
from wfstream.oracles.best import BEST_STEPS
from wfstream.oracles.exact.choice import EXACT_STEPS
from wfstream.oracles.floors import find_best_floors, floors_within_reach
from wfstream.oracles.registry import find_waterfall
from wfstream.scenario.model import Scenario
from wfstream.scores.scorer import Choice, Played, Scorer
from wfstream.scores.truth.latency import hazard_of
from wfstream.scores.truth.mixture import Mixture, Part
from wfstream.scores.truth.model import Precision, SlotModel, Waterfalls
from wfstream.scores.truth.tables import why_estimated, why_inexact
from wfstream.waterfall import ALL_SLOTS, Waterfall
from wfstream.wording import counted

_MOST_NODES = 250  # a little above the number that the strongest correlation has
_WITHOUT_FLOORS = Precision(knots=4000, bid_edges=8000)
_WITH_FLOORS = Precision(knots=4000, bid_edges=256)  # bids are integrated anew for each waterfall
_MODELS_KEPT = 512  # of one node


class FormulaScorer(Scorer):
    """A `FormulaScorer` values waterfalls on the tables of a scenario's true demand."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.inexact = why_inexact(scenario)
        self.estimated = why_estimated(scenario)
        if self.estimated:
            self.note = f"The optimum and the regret are estimates: {self.estimated}."
        self._hazard = hazard_of(scenario)
        self._precision = _WITH_FLOORS if scenario.floor_bidders else _WITHOUT_FLOORS
        self._levels = {price: at for at, price in enumerate(scenario.grid)}
        self._buyers = {buyer: at for at, buyer in enumerate(scenario.buyers + scenario.bidders)}
        nodes = _MOST_NODES if scenario.traffic.correlation else 1
        cells_per_demand = nodes * len(scenario.networks) * len(scenario.grid)
        self.demand = functools.lru_cache(max(caps.CELLS // cells_per_demand, 1))(self._demand)
        self._model = functools.lru_cache(max(_MODELS_KEPT // nodes, 8))(self._make_model)
        self._cached_choice = functools.cache(self._choice)
        self._cached_regret = functools.lru_cache(8192)(self._regret)

    def choice(self, oracle: str, slot: int, period: int) -> Choice:
        """Return the named oracle's waterfall for the true demand, on the scenario's grid."""
        return self._cached_choice(oracle, slot, period)

    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return the expected reward of a valid waterfall, on or off the grid."""
        if self.scenario.floor_bidders:
            return float(
                self._model(slot, period).rewards(self._table_of(waterfall), np.zeros(1, np.int64))[0]
            )
        if all(line.price in self._levels for line in waterfall):
            rows = [(self._buyers[line.buyer], self._levels[line.price]) for line in waterfall]
            demand = self.demand(slot, period, self.scenario.grid)
            return expected_reward(demand, np.array(rows, dtype=np.int64).reshape(-1, 2))
        table = self._table_of(waterfall)
        demand = self._demand(slot, period, table.prices.tolist())  # not cached: such prices seldom recur
        return expected_reward(demand, table.lines[0])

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
            optimum = self.optimum(slot, played.period).expected_reward
            if self.scenario.floor_bidders:
                table = Waterfalls(played.lines, played.lengths, np.array(played.prices, dtype=float))
                regrets[group] = optimum - self._model(slot, played.period).rewards(table, group)
                continue
            demand = self.demand(slot, played.period, played.prices)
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
        if slot == ALL_SLOTS:
            waterfall, _ = self._run_oracle(oracle, None, 0)
            return waterfall
        return self.choice(oracle, self.scenario.slot_names.index(slot), 0).waterfall

    def acceptance(self, slot: int, period: int, prices: Sequence[float]) -> Floats:
        """Return each buyer's chance to accept each of these rising prices, as [buyers, prices]."""
        return np.asarray(merge_nodes(self._demand(slot, period, prices), 1).accept[0])

    def parts(self, slot: int, period: int, hazard: float | None = None) -> list[Part]:
        """List the kinds of request in a slot and period. `hazard` replaces visitors' rate of leaving."""
        if hazard is None:
            return [Part(1.0, self._model(slot, period))]
        return [Part(1.0, SlotModel(self.scenario, slot, period, hazard, self._precision))]

    def _make_model(self, slot: int, period: int) -> SlotModel:
        return SlotModel(self.scenario, slot, period, self._hazard, self._precision)

    def _demand(self, slot: int, period: int, prices: Sequence[float]) -> Demand:
        """Tabulate the true demand at these rising prices."""
        return self._model(slot, period).demand(prices)

    def _table_of(self, waterfall: Waterfall) -> Waterfalls:
        prices = sorted({line.price for line in waterfall})
        rows = [(self._buyers[line.buyer], prices.index(line.price)) for line in waterfall]
        return Waterfalls.of_one(np.array(rows, dtype=np.int64).reshape(-1, 2), prices)

    def _choice(self, oracle: str, slot: int, period: int) -> Choice:
        waterfall, proven = self._run_oracle(oracle, slot, period)
        return Choice(waterfall, float(self.value(slot, period, waterfall)), proven)

    def _regret(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return how much less than the optimum a waterfall is expected to earn from one request."""
        return self.optimum(slot, period).expected_reward - self.value(slot, period, waterfall)

    def _run_oracle(self, oracle: str, slot: int | None, period: int) -> tuple[Waterfall, bool]:
        """Return an oracle's waterfall for a slot, or for all if None, and whether it is proven optimal."""
        scenario = self.scenario
        if oracle == "best":
            rows, proven = self._best_rows(slot, period)
        elif oracle == "exact" and scenario.floor_bidders:
            rows, proven = _exact_with_floors(self._mixture(slot, period))
        else:
            rows, _, proven = find_waterfall(oracle, self._mixture(slot, period).without_floors)
        waterfall = named_lines(rows, scenario.buyers + scenario.bidders, scenario.grid)
        return waterfall, bool(proven) and not self.estimated

    def _best_rows(self, slot: int | None, period: int) -> tuple[Ints, bool]:
        """Run the oracle `best`, which alone sets floors besides `exact`."""
        market = self._mixture(slot, period)
        if market.floors:
            plan, proven = find_best_floors(market, BEST_STEPS)
            return market.rows_of(plan), proven
        lines, _, proven = find_waterfall("best", market.without_floors)
        return lines, proven

    def _mixture(self, slot: int | None, period: int) -> Mixture:
        shares = dict(enumerate(self.scenario.slot_shares)) if slot is None else {slot: 1.0}
        parts = [
            part._replace(share=share * part.share)
            for at, share in shares.items()
            for part in self.parts(at, period)
        ]
        return Mixture(self.scenario, parts)


def _exact_with_floors(market: Mixture) -> tuple[Ints, bool]:
    if floors_within_reach(market, EXACT_STEPS):
        plan, proven = find_best_floors(market, EXACT_STEPS)
        if proven:
            return market.rows_of(plan), True
    raise InputError(
        f"this market is over the size limit of the oracle exact, which must solve it for every "
        f"combination of {counted(market.floors, 'floor')} at {len(market.without_floors.prices)} prices",
        "Use the oracle best, or fewer bidders, buyers, prices or lines.",
    )


@kernel
def _fill_regrets(
    demand: Demand, optimum: float, lines: Ints, lengths: Ints, entries: Ints, space: Floats, regrets: Floats
) -> None:
    """Write the regret of some waterfalls in a table, which are all of one slot."""
    for entry in entries:
        regrets[entry] = optimum - evaluate(demand, lines[entry], lengths[entry], space)
