"""Turns the choice of each slot's floor into advice, with its reasons and warnings."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from wfstream.advice.floors.auctions import AuctionCollector, Auctions
from wfstream.advice.floors.choice import FloorChoice, choose_floor, lift_of_floors
from wfstream.advice.floors.experiment import FEWEST_AUCTIONS, tried_floors
from wfstream.advice.floors.results import BidderResponse, FloorEvidence, FloorLift, TriedFloor
from wfstream.advice.results import Advice, Candidate, SlotAdvice, ValuedWaterfall
from wfstream.data.account import Remarks
from wfstream.errors import quoted
from wfstream.progress import Progress
from wfstream.waterfall import Line, Waterfall


def advise_floors(
    collector: AuctionCollector, candidates: Mapping[str, Waterfall], remarks: Remarks, progress: Progress
) -> dict[str, SlotAdvice]:
    """Advise a floor for each slot that has only bidders, busiest first, and value its candidate."""
    names = collector.slot_names
    slots: dict[str, SlotAdvice] = {}
    for name in names:
        progress(len(slots), len(names))
        auctions = collector.auctions(name)
        choice = choose_floor(auctions)
        slots[name] = _slot_advice(auctions, choice)
        _add_caveats(quoted(name), auctions, choice, remarks)
        if name in candidates:
            candidate = _value_candidate(auctions, choice, candidates[name])
            slots[name] = replace(slots[name], candidate=candidate)
            if candidate is None:
                remarks.warn(
                    "The candidate cannot be valued, since the log does not show how bidders answer such "
                    "floors. Run a trial first",
                    quoted(name),
                )
    return slots


def without_floors(advice: Advice) -> Advice:
    """Return the advice for the slots that have a waterfall. Its overall lift stays that of all slots."""
    return replace(advice, slots={name: slot for name, slot in advice.slots.items() if not slot.floors})


def _slot_advice(auctions: Auctions, choice: FloorChoice) -> SlotAdvice:
    reward = choice.revenue * auctions.payout
    lift = choice.lift
    return SlotAdvice(
        requests=auctions.requests,
        current=_valued(auctions, choice.today.floor, reward),
        recommended=_valued(auctions, choice.floor, reward * (1 + lift.mean)),
        lift=lift.mean,
        lift_ci=(lift.low, lift.high),
        reason=None if choice.changed else _reason(auctions, choice),
        reported_reward=auctions.mean_reward,
        floors=FloorEvidence(
            basis=choice.basis,
            trial=choice.trial,
            tried=_tried(auctions),
            bidders=_bidders(auctions, choice),
            curve=tuple(
                FloorLift(floor, each.mean, (each.low, each.high))
                for floor, each in sorted(choice.curve.items())
            ),
        ),
    )


def _value_candidate(auctions: Auctions, choice: FloorChoice, floors: Waterfall) -> Candidate | None:
    lift = lift_of_floors(auctions, choice, {line.buyer: line.price for line in floors})
    if lift is None:
        return None
    reward = choice.revenue * auctions.payout * (1 + lift.mean)
    return Candidate(floors, reward, lift.mean, (lift.low, lift.high))


def _valued(auctions: Auctions, floor: float, reward: float) -> ValuedWaterfall:
    lines = tuple(Line(bidder, floor) for bidder in auctions.bidders) if floor else ()
    return ValuedWaterfall(lines, reward, floor=floor)


def _reason(auctions: Auctions, choice: FloorChoice) -> str:
    """Say why a slot keeps its floor."""
    if choice.basis == "model" and not choice.trial:
        return "No other floor is sure to earn more."
    if choice.basis != "none":
        return "No other floor is sure to earn more, but the log cannot rule one out."
    if not choice.revenue:
        return "Nothing was sold at today's floor."
    if not auctions.floor.any():
        return "No auction had a floor, so the log cannot tell whether bidders would raise their bids to one."
    if np.ptp(auctions.floor) == 0:
        return "Every auction had the same floor, so the log cannot tell what bidders would do without it."
    return f"The log cannot tell: it needs at least {FEWEST_AUCTIONS} auctions at each of two floors."


def _tried(auctions: Auctions) -> tuple[TriedFloor, ...]:
    tried = []
    for arm in tried_floors(auctions):
        prices = auctions.price[arm.rows]
        reward = float(prices.mean()) * auctions.payout
        tried.append(TriedFloor(arm.floor, len(prices), float((prices > 0).mean()), reward))
    return tuple(tried)


def _bidders(auctions: Auctions, choice: FloorChoice) -> dict[str, BidderResponse]:
    if choice.model is None:
        return {}
    bidders = {}
    for name, response in zip(auctions.bidders, choice.model.responses, strict=True):
        low, share, high = np.quantile(response.shares, (0.025, 0.5, 0.975)).round(3).tolist()
        bidders[name] = BidderResponse(share, (low, high), round(float(np.median(response.heeds)), 2))
    return bidders


def _add_caveats(slot: str, auctions: Auctions, choice: FloorChoice, remarks: Remarks) -> None:
    if choice.today.mixed:
        remarks.warn(
            "Today's floor varies within an ad unit, as by size, country or bidder. Its median is shown, and "
            "floors.json, whose control group has that median, would replace those rules by one floor",
            slot,
        )
    if choice.ran_apart:
        remarks.warn(
            "The floors that were compared ran at different times, so a change in demand may pass for their "
            "effect. Let Prebid draw them at random, with skipRate or model groups",
            slot,
        )
    if choice.basis == "comparison":
        remarks.warn(
            "Bidders answer a floor in some other way than by raising their bids to meet it, or the floors "
            "were not drawn at random. So only the floors that were tried are compared",
            slot,
        )
    if choice.basis == "rejected-bids":
        remarks.note(
            "No auction was without a floor, so the lift of dropping it counts only the bids that it "
            "rejected, and may well be larger",
            slot,
        )
    if auctions.requests > len(auctions.floor):
        remarks.note("The floor of a very busy ad unit is chosen from a random sample of its auctions", slot)
