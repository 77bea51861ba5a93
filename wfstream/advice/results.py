"""What `advise` returns, which is also the command's JSON.

A lift is a fraction of today's reward, so 0.05 is 5% more. Every interval is at 95%.
"""

from typing import Literal

import msgspec

from wfstream.advice.floors.results import FloorEvidence
from wfstream.data.account import Reading
from wfstream.results import Result
from wfstream.scenario.model import PriceUnit
from wfstream.waterfall import Waterfall

Interval = tuple[float, float]
RuleName = Literal["bid_share", "surplus", "mark_up"]


class ValuedWaterfall(msgspec.Struct, frozen=True):
    """A `ValuedWaterfall` holds some lines, and what they should earn per request in the unit of prices.

    In a slot that has only bidders, `floor` is their floor, or 0 for none, and the lines repeat it.
    """

    waterfall: Waterfall
    expected_reward: float
    floor: float | None = None


class LineChange(msgspec.Struct, frozen=True):
    """A `LineChange` is one thing to do to a waterfall: a line goes, or comes, or both.

    Attributes:
        kind: "move" keeps the line's price, "reprice" changes it, and "add" and "drop" have one side only.
        buyer: The line's network.
        name: What the platform calls today's line, if the report says.
        old_price: The price today, or None for an added line.
        price: The recommended price, or None for a dropped line.
        old_position: The place in today's waterfall, counting from 1, or None for an added line.
        position: The place in the recommended waterfall, or None for a dropped line.
        lift: This change's part of the slot's lift, once the changes listed before it are made.
    """

    kind: Literal["move", "reprice", "add", "drop"]
    buyer: str
    name: str | None
    old_price: float | None
    price: float | None
    old_position: int | None
    position: int | None
    lift: float


class Trial(msgspec.Struct, frozen=True):
    """A `Trial` is an untried price, with the share of all requests that the buyer should accept at it."""

    buyer: str
    price: float
    accept: float
    accept_ci: Interval


class DemandCurve(msgspec.Struct, frozen=True):
    """A `DemandCurve` gives the chance of a valuation of at least each price, in a band `low` to `high`."""

    prices: tuple[float, ...]
    accept: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


class Candidate(msgspec.Struct, frozen=True):
    """A `Candidate` is the publisher's own proposal for a slot, with its lift over today's waterfall."""

    waterfall: Waterfall
    expected_reward: float
    lift: float
    lift_ci: Interval


class PaymentRule(msgspec.Struct, frozen=True):
    """A `PaymentRule` is the likeliest account of what a network pays at a price p and a valuation v.

    Attributes:
        rule: "bid_share" pays max(p, share v), "surplus" p + share (v - p), and "mark_up" (1 + share) p.
        chance: The chance that this is the rule, of those three.
        share: The mean share under that rule.
        share_ci: The interval of that share.
    """

    rule: RuleName
    chance: float
    share: float
    share_ci: Interval


class LastChange(msgspec.Struct, frozen=True):
    """A `LastChange` compares today's waterfall with that of the period before.

    Attributes:
        before: The days, file or A/B group of the period before.
        after: The same for today's.
        reported_lift: How much more a request earned than in the period before, as the reports have it.
        demand_change: How much more the earlier waterfall would earn now than it did then.
        lift: What the change itself earned, which is `reported_lift` without the change in demand.
        lift_ci: The interval of that lift.
        predicted_lift: What the earlier reports alone predict for today's waterfall, or None if it has a
            network that they lack.
        predicted_lift_ci: The interval of that prediction.
        reacted: The networks whose demand moved unlike the others' when the waterfall changed.
    """

    before: str
    after: str
    reported_lift: float
    demand_change: float
    lift: float
    lift_ci: Interval
    predicted_lift: float | None
    predicted_lift_ci: Interval | None
    reacted: tuple[str, ...]


class SlotAdvice(msgspec.Struct, frozen=True):
    """A `SlotAdvice` says what to change in one slot's waterfall, and on what evidence.

    Attributes:
        requests: How many requests the report has for the slot.
        current: Today's waterfall.
        recommended: The waterfall after all the changes. Without any, it equals `current`.
        lift: What the changes should gain together.
        lift_ci: The interval of that lift.
        changes: The changes, most valuable first.
        reason: Why there are no changes, or None if there are some.
        ab_test_requests: How many requests an A/B test needs to confirm a gain, in both groups together.
        try_next: Up to three untried prices whose test would teach the most.
        curves: Each buyer's estimated demand. It is empty if the report allowed no estimate.
        best_bid: The estimated chance of a bid of at least each price, or None if no bids could be placed.
        reported_reward: What the file says a request earned. A line without revenue counts at its floor.
        floors: The evidence for the floor of a slot that has only bidders, or None for any other slot.
        payments: How each buyer pays above its floors. It is empty if lines are taken to pay their floor.
        lift_if_paying_more: Where they are so taken, the lift if they paid half their surplus too.
        correlation: That of the networks' valuations under which `curves` are given. It is 0 unless the
            reports rule that out. Lifts allow for others too.
        candidate: The publisher's own proposal, or None if there is none for this slot.
        last_change: What the last change of waterfall earned, or None if the reports cannot tell.
    """

    requests: int
    current: ValuedWaterfall
    recommended: ValuedWaterfall
    lift: float = 0.0
    lift_ci: Interval = (0.0, 0.0)
    changes: tuple[LineChange, ...] = ()
    reason: str | None = None
    ab_test_requests: int | None = None
    try_next: tuple[Trial, ...] = ()
    curves: dict[str, DemandCurve] = {}
    best_bid: DemandCurve | None = None
    reported_reward: float = 0.0
    floors: FloorEvidence | None = None
    payments: dict[str, PaymentRule] = {}
    lift_if_paying_more: float | None = None
    correlation: float = 0.0
    candidate: Candidate | None = None
    last_change: LastChange | None = None


class Advice(Result, frozen=True):
    """An `Advice` holds a recommended waterfall for each slot of a report, and what they should gain.

    Attributes:
        slots: The advice for each slot by name, busiest first. Each has the `current` and `recommended`
            waterfalls, the `changes` between them, and its own `lift` and `lift_ci`.
        lift: The expected gain over all slots, as a fraction of today's revenue.
        lift_ci: The 95% interval of that lift.
        price_unit: "cpm" or "impression": the unit of every price and reward.
        currency: The report's currency, or None if it names none.
        reading: Which files were read and how, with the reader's own notes and warnings.
        notes: What the advice assumed or left as it is.
        warnings: Where the report breaks an assumption, so that the lift may be wrong.
    """

    _brief = ("slots", "lift", "currency", "warnings")
    _main_part = "slots"

    slots: dict[str, SlotAdvice]
    lift: float
    lift_ci: Interval
    price_unit: PriceUnit
    currency: str | None
    reading: Reading
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
