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
    slots: dict[int, str] = {}  # of each open request
    offers: dict[int, Offer] = {}  # whose answers are out

    def on_request(event: Request) -> None:
        slots[event.request] = event.slot

    def on_offer(event: Offer) -> None:
        if event.via is None:
            offers[event.request] = event

    def end_call(event: Reject | Timeout | Sold | Abandoned) -> LineCounts:
        offer = offers.pop(event.request)
        line = counts[slots[event.request]][offer.buyer][offer.price]
        line.offers += 1
        line.ticks += round((event.t - offer.t) * TICKS_PER_SECOND)
        return line

    def on_reject(event: Reject) -> None:
        if event.via is None:
            end_call(event)

    def on_timeout(event: Timeout) -> None:
        end_call(event).timeouts += 1

    def on_ending(event: Sold | Unsold | Abandoned) -> None:
        if event.request in offers and not isinstance(event, Unsold):
            line = end_call(event)
            if isinstance(event, Sold):
                line.accepts += 1
                line.reward += event.reward
        del slots[event.request]

    handlers: Subscriber = {Request: on_request, Offer: on_offer, Reject: on_reject, Timeout: on_timeout}
    return {**handlers, **dict.fromkeys((Sold, Unsold, Abandoned), on_ending)}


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
