"""The true demand of one slot and period: as `Demand` for an oracle, and as the rewards of waterfalls."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.demand.reward import evaluate, evaluation_space
from wfstream.demand.table import Demand, Members, Payments, group_nodes
from wfstream.kernels.jit import bind, inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines
from wfstream.scenario.model import NetworkTable, Scenario
from wfstream.scores.truth.bids import Bidders, BidSpace, bid_space, choose_marks, fill_bids
from wfstream.scores.truth.correlation import factor_nodes
from wfstream.scores.truth.curves import Curves, tabulate_curves
from wfstream.scores.truth.latency import TimedCall, bidding_cases, call_chances, members_ahead, wait_limits
from wfstream.scores.truth.lines import (
    LineNetworks,
    aggregators_paying_more,
    exact_acceptance,
    fill_lines,
    networks_under,
    payouts,
)

_MOST_CURVE_CELLS = 2_000_000  # knots x nodes x networks
_FEWEST_KNOTS = 256


class Precision(NamedTuple):
    """A `Precision` says how finely a `SlotModel` integrates."""

    knots: int  # of each network's curve
    bid_edges: int  # of all bidders together
    most_nodes: int = 10**6  # of the common factor


class Waterfalls(NamedTuple):
    """`Waterfalls` is a table of E waterfalls, laid out as in `Played`. They may hold floors."""

    lines: Ints  # [E, capacity, 2]
    lengths: Ints  # [E]
    prices: Floats

    @classmethod
    def of_one(cls, lines: Ints, prices: Sequence[float] | Floats) -> "Waterfalls":
        """Make the table of a single waterfall."""
        return cls(lines.reshape(1, len(lines), 2), np.array([len(lines)]), np.array(prices, dtype=float))


class Questions(NamedTuple):
    """`Questions` holds n waterfalls to value, each for its own demand, and as a sum over its own m nodes."""

    entries: Ints  # [n] into `Waterfalls`
    scales: Floats  # [n, networks] of valuations
    nodes: Ints  # [n, m]
    weights: Floats  # [n, m]


class _Workspace(NamedTuple):
    demand: Demand  # whose prices are those of one waterfall
    lines: Ints
    floors: Floats
    evaluation: Records


class SlotModel:
    """A `SlotModel` describes one slot and period, for any floors and any scales of networks' valuations.

    Attributes:
        weight: That of each node of the common factor.
    """

    def __init__(
        self, scenario: Scenario, slot: int, period: int, hazard: float, precision: Precision
    ) -> None:
        self._scenario = scenario
        self._slot = scenario.slot_names[slot]
        self._period = period
        self._hazard = hazard
        self._precision = precision
        self._unscaled = np.ones(len(scenario.networks))
        self._numbers = {name: at for at, name in enumerate(scenario.networks)}
        self._workspaces: dict[tuple[int, int], tuple[_Workspace, BidSpace | None]] = {}
        _, self.weight = factor_nodes(scenario.traffic.correlation)
        if len(self.weight) > precision.most_nodes:
            self.weight, _ = group_nodes(self.weight, precision.most_nodes)

    def demand(self, prices: Sequence[float], scales: Floats | None = None) -> Demand:
        """Tabulate the demand at these rising prices, with no floors."""
        scenario = self._scenario
        demand = self._empty_demand(np.array(prices, dtype=float), self.weight)
        if scales is not None or demand.payments is not None:
            own_scales = self._unscaled if scales is None else scales
            arguments = self._line_networks, own_scales, self._nodes, _every_line(demand), demand
            bind(fill_lines, *arguments)(*arguments)
        if scales is None:
            for at, buyer in enumerate(scenario.buyers):
                demand.accept[:, at] = exact_acceptance(
                    scenario, buyer, self._slot, self._period, demand.prices
                )
        if scales is None and scenario.bidders and not scenario.floor_bidders:
            # From one table, so that a line's figures do not depend on which other prices are asked for.
            edges, called, displaced = self._best_bid
            net_prices = np.outer(demand.keep, demand.prices)
            demand.called[:] = [np.interp(net_prices, edges, node) for node in called]
            demand.displaced[:] = [np.interp(net_prices, edges, node) for node in displaced]
            demand.bids[:] = displaced[:, -1]
            return demand
        return self.with_floors(demand, np.zeros(len(scenario.bidders)), scales)

    def with_floors(self, demand: Demand, floors: Floats, scales: Floats | None = None) -> Demand:
        """Return what `demand` gave for these scales, as it is when each bidder has this floor."""
        if self._bidders is None:
            return demand
        demand = demand._replace(
            called=np.empty_like(demand.called),
            displaced=np.empty_like(demand.displaced),
            bids=np.empty_like(demand.bids),
        )
        lines = _every_line(demand)
        space = bid_space(self._bidders, len(lines), len(self.weight))
        own_scales = self._unscaled if scales is None else scales
        arguments = self._bidders, floors, own_scales, self._nodes, lines, demand, space
        bind(fill_bids, *arguments)(*arguments)
        return demand

    def rewards(self, waterfalls: Waterfalls, entries: Ints, scales: Floats | None = None) -> Floats:
        """Return the expected reward of some waterfalls, with one row of scales for each or for all."""
        own_scales = np.empty((len(entries), len(self._unscaled)))
        own_scales[:] = self._unscaled if scales is None else scales
        by_entry = len(entries), 1
        questions = Questions(
            entries, own_scales, np.tile(self._nodes, by_entry), np.tile(self.weight, by_entry)
        )
        return self.answer(waterfalls, questions)

    def answer(self, waterfalls: Waterfalls, questions: Questions) -> Floats:
        """Return the reward for each question. None depends on the others, or on the table's layout."""
        space, bids = self._workspace(waterfalls.lines.shape[1], questions.nodes.shape[1])
        rewards = np.empty(len(questions.entries))
        arguments = self._line_networks, self._bidders, waterfalls, questions, space, bids, rewards
        bind(_fill_rewards, *arguments)(*arguments)
        return rewards

    def _workspace(self, capacity: int, nodes: int) -> tuple[_Workspace, BidSpace | None]:
        if (capacity, nodes) not in self._workspaces:
            demand = self._empty_demand(np.zeros(capacity), np.zeros(nodes))
            floors = np.zeros(len(self._scenario.bidders))
            space = _Workspace(demand, empty_lines(capacity), floors, evaluation_space(demand, capacity))
            bids = None if self._bidders is None else bid_space(self._bidders, capacity, nodes)
            self._workspaces[capacity, nodes] = space, bids
        return self._workspaces[capacity, nodes]

    def _empty_demand(self, prices: Floats, weight: Floats) -> Demand:
        """Allocate tables that hold the buyers' terms, but no accepts and no bids."""
        scenario = self._scenario
        shape = len(weight), len(scenario.buyers), len(prices)
        return Demand(
            prices=prices,
            weight=weight,
            accept=np.zeros(shape),
            called=np.ones(shape),
            displaced=np.zeros(shape),
            bids=np.zeros(len(weight)),
            max_lines=scenario.limits.capacity(len(scenario.buyers), len(prices)),
            max_per_buyer=min(scenario.limits.max_lines_per_buyer, len(prices)),
            payments=self._empty_payments(shape),
            **self._terms,
        )

    def _empty_payments(self, shape: tuple[int, int, int]) -> Payments | None:
        if not self._scenario.paying_more.difference(self._scenario.bidders):
            return None
        networks = self._line_networks
        members = None
        if self._members_ahead is not None:
            by_network = shape[0], len(networks.share), shape[2]
            tables = (np.zeros(by_network) for _ in range(3))
            members = Members(networks.first, self._members_ahead, networks.share, *tables)
        share = np.where(np.diff(networks.first) == 1, networks.share[networks.first[:-1]], 0.0)
        return Payments(share, np.zeros(shape), np.zeros(shape), members)

    @cached_property
    def _best_bid(self) -> tuple[Floats, Floats, Floats]:
        """Return rising net prices, and `called` and `displaced` at each node and price, with no floors."""
        assert self._bidders is not None
        space = bid_space(self._bidders, 0, len(self.weight))
        floors = np.zeros(len(self._bidders.keep))
        demand = self._empty_demand(np.zeros(1), self.weight)
        arguments = self._bidders, floors, self._unscaled, self._nodes, empty_lines(0), demand, space
        count = bind(fill_bids, *arguments)(*arguments)
        return space.edges[:count], space.reaches[:count].T.copy(), space.mean[:count].T.copy()

    @cached_property
    def _nodes(self) -> Ints:
        return np.arange(len(self.weight))

    @cached_property
    def _terms(self) -> dict[str, Floats]:
        """Work out the fields of `Demand` that have one entry for each buyer."""
        scenario = self._scenario
        buyers = scenario.buyers
        calls = [
            call_chances(scenario, buyer, self._slot, wait_limits(scenario, buyer, self._hazard))
            for buyer in buyers
        ]
        return {
            "keep": np.array([1 - scenario.fees[buyer] for buyer in buyers], dtype=float),
            "payout": np.array(
                [np.mean(payouts(scenario, buyer, self._slot)) for buyer in buyers], dtype=float
            ),
            "won": np.array([call.won for call in calls], dtype=float),
            "missed": np.array([call.missed for call in calls], dtype=float),
            "refused": np.array([call.refused for call in calls], dtype=float),
        }

    @cached_property
    def _members_ahead(self) -> Floats | None:
        return members_ahead(self._scenario, self._slot) if aggregators_paying_more(self._scenario) else None

    @cached_property
    def _line_networks(self) -> LineNetworks:
        under = [networks_under(self._scenario, buyer) for buyer in self._scenario.buyers]
        names = [name for group in under for name in group]
        return LineNetworks(
            curves=self._curves(names),
            first=np.cumsum([0, *map(len, under)]),
            number=np.array([self._numbers[name] for name in names], dtype=np.int64),
            share=np.array([self._network(name).paid_share for name in names], dtype=float),
        )

    @cached_property
    def _bidders(self) -> Bidders | None:
        scenario = self._scenario
        names = scenario.bidders
        if not names:
            return None
        networks = [self._network(name) for name in names]
        calls = [
            TimedCall(
                scenario.latency_in(name, self._slot), wait_limits(scenario, name, self._hazard).timeout
            )
            for name in names
        ]
        case_weights, in_time = bidding_cases(calls, self._hazard)
        marks, mark_owners = choose_marks(networks, self._precision.bid_edges)
        return Bidders(
            curves=self._curves(names),
            number=np.array([self._numbers[name] for name in names]),
            keep=np.array([1.0 - network.fee for network in networks]),
            share=np.array([network.paid_share for network in networks], dtype=float),
            show_rate=np.array([network.show_rate for network in networks], dtype=float),
            marks=marks,
            mark_owners=mark_owners,
            case_weights=case_weights,
            in_time=in_time,
        )

    def _network(self, name: str) -> NetworkTable:
        return self._scenario.network_in(name, self._slot, self._period)

    def _curves(self, names: Sequence[str]) -> Curves:
        correlation = self._scenario.traffic.correlation
        nodes, _ = factor_nodes(correlation)
        affordable = max(_MOST_CURVE_CELLS // (len(nodes) * len(self._numbers)), _FEWEST_KNOTS)
        networks = [self._network(name) for name in names]
        knots = min(self._precision.knots, affordable)
        return tabulate_curves(networks, correlation, knots, self._precision.most_nodes)


def _every_line(demand: Demand) -> Ints:
    return np.ascontiguousarray(np.indices(demand.accept.shape[1:]).reshape(2, -1).T)


@kernel
def _fill_rewards(
    networks: LineNetworks,
    bidders: Bidders | None,
    waterfalls: Waterfalls,
    questions: Questions,
    space: _Workspace,
    bids: BidSpace | None,
    rewards: Floats,
) -> None:
    """Tabulate, for each question, only what its waterfall needs, and evaluate that."""
    demand = space.demand
    loaded = -1
    count = 0
    for at in range(len(rewards)):
        if questions.entries[at] != loaded:
            loaded = questions.entries[at]
            count = _load_waterfall(waterfalls, loaded, space)
        for row in range(len(demand.weight)):
            demand.weight[row] = questions.weights[at, row]
        lines = space.lines[:count]
        fill_lines(networks, questions.scales[at], questions.nodes[at], lines, demand)
        if bidders is not None and bids is not None:
            fill_bids(bidders, space.floors, questions.scales[at], questions.nodes[at], lines, demand, bids)
        rewards[at] = evaluate(demand, lines, len(lines), space.evaluation)


@inline_kernel
def _load_waterfall(waterfalls: Waterfalls, entry: int, space: _Workspace) -> int:
    """Split a waterfall into floors and lines, and count the lines. A price's level becomes its rank."""
    rows = waterfalls.lines[entry]
    buyers = len(space.demand.keep)
    for bidder in range(len(space.floors)):
        space.floors[bidder] = 0.0
    count = 0
    for at in range(waterfalls.lengths[entry]):
        price = waterfalls.prices[rows[at, LEVEL]]
        if rows[at, BUYER] >= buyers:
            space.floors[rows[at, BUYER] - buyers] = price
            continue
        rank = 0
        for other in range(waterfalls.lengths[entry]):
            rank += rows[other, LEVEL] < rows[at, LEVEL]
        space.demand.prices[rank] = price
        space.lines[count, BUYER] = rows[at, BUYER]
        space.lines[count, LEVEL] = rank
        count += 1
    return count
