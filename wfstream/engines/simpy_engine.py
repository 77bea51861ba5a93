"""The SimPy engine: wires the agents to a learner and to subscribers."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

import simpy

from wfstream.events import Subscriber, broadcast
from wfstream.learners.registry import ReadyLearner
from wfstream.market.buyers import Bidder, make_buyer
from wfstream.market.draws import Arm
from wfstream.market.publisher import Publisher
from wfstream.market.traffic import one_at_a_time, overlapping
from wfstream.market.visit import Visit, visits
from wfstream.progress import slice_sizes
from wfstream.scenario.model import Scenario

_LARGEST_SLICE = 2048


def open_market(
    scenario: Scenario,
    learner: ReadyLearner,
    subscribers: Sequence[Subscriber],
    stop: Callable[[], bool],
    after_slice: Callable[[], None],
    arm: Arm | None = None,
) -> simpy.Environment:
    """Set up the agents in an environment that is ready to run.

    `stop` may end arrivals. `after_slice` is called between slices of requests: SimPy has no other moment at
    which to hand control back without adding events to its queue.
    """
    env = simpy.Environment()
    # The learner comes last, so that the log holds the event on which it fails.
    emit = broadcast(*subscribers, learner.handlers)
    emit_unseen = broadcast(*subscribers)

    buyers = {name: make_buyer(env, scenario, name, emit_unseen) for name in scenario.buyers}
    bidders = [Bidder(env, scenario, name) for name in scenario.bidders]
    publisher = Publisher(env, scenario, buyers, bidders, learner.proposer, emit)
    traffic = overlapping if scenario.traffic.rate else one_at_a_time
    env.process(traffic(publisher, chain.from_iterable(_slices(visits(scenario, arm), after_slice)), stop))
    return env


def _slices(remaining: Iterator[Visit], after_slice: Callable[[], None]) -> Iterator[list[Visit]]:
    for size in slice_sizes(_LARGEST_SLICE):
        after_slice()
        if not (batch := list(islice(remaining, size))):
            return
        yield batch
