"""What a comparison and a sweep return."""

import json
import math
from collections.abc import Collection, Iterator
from types import NoneType
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.errors import InputError, quoted, suggest
from wfstream.results import Result
from wfstream.rows import Row, flat_row, rows_of_columns

Interval = tuple[float, float]


class Band(NamedTuple):
    """A `Band` holds a figure at each checkpoint, and the ends of its 95% interval. NaN means unknown."""

    mean: Floats
    low: Floats
    high: Floats

    def times(self, factor: Floats | float) -> "Band":
        """Multiply the figure and its interval by a positive number, or by one for each checkpoint."""
        return Band(self.mean * factor, self.low * factor, self.high * factor)


class Curves(NamedTuple):
    """`Curves` holds a learner's figures from the first request up to each checkpoint.

    Attributes:
        requests: The checkpoints, which are round numbers of requests about 5% apart.
        mean_reward: The reward per request.
        regret: The expected reward lost against the best waterfall, summed over the requests.
        revenue: The money earned. In a split test it is scaled to all of the traffic.
        revenue_difference: That revenue, less the first learner's.
        lift: The gain in mean reward over the first learner, as a fraction of the first learner's.
    """

    requests: Ints
    mean_reward: Band
    regret: Band
    revenue: Band
    revenue_difference: Band
    lift: Band


_BAND_NAMES = [name for name in Curves._fields if name != "requests"]


class LearnerResult(Result, frozen=True, kw_only=True):
    """A `LearnerResult` holds one learner's means over the replicates. A figure that is unknown is None.

    Attributes:
        learner: Its name, with its options.
        label: What the caller called it, or else its name, made unique within the comparison.
        mean_reward: The reward per request, in the scenario's price unit.
        mean_reward_ci: Its 95% interval.
        regret: The expected reward lost against the best waterfall, summed over one replicate.
        regret_ci: Its 95% interval.
        lift: The gain in mean reward over the first learner; 0.02 is 2% more.
        lift_ci: Its 95% interval.
        revenue: The money earned in one replicate.
        share: In a split test, its fraction of the traffic. Regret and revenue count only that part.
        engine: "compiled" or "simpy".
        why_not_compiled: The reason, if it ran on SimPy.
    """

    _details = ("_curve_columns", "_replicate_means")
    _brief = ("label", "mean_reward", "regret", "lift")

    learner: str
    label: str
    mean_reward: float | None
    mean_reward_ci: Interval | None
    regret: float | None
    regret_ci: Interval | None
    lift: float | None
    lift_ci: Interval | None
    revenue: float
    share: float | None
    engine: str
    why_not_compiled: str | None
    # These hold `curves` and `replicate_rewards` as plain data, which copies, pickles and JSON can keep.
    _curve_columns: dict[str, list[float | None]] = msgspec.field(default_factory=dict)
    _replicate_means: list[float | None] = msgspec.field(default_factory=list)

    @property
    def curves(self) -> Curves:
        """Return reward, regret, revenue and lift as the run went on, in NumPy arrays."""
        columns = {name: np.array(values, np.float64) for name, values in self._curve_columns.items()}
        bands = {
            name: Band(columns[name], columns[f"{name}_low"], columns[f"{name}_high"]) for name in _BAND_NAMES
        }
        return Curves(requests=columns["requests"].astype(np.int64), **bands)

    @property
    def replicate_rewards(self) -> Floats:
        """Return the mean reward in each replicate, with NaN where the learner got no traffic."""
        return np.array(self._replicate_means, np.float64)


class Comparison(Result, frozen=True, kw_only=True):
    """A `Comparison` says how several learners fared in one market.

    Attributes:
        scenario: The scenario's name.
        seed: The seed of the first replicate.
        price_unit: "impression" or "cpm", the unit of rewards.
        requests: The length of one replicate.
        replicates: How many replicates the figures rest on.
        learners: Each learner's figures, in the order given. Lifts are over the first.
        optimal_reward: The best waterfall's expected reward per request, if it is known.
        proven_optimal: Whether that waterfall is proven to be the best, and not just the best found.
        estimated: Whether the optimum and the regrets are estimates, as they are with features or a cycle.
        verdict: Who is ahead and by how much, or that it is too close to call, in words.
        winner: The label of the learner that is clearly ahead of every other, if one is.
        clear_after: In a split test, the requests after which the winner was clear and stayed so.
        note: Why a figure is unknown, or what limits the verdict.
        interrupted: Whether Ctrl-C left fewer replicates than were asked for.
        reused: How many runs, each of one learner in one replicate, came from the `out` folder.
    """

    _details = ("reused",)
    _brief = ("scenario", "requests", "replicates", "learners", "winner")
    _main_part = "learners"
    _computed_parts = ("curves",)

    scenario: str
    seed: int
    price_unit: str
    requests: int
    replicates: int
    learners: tuple[LearnerResult, ...]
    optimal_reward: float | None
    proven_optimal: bool | None
    estimated: bool = False
    verdict: str
    winner: str | None
    clear_after: int | None
    note: str | None
    interrupted: bool
    reused: int = 0

    @property
    def is_split(self) -> bool:
        """Say whether the learners divided the traffic, and did not each meet all of it."""
        return self.learners[0].share is not None

    def _rows_of(self, part: str) -> list[Row]:
        if part != "curves":
            return super()._rows_of(part)
        curves = ((each.label, rows_of_columns(columns_of(each.curves))) for each in self.learners)
        return [{"label": label} | row for label, rows in curves for row in rows]


class SweepPoint(Comparison, frozen=True, kw_only=True):
    """A `SweepPoint` is the comparison at one point of a sweep.

    Attributes:
        values: Each varied key's value here. None stands for a key that was removed from the scenario.
    """

    values: dict[str, Any]

    def __repr__(self) -> str:
        return f"SweepPoint(values={quoted(self.values)}, winner={quoted(self.winner)}, ...)"


class Sweep(Result, frozen=True, kw_only=True):
    """A `Sweep` says how several learners fared at each point of a grid.

    Attributes:
        scenario: The scenario's name.
        price_unit: "impression" or "cpm", the unit of rewards.
        points: The comparison at each combination of values. The last key changes fastest.
        verdict: At how many points each learner is ahead, in words.
        interrupted: Whether Ctrl-C left fewer points or replicates than were asked for.
        reused: How many runs came from the `out` folder.
    """

    _details = ("reused",)
    _brief = ("scenario", "points", "verdict")
    _main_part = "learners"

    scenario: str
    price_unit: str
    points: tuple[SweepPoint, ...]
    verdict: str
    interrupted: bool
    reused: int = 0

    def _rows_of(self, part: str) -> list[Row]:
        if part not in (parts := ("learners", "points", "curves")):
            raise InputError(f"a Sweep has no table {quoted(part)}", suggest(part, parts))
        tables = [[flat_row(point)] if part == "points" else point._rows_of(part) for point in self.points]
        values = value_rows(self, beside=tables[0][0])
        return [of_point | row for of_point, rows in zip(values, tables, strict=True) for row in rows]

    def _remarks(self) -> Iterator[str]:
        yield self.verdict
        notes = {point.note for point in self.points}
        if len(notes) > 1:
            yield 'Some points have a note: see rows("points").'
        elif note := notes.pop():
            yield note


def value_rows(sweep: Sweep, beside: Collection[str]) -> list[Row]:
    """Make a row of each point's values, to go before the columns named in `beside`.

    A key with the name of such a column gets the prefix `point.`. A list or a table becomes JSON text, and so
    do numbers among text, since a column has one type.
    """
    rows: list[Row] = [{} for _ in sweep.points]
    for key in sweep.points[0].values:
        column = f"point.{key}" if key in beside else key
        values = [point.values[key] for point in sweep.points]
        types = set(map(type, values)) - {NoneType}
        is_uniform = types <= {int, float} or types == {bool}
        for row, value in zip(rows, values, strict=True):
            is_kept = is_uniform or isinstance(value, str | None)
            row[column] = value if is_kept else json.dumps(value, ensure_ascii=False)
    return rows


def columns_of(curves: Curves) -> dict[str, Floats | Ints]:
    """Flatten curves to named columns: `requests`, and then `NAME`, `NAME_low` and `NAME_high` for each."""
    columns: dict[str, Floats | Ints] = {"requests": curves.requests}
    for name in _BAND_NAMES:
        band: Band = getattr(curves, name)
        columns |= {name: band.mean, f"{name}_low": band.low, f"{name}_high": band.high}
    return columns


def plain_list(values: Floats | Ints) -> list[float | None]:
    """Convert an array to a list that JSON can hold, with None for NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]
