"""Says whether the tables of `model.py` describe a scenario exactly, and if not, why."""

import numpy as np

from wfstream.errors import quoted
from wfstream.scenario.distributions import Exponential
from wfstream.scenario.keys import KeySupport, keys_of
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.correlation import STRONGEST_EXACT
from wfstream.scores.truth.latency import WaitLimits, has_slow_members, hazard_of, members_race, wait_limits
from wfstream.scores.truth.lines import aggregators_paying_more, payouts

# The keys that the tables allow for, or that have no bearing on what a waterfall is expected to earn.
# `why_inexact` refuses some of their values.
FORMULA_KEYS = KeySupport(
    supported={
        *keys_of("Scenario", "name seed requests learner prices price_unit waterfall"),
        *keys_of("Scenario", "traffic publisher networks aggregators slots changes features"),
        *keys_of("PriceRange", "min max count"),
        *keys_of("Feature", "values weights scales effect networks"),
        *keys_of("Cycle", "requests amplitude"),
        *keys_of("Line", "buyer price"),
        *keys_of("Traffic", "rate patience correlation cycle"),
        *keys_of("Publisher", "max_lines max_lines_per_buyer offer_timeout bidder_floors"),
        *keys_of("NetworkTable", "valuation bid_rate latency role fee show_rate timeout bid_share"),
        *keys_of("Aggregator", "members latency fee timeout"),
        *keys_of("Slot", "weight waterfall networks"),
        *keys_of("Override", "valuation bid_rate latency show_rate bid_share"),
        *keys_of("Change", "at_request network valuation bid_rate slot bid_share"),
    },
    refused={
        **dict.fromkeys(
            {"Scenario.trace", *keys_of("Trace", "path sha256 length order")}, "demand is recorded"
        ),
        "NetworkTable.budget": "a network has a budget, so its answers depend on earlier requests",
        "NetworkTable.plugin": "a network is a user's own code",
    },
)
_SHORTEST_EXACT = 1e-3  # seconds of timeout or of mean patience


def why_inexact(scenario: Scenario) -> str | None:
    """Give the reason why the tables only approximate this scenario, or None if they are exact."""
    if reason := FORMULA_KEYS.why_not(scenario):
        return reason
    if scenario.traffic.correlation > STRONGEST_EXACT:
        return f"the correlation is above {STRONGEST_EXACT}"
    hazard = hazard_of(scenario)
    for agent in scenario.buyers + scenario.bidders:
        limits = wait_limits(scenario, agent, hazard)
        waits_inexact = _why_waits_are_inexact(scenario, limits)
        for slot in scenario.slot_names:
            under = scenario.agents_under(agent)
            if waits_inexact and any(scenario.latency_in(each, slot) for each in under):
                return waits_inexact
            if agent in scenario.aggregators:
                if limits.can_cut_short and has_slow_members(scenario, agent, slot):
                    return f"the time that {quoted(agent)} takes depends on which of its members accept"
                if np.ptp(payouts(scenario, agent, slot)) > 1e-12:
                    return f"the members of {quoted(agent)} differ in fees or show rates"
    return None


def why_estimated(scenario: Scenario) -> str | None:
    """Give the reason why tables that are not `why_inexact` still rest on samples, or None."""
    for buyer in aggregators_paying_more(scenario):
        if any(members_race(scenario, buyer, slot) for slot in scenario.slot_names):
            return f"what {quoted(buyer)} pays depends on which of its members answers first"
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
