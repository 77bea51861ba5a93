"""The Gymnasium environment, which steps the SimPy market from the end of one request to the next."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from wfstream import caps, events
from wfstream.arrays import Ints
from wfstream.engines.setup import learner_for, prepare_scenario
from wfstream.engines.simpy_engine import SimpyMarket
from wfstream.engines.user_networks import NetworkSources, with_networks
from wfstream.errors import InputError
from wfstream.events import Event, Request, every_event
from wfstream.gym.actions import Actions
from wfstream.learners.base import Learner
from wfstream.market.visit import Visit, visits
from wfstream.progress import never_stop
from wfstream.scenario.reading import ScenarioSource, naming
from wfstream.scores.lines import LineTally
from wfstream.scores.outcomes import ENDINGS
from wfstream.waterfall import Line, Waterfall

_ANSWERS: dict[type, int] = {events.Reject: 1, events.Accept: 2, events.Timeout: 3}  # 0 is no answer
_LARGEST = caps.PRICE  # Gymnasium asks for finite bounds

Observation = dict[str, Any]


class _Chosen(Learner):
    """Proposes the waterfall of the latest action."""

    def __init__(self) -> None:
        self.waterfall: Waterfall = ()

    def propose(self, request: Request) -> Waterfall:
        return self.waterfall


class WaterfallEnv(gymnasium.Env[Observation, Ints]):
    """A market in which each step sells one request. `make_env` explains the arguments.

    An observation has the next request's `slot` and `features`, and the last one's `answers` and `bids`.
    """

    def __init__(
        self, scenario: ScenarioSource, *, requests: int | None = None, networks: NetworkSources | None = None
    ) -> None:
        self.scenario, self._networks = with_networks(prepare_scenario(scenario, requests), networks)
        with naming(scenario):
            if self.scenario.traffic.rate:
                raise InputError(
                    "requests overlap, and a step must end one request before the next begins",
                    "Remove the rate, as with scenario.replace(traffic={'rate': None}).",
                    place="traffic.rate",
                )
            self._actions = Actions(self.scenario)
        self._buyers = {name: at for at, name in enumerate(self.scenario.buyers)}
        self._categories = {
            name: {value: at for at, value in enumerate(feature.values)}
            for name, feature in self.scenario.features.items()
            if feature.values is not None
        }
        self.action_space = self._actions.space
        self.observation_space = self._observation_space()
        self._chosen = _Chosen()
        self._events: list[Event] = []
        self._endings: list[Event] = []
        self._next: Visit | None = None

    def action_of(self, lines: Sequence[Line]) -> Ints:
        """Return the action for a waterfall whose prices are on the scenario's grid."""
        return self._actions.action_of(lines)

    def waterfall_of(self, action: Ints) -> Waterfall:
        """Return the waterfall that an action plays."""
        return self._actions.waterfall_of(action)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. Without a seed it draws one, which the info holds so that `run` can repeat it."""
        super().reset(seed=seed)
        scenario = self.scenario.replace(seed=int(self.np_random.integers(2**63)) if seed is None else seed)
        self._endings.clear()
        self._market = SimpyMarket(
            scenario,
            learner_for(scenario, self._chosen),
            [every_event(self._events.append), dict.fromkeys(ENDINGS, self._endings.append)],
            LineTally(scenario.grid).counts,
            networks=self._networks,
            stop=never_stop,
            after_slice=lambda: None,
            arm=None,
            stepwise=True,
        )
        # The market shows a request only when it asks for the waterfall, which is a step too late.
        self._visits = visits(scenario, None)
        self._next = next(self._visits)
        return self._observe(self._next, []), {"seed": scenario.seed}

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Sell the next request. The episode is truncated after the last, since a market has no end."""
        if (visit := self._next) is None:
            raise gymnasium.error.ResetNeeded("There is no request left to sell. Call reset() first.")
        self._chosen.waterfall = self.waterfall_of(action)
        self._next = None  # in case a user's network fails
        self._events.clear()
        while not self._endings:
            self._market.step()
        ending = self._endings.pop()
        seen: list[Any] = [event for event in self._events if getattr(event, "via", None) is None]
        arrival = next(event for event in seen if isinstance(event, Request))
        self._next = next(self._visits, None)
        info = {"seconds": ending.t - arrival.t, "abandoned": isinstance(ending, events.Abandoned)}
        reward = ending.reward if isinstance(ending, events.Sold) else 0.0
        return self._observe(self._next or visit, seen), reward, False, self._next is None, info

    def _observation_space(self) -> spaces.Dict:
        """Describe observations. Gymnasium allows no empty part, so one that the market lacks is left out."""
        scenario = self.scenario
        parts: dict[str, spaces.Space[Any]] = {"slot": spaces.Discrete(len(scenario.slot_names))}
        if scenario.features:
            parts["features"] = spaces.Dict(
                {
                    name: spaces.Discrete(len(feature.values))
                    if feature.values
                    else spaces.Box(-_LARGEST, _LARGEST, (1,), np.float64)
                    for name, feature in scenario.features.items()
                }
            )
        if scenario.buyers:
            parts["answers"] = spaces.Box(
                0, len(_ANSWERS), (len(scenario.buyers), len(scenario.grid)), np.int8
            )
        if scenario.bidders:
            parts["bids"] = spaces.Box(0, _LARGEST, (len(scenario.bidders),), np.float64)
        return spaces.Dict(parts)

    def _observe(self, visit: Visit, last_events: list[Any]) -> Observation:
        scenario = self.scenario
        answers = np.zeros((len(scenario.buyers), len(scenario.grid)), np.int8)
        bids = np.zeros(len(scenario.bidders))
        for event in last_events:
            if type(event) in _ANSWERS:
                answers[self._buyers[event.buyer], self._actions.levels[event.price]] = _ANSWERS[type(event)]
            elif isinstance(event, events.Bid):
                bids[scenario.bidders.index(event.buyer)] = min(event.price, _LARGEST)
        features = {
            name: np.int64(self._categories[name][value])
            if isinstance(value, str)
            else np.clip([value], -_LARGEST, _LARGEST)
            for name, value in visit.features.items()
        }
        parts = {"slot": np.int64(visit.slot), "features": features, "answers": answers, "bids": bids}
        return {name: part for name, part in parts.items() if name in self.observation_space.spaces}  # type: ignore[attr-defined]
