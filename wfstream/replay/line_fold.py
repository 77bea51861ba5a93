"""Counts the calls to each line from a run's events, as the publisher does during the run."""

from collections.abc import Mapping

from wfstream.events import (
    TICKS_PER_SECOND,
    Abandoned,
    Offer,
    Reject,
    Request,
    Sold,
    Subscriber,
    Timeout,
    Unsold,
)
from wfstream.market.line_counts import CountsByLine, LineCounts
from wfstream.scenario.model import Scenario


def line_counter(scenario: Scenario, counts: CountsByLine) -> Subscriber:
    """Make handlers that add each call to `counts` as it ends."""
    bidders = frozenset(scenario.bidders)
    # For each open request: its slot's counts, and when the call under way began.
    lines_of: dict[int, Mapping[str, Mapping[float, LineCounts]]] = {}
    began: dict[int, float] = {}

    def on_request(event: Request) -> None:
        lines_of[event.request] = counts[event.slot]

    def on_offer(event: Offer) -> None:
        if event.via is None:
            began[event.request] = event.t

    def end_call(request: int, t: float, buyer: str, price: float) -> LineCounts:
        line = lines_of[request][buyer][price]
        line.offers += 1
        line.ticks += round((t - began.pop(request)) * TICKS_PER_SECOND)
        return line

    def on_reject(event: Reject) -> None:
        if event.via is None:
            end_call(event.request, event.t, event.buyer, event.price)

    def on_timeout(event: Timeout) -> None:
        end_call(event.request, event.t, event.buyer, event.price).timeouts += 1

    def on_ending(event: Sold | Unsold | Abandoned) -> None:
        if isinstance(event, Sold):
            if event.buyer not in bidders:
                line = end_call(event.request, event.t, event.buyer, event.price)
                line.accepts += 1
                line.reward += event.reward
        elif isinstance(event, Abandoned) and (called := event.waiting_for):
            end_call(event.request, event.t, called.buyer, called.price)
        del lines_of[event.request]

    endings: Subscriber = dict.fromkeys((Sold, Unsold, Abandoned), on_ending)
    return {Request: on_request, Offer: on_offer, Reject: on_reject, Timeout: on_timeout, **endings}
