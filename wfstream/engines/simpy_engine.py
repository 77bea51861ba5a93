"""The SimPy engine: wires the agents to a learner and to subscribers."""

from collections.abc import Callable, Sequence

import simpy

from wfstream.events import Subscriber, broadcast
from wfstream.learners.registry import ReadyLearner
from wfstream.market.buyers import Bidder, make_buyer
from wfstream.market.draws import Share
from wfstream.market.publisher import Publisher
from wfstream.market.traffic import one_at_a_time, overlapping
from wfstream.market.visit import visits
from wfstream.scenario.model import Scenario


def open_market(
    scenario: Scenario,
    learner: ReadyLearner,
    subscribers: Sequence[Subscriber],
    stop: Callable[[], bool],
    share: Share | None = None,
) -> simpy.Environment:
    """An environment that is ready to run. `stop` is asked before each arrival, and may end them."""
    env = simpy.Environment()
    # The learner comes last, so that the log holds the event on which it fails.
    emit, emit_unseen = broadcast(*subscribers, learner.handlers), broadcast(*subscribers)

    buyers = {name: make_buyer(env, scenario, name, emit_unseen) for name in scenario.buyers}
    bidders = [Bidder(env, scenario, name) for name in scenario.bidders]
    publisher = Publisher(env, scenario, buyers, bidders, learner.proposer, emit)
    traffic = overlapping if scenario.traffic.rate else one_at_a_time
    env.process(traffic(publisher, visits(scenario, share), stop))
    return env
