from pathlib import Path

import numpy as np
import pytest
from scipy.stats import lognorm

import wfstream as wf
from tests.data.logs import samples
from tests.fit.logged_markets import KINDS, market


def fitted_to_run(scenario, requests=12_000, learner="fixed"):
    ran = wf.run(scenario, learner, requests=requests, log="run.jsonl.zst")
    return ran, wf.fit_scenario("run.jsonl.zst").scenario


def assert_round_trip(logged, fitted):
    again = wf.run(fitted, requests=200_000, engine="compiled")
    assert again.mean_reward == pytest.approx(logged.mean_reward, rel=0.02)
    assert again.mean_time_to_fill == pytest.approx(logged.mean_time_to_fill, rel=0.05)


def test_bids_give_back_their_distribution_the_correlation_and_the_timeout():
    true = market(1, **KINDS["bidders"])
    ran, fitted = fitted_to_run(true)
    assert_round_trip(ran, fitted)
    assert fitted.traffic.correlation == pytest.approx(0.6, abs=0.04)
    assert fitted.waterfall == true.waterfall
    for name, network in true.networks.items():
        assert fitted.timeout_of(name) == pytest.approx(1.5, rel=0.01)
        # These are not the lines' fill rates, which are lower since others have refused.
        prices = np.array([line.price for line in true.waterfall if line.buyer == name] or [2, 5, 10])
        assert fitted.networks[name].acceptance(prices) == pytest.approx(network.acceptance(prices), abs=0.04)


def test_payments_give_back_bid_shares():
    true = market(2, **KINDS["floors and shares"])
    ran, fitted = fitted_to_run(true)
    assert_round_trip(ran, fitted)
    assert set(fitted.waterfall) == set(true.waterfall)
    assert fitted.traffic.correlation == 0
    for name, network in true.networks.items():
        assert fitted.networks[name].paid_share == pytest.approx(network.paid_share, abs=0.15)


def test_features_give_back_their_scales():
    ran, fitted = fitted_to_run(market(3, **KINDS["features"]))
    assert_round_trip(ran, fitted)
    country = fitted.features["country"]
    assert country.values == ("DE", "IN", "US")
    assert country.shares == pytest.approx([0.3, 0.2, 0.5], abs=0.02)
    assert np.divide(country.scales, country.scales[0]) == pytest.approx([1, 0.3 / 1.2, 2 / 1.2], rel=0.1)
    assert fitted.features["history"].effect == pytest.approx(0.4, abs=0.04)
    assert not fitted.features["noise"].moves_demand


def test_everything_at_once_makes_the_round_trip():
    assert_round_trip(*fitted_to_run(market(4, **KINDS["all"])))


def test_a_learners_log_shows_demand_at_every_price_that_it_tried():
    true = wf.load_scenario("synthetic")
    _, fitted = fitted_to_run(true, requests=5000, learner="ucb-greedy")
    prices = np.array([0.5, 0.6, 0.7])
    expected = true.networks["high"].acceptance(prices)
    assert fitted.networks["high"].acceptance(prices) == pytest.approx(expected, abs=0.07)
    assert fitted.price_unit == true.price_unit


def test_only_refusals_shape_a_vendors_demand(tmp_path):
    loads = samples.day(8000, timeouts=0.2, failures=0.2)
    log = samples.write(tmp_path / "max.jsonl", map(samples.flutter_max, loads))
    fitted = wf.fit_scenario(log).scenario
    for network, price in samples.LINES:
        [accept] = fitted.networks[network].acceptance(np.array([price]))
        assert accept == pytest.approx(lognorm.sf(price, 0.6, scale=samples.MEDIANS[network]), abs=0.025)
    assert_round_trip(wf.replay_log(log), fitted)


def test_a_log_with_only_the_winning_bids_makes_the_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    records = []
    for calls in samples.day(8000, timeouts=0, failures=0):
        bid = round(3 * rng.lognormal(0, 0.8), 3)
        above = [call for call in calls if call.price > bid]
        if samples.winner(above):
            records.append(samples.flutter_max(calls))
            continue
        below = [call._replace(outcome="uncalled") for call in calls[len(above) :]]
        record = samples.flutter_max([*above, samples.Call("gavel", bid, "filled", 300), *below])
        record["waterfall"]["networkResponses"][len(above)].update(isBidding=True, credentials={})
        records.append(record)
    log = samples.write(tmp_path / "max.jsonl", records)
    fitted = wf.fit_scenario(log).scenario
    prices = np.array([2, 4, 10])
    assert fitted.networks["gavel"].acceptance(prices) == pytest.approx(
        lognorm.sf(prices, 0.8, scale=3), abs=0.03
    )
    assert_round_trip(wf.replay_log(log), fitted)


def test_a_max_log_of_a_simulated_market_makes_the_round_trip():
    log = Path(__file__).parents[2] / "docs/examples/max.jsonl.gz"
    assert_round_trip(wf.replay_log(log), wf.fit_scenario(log).scenario)


def test_a_wait_that_cannot_be_simulated_is_noted(tmp_path):
    record = samples.flutter_max([samples.Call("atlas", 8, "filled", 500)])
    record["waterfall"]["latencyMillis"] = 700
    notes = wf.fit_scenario(samples.write(tmp_path / "log", [record])).reading.notes
    assert "(200 ms in 'inter')" in " ".join(notes)


def test_a_feature_that_names_visitors_is_left_out(tmp_path):
    records = [
        samples.flutter_max(calls) | {"features": {"visitor": f"secret{number}", "pays": number % 2 == 0}}
        for number, calls in enumerate(samples.day(300))
    ]
    result = wf.fit_scenario(samples.write(tmp_path / "max.jsonl", records))
    assert {name: feature.values for name, feature in result.scenario.features.items()} == {
        "pays": ("false", "true")
    }
    assert "secret" not in repr(result)


@pytest.mark.parametrize("vendor", samples.FORMATS)
def test_one_request_is_enough_for_a_scenario_that_loads(cli, tmp_path, vendor):
    log = samples.write(tmp_path / "log", [vendor([samples.Call("atlas", 8, "filled", 500)])])
    assert cli("fit", log, "-o", "market.toml", "--json").json["model"] == "requests"
    assert wf.run("market.toml", requests=10).mean_reward == 8
