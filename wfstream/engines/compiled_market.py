"""Lays a scenario out as the arrays that the compiled loop reads."""

import numpy as np

from wfstream.learners.builtin import BuiltinLearner
from wfstream.market.clock import delay_table, ticks
from wfstream.market.compiled import RELAYS, REPLIES, Aggregators, Extras, Market
from wfstream.market.draws import valued_networks
from wfstream.scenario.model import Scenario
from wfstream.streams import stream_key


def requests_overlap(scenario: Scenario) -> bool:
    """Say whether a request can arrive while another is open. Without latency, each ends as it arrives."""
    agents = [*scenario.networks, *scenario.aggregators]
    return bool(scenario.traffic.rate) and any(
        scenario.latency_in(name, slot) for slot in scenario.slot_names for name in agents
    )


def lay_out(
    scenario: Scenario, learner: BuiltinLearner, period: int
) -> tuple[Market, Extras | None, Aggregators | None]:
    """Lay one period out. A part that the market does not use is None, and so is never compiled."""
    members = [member for buyer in scenario.buyers for member in list(scenario.agents_under(buyer))[:-1]]
    agents = [*scenario.buyers, *scenario.bidders, *members]
    network = {name: at for at, name in enumerate(scenario.networks)}
    valued = {name: at for at, name in enumerate(valued_networks(scenario))}
    tables = scenario.networks | scenario.aggregators
    prices = np.array(learner.prices)
    shape = len(scenario.slot_names), len(agents)
    accept = np.zeros((*shape, len(prices)))
    payout = np.zeros(shape)
    share = np.zeros(shape)
    for slot, slot_name in enumerate(scenario.slot_names):
        for agent, name in enumerate(agents):
            if name in network:
                here = scenario.network_in(name, slot_name, period)
                if name not in valued:
                    accept[slot, agent] = here.acceptance(prices)
                payout[slot, agent] = here.payout
                share[slot, agent] = here.paid_share
    market = Market(
        prices=prices,
        buyers=len(scenario.buyers),
        calls_again=scenario.limits.max_lines_per_buyer > 1,
        reports_calls=learner.reads_endings or (learner.reads_calls and requests_overlap(scenario)),
        network=np.array([network.get(name, -1) for name in agents]),
        keep=np.array([1.0 - tables[name].fee for name in agents]),
        accept=accept,
        payout=payout,
        models=np.array([learner.models[slot] for slot in scenario.slot_names]),
    )
    latencies = [scenario.latency_in(name, slot) for slot in scenario.slot_names for name in agents]
    if not (valued or members or scenario.features or any(latencies)):
        return market, None, None
    delays, histograms = delay_table(latencies)
    extras = Extras(
        timeout=np.array([ticks(scenario.timeout_of(name)) for name in agents]),
        any_latency=any(latencies),
        valued=np.array([valued.get(name, -1) for name in agents]),
        share=share,
        delay=delays.reshape(shape),
        histograms=histograms,
        keys=np.array([stream_key(scenario.seed, "latency", name) for name in agents]),
    )
    most_calls = min(learner.capacity, len(prices))
    return market, extras, _aggregators(scenario, agents, most_calls) if members else None


def _aggregators(scenario: Scenario, agents: list[str], most_calls: int) -> Aggregators:
    number = {name: at for at, name in enumerate(agents)}
    parents = {member: name for name, each in scenario.aggregators.items() for member in each.members}
    under = [list(scenario.agents_under(buyer)) for buyer in scenario.buyers]
    return Aggregators(
        parent=np.array([number[parents.get(name, name)] for name in agents]),
        under=np.array([number[name] for group in under for name in group]),
        under_start=np.cumsum([0, *map(len, under)]),
        relays=np.zeros((len(agents), most_calls), RELAYS),
        replies=np.zeros(len(agents), REPLIES),
    )
