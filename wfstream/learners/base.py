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
    features: dict[str, tuple[str, ...] | None] = {}  # the values of each, or None for a number
    bidder_floors: bool = False  # whether a waterfall may hold a line for each bidder, as its floor

    @property
    def floor_bidders(self) -> tuple[str, ...]:
        """Name the bidders for which a waterfall may hold a floor: all of them, or none."""
        return self.bidders if self.bidder_floors else ()

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        """Take from a scenario the part that a learner may see."""
        return cls(
            buyers=scenario.buyers,
            prices=scenario.grid,
            slots=scenario.slot_names,
            limits=scenario.limits,
            bidders=scenario.bidders,
            fees=dict(scenario.fees),
            features={name: feature.values for name, feature in scenario.features.items()},
            bidder_floors=scenario.publisher.bidder_floors,
        )


class Learner:
    """Proposes a waterfall for each request, and learns from events alone.

    A subclass is built as `Mine(setting, rng, **options)`, and takes all its randomness from `rng`.

    Example:
        >>> import wfstream as wf
        >>> class Half(wf.Learner):
        ...     def propose(self, request):
        ...         return [wf.Line(buyer, 0.5) for buyer in self.setting.buyers]
        >>> result = wf.run("synthetic", Half, requests=100)
        >>> result.revenue == 0.5 * result.sold
        True
    """

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self.setting = setting
        self.rng = rng

    def propose(self, request: Request) -> Sequence[Line]:
        """Return the waterfall for `request.slot`. Earlier requests may still be open."""
        raise NotImplementedError("a learner needs a propose(self, request) method")

    def observe(self, event: Event) -> None:
        """Learn from one event that a publisher could see."""

    def get_state(self) -> Any:
        """Return what has been learned, as data that JSON can hold. Only state files need it."""
        raise NotImplementedError

    def set_state(self, state: Any) -> None:
        """Restore what `get_state` returned."""
        raise NotImplementedError
