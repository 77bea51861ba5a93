"""Payment above the price, and floors for bidders."""

import pytest

import wfstream as wf
from tests.markets import market, network

FLOORS = {"bidder_floors": True}


def sales(scenario, **options):
    return [(e.buyer, e.price, e.reward) for e in wf.stream(scenario, **options) if isinstance(e, wf.Sold)]


def mean_reward(scenario):
    return wf.run(scenario, requests=400_000, engine="compiled").mean_reward


@pytest.mark.parametrize(("share", "paid"), [(0, 0.25), (0.25, 0.25), (0.75, 0.375), (1, 0.5)])
def test_a_line_pays_the_larger_of_its_price_and_its_share_of_the_valuation(share, paid):
    scenario = market({"a": network(0.5, bid_share=share, fee=0.5, show_rate=0.5)}, [("a", 0.25)])
    assert sales(scenario) == [("a", 0.25, paid / 4)]


def test_a_share_does_not_change_which_prices_are_accepted():
    answers = [
        [
            type(event)
            for event in wf.stream(market({"a": network(**keys)}, [("a", 0.7), ("a", 0.2)], requests=300))
        ]
        for keys in ({}, {"bid_share": 0.9})
    ]
    assert answers[0] == answers[1]


def test_two_lines_of_a_uniform_buyer_earn_their_integral():
    """E[max(0.6, 0.8 v); v >= 0.6] + E[max(0.2, 0.8 v); 0.2 <= v < 0.6]."""
    upper = 0.6 * 0.15 + 0.4 * (1 - 0.75**2)
    lower = 0.2 * 0.05 + 0.4 * (0.6**2 - 0.25**2)
    scenario = market({"a": network(bid_share=0.8)}, [("a", 0.6), ("a", 0.2)])
    assert mean_reward(scenario) == pytest.approx(upper + lower, abs=0.002)


def test_slots_and_changes_override_the_share():
    scenario = market(
        {"a": network(1.0)},
        [("a", 0.25)],
        requests=2,
        slots={"top": {"networks": {"a": {"bid_share": 0.5}}}},
        changes=[{"at_request": 1, "network": "a", "bid_share": 0.75}],
    )
    assert sales(scenario) == [("a", 0.25, 0.5), ("a", 0.25, 0.75)]


def test_an_aggregator_pays_what_its_winning_member_does():
    networks = {"slow": network(1.0, after=2, bid_share=1), "quick": network(0.5, after=1, bid_share=1)}
    aggregators = {"both": {"members": ["slow", "quick"], "fee": 0.5}}
    assert sales(market(networks, [("both", 0.25)], aggregators=aggregators)) == [("both", 0.25, 0.25)]


def test_a_line_is_skipped_by_its_price_whatever_it_would_pay():
    networks = {"a": network(1.0, bid_share=1), "bidder": network(0.5, role="bidder")}
    assert sales(market(networks, [("a", 0.25)])) == [("bidder", 0.5, 0.5)]


@pytest.mark.parametrize(("floor", "bids"), [(0, [0.4]), (0.3, [0.4]), (0.7, [0.7]), (0.8, [0.8]), (0.9, [])])
def test_a_bidder_raises_its_bid_to_a_floor_that_it_can_afford(floor, bids):
    scenario = market({"b": network(0.8, role="bidder", bid_share=0.5)}, [("b", floor)], publisher=FLOORS)
    events = list(wf.stream(scenario))
    assert [event.price for event in events if isinstance(event, wf.Bid)] == bids
    assert not any(isinstance(event, wf.Offer) for event in events)


def test_a_floor_on_a_uniform_bidder_earns_its_integral():
    """E[max(0.3, v / 2); v >= 0.3]."""
    scenario = market({"b": network(role="bidder", bid_share=0.5)}, [("b", 0.3)], publisher=FLOORS)
    assert mean_reward(scenario) == pytest.approx(0.3 * 0.3 + (1 - 0.6**2) / 4, abs=0.002)


def test_a_floor_counts_toward_no_limit_and_may_stand_anywhere():
    networks = {"a": network(0.2), "b": network(0.8, role="bidder", bid_share=0.25)}
    scenario = market(networks, [("a", 0.9), ("b", 0.5)], publisher=FLOORS | {"max_lines": 1})
    assert sales(scenario) == [("b", 0.5, 0.5)]


@pytest.mark.parametrize(
    ("lines", "publisher", "message"),
    [([("b", 0.5)], {}, "bidder_floors = true"), ([("b", 0.5), ("b", 0.2)], FLOORS, "more than one floor")],
)
def test_a_floor_that_is_not_allowed_is_refused(lines, publisher, message):
    with pytest.raises(wf.InputError, match=message):
        market({"b": network(role="bidder")}, lines, publisher=publisher)


def test_the_papers_learners_set_no_floor_and_ignore_features():
    plain = wf.load_scenario("synthetic").replace(networks={"low3": {"role": "bidder"}}, requests=300)
    told = plain.replace(publisher=FLOORS, features={"country": {"values": ["US", "DE"]}, "age": {}})
    assert sales(told, learner="ucb-greedy") == sales(plain, learner="ucb-greedy")
