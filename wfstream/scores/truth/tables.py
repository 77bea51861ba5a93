"""From a scenario to the `Demand` tables of one slot, and whether those describe it exactly."""

from collections.abc import Sequence

import numpy as np

from wfstream.arrays import Floats
from wfstream.demand.table import Demand
from wfstream.errors import quoted
from wfstream.scenario.distributions import Exponential
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.bids import auction_of
from wfstream.scores.truth.correlation import STRONGEST_EXACT, factor_nodes, given_factor
from wfstream.scores.truth.latency import Hurry, call_weights, has_slow_members, hurry_of

_SHORTEST_EXACT = 1e-3  # seconds


def slot_demand(scenario: Scenario, slot: str, period: int, prices: Sequence[float], hurry: Hurry) -> Demand:
    levels, buyers = np.array(prices, dtype=float), scenario.buyers
    weight = factor_nodes(scenario.traffic.correlation)[1]
    accept = np.empty((len(weight), len(buyers), len(levels)))
    timing = np.empty((3, len(buyers)))
    for at, buyer in enumerate(buyers):
        accept[:, at] = _acceptance(scenario, buyer, slot, period, levels)
        timing[:, at] = call_weights(scenario, buyer, slot, hurry)
    keep = np.array([1 - scenario.fees[buyer] for buyer in buyers], dtype=float)
    payout = np.array([np.mean(_payouts(scenario, buyer, slot)) for buyer in buyers], dtype=float)
    called, displaced, bids = np.ones_like(accept), np.zeros_like(accept), np.zeros_like(weight)
    if bidders := tuple(scenario.network_in(name, slot, period) for name in scenario.bidders):
        auction = auction_of(bidders, hurry, scenario.traffic.correlation)
        called, displaced = auction.at(np.outer(keep, levels))
        bids = auction.reward[:, -1].copy()
    return Demand(
        prices=levels,
        weight=weight,
        accept=accept,
        keep=keep,
        payout=payout,
        won=timing[0],
        missed=timing[1],
        refused=timing[2],
        called=called,
        displaced=displaced,
        bids=bids,
        max_lines=scenario.limits.capacity(len(buyers), len(levels)),
        max_per_buyer=min(scenario.limits.max_lines_per_buyer, len(levels)),
    )


def why_inexact(scenario: Scenario) -> str | None:
    """Why the tables only approximate this scenario, or None if they are exact."""
    if scenario.traffic.correlation > STRONGEST_EXACT:
        return f"the correlation is above {STRONGEST_EXACT}"
    hurry, patience = hurry_of(scenario), scenario.traffic.patience
    agents = [*scenario.networks, *scenario.aggregators]
    remembers = patience is not None and not isinstance(patience, Exponential)
    hasty = (hurry.timeout or 1) < _SHORTEST_EXACT or hurry.hazard > 1 / _SHORTEST_EXACT
    for slot in scenario.slot_names:
        if hasty and any(scenario.latency_in(agent, slot) for agent in agents):
            return "the timeout or the patience is so short that the clock's rounding matters"
        if remembers and any(scenario.latency_in(agent, slot) for agent in agents):
            return "patience is not exponential"
        for buyer in filter(scenario.aggregators.__contains__, scenario.buyers):
            if (hurry.timeout or hurry.hazard) and has_slow_members(scenario, buyer, slot):
                return f"the time that {quoted(buyer)} takes depends on which of its members accept"
            if np.ptp(_payouts(scenario, buyer, slot)) > 1e-12:
                return f"the members of {quoted(buyer)} differ in fees or show rates"
    return None


def _acceptance(scenario: Scenario, buyer: str, slot: str, period: int, prices: Floats) -> Floats:
    """The chance that any network under this buyer accepts, by node and price."""
    accept = np.zeros((1, len(prices)))
    for name in filter(scenario.networks.__contains__, scenario.agents_under(buyer)):
        own = scenario.network_in(name, slot, period).acceptance(prices)
        accept = accept + (1 - accept) * given_factor(own, scenario.traffic.correlation)
    return accept


def _payouts(scenario: Scenario, buyer: str, slot: str) -> list[float]:
    """The reward per unit of price, for each network that may win through this buyer."""
    if buyer in scenario.networks:
        return [scenario.network_in(buyer, slot).payout]
    aggregator = scenario.aggregators[buyer]
    return [
        (1 - aggregator.fee) * each
        for member in aggregator.members
        for each in _payouts(scenario, member, slot)
    ]
