"""What `learn` returns, which is also the command's JSON.

A lift is a fraction of the logged waterfall's reward, so 0.05 is 5% more. Every interval is at 95%.
"""

from typing import Literal

import msgspec

from wfstream.results import Result
from wfstream.waterfall import Waterfall

WaterfallSource = Literal["learner", "estimate", "log"]


class NextWaterfall(msgspec.Struct, frozen=True):
    """A `NextWaterfall` is what to play next in one slot, or in one segment of its requests.

    Attributes:
        waterfall: The lines to call, in order.
        untried: Those of its lines that have had no answer in this slot.
        source: "learner" for the learner's own proposal, "estimate" for a change that is almost sure to do no
            harm, and "log" for the logged waterfall as it is.
        logged: The waterfall that the latest requests met most often, or None if there were none.
        lift: What `waterfall` should gain over what they met, or None if that cannot be estimated.
        lift_ci: The interval of that lift.
        reason: Why there is no change or no lift, if so.
        segments: A waterfall for each main segment, where features bear on demand. A request takes the
            first one whose `features` it has.
    """

    waterfall: Waterfall
    untried: Waterfall
    source: WaterfallSource = "learner"
    logged: Waterfall | None = None
    lift: float | None = None
    lift_ci: tuple[float, float] | None = None
    reason: str | None = None
    segments: tuple["Segment", ...] = ()


class Segment(msgspec.Struct, frozen=True):
    """A `Segment` is a part of a slot's requests, with its own waterfall. See `NextWaterfall` for the rest.

    Attributes:
        features: The values that its requests have. It is empty for all that no earlier segment takes.
        share: Its share of the slot's requests.
    """

    features: dict[str, str]
    share: float
    waterfall: Waterfall
    untried: Waterfall
    source: WaterfallSource
    logged: Waterfall | None
    lift: float | None
    lift_ci: tuple[float, float] | None
    reason: str | None


class LearnResult(Result, frozen=True):
    """A `LearnResult` gives the waterfall to use next in each slot, and what it was learned from.

    The counts include what earlier calls of `learn` saved in the state file.

    Attributes:
        learner: The learner's name, with its options.
        requests: How many requests the learner has seen.
        answers: How many accepts, rejects and timeouts it has seen.
        off_grid: How many of those were at prices that are not on the grid, which our learners pass over.
        cut_short: Whether the input ended within an event, which was left out.
        interrupted: Whether Ctrl-C ended the reading.
        slots: The recommendation for each slot, by the slot's name.
        assumptions: What was assumed where the input left doubt, and how to say otherwise.
        lift: What the slots' waterfalls should gain together, over those slots that have an estimate.
        lift_ci: The interval of that lift.
        _floor_bidders: The bidders whose lines in a waterfall are floors.
    """

    _details = ("_floor_bidders",)
    _brief = ("learner", "requests", "answers", "slots", "lift")
    _main_part = "slots"

    learner: str
    requests: int
    answers: int
    off_grid: int
    cut_short: bool
    interrupted: bool
    slots: dict[str, NextWaterfall]
    assumptions: tuple[str, ...] = ()
    lift: float | None = None
    lift_ci: tuple[float, float] | None = None
    _floor_bidders: tuple[str, ...] = ()


def waterfalls_of(result: LearnResult) -> dict[str, list[Waterfall]]:
    """Return each slot's waterfalls alone, by which two results are found to give the same advice."""
    return {
        name: [slot.waterfall, *(segment.waterfall for segment in slot.segments)]
        for name, slot in result.slots.items()
    }
