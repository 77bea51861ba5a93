import itertools
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.markets import exponential, market, network
from tests.strategies import scenarios_with_waterfall


@settings(max_examples=60)
@given(scenarios_with_waterfall(requests=40))
def test_each_offer_has_one_outcome_each_request_one_end_and_revenue_adds_up(scenario):
    _, *events, footer = wf.stream(scenario, "fixed")
    offers, outcomes, unanswered, ends = Counter(), Counter(), Counter(), Counter()
    last_offer = {}
    for event in events:
        call = event.request, getattr(event, "buyer", None), getattr(event, "price", None)
        if isinstance(event, wf.Offer):
            offers[call] += 1
            last_offer |= {} if event.via else {event.request: call}
        elif isinstance(event, wf.Accept | wf.Reject | wf.Timeout):
            outcomes[call] += 1
            unanswered[call] += isinstance(event, wf.Timeout)
            if getattr(event, "via", None) is None:
                del last_offer[event.request]
        elif isinstance(event, wf.Sold | wf.Unsold | wf.Abandoned):
            ends[event.request] += 1
            if isinstance(event, wf.Abandoned) and (call := last_offer.pop(event.request, None)):
                outcomes[call] += 1
                unanswered[call] += 1
        elif isinstance(event, wf.Late) and event.buyer not in scenario.bidders:
            unanswered[call] -= 1
    assert offers == outcomes
    assert not any(unanswered.values())
    assert ends == Counter(range(40))
    assert all(before.t <= after.t for before, after in itertools.pairwise(events))
    rewards = sum(event.reward for event in events if isinstance(event, wf.Sold))
    assert footer.revenue == pytest.approx(rewards / (1000 if scenario.price_unit == "cpm" else 1))


def answers(scenario, buyer):
    return {
        e.request: type(e)
        for e in wf.stream(scenario)
        if isinstance(e, wf.Accept | wf.Reject) and e.buyer == buyer
    }


def test_a_networks_valuations_depend_on_neither_the_learner_nor_other_networks():
    alone = answers(market({"a": network()}, [("a", 0.5)], requests=300), "a")
    crowd = market(
        {"b": network(), "a": network()}, [("b", 0.7), ("a", 0.5)], requests=300, traffic={"rate": 5}
    )
    second = answers(crowd, "a")
    assert 150 < len(second) < 300
    assert second.items() <= alone.items()
    assert alone != answers(market({"a": network()}, [("a", 0.5)], requests=300, seed=2), "a")


def test_traffic_is_poisson_overlaps_and_follows_the_slot_weights():
    slots = {"top": {"weight": 3}, "side": {}}
    scenario = market(
        {"a": network(latency=exponential(1))}, [("a", 0.5)], requests=8000, slots=slots, traffic={"rate": 50}
    )
    events = list(wf.stream(scenario))
    requests = [event for event in events if isinstance(event, wf.Request)]
    gaps = np.diff([event.t for event in requests])
    assert (gaps.mean(), gaps.std()) == pytest.approx((0.02, 0.02), rel=0.05)
    assert np.mean([event.slot == "top" for event in requests]) == pytest.approx(0.75, abs=0.02)
    steps = defaultdict(int, {wf.Request: 1, wf.Sold: -1, wf.Unsold: -1})
    assert np.cumsum([steps[type(event)] for event in events]).mean() == pytest.approx(
        50, rel=0.1
    )  # Little's law


def test_too_many_open_requests_are_refused(monkeypatch):
    monkeypatch.setattr("wfstream.caps.OPEN_REQUESTS", 100)
    with pytest.raises(
        wf.InputError, match=r"traffic\.rate: more requests are open at once than the limit of 100"
    ):
        wf.run(market({"a": network(after=60)}, [("a", 0.5)], requests=1000, traffic={"rate": 1000}))


def test_a_learner_sees_only_what_a_publisher_could():
    seen = []

    class Spy(wf.Learner):
        def propose(self, request):
            return [wf.Line("group", 0.5)]

        def observe(self, event):
            seen.append(event)

    scenario = market(
        {"a": network(), "b": network()}, requests=50, aggregators={"group": {"members": ["a", "b"]}}
    )
    events = list(wf.stream(scenario, Spy))
    assert seen == [event for event in events[1:-1] if getattr(event, "via", None) is None]
    assert len(seen) == 50 * 4 < len(events)
