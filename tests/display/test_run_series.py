"""The figures behind a run's plots."""

import numpy as np
import pytest
from scipy.stats import binomtest

import wfstream as wf
from tests.markets import exponential, fixed, market, network
from wfstream.display.run_series import estimate_demand, filled_within, reward_series, true_demand


def history(scenario, learner=None, **options):
    return wf.run(scenario, learner, history=True, **options)._history


def test_each_request_is_held_against_the_optimum_of_its_own_period():
    change = {"at_request": 601, "network": "a", "valuation": fixed(0.3)}
    scenario = market({"a": network(0.8)}, [("a", 0.5)], changes=[change], requests=1001)
    totals = reward_series(scenario, history(scenario).curve)
    before, after = np.minimum(totals.requests, 601), np.maximum(totals.requests - 601, 0)
    assert totals.requests[-1] == 1001
    assert totals.reward == pytest.approx(0.5 * before)
    assert totals.optimum == pytest.approx(0.8 * before + 0.3 * after)
    assert totals.regret == pytest.approx(0.3 * before + 0.3 * after)


def test_the_band_is_that_of_a_binomial_where_one_price_is_offered():
    scenario = market({"a": network()}, [("a", 0.5)], requests=2500)
    assert reward_series(scenario, history(scenario).curve).half_width[-1] == pytest.approx(
        1.96 * 0.25 * 50, rel=0.01
    )


def test_a_sample_holds_the_waterfall_of_every_so_many_requests():
    class Counting(wf.Learner):
        def propose(self, request):
            return [wf.Line("a", request.request)]

    [sample] = history(market({"a": network()}), Counting, requests=2500).samples.values()
    assert 200 <= len(sample.waterfalls) <= 400
    assert [line.price for [line] in sample.waterfalls] == list(range(0, 2500, sample.step))


def test_demand_is_estimated_from_first_answers_with_wilsons_interval():
    kept = history(market({"a": network()}, [("a", 0.7), ("a", 0.2)]), requests=1000)
    estimate = estimate_demand(kept, "default", 0)["a"]
    interval = binomtest(round(1000 * estimate.accepted[0]), 1000).proportion_ci(method="wilson")
    assert estimate.prices == pytest.approx([0.7])
    assert (*estimate.low, *estimate.high) == pytest.approx(tuple(interval))
    assert interval.low < 0.3 < interval.high


def test_prices_off_the_grid_are_pooled():
    class Anywhere(wf.Learner):
        def propose(self, request):
            return [wf.Line("a", self.rng.random())]

    estimate = estimate_demand(history(market({"a": network()}), Anywhere, requests=2000), "default", 0)["a"]
    assert len(estimate.prices) == 20
    assert estimate.accepted == pytest.approx(1 - estimate.prices, abs=0.15)


def test_true_demand_leaves_out_an_aggregator_that_has_no_formula():
    scenario = market({name: network() for name in "abc"}, aggregators={"both": {"members": ["b", "c"]}})
    prices = np.array([0.25, 0.5])
    assert true_demand(scenario, "default", 0, prices)["both"] == pytest.approx(1 - prices**2)
    as_one = true_demand(scenario.replace(traffic={"correlation": 1}), "default", 0, prices)
    assert as_one == {"a": pytest.approx(1 - prices)}


def test_times_to_fill_follow_the_latency():
    scenario = market({"a": network(1, latency=exponential(0.5))}, [("a", 1)], requests=2000)
    seconds, sales = filled_within(history(scenario))
    assert sales / 2000 == pytest.approx(1 - np.exp(-seconds / 0.5), abs=0.04)
