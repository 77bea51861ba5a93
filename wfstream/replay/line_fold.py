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
    """Make handlers that add to `counts`. They take no more kinds of event than the scenario needs."""
    if len(scenario.slot_names) == 1 and not scenario.bidders and not _calls_take_time(scenario):
        return _answer_counter(counts[scenario.slot_names[0]])
    bidders = frozenset(scenario.bidders)
    # For each open request: its slot's counts, and when its latest call began.
    lines_of: dict[int, Mapping[str, Mapping[float, LineCounts]]] = {}
    began: dict[int, float] = {}

    def on_request(event: Request) -> None:
        lines_of[event.request] = counts[event.slot]
        began[event.request] = event.t

    def on_offer(event: Offer) -> None:
        if event.via is None:
            began[event.request] = event.t

    def end_call(request: int, t: float, buyer: str, price: float) -> LineCounts:
        line = lines_of[request][buyer][price]
        line.offers += 1
        line.ticks += round((t - began[request]) * TICKS_PER_SECOND)
        began[request] = t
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
        del lines_of[event.request], began[event.request]

    handlers: Subscriber = {Request: on_request, Reject: on_reject, Timeout: on_timeout}
    # A call begins as the one before it ends, so offers need to be read only to know when bidding ended.
    offers: Subscriber = {Offer: on_offer} if bidders else {}
    return {**handlers, **offers, **dict.fromkeys((Sold, Unsold, Abandoned), on_ending)}


def _answer_counter(counts: Mapping[str, Mapping[float, LineCounts]]) -> Subscriber:
    """Make quicker handlers for one slot in which every sale is a line's, and no call takes time."""

    def on_reject(event: Reject) -> None:
        if event.via is None:
            counts[event.buyer][event.price].offers += 1

    def on_sold(event: Sold) -> None:
        line = counts[event.buyer][event.price]
        line.offers += 1
        line.accepts += 1
        line.reward += event.reward

    return {Reject: on_reject, Sold: on_sold}


def _calls_take_time(scenario: Scenario) -> bool:
    agents = [*scenario.networks, *scenario.aggregators]
    plugins = any(network.plugin for network in scenario.networks.values())
    return plugins or any(
        scenario.latency_in(agent, slot) for agent in agents for slot in scenario.slot_names
    )
