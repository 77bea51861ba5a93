"""Scores each request against the best waterfall for its own demand."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import merge_nodes
from wfstream.kernels.lines import NO_FLOOR, empty_lines
from wfstream.market.features import demand_scales, draw_features
from wfstream.oracles.best import search_from
from wfstream.oracles.floors import Plan, improve_plan
from wfstream.scenario.model import Scenario
from wfstream.scores.formula import FormulaScorer
from wfstream.scores.scaled.optima import Effort, OwnOptima, Worth
from wfstream.scores.scaled.sample import (
    SAMPLE_SIZE,
    height_in_cycle,
    sample_features,
    spread_evenly,
    with_cycle,
)
from wfstream.scores.scorer import Played, Scorer
from wfstream.scores.truth.mixture import Mixture, Part
from wfstream.scores.truth.model import Precision, Questions, SlotModel, Waterfalls
from wfstream.waterfall import Waterfall

_SEARCHING = Precision(knots=300, bid_edges=12, most_nodes=7)
_VALUING = Precision(knots=300, bid_edges=12)
_STANDARD_ERROR = 0.0012  # of the mean optimum over all slots, as a share of it
_LEAST_SHARE = 1e-300  # of the requests, for a slot whose share has rounded to 0
_FIRST_SOLVES = 32
_MOST_SOLVES = 2048
_SOLVED_CELLS = 10**8  # nodes x buyers x prices x lines, of all solves in one slot
_KICKS = 4
_FEW_KINDS = 8  # of request. So few are each searched with more care
_CAREFUL_KICKS = 16
_MIXED_NODES = 336  # kinds of request x nodes, that stand for all when one waterfall must serve them
_MIXED_CELLS = 4_000_000
_PLOTTED_KINDS = 256
# A request up to each number is valued at so many nodes of the common factor, and a later one at one node.
# The error of a run's total then stays about the same share of it, however long the run.
_NODES_UP_TO = {512: math.inf, 16_384: 4, math.inf: 1}


class ScaledScorer(FormulaScorer):
    """A `ScaledScorer` estimates the scores of a market with features or a cycle.

    `choice` is the best single waterfall for all requests, and `optima` are those of each request's own.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.estimated = "demand differs from one request to the next"
        self.note = (
            "The optimum and the regret are estimates, against the best waterfall for each request's own "
            "demand. No single waterfall earns that much, not even the best one for all requests."
        )
        self._precision = _VALUING
        self._features = sample_features(scenario)
        self._sample = with_cycle(self._features, scenario.traffic.cycle)
        self._search_model = functools.lru_cache(8)(self._make_search_model)
        self._single_plan = functools.cache(self._find_single_plan)
        self._own_optima = functools.cache(self._estimate_own_optima)
        self._node_chances = functools.cache(self._choose_node_chances)
        self._optima_by_height = functools.cache(self._average_optima)

    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Estimate a waterfall's mean reward over all features, and a whole cycle."""
        scales, weights = self._sample
        size = len(weights)
        nodes = _NODES_UP_TO[min(limit for limit in _NODES_UP_TO if size <= limit)]
        entries = np.zeros(size, np.int64)
        questions = Questions(entries, scales.T.copy(), *self._nodes(slot, period, np.arange(size), nodes))
        return float(weights @ self._model(slot, period).answer(self._table_of(waterfall), questions))

    def table_regrets(self, played: Played) -> Floats:
        """Estimate each request's optimum, and take away what its waterfall would expect from it."""
        regrets = np.full(len(played.requests), np.nan)
        if self.inexact:
            return regrets
        scenario = self.scenario
        scales = demand_scales(scenario, played.requests, draw_features(scenario, played.requests))
        table = Waterfalls(played.lines, played.lengths, np.array(played.prices, dtype=float))
        for slot, nodes, rows in _alike_requests(played):
            own = scales[:, rows]
            chosen_nodes = self._nodes(slot, played.period, played.requests[rows], nodes)
            questions = Questions(played.entries[rows], own.T.copy(), *chosen_nodes)
            rewards = self._model(slot, played.period).answer(table, questions)
            regrets[rows] = self._own_optima(slot, played.period).of(own) - rewards
        return regrets

    def regrets(self, requests: Ints, slots: Ints, waterfalls: Sequence[Waterfall]) -> Floats:
        """Do as `table_regrets` does. No two requests share a figure, even if they share a waterfall."""
        return Scorer.regrets(self, requests, slots, waterfalls)

    def optima(self, requests: Ints, slots: Ints) -> Floats | None:
        """Estimate the optimum at each request's place in the cycle. Slots and features count by weight."""
        if self.inexact:
            return None
        cycle = self.scenario.traffic.cycle
        heights = height_in_cycle(cycle, requests) if cycle else np.zeros(len(requests))
        optima = np.empty(len(requests))
        periods = self.periods_of(requests)
        for period in np.unique(periods).tolist():
            here = periods == period
            optima[here] = np.interp(heights[here], *self._optima_by_height(period))
        return optima

    def informed_optimum(self, period: int) -> float | None:
        """Estimate the mean of each request's own optimum, over all slots, features and a whole cycle."""
        if self.inexact:
            return None
        cycle = self.scenario.traffic.cycle
        length = cycle.requests if cycle else 1
        requests = np.linspace(0, length, min(length, SAMPLE_SIZE), endpoint=False).astype(np.int64)
        heights = height_in_cycle(cycle, requests) if cycle else np.zeros(1)
        return float(np.interp(heights, *self._optima_by_height(period)).mean())

    def acceptance(self, slot: int, period: int, prices: Sequence[float]) -> Floats:
        """Estimate each buyer's chance to accept each price, over all requests."""
        total = 0.0
        for part in self._kinds(slot, period, self._search_model(slot, period), _PLOTTED_KINDS):
            total += part.share * merge_nodes(part.model.demand(prices, part.scales), 1).accept[0]
        return np.asarray(total)

    def parts(self, slot: int, period: int, hazard: float | None = None) -> list[Part]:
        """List some requests that stand for all of a slot and period."""
        model = self._search_model(slot, period, hazard)
        scenario = self.scenario
        cells = len(model.weight) * len(scenario.networks) * len(scenario.grid)
        kinds = _MIXED_NODES / len(model.weight) * max(scenario.slot_shares[slot], 0.25)
        return self._kinds(slot, period, model, int(min(kinds, _MIXED_CELLS // cells)))

    def _kinds(self, slot: int, period: int, model: SlotModel, most: int) -> list[Part]:
        """Choose up to so many requests to stand for all, cheapest first, so that neighbours are alike."""
        scales, weights = self._sample
        worth = Worth(self.scenario, slot, period)
        strata = worth.strata(self._sample, "mixture")
        strata.grow(most)
        worths, points = worth.describe(scales)
        kinds = []
        for members in strata.members:
            # The most central request of a group stands for it better than one that is drawn at random.
            own = points[:, members]
            centre = np.average(own, axis=1, weights=weights[members] + 1e-300)
            chosen = members[np.argmin(np.linalg.norm(own - centre[:, None], axis=0))]
            kinds.append((worths[chosen], Part(weights[members].sum(), model, scales[:, chosen].copy())))
        return [part for _, part in sorted(kinds, key=lambda kind: kind[0])]

    def _best_rows(self, slot: int | None, period: int) -> tuple[Ints, bool]:
        rows, _ = self._single_plan(slot, period)
        return rows, False

    def _find_single_plan(self, slot: int | None, period: int) -> tuple[Ints, Plan]:
        """Find the best single waterfall, and return it as rows and as a plan."""
        market = self._mixture(slot, period)
        coarse = merge_nodes(market.without_floors, 2 * _SEARCHING.most_nodes)
        start = search_from(coarse, empty_lines(0), _CAREFUL_KICKS)
        wide = len(self._sample.weights) <= _FEW_KINDS
        plan = improve_plan(market, start, np.full(market.floors, NO_FLOOR), _KICKS, wide=wide)
        return market.rows_of(plan), plan

    def _make_search_model(self, slot: int, period: int, hazard: float | None = None) -> SlotModel:
        return SlotModel(self.scenario, slot, period, self._hazard if hazard is None else hazard, _SEARCHING)

    def _estimate_own_optima(self, slot: int, period: int) -> OwnOptima:
        scenario = self.scenario
        model = self._search_model(slot, period)
        few = len(self._sample.weights) <= _FEW_KINDS

        def solve(scales: Floats, start: Plan) -> Plan:
            market = Mixture(scenario, [Part(1.0, model, scales.copy())])
            plan = improve_plan(
                market, start.lines, start.floors, _CAREFUL_KICKS if few else _KICKS, wide=few
            )
            table = Waterfalls.of_one(market.rows_of(plan), scenario.grid)
            (reward,) = self._model(slot, period).rewards(table, np.zeros(1, np.int64), scales)
            return plan._replace(reward=reward)

        # The slots' errors are independent, so a small slot may have a larger one.
        share = max(scenario.slot_shares[slot], _LEAST_SHARE)
        buyers = len(scenario.buyers)
        lines = scenario.limits.capacity(buyers, len(scenario.grid))
        cells = max(len(model.weight) * buyers * len(scenario.grid) * lines, 1)
        first = max(round(_FIRST_SOLVES * share), _FEW_KINDS)
        most = max(min(_MOST_SOLVES, _SOLVED_CELLS // cells) * share, 4 * first)
        effort = Effort(first, int(most), _STANDARD_ERROR / math.sqrt(share))
        _, start = self._single_plan(slot, period)
        worth = Worth(scenario, slot, period)
        return OwnOptima(worth, self._sample, scenario.slot_names[slot], solve, start, effort)

    def _average_optima(self, period: int) -> tuple[Floats, Floats]:
        """Return some heights in the cycle, and the mean optimum over all slots and features at each."""
        scales, weights = self._features
        cycle = self.scenario.traffic.cycle
        heights = np.zeros(1)
        if cycle:
            count = max(min(4 * SAMPLE_SIZE // len(weights), 1024), math.ceil(32 * cycle.amplitude), 1)
            heights = np.linspace(-1, 1, count + 1)
            if cycle.requests <= count:
                heights = np.unique(height_in_cycle(cycle, np.arange(cycle.requests)))
        factors = np.exp(heights * (cycle.amplitude if cycle else 0.0))
        optima = np.zeros(len(heights))
        step = SAMPLE_SIZE // len(weights)
        for slot, share in enumerate(self.scenario.slot_shares):
            for first in range(0, len(heights), step):
                part = slice(first, first + step)
                scaled = (scales[:, None] * factors[part, None]).reshape(len(scales), -1)
                optima[part] += (
                    share * self._own_optima(slot, period).of(scaled).reshape(-1, len(weights)) @ weights
                )
        return heights, optima

    def _nodes(self, slot: int, period: int, numbers: Ints, count: float) -> tuple[Ints, Floats]:
        """Choose so many nodes of the common factor for each numbered request, and weigh them."""
        weight = self._model(slot, period).weight
        if count >= len(weight):
            return np.tile(np.arange(len(weight)), (len(numbers), 1)), np.tile(weight, (len(numbers), 1))
        chances = self._node_chances(slot, period)
        draws = (spread_evenly(numbers, math.e % 1)[:, None] + np.arange(count)) / count
        nodes = np.searchsorted(np.cumsum(chances)[:-1], draws)
        return nodes, (weight / chances / count)[nodes]

    def _choose_node_chances(self, slot: int, period: int) -> Floats:
        """Favour nodes by what they add to a reward, so that any one of them tells much the same."""
        model = self._model(slot, period)
        rows, _ = self._single_plan(slot, period)
        table = Waterfalls.of_one(rows, self.scenario.grid)
        nodes = np.arange(len(model.weight))[:, None]
        rewards = np.zeros(len(nodes))
        for part in self._kinds(slot, period, model, _FEW_KINDS):
            assert part.scales is not None
            scales = np.tile(part.scales, (len(nodes), 1))
            questions = Questions(np.zeros(len(nodes), np.int64), scales, nodes, np.ones(nodes.shape))
            rewards += part.share * model.answer(table, questions)
        chances = model.weight * (rewards + (0.1 * (model.weight @ rewards) or 1.0))
        return np.asarray(chances / chances.sum())


def _alike_requests(played: Played) -> Iterator[tuple[int, float, Ints]]:
    """Group the rows of a batch by their slot and by their number of nodes, and yield the three."""
    counts = list(_NODES_UP_TO.values())
    keys = played.slots[played.entries] * len(counts) + np.searchsorted(list(_NODES_UP_TO), played.requests)
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
        slot, count = divmod(int(keys[rows[0]]), len(counts))
        yield slot, counts[count], rows
