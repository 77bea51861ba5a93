"""Scores a run of a trace against each slot's best single waterfall in hindsight."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import plain_demand
from wfstream.errors import InputError
from wfstream.market.recorded import RecordedDemand
from wfstream.oracles.registry import find_waterfall
from wfstream.scenario.distributions import PRICE_TOLERANCE
from wfstream.scenario.model import Scenario
from wfstream.scores.hindsight.sales import Requests, as_table, rewards_of, terms_of
from wfstream.scores.hindsight.search import HindsightSearch, Lines
from wfstream.scores.scorer import Choice, Played, Scorer
from wfstream.streams import uniform_draws
from wfstream.waterfall import ALL_SLOTS, Line, Waterfall
from wfstream.wording import option

_CHUNK_CELLS = 500_000  # valuations that are read at once
_SEARCHED_CELLS = 4_000_000  # the most distinct valuations of a slot that a search holds
_SEARCH_WORK = 3e7  # for one slot
_PROOF_WORK = {"best": 5e7, "exact": 3e9}
_SLOTS_AT_FULL_WORK = 3  # more share the work of this many


class HindsightScorer(Scorer):
    """A `HindsightScorer` values waterfalls by what they earn from the requests of a trace.

    The optimum is over those that the run plays, or over the whole trace if it is resampled. A request's
    regret is what the optimum earns from that very request, less what its own waterfall does.
    """

    note = (
        "The optimum is each slot's best single waterfall in hindsight, on the price grid. A learner that "
        "uses features or follows changes can beat it, and its regret is then negative."
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._demand = RecordedDemand(scenario)
        self._terms = terms_of(scenario)
        self._names = scenario.buyers + scenario.bidders
        # Copies for other seeds share these caches, since they are bound to this one.
        self._choice = functools.cache(self._find_choice)
        self._rows_by_slot = functools.cache(self._group_rows)
        self._optimal_table = functools.cache(self._tabulate_optima)
        self.inexact = _why_inexact(scenario)

    def choice(self, oracle: str, slot: int, period: int) -> Choice:
        """Return an oracle's waterfall for a slot's requests. The paper's see each buyer on its own."""
        return self._choice(oracle, slot)

    def solved(self, oracle: str, slot: str) -> Waterfall:
        """Return what an Offline baseline plays in the named slot, or in ALL_SLOTS."""
        return self._choice(
            oracle, None if slot == ALL_SLOTS else self.scenario.slot_names.index(slot)
        ).waterfall

    def value(self, slot: int, period: int, waterfall: Waterfall) -> float:
        """Return a waterfall's mean reward over a slot's requests, or 0 if it has none."""
        return self._mean_reward(self._rows_of(slot), waterfall)

    def table_regrets(self, played: Played) -> Floats:
        """Play each request again, under its own waterfall and under its slot's best."""
        if self.inexact:
            return np.full(len(played.requests), np.nan)
        terms = self._terms._replace(prices=np.array(played.prices, float))
        requests = self._read(self._demand.rows(played.requests, self.scenario.seed))
        earned = rewards_of(terms, requests, played.entries, played.lines, played.lengths)
        return self._optimal_rewards(requests) - earned

    def optima(self, requests: Ints, slots: Ints) -> Floats | None:
        """Return what the optimum earns from each request, unless they are drawn at random."""
        if self.inexact or self._demand.is_resampled:
            return None
        return self._optimal_rewards(self._read(self._demand.rows(requests, self.scenario.seed)))

    def acceptance(self, slot: int | None, prices: Floats) -> Floats:
        """Return the share of a slot's requests that each buyer would accept, as [buyers, prices]."""
        terms = self._terms
        rows = self._rows_of(slot)
        reaching = np.zeros((terms.buyers, len(prices) + 1))
        for requests in self._chunks(rows):
            highest = np.maximum.reduceat(requests.valuations[:, terms.network], terms.first_member[:-1], 1)
            for counts, valuations in zip(reaching, highest.T, strict=False):  # bidders come last
                accepted = np.searchsorted(prices * PRICE_TOLERANCE, valuations, "right")
                counts += np.bincount(accepted, minlength=len(counts))
        return np.cumsum(reaching[:, :0:-1], axis=1)[:, ::-1] / max(len(rows), 1)

    def _find_choice(self, oracle: str, slot: int | None) -> Choice:
        rows = self._rows_of(slot)
        lines, proven = (
            self._search(oracle, rows) if oracle in _PROOF_WORK else (self._paper(oracle, slot), False)
        )
        waterfall = tuple(Line(self._names[buyer], self.scenario.grid[level]) for buyer, level in lines)
        return Choice(waterfall, self._mean_reward(rows, waterfall), proven)

    def _paper(self, oracle: str, slot: int | None) -> Lines:
        grid = self._terms.prices
        demand = plain_demand(grid, self.acceptance(slot, grid), self.scenario.limits)
        return [(buyer, level) for buyer, level in find_waterfall(oracle, demand).lines.tolist()]

    def _search(self, oracle: str, rows: Ints) -> tuple[Lines, bool]:
        """Return the best waterfall that can be found for some rows, and whether it is proven."""
        if not len(rows):
            return [], True
        scenario = self.scenario
        requests = self._distinct(rows)
        is_whole = requests is not None
        if requests is None:
            stride = -(-len(rows) * len(scenario.networks) // _SEARCHED_CELLS)
            requests = self._read(_one_of_each(rows, stride))
        part = min(_SLOTS_AT_FULL_WORK / len(scenario.slot_names), 1.0)
        search = HindsightSearch(
            self._terms, requests, scenario.limits, with_floors=bool(scenario.floor_bidders)
        )
        search.improve(_SEARCH_WORK * part)
        proven = is_whole and search.prove(_PROOF_WORK[oracle] * part)
        if oracle == "exact" and not proven:
            use_best = option('oracle="best"', "--oracle best")
            raise InputError(
                "this trace is too large to prove its optimum", f"Use {use_best}, or fewer prices."
            )
        return search.tidied(), proven and not self.inexact

    def _distinct(self, rows: Ints) -> Requests | None:
        """Merge the rows that every waterfall on the grid treats alike, or return None if too many remain."""
        terms = self._terms
        # Where only the price is ever paid, a valuation matters only by the highest price that it accepts.
        by_level = terms.network[~terms.share.any(axis=0)]
        floors = np.append(0.0, terms.prices)
        merged = self._read(rows[:0])
        for requests in self._chunks(rows):
            accepted = np.searchsorted(
                terms.prices * PRICE_TOLERANCE, requests.valuations[:, by_level], "right"
            )
            requests.valuations[:, by_level] = floors[accepted]
            merged = _merged(merged, _merged(requests))
            if merged.valuations.size > _SEARCHED_CELLS:
                return None
        return merged

    def _mean_reward(self, rows: Ints, waterfall: Waterfall) -> float:
        prices = sorted({line.price for line in waterfall})
        terms = self._terms._replace(prices=np.array(prices, float))
        table = as_table([self._numbered(waterfall, prices)])
        total = 0.0
        for requests in self._chunks(rows):
            total += rewards_of(terms, requests, np.zeros_like(requests.slots), *table).sum()
        return float(total) / max(len(rows), 1)

    def _optimal_rewards(self, requests: Requests) -> Floats:
        return rewards_of(self._terms, requests, requests.slots, *self._optimal_table())

    def _tabulate_optima(self) -> tuple[Ints, Ints]:
        optima = (self.optimum(slot, 0) for slot in range(len(self.scenario.slot_names)))
        return as_table([self._numbered(choice.waterfall, self.scenario.grid) for choice in optima])

    def _numbered(self, waterfall: Waterfall, prices: Sequence[float]) -> Lines:
        return [(self._names.index(line.buyer), prices.index(line.price)) for line in waterfall]

    def _rows_of(self, slot: int | None) -> Ints:
        """List the rows that the optimum is over: those of one slot, or of all."""
        if slot is None or len(self.scenario.slot_names) == 1:
            return np.arange(self.scenario.rows_in_play)
        return self._rows_by_slot()[slot]

    def _group_rows(self) -> list[Ints]:
        slots = self._demand.slots(np.arange(self.scenario.rows_in_play)).astype(np.uint16)
        counts = np.bincount(slots, minlength=len(self.scenario.slot_names))
        return np.split(np.argsort(slots, kind="stable"), np.cumsum(counts)[:-1])

    def _chunks(self, rows: Ints) -> Iterator[Requests]:
        size = max(_CHUNK_CELLS // len(self.scenario.networks), 1)
        for first in range(0, len(rows), size):
            yield self._read(rows[first : first + size])

    def _read(self, rows: Ints) -> Requests:
        valuations = np.ascontiguousarray(self._demand.valuations(rows).T)
        return Requests(valuations, self._demand.slots(rows), np.ones(len(rows)))


def _why_inexact(scenario: Scenario) -> str | None:
    """Give the reason why the trace alone does not decide what a waterfall earns, or None if it does."""
    if scenario.has_memory:
        return "a network has a budget or is a user's own code, so its answers depend on earlier requests"
    for name in scenario.buyers + scenario.bidders:
        agents = list(scenario.agents_under(name))
        slow = {agent for agent in agents for slot in scenario.slot_names if scenario.latency_in(agent, slot)}
        if slow and (scenario.timeout_of(name) is not None or scenario.traffic.patience is not None):
            return "a timeout or a visitor's patience can cut a wait short, which the trace does not record"
        if slow - {name}:
            return "latency decides which member of an aggregator wins, which the trace does not record"
    return None


def _merged(*parts: Requests) -> Requests:
    """Join sets of requests, with one row for those that have the same slot and valuations."""
    valuations, slots, weights = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    order = np.lexsort((slots, *valuations.T))
    valuations = valuations[order]
    slots = slots[order]
    differs = (valuations[1:] != valuations[:-1]).any(axis=1) | (slots[1:] != slots[:-1])
    firsts = np.flatnonzero(np.append(True, differs))
    return Requests(valuations[firsts], slots[firsts], np.add.reduceat(weights[order], firsts))


def _one_of_each(rows: Ints, stride: int) -> Ints:
    """Take one row at random from each `stride` in turn, so that no period in the data is matched."""
    starts = np.arange(0, len(rows) - stride + 1, stride)
    return np.asarray(rows[starts + (uniform_draws(starts, 0, "hindsight") * stride).astype(np.int64)])
