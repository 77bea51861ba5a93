"""Turns the event stream into calls of a learner's kernels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from wfstream import events
from wfstream.events import TICKS_PER_SECOND, Subscriber
from wfstream.kernels.jit import bind, kernel
from wfstream.kernels.pointers import Pinned, unpin
from wfstream.kernels.protocol import (
    ABANDONED,
    ACCEPTED,
    CUT_OFF,
    REJECTED,
    TIMED_OUT,
    UNSOLD,
    learn_call,
    learn_request,
)
from wfstream.learners.base import Setting

_OUTCOMES: dict[type[events.Event], int] = {
    events.Accept: ACCEPTED,
    events.Reject: REJECTED,
    events.Timeout: TIMED_OUT,
}


class OpenRequest(msgspec.Struct, gc=False, array_like=True):
    slot: int
    arrived: float
    ceilings: dict[str, int] = {}  # the lowest level that each buyer has rejected
    bid: float = 0.0
    offer: events.Offer | None = None  # the one whose answer is out


def call_handlers(
    setting: Setting,
    prices: Sequence[float],
    models: Mapping[str, int],
    pinned: Pinned,
    opened: dict[int, OpenRequest],
) -> Subscriber:
    """Handlers that keep `opened` up to date. They are closures, because these run for every message."""
    numbers = {name: at for at, name in enumerate(setting.buyers + setting.bidders)}
    levels, no_ceiling, state = {price: at for at, price in enumerate(prices)}, len(prices), pinned.address
    end_call = bind(_end_call, pinned, 0, 0, 0, 0, 0, 0.0)
    end_request = bind(_end_request, pinned, 0, 0, 0.0, 0.0, 0.0, 0.0)

    def on_request(event: events.Request) -> None:
        opened[event.request] = OpenRequest(models[event.slot], event.t)

    def on_bid(event: events.Bid) -> None:
        request = opened[event.request]
        request.bid = max(request.bid, event.price * (1 - setting.fees[event.buyer]))

    def on_offer(event: events.Offer) -> None:
        opened[event.request].offer = event

    def on_answer(outcome: int) -> Callable[[Any], None]:
        def handle(event: Any) -> None:
            request = opened[event.request]
            offer, request.offer = request.offer, None
            if offer is None or (level := levels.get(offer.price)) is None:
                return
            ceiling = request.ceilings.get(offer.buyer, no_ceiling)
            end_call(state, request.slot, numbers[offer.buyer], level, ceiling, outcome, event.t - offer.t)
            if outcome == REJECTED and level < ceiling:
                request.ceilings[offer.buyer] = level

        return handle

    def on_sold(event: events.Sold) -> None:
        request = opened.pop(event.request)
        wait = event.t - request.arrived
        end_request(state, request.slot, numbers[event.buyer], event.price, event.reward, request.bid, wait)

    def on_unsold(event: events.Unsold | events.Abandoned, ending: int = UNSOLD) -> None:
        request = opened.pop(event.request)
        end_request(state, request.slot, ending, 0.0, 0.0, request.bid, event.t - request.arrived)

    def on_abandoned(event: events.Abandoned) -> None:
        on_answer(CUT_OFF)(event)
        on_unsold(event, ABANDONED)

    return {
        events.Request: on_request,
        events.Bid: on_bid,
        events.Offer: on_offer,
        **{kind: on_answer(outcome) for kind, outcome in _OUTCOMES.items()},
        events.Sold: on_sold,
        events.Unsold: on_unsold,
        events.Abandoned: on_abandoned,
    }


def answer_handlers(setting: Setting, prices: Sequence[float], pinned: Pinned) -> Subscriber:
    """The same for a learner that has one model and only counts answers. It needs no notes on requests."""
    numbers = {name: at for at, name in enumerate(setting.buyers)}
    levels, no_ceiling, state = {price: at for at, price in enumerate(prices)}, len(prices), pinned.address
    end_call = bind(_end_call, pinned, 0, 0, 0, 0, 0, 0.0)

    def on_answer(outcome: int) -> Callable[[Any], None]:
        def handle(call: Any) -> None:
            if (level := levels.get(call.price)) is not None:
                end_call(state, 0, numbers[call.buyer], level, no_ceiling, outcome, 0.0)

        return handle

    def on_abandoned(event: events.Abandoned) -> None:
        if event.waiting_for:
            on_answer(CUT_OFF)(event.waiting_for)

    return {kind: on_answer(outcome) for kind, outcome in _OUTCOMES.items()} | {
        events.Abandoned: on_abandoned
    }


@kernel
def _end_call(
    pinned: Any, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float
) -> None:
    learn_call(unpin(pinned)[0], slot, buyer, level, ceiling, outcome, _whole_ticks(wait))


@kernel
def _end_request(
    pinned: Any, slot: int, winner: int, price: float, reward: float, bid: float, wait: float
) -> None:
    learn_request(unpin(pinned)[0], slot, winner, price, reward, bid, _whole_ticks(wait))


@kernel
def _whole_ticks(seconds: float) -> float:
    """Takes the clock's rounding out of a duration, so that both engines report the same."""
    return round(seconds * TICKS_PER_SECOND) / TICKS_PER_SECOND
