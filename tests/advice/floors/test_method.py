from dataclasses import replace

import numpy as np
import pytest

from tests.bidders import Publisher, with_skip_rate
from wfstream.advice.floors.auctions import NO_GROUP, AuctionCollector
from wfstream.advice.floors.choice import choose_floor, lift_of_floors
from wfstream.advice.floors.experiment import todays_arm
from wfstream.data.logs.requests import WholeRequests

THREE = Publisher(
    medians=np.array([3.0, 2.5, 2.0]),
    sigmas=np.array([0.4, 0.5, 0.6]),
    bid_rates=np.array([0.9, 0.7, 0.8]),
    shares=np.array([0.4, 0.6, 1.0]),
)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def advised(publisher, floors, rng):
    """Return the choice, and its true lift."""
    choice = choose_floor(publisher.auctions(floors, rng))
    demand = publisher.demand(100_000, rng)
    return choice, publisher.revenue(demand, choice.floor) / publisher.revenue(demand, choice.today.floor) - 1


def test_one_uniform_bidder_gets_the_floor_and_lift_of_the_closed_form(rng):
    """With v uniform to 10 and a share of 1/4, a floor r above 2.5 earns r (1 - r / 10), which peaks at 5."""
    floors = with_skip_rate(8.0, 0.3, 12_000, rng)
    values = rng.uniform(0, 10, len(floors))
    one = Publisher(*np.ones((4, 1)))
    bids = np.maximum(values / 4, floors) * (values >= floors)
    choice = choose_floor(replace(one.auctions(floors, rng), bids=bids[:, None]))
    assert choice.floor == pytest.approx(5, abs=0.6)
    assert choice.lift.mean == pytest.approx(2.5 / 1.6 - 1, abs=0.05)


@pytest.mark.parametrize("lowest", [0.0, 0.9])
def test_each_bidders_share_is_found_from_two_floors(rng, lowest):
    choice, true = advised(THREE, rng.choice([lowest, 3.4, 3.4], 12_000), rng)
    shares = [np.median(response.shares) for response in choice.model.responses]
    assert shares == pytest.approx(THREE.shares, abs=0.03)
    assert 0.1 < choice.lift.low < true < choice.lift.high


@pytest.mark.parametrize("shows_low_bids", [False, True])
def test_a_floor_that_bidders_ignore_is_dropped(rng, shows_low_bids):
    publisher = replace(THREE, heeds=0.0, shows_low_bids=shows_low_bids)
    choice, true = advised(publisher, with_skip_rate(1.8, 0.2, 12_000, rng), rng)
    assert choice.floor < 0.6
    assert choice.lift.low < true < choice.lift.high


def test_rejected_bids_show_how_often_a_bidder_heeds_the_floor(rng):
    publisher = replace(THREE, heeds=np.array([0.5, 1.0, 1.0]), shows_low_bids=True)
    choice, _ = advised(publisher, with_skip_rate(2.5, 0.3, 12_000, rng), rng)
    sometimes, always, _ = choice.model.responses
    assert np.median(sometimes.heeds) == pytest.approx(0.5, abs=0.05)
    assert np.median(sometimes.shares) == pytest.approx(0.4, abs=0.04)
    assert np.median(always.heeds) > 0.95


@pytest.mark.parametrize("change", [{"correlation": 0.9}, {"margin": 1.08, "in_cents": True}])
def test_the_lift_holds_for_correlated_bidders_and_for_those_that_clear_the_floor_by_a_margin(rng, change):
    choice, true = advised(replace(THREE, **change), with_skip_rate(3.4, 0.2, 12_000, rng), rng)
    assert choice.basis == "model"
    assert 0.1 < choice.lift.low < true < choice.lift.high


def test_bidders_that_break_the_model_get_only_a_comparison_of_tried_floors(rng):
    choice, _ = advised(replace(THREE, pull=1.0), with_skip_rate(1.5, 0.3, 12_000, rng), rng)
    assert (choice.basis, choice.floor, choice.changed) == ("comparison", 1.5, False)
    assert choice.trial


@pytest.mark.parametrize("floor", [0.0, 2.0])
def test_one_floor_or_none_gets_a_trial_and_no_lift(rng, floor):
    choice, _ = advised(THREE, np.full(12_000, floor), rng)
    assert (choice.floor, choice.lift.mean, choice.lift.high) == (floor, 0, 0)
    assert len(choice.trial) >= 2


def test_rejected_bids_alone_can_show_that_a_floor_loses(rng):
    choice, true = advised(replace(THREE, heeds=0.0, shows_low_bids=True), np.full(12_000, 1.8), rng)
    assert (choice.basis, choice.floor) == ("rejected-bids", 0)
    assert choice.lift.mean == pytest.approx(true, rel=0.06)


def test_a_floor_for_each_bidder_is_valued_too(rng):
    auctions = THREE.auctions(with_skip_rate(2.0, 0.3, 12_000, rng), rng)
    choice = choose_floor(auctions)
    lift = lift_of_floors(auctions, choice, {"bidder0": 2.6, "bidder1": 2.2})
    demand = THREE.demand(100_000, rng)
    true = THREE.bids(demand, np.array([2.6, 2.2, 0])).max(axis=1).mean() / THREE.revenue(demand, 2.0) - 1
    assert 0 < lift.low < true < lift.high
    alike = lift_of_floors(auctions, choice, dict.fromkeys(auctions.bidders, max(choice.curve)))
    assert alike.mean == pytest.approx(choice.curve[max(choice.curve)].mean)


def test_todays_floor_is_the_latest_even_if_most_auctions_skip_it(rng):
    floors = with_skip_rate(np.repeat([1.0, 2.0], [4000, 1000]), 0.7, 5000, rng)
    assert todays_arm(THREE.auctions(floors, rng)).floor == 2


def test_a_trial_beside_no_floor_is_not_taken_for_todays_floor(rng):
    auctions = THREE.auctions(rng.choice([0, 0, 0, 1.0, 2.0], 2000), rng)
    ungrouped = replace(auctions, groups=np.full(2000, NO_GROUP), skipped=np.zeros(2000, bool))
    assert todays_arm(ungrouped).floor == 0


def test_floors_that_vary_within_a_model_group_are_todays_together(rng):
    floors = with_skip_rate(rng.choice([1.0, 2.0, 3.0], 3000), 0.2, 3000, rng)
    today = todays_arm(replace(THREE.auctions(floors, rng), groups=np.where(floors, 1, 2)))
    assert (today.mixed, today.floor, today.rows.sum()) == (True, 2, (floors > 0).sum())


def collected(floors):
    collector = AuctionCollector()
    events = replace(THREE, shows_low_bids=True).events(floors, np.random.default_rng(2))
    for whole in WholeRequests([list(events)]):
        collector.add(whole)
    return collector.auctions("top")


def test_events_give_the_auctions_that_the_benchmark_makes_directly(rng):
    floors = with_skip_rate(2.0, 0.3, 300, rng)
    expected = replace(THREE, shows_low_bids=True).auctions(floors, np.random.default_rng(2))
    for name, value in vars(collected(floors)).items():
        assert value == pytest.approx(getattr(expected, name)), name


def test_a_busy_slot_is_sampled_but_keeps_its_few_auctions_without_a_floor(rng, monkeypatch):
    monkeypatch.setattr("wfstream.advice.floors.auctions._MOST_KEPT", 100)
    floors = with_skip_rate(np.repeat([1.0, 2.0], 1000), 0.02, 2000, rng)
    auctions = collected(floors)
    assert (auctions.requests, auctions.skipped.sum()) == (2000, (floors == 0).sum())
    assert (auctions.floor > 0).sum() == 100
    assert 35 < (auctions.floor == 2).sum() < 65
