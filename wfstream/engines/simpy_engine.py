"""The SimPy engine: wires the agents to a learner and to subscribers."""

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice

import simpy

from wfstream.engines.split import SplitLearner
from wfstream.errors import InputError, PluginError
from wfstream.events import Subscriber, broadcast
from wfstream.learners.registry import ReadyLearner
from wfstream.market.aggregator import AggregatorAgent
from wfstream.market.draws import Arm, valued_networks
from wfstream.market.line_counts import CountsByLine
from wfstream.market.networks import Agent, PriceTaker, ValuingNetwork
from wfstream.market.pacing import PacedNetwork
from wfstream.market.publisher import PublisherAgent
from wfstream.market.traffic import one_at_a_time, overlapping
from wfstream.market.user_network import ScopedEnvironment, UserNetworkAgent
from wfstream.market.visit import Visit, visits
from wfstream.plugins import Plugin
from wfstream.progress import slice_sizes
from wfstream.scenario.model import Scenario

_LARGEST_SLICE = 2048


class SimpyMarket:
    """All the agents of a run, in an environment that is ready to go.

    `networks` has the class of each network that is a plug-in. `stop` may end arrivals. `after_slice` is
    called between slices of requests: SimPy has no other moment at which to hand control back without
    adding events to its queue.

    With `stepwise`, the caller shows the learner its events. No step then asks for a waterfall after it has
    made an event, so the caller can do that between steps.
    """

    def __init__(
        self,
        scenario: Scenario,
        learner: ReadyLearner | SplitLearner,
        subscribers: Sequence[Subscriber],
        line_counts: CountsByLine,
        *,
        networks: Mapping[str, Plugin],
        stop: Callable[[], bool],
        after_slice: Callable[[], None],
        arm: Arm | None,
        stepwise: bool,
    ) -> None:
        self.env = ScopedEnvironment() if networks else simpy.Environment()
        agents = _make_agents(self.env, scenario, networks, broadcast(*subscribers))
        self._user_networks = [agent for agent in agents.values() if isinstance(agent, UserNetworkAgent)]
        # The learner comes last, so that the log holds the event on which it fails.
        emit = broadcast(*subscribers, {} if stepwise else learner.handlers)
        self._publisher = publisher = PublisherAgent(
            self.env, scenario, agents, learner.proposer, emit, line_counts
        )
        arriving = chain.from_iterable(_slices(visits(scenario, arm), after_slice))
        if scenario.traffic.rate:
            self._traffic = self.env.process(overlapping(publisher, arriving, stop))
        else:
            self._traffic = self.env.process(one_at_a_time(publisher, arriving, stop, pause=stepwise))

    @property
    def end(self) -> float:
        """Return the tick at which the run ended: that of its last message, or of its last deadline."""
        return max(self.env.now, self._publisher.last_deadline)

    def run(self) -> None:
        """Simulate to the end."""
        if not self._user_networks:
            self.env.run()
        while self.step():
            pass

    def step(self) -> bool:
        """Simulate SimPy's next event, or return False if the run is over.

        That is when every late answer is in. But a user's network may keep a process going for ever, so with
        one the run is over as soon as its last request is.
        """
        if self.env.peek() == simpy.core.Infinity or (self._user_networks and self._traffic.processed):
            return False
        try:
            self.env.step()
        except (InputError, PluginError):
            raise
        except Exception as error:
            raise self._blame(error) from error.__cause__
        return True

    def _blame(self, error: Exception) -> Exception:
        """Name the network whose own process failed, if any did. SimPy raises a copy of such an exception."""
        cause = error.__cause__ or error
        owners = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(cause.__traceback__)]
        for agent in self._user_networks:
            if any(owner is agent.network for owner in owners):
                return agent.failure(f"in a process of its own, at request {agent.latest_request}", cause)
        return error


def _make_agents(
    env: simpy.Environment, scenario: Scenario, plugins: Mapping[str, Plugin], emit: Subscriber
) -> dict[str, Agent]:
    """Make every network and aggregator. `emit` takes the messages between aggregators and their members."""
    rows = {name: at for at, name in enumerate(valued_networks(scenario))}
    agents: dict[str, Agent] = {}
    for name, network in scenario.networks.items():
        if network.plugin is not None:
            agents[name] = UserNetworkAgent(env, scenario, name, rows[name], plugins[name])
        elif network.budget is not None:
            agents[name] = PacedNetwork(env, scenario, name, rows[name])
        elif name in rows:
            agents[name] = ValuingNetwork(env, scenario, name, rows[name])
        else:
            agents[name] = PriceTaker(env, scenario, name)
    for name in chain.from_iterable(map(scenario.agents_under, scenario.buyers)):
        if name in scenario.aggregators:
            members = [agents[member] for member in scenario.aggregators[name].members]
            agents[name] = AggregatorAgent(env, scenario, name, members, emit)
    return agents


def _slices(remaining: Iterator[Visit], after_slice: Callable[[], None]) -> Iterator[list[Visit]]:
    for size in slice_sizes(_LARGEST_SLICE):
        after_slice()
        if not (batch := list(islice(remaining, size))):
            return
        yield batch
