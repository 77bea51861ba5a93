"""The contract between a learner and whatever drives it."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from wfstream.events import Event, Request
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Limits, Line


class Setting(msgspec.Struct, frozen=True):
    """What a publisher knows before the first request."""

    buyers: tuple[str, ...]  # those that take lines: not bidders, nor an aggregator's members
    prices: tuple[float, ...]  # the price grid, rising
    slots: tuple[str, ...]
    limits: Limits = Limits()
    bidders: tuple[str, ...] = ()
    fees: dict[str, float] = {}  # of every buyer and bidder

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        """The part of a scenario that a learner may see."""
        s = scenario
        return cls(s.buyers, s.grid, s.slot_names, s.limits, s.bidders, dict(s.fees))


class Learner:
    """Proposes a waterfall for each request, and learns from events alone.

    A subclass is built as `Mine(setting, rng, **options)`, and takes all its randomness from `rng`.
    """

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self.setting, self.rng = setting, rng

    def propose(self, request: Request) -> Sequence[Line]:
        """The waterfall for `request.slot`. Earlier requests may still be open."""
        raise NotImplementedError("a learner needs a propose(self, request) method")

    def observe(self, event: Event) -> None:
        """Learn from one event that a publisher could see."""

    def get_state(self) -> Any:
        """What has been learned, as data that JSON can hold. Needed only for state files."""
        raise NotImplementedError

    def set_state(self, state: Any) -> None:
        """Restore what `get_state` returned."""
        raise NotImplementedError
