"""Measured latencies, and a timeout for each network."""

import pytest
from scipy import stats

import wfstream as wf
from tests.markets import fixed, market, network

MEASURED = {"kind": "histogram", "values": [0.1, 2.0, 0.4], "weights": [6, 1, 3]}


def timeline(scenario):
    return [(e.t, type(e).__name__, getattr(e, "buyer", None)) for e in wf.stream(scenario)][2:-1]


def test_a_histogram_gives_its_values_with_their_weights():
    scenario = market({"a": network(1.0, latency=MEASURED, timeout=1.0)}, [("a", 0.5)], requests=200_000)
    result = wf.run(scenario, engine="compiled")
    assert result.fill_rate == pytest.approx(0.9, abs=0.002)
    assert result.mean_time_to_fill == pytest.approx((6 * 0.1 + 3 * 0.4) / 9, abs=0.002)


def test_a_lines_own_timeout_replaces_the_publishers():
    networks = {"hasty": network(1.0, after=0.5, timeout=0.25), "slow": network(1.0, after=2, timeout=2)}
    assert timeline(market(networks, [("hasty", 0.5), ("slow", 0.5)], publisher={"offer_timeout": 1})) == [
        (0, "Offer", "hasty"),
        (0.25, "Timeout", "hasty"),
        (0.25, "Offer", "slow"),
        (0.5, "Late", "hasty"),
        (2.25, "Accept", "slow"),
        (2.25, "Sold", "slow"),
    ]


def test_bidding_lasts_until_each_bidder_has_answered_or_timed_out():
    networks = {
        "late": network(0.9, after=2, timeout=1, role="bidder"),
        "slow": network(0.5, after=3, timeout=4, role="bidder"),
    }
    assert timeline(market(networks)) == [(2, "Late", "late"), (3, "Bid", "slow"), (3, "Sold", "slow")]
    assert timeline(market(networks, traffic={"patience": fixed(2.5)})) == [
        (2, "Late", "late"),
        (2.5, "Abandoned", None),
        (3, "Late", "slow"),
    ]


def test_a_member_of_an_aggregator_cannot_have_a_timeout():
    with pytest.raises(wf.InputError, match="outermost aggregator"):
        market({"a": network(timeout=1)}, aggregators={"all": {"members": ["a"]}})


def test_a_scipy_latency_is_drawn_as_scipy_says():
    scenario = market({"a": network(1.0, latency=stats.gamma(2, scale=0.3), timeout=0.8)}, [("a", 0.5)])
    result = wf.run(scenario, requests=200_000, engine="compiled")
    assert result.fill_rate == pytest.approx(stats.gamma(2, scale=0.3).cdf(0.8), abs=0.004)
