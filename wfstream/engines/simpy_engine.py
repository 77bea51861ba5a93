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
    pause: Callable[[], None],
    share: Arm | None = None,
) -> simpy.Environment:
    """An environment that is ready to run. `stop` may end arrivals, and `pause` is called now and then."""
    env = simpy.Environment()
    # The learner comes last, so that the log holds the event on which it fails.
    emit, emit_unseen = broadcast(*subscribers, learner.handlers), broadcast(*subscribers)

    buyers = {name: make_buyer(env, scenario, name, emit_unseen) for name in scenario.buyers}
    bidders = [Bidder(env, scenario, name) for name in scenario.bidders]
    publisher = Publisher(env, scenario, buyers, bidders, learner.proposer, emit)
    traffic = overlapping if scenario.traffic.rate else one_at_a_time
    env.process(traffic(publisher, chain.from_iterable(_slices(visits(scenario, share), pause)), stop))
    return env


def _slices(remaining: Iterator[Visit], pause: Callable[[], None]) -> Iterator[list[Visit]]:
    for size in slice_sizes(_LARGEST_SLICE):
        pause()
        if not (batch := list(islice(remaining, size))):
            return
        yield batch
