"""Lets the arms of a split test share one market, by sending each request to its own arm."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wfstream.arrays import Ints
from wfstream.events import Emit, Request, Subscriber
from wfstream.learners.registry import ReadyLearner
from wfstream.market.draws import Arm, split_lots
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import Outcomes, Watcher
from wfstream.waterfall import Waterfall

_BLOCK = 4096  # requests whose arms are drawn at once


class SplitLearner:
    """A `SplitLearner` stands in for a learner on SimPy, and hands each request to the learner of its arm.

    That learner alone hears the request's events.
    """

    def __init__(self, scenario: Scenario, arms: Sequence[Arm], learners: Sequence[ReadyLearner]) -> None:
        self.name = " | ".join(learner.name for learner in learners)
        self._scenario = scenario
        self._arms = arms
        self._proposers = [learner.proposer for learner in learners]
        self._arms_in_block = functools.lru_cache(maxsize=64)(self._draw_block)
        kinds = {kind for learner in learners for kind in learner.handlers}
        self.handlers: Subscriber = {
            kind: functools.partial(
                self._route, {arm: each.handlers.get(kind) for arm, each in enumerate(learners)}
            )
            for kind in kinds
        }

    def proposer(self, request: Request) -> Waterfall:
        """Ask the learner of the request's arm for a waterfall."""
        return self._proposers[self._arm_of(request.request)](request)

    def _route(self, handlers: Mapping[int, Emit | None], event: Any) -> None:
        if handler := handlers[self._arm_of(event.request)]:
            handler(event)

    def _arm_of(self, request: int) -> int:
        block, row = divmod(request, _BLOCK)
        return self._arms_in_block(block)[row]

    def _draw_block(self, block: int) -> list[int]:
        requests = np.arange(block * _BLOCK, (block + 1) * _BLOCK)
        return list(_arms_of(self._scenario, self._arms, requests).tolist())


class SplitWatcher:
    """A `SplitWatcher` hands each outcome to the watcher of its arm."""

    def __init__(self, scenario: Scenario, arms: Sequence[Arm], watchers: Sequence[Watcher]) -> None:
        self._scenario = scenario
        self._arms = arms
        self._watchers = watchers

    def add(self, outcomes: Outcomes) -> None:
        """Divide a batch between the arms."""
        arms = _arms_of(self._scenario, self._arms, outcomes.requests)
        for arm, watcher in enumerate(self._watchers):
            watcher.add(_select(outcomes, np.flatnonzero(arms == arm)))


def _arms_of(scenario: Scenario, arms: Sequence[Arm], requests: Ints) -> Ints:
    """Return the position of each request's arm. The arms follow each other from 0 to 1."""
    starts = [start for start, _ in arms]
    return np.searchsorted(starts, split_lots(scenario, requests), "right") - 1


def _select(outcomes: Outcomes, rows: Ints) -> Outcomes:
    columns = {name: value[rows] for name, value in outcomes._asdict().items() if name != "waterfall"}
    return Outcomes(**columns, waterfall=lambda row: outcomes.waterfall(rows[row]))
