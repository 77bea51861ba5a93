"""What a comparison returns."""

from typing import Any, NamedTuple, TypeVar

import msgspec

from wfstream.arrays import Floats, Ints

Interval = tuple[float, float]
Result = TypeVar("Result", bound=msgspec.Struct)


class Band(NamedTuple):
    """A figure at each checkpoint, and its 95% interval. NaN stands for unknown."""

    mean: Floats
    low: Floats
    high: Floats

    def times(self, factor: Floats | float) -> "Band":
        return Band(*(part * factor for part in self))


class Curves(NamedTuple):
    """A learner's figures up to each of `requests`. In a split test, revenue is scaled to all traffic."""

    requests: Ints
    mean_reward: Band
    regret: Band
    revenue: Band
    revenue_difference: Band  # from the first learner
    lift: Band


class LearnerResult(msgspec.Struct, frozen=True, kw_only=True, dict=True):
    """One learner's means over the replicates. A figure that is unknown is None."""

    learner: str
    label: str  # the name, made unique within the comparison
    mean_reward: float | None
    mean_reward_ci: Interval | None
    regret: float | None
    regret_ci: Interval | None
    lift: float | None
    lift_ci: Interval | None
    revenue: float
    share: float | None  # of the traffic, in a split test
    engine: str
    why_not_compiled: str | None

    @property
    def curves(self) -> Curves:
        """Reward, regret, revenue and lift as the run went on."""
        return vars(self)["curves"]  # type: ignore[no-any-return]

    @property
    def replicate_rewards(self) -> Floats:
        """The mean reward in each replicate."""
        return vars(self)["replicate_rewards"]  # type: ignore[no-any-return]


class Comparison(msgspec.Struct, frozen=True, kw_only=True, dict=True):
    """How learners fared in one market. Lifts are over the first, and intervals are at 95%."""

    scenario: str
    seed: int
    price_unit: str
    requests: int
    replicates: int
    learners: tuple[LearnerResult, ...]
    optimal_reward: float | None
    proven_optimal: bool | None
    verdict: str
    winner: str | None  # the label of the learner that is clearly ahead of every other
    clear_after: int | None  # in a split test, the requests after which that was so and stayed so
    note: str | None
    interrupted: bool

    @property
    def is_split(self) -> bool:
        return self.learners[0].share is not None

    @property
    def reused(self) -> int:
        """How many runs, each of one learner in one replicate, came from the `out` folder."""
        return vars(self)["reused"]  # type: ignore[no-any-return]


def with_extras(result: Result, **extras: Any) -> Result:
    """Attach values that are no fields, and so are neither compared nor printed as JSON."""
    vars(result).update(extras)
    return result
