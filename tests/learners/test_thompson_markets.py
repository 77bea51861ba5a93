"""Markets that break the paper's assumptions."""

import pytest

import wfstream as wf
from tests.markets import market, network
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation

ONE_LINE = {"max_lines": 1}
PRICES = [round(0.1 * 1.25**step, 3) for step in range(20)]
COUNTRIES = {"country": {"values": ["poor", "rich"], "scales": [1, 4]}}


def trained(scenario, engine="compiled"):
    learner = learner_for(scenario, "thompson")
    return learner, Simulation(scenario, learner).run(engine)


def price_for(learner, **features):
    (line,) = learner.propose(wf.Request(0.0, 0, "default", (), features=features))
    return line.price


@pytest.fixture(scope="module")
def by_country():
    """A uniform valuation is best offered half of its top: 0.5 or 2."""
    features = COUNTRIES | {"noise": {"values": [f"v{at}" for at in range(1000)]}}
    networks = {"a": network()}
    return trained(market(networks, prices=PRICES, requests=30_000, features=features, publisher=ONE_LINE))


def test_each_country_gets_its_own_price_despite_a_useless_feature(by_country):
    learner, result = by_country
    assert price_for(learner, country="poor", noise="v1") == pytest.approx(0.5, rel=0.3)
    assert price_for(learner, country="rich", noise="v1") == pytest.approx(2, rel=0.3)
    assert result.mean_reward > 0.94 * (0.25 + 1) / 2  # one price for both earns at most 0.5


@pytest.mark.parametrize("features", [{}, {"country": None}, {"country": "new"}, {"country": 7, "other": 1}])
def test_a_missing_or_new_value_gets_a_price_in_between(by_country, features):
    assert 0.5 < price_for(by_country[0], **features) < 2


def test_it_does_not_stay_at_a_price_that_is_always_accepted(tmp_path):
    """The best prices, 2 and 9, earn 3.25 a request. Keeping to the sure ones, 2 and 1, earns 1.5."""
    prices = {"x": [2, 2, 2, 2, 2, 2, 2, 2, 2, 9], "y": [1, 9] * 5}
    rows = [f"{name}{at},a,{price},{name}" for name in prices for at, price in enumerate(prices[name])]
    (tmp_path / "bids.csv").write_text("\n".join(["request,network,price,place", *rows]))
    fitted = wf.fit_scenario(tmp_path / "bids.csv", model="trace", features=["place"]).scenario
    scenario = fitted.replace(trace={"order": "resampled"}, prices=list(range(11)), requests=8000)
    assert min(trained(scenario.replace(seed=seed))[1].mean_reward for seed in (1, 2, 3)) > 2.5


def test_on_real_prices_it_beats_the_best_single_price_by_a_tenth(shared_data):
    features = ["adexchange", "slotwidth", "slotheight", "slotvisibility", "advertiser", "slotid"]
    path = shared_data / "ipinyou" / "nine_advertisers.csv.gz"
    _, result = trained(wf.fit_scenario(path, model="trace", features=features).scenario)
    assert result.mean_reward > 1.1 * result.optimal_reward


def test_it_follows_a_cycle_that_no_fixed_price_can():
    networks = {"a": {"valuation": {"kind": "lognormal", "median": 1, "sigma": 0.2}}}
    traffic = {"cycle": {"requests": 10_000, "amplitude": 0.5}}
    scenario = market(networks, prices=PRICES, requests=40_000, traffic=traffic, publisher=ONE_LINE)
    fixed = wf.run(scenario, "offline-best", engine="compiled")
    assert trained(scenario)[1].revenue > 1.1 * fixed.revenue


def test_thin_slots_are_pooled():
    scenario = wf.load_scenario("synthetic").replace(
        slots={f"s{at}": {} for at in range(400)}, requests=20_000
    )
    assert trained(scenario)[1].mean_reward > 0.95 * 0.517939


def test_a_network_with_a_budget_is_sold_no_more_than_uses_it_up():
    """At 0.9 it spends 0.09 on a tenth of the requests, and the rest go for 0.3. At 0.6 it takes more."""
    networks = {"limited": network(budget=0.09), "other": network(0.3)}
    learner, result = trained(market(networks, requests=10_000, publisher={"max_lines": 2}), "simpy")
    assert learner.memory["budget.rate"] == pytest.approx([0.09, 0], abs=0.01)
    assert result.mean_reward > 0.97 * (0.09 + 0.9 * 0.3)


def test_a_buyer_that_takes_every_request_is_not_thought_to_have_a_budget():
    learner, _ = trained(market({"a": network(0.5)}, requests=20_000, publisher=ONE_LINE))
    assert not learner.memory["budget.rate"].any()


def test_a_network_that_pays_its_whole_valuation_is_offered_the_lowest_price():
    scenario = market({"a": network(bid_share=1)}, requests=5000, publisher=ONE_LINE)
    assert trained(scenario)[1].mean_reward > 0.96 * 0.5  # the price of 0.5 would earn 0.375


def test_a_bidder_that_shades_its_bids_gets_a_floor():
    """With a share of 0.3, the floor 0.5 earns 0.25, and no floor 0.15."""
    networks = {"a": network(role="bidder", bid_share=0.3)}
    scenario = market(networks, requests=10_000, publisher={"bidder_floors": True})
    assert trained(scenario)[1].mean_reward > 0.94 * 0.25


def test_it_finds_a_correlation_only_where_there_is_one():
    def found(correlation):
        scenario = wf.load_scenario("synthetic").replace(
            traffic={"correlation": correlation}, requests=50_000
        )
        return trained(scenario)[0].memory["fit.correlation"][0]

    assert found(0) == 0
    assert found(0.8) > 0.4
