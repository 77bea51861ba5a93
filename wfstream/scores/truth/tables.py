"""From a scenario to the `Demand` tables of one slot, and whether those describe it exactly."""

from collections.abc import Sequence

import numpy as np

from wfstream.arrays import Floats
from wfstream.demand.table import Demand
from wfstream.errors import quoted
from wfstream.scenario.distributions import Exponential
from wfstream.scenario.keys import KeySupport, keys_of
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.bids import bid_tables
from wfstream.scores.truth.correlation import STRONGEST_EXACT, factor_nodes, given_factor
from wfstream.scores.truth.latency import WaitLimits, call_chances, has_slow_members, wait_limits

# The keys that the tables allow for, or that have no bearing on what a waterfall is expected to earn.
# `why_inexact` refuses some of their values.
FORMULA_KEYS = KeySupport(
    supported={
        *keys_of("Scenario", "name seed requests learner prices price_unit waterfall"),
        *keys_of("Scenario", "traffic publisher networks aggregators slots changes features"),
        *keys_of("PriceRange", "min max count"),
        *keys_of("Feature", "values weights"),
        *keys_of("Line", "buyer price"),
        *keys_of("Traffic", "rate patience correlation"),
        *keys_of("Publisher", "max_lines max_lines_per_buyer offer_timeout"),
        *keys_of("NetworkTable", "valuation bid_rate latency role fee show_rate"),
        *keys_of("Aggregator", "members latency fee"),
        *keys_of("Slot", "weight waterfall networks"),
        *keys_of("Override", "valuation bid_rate latency show_rate"),
        *keys_of("Change", "at_request network valuation bid_rate slot"),
    },
    refused={
        **dict.fromkeys(
            {"Scenario.trace", *keys_of("Trace", "path sha256 length order")}, "demand is recorded"
        ),
        "NetworkTable.budget": "a network has a budget, so its answers depend on earlier requests",
        "NetworkTable.plugin": "a network is a user's own code",
        **dict.fromkeys(keys_of("Feature", "scales effect networks"), "features scale demand"),
        **dict.fromkeys({"Traffic.cycle", *keys_of("Cycle", "requests amplitude")}, "demand has a cycle"),
        **dict.fromkeys(
            ("NetworkTable.bid_share", "Override.bid_share", "Change.bid_share"), "a network has a bid_share"
        ),
        **dict.fromkeys(("NetworkTable.timeout", "Aggregator.timeout"), "a network has its own timeout"),
        "Publisher.bidder_floors": "bidders may have floors",
    },
)
_SHORTEST_EXACT = 1e-3  # seconds of timeout or of mean patience


def slot_demand(
    scenario: Scenario, slot: str, period: int, prices: Sequence[float], limits: WaitLimits
) -> Demand:
    """Tabulate the true demand of one slot and period at these rising prices."""
    levels = np.array(prices, dtype=float)
    buyers = scenario.buyers
    _, weight = factor_nodes(scenario.traffic.correlation)
    accept = np.empty((len(weight), len(buyers), len(levels)))
    for at, buyer in enumerate(buyers):
        accept[:, at] = _acceptance(scenario, buyer, slot, period, levels)
    keep = np.array([1 - scenario.fees[buyer] for buyer in buyers], dtype=float)
    calls = [call_chances(scenario, buyer, slot, limits) for buyer in buyers]

    if scenario.bidders:
        bidders = tuple(scenario.network_in(name, slot, period) for name in scenario.bidders)
        best_bid = bid_tables(bidders, limits, scenario.traffic.correlation)
        called, displaced = best_bid.at(np.outer(keep, levels))
        bids = best_bid.reward[:, -1].copy()
    else:
        called = np.ones_like(accept)
        displaced = np.zeros_like(accept)
        bids = np.zeros_like(weight)

    return Demand(
        prices=levels,
        weight=weight,
        accept=accept,
        keep=keep,
        payout=np.array([np.mean(_payouts(scenario, buyer, slot)) for buyer in buyers], dtype=float),
        won=np.array([call.won for call in calls], dtype=float),
        missed=np.array([call.missed for call in calls], dtype=float),
        refused=np.array([call.refused for call in calls], dtype=float),
        called=called,
        displaced=displaced,
        bids=bids,
        max_lines=scenario.limits.capacity(len(buyers), len(levels)),
        max_per_buyer=min(scenario.limits.max_lines_per_buyer, len(levels)),
    )


def why_inexact(scenario: Scenario) -> str | None:
    """Give the reason why the tables only approximate this scenario, or None if they are exact."""
    if reason := FORMULA_KEYS.why_not(scenario):
        return reason
    if scenario.traffic.correlation > STRONGEST_EXACT:
        return f"the correlation is above {STRONGEST_EXACT}"
    limits = wait_limits(scenario)
    waits_inexact = _why_waits_are_inexact(scenario, limits)
    agents = [*scenario.networks, *scenario.aggregators]
    aggregators = [buyer for buyer in scenario.buyers if buyer in scenario.aggregators]
    for slot in scenario.slot_names:
        if waits_inexact and any(scenario.latency_in(agent, slot) for agent in agents):
            return waits_inexact
        for buyer in aggregators:
            if limits.can_cut_short and has_slow_members(scenario, buyer, slot):
                return f"the time that {quoted(buyer)} takes depends on which of its members accept"
            if np.ptp(_payouts(scenario, buyer, slot)) > 1e-12:
                return f"the members of {quoted(buyer)} differ in fees or show rates"
    return None


def _why_waits_are_inexact(scenario: Scenario, limits: WaitLimits) -> str | None:
    """Give the reason, if any, why the tables would be inexact in a slot where someone is slow to answer."""
    short_timeout = limits.timeout is not None and limits.timeout < _SHORTEST_EXACT
    if short_timeout or limits.hazard > 1 / _SHORTEST_EXACT:
        return "the timeout or the patience is so short that the clock's rounding matters"
    patience = scenario.traffic.patience
    if patience is not None and not isinstance(patience, Exponential):
        return "patience is not exponential"
    return None


def _acceptance(scenario: Scenario, buyer: str, slot: str, period: int, prices: Floats) -> Floats:
    """Return the chance that any network under this buyer accepts, by node and price."""
    accept = np.zeros((1, len(prices)))
    for agent in scenario.agents_under(buyer):
        if agent in scenario.networks:
            own = scenario.network_in(agent, slot, period).acceptance(prices)
            accept = accept + (1 - accept) * given_factor(own, scenario.traffic.correlation)
    return accept


def _payouts(scenario: Scenario, buyer: str, slot: str) -> list[float]:
    """List the reward per unit of price, for each network that may win through this buyer."""
    if buyer in scenario.networks:
        return [scenario.network_in(buyer, slot).payout]
    aggregator = scenario.aggregators[buyer]
    return [
        (1 - aggregator.fee) * payout
        for member in aggregator.members
        for payout in _payouts(scenario, member, slot)
    ]
