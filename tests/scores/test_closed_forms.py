"""Each key of a scenario, against a reward worked out by hand: as simulated, and as computed."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy import stats

import wfstream as wf
from tests.markets import exponential, fixed, market, network
from tests.strategies import scenarios_with_waterfall
from wfstream.display.run_series import true_demand
from wfstream.scenario.keys import KeySupport
from wfstream.scores.truth import tables
from wfstream.wording import naming_flags

HALF = [("a", 0.5)]
BOTH = [("a", 0.5), ("b", 0.5)]
PAIR = {"a": network(), "b": network()}
GROUP = {"group": {"members": ["a", "b"], "fee": 0.2}}
LOGNORMAL = {"kind": "lognormal", "median": 0.25, "sigma": 0.8}
FLOORS = {"bidder_floors": True}
CURVE = {"kind": "curve", "prices": [0.4, 0.6], "accept": [0.5, 0.1]}
HISTOGRAM = {"kind": "histogram", "values": [0.5, 0.2, 0.7], "weights": [2, 5, 1]}


def valued(valuation, **keys):
    return {"a": {"valuation": valuation, **keys}}


CASES = {
    "beta": (market(valued({"kind": "beta", "a": 2, "b": 1, "scale": 2}), HALF), 0.5 * (1 - 0.25**2)),
    "lognormal": (market(valued(LOGNORMAL), HALF), 0.5 * stats.norm.sf(math.log(2) / 0.8)),
    "histogram": (market(valued(HISTOGRAM), HALF), 0.5 * 3 / 8),
    "curve between points": (market(valued(CURVE), HALF), 0.5 * 0.3),
    "curve below and above": (market(valued(CURVE), [("a", 0.61), ("a", 0.2)]), 0.2 * 0.75),
    "bid rate": (market(valued(fixed(0.7), bid_rate=0.2), [("a", 0.7)]), 0.7 * 0.2),
    "fee and show rate": (market({"a": network(fee=0.1, show_rate=0.8)}, HALF), 0.25 * 0.9 * 0.8),
    "one valuation for several lines": (
        market({"a": network()}, [("a", 0.8), ("a", 0.3)]),
        0.8 * 0.2 + 0.3 * 0.5,
    ),
    "a dearer line after a cheaper": (market({"a": network()}, [("a", 0.3), ("a", 0.8)]), 0.3 * 0.7),
    "aggregator": (market(PAIR, [("group", 0.5)], aggregators=GROUP), 0.5 * 0.75 * 0.8),
    "two bidders": (market({name: network(role="bidder") for name in "xy"}), 2 / 3),
    "forty bidders": (market({f"x{n}": network(role="bidder") for n in range(40)}), 40 / 41),
    "bidder and line": (market({"a": network(), "x": network(role="bidder")}, HALF), 0.5 + 0.5 * 0.5 * 0.25),
    "bidder with a fee": (
        market({"a": network(1), "x": network(role="bidder", fee=0.2, show_rate=0.5)}, [("a", 0.4)]),
        0.5 * 0.4 + 0.5 * 0.75 * 0.8 * 0.5,
    ),
    "timeout": (
        market(
            {"a": network(latency=exponential(1))}, [("a", 0.8), ("a", 0.3)], publisher={"offer_timeout": 1}
        ),
        (1 - 1 / math.e) * (0.8 * 0.2 + 0.3 * (0.5 + 0.2 / math.e)),
    ),
    "patience": (
        market(
            {"a": network(after=1), "b": network(latency=exponential(2))},
            BOTH,
            traffic={"patience": exponential(4)},
        ),
        math.exp(-1 / 4) * (0.25 + 0.125 * 4 / (4 + 2)),
    ),
    "patience while bids come in": (
        market(
            {name: network(role="bidder", latency=exponential(1)) for name in "xy"},
            traffic={"patience": exponential(1)},
        ),
        2 / 3 * (2 / 3) * (1 / 2),
    ),
    "correlation": (
        market(PAIR, BOTH, traffic={"correlation": 0.5}),
        0.5 * (0.75 - math.asin(0.5) / 2 / math.pi),
    ),
    "slots": (
        market(
            {"a": network()}, HALF, slots={"top": {"weight": 3, "networks": valued(fixed(1))}, "side": {}}
        ),
        0.75 * 0.5 + 0.25 * 0.25,
    ),
    # E[max(0.4, v / 2); v >= 0.4] = 0.4 * 0.4 + 0.45 * 0.2
    "bid share": (market({"a": network(bid_share=0.5)}, [("a", 0.4)]), 0.25),
    "bid share of a second line": (
        market({"a": network(bid_share=0.5)}, [("a", 0.8), ("a", 0.2)]),
        0.8 * 0.2 + 0.2 * 0.2 + 0.3 * 0.4,
    ),
    "bid share at a price of 0": (market(valued(LOGNORMAL, bid_share=1), [("a", 0)]), 0.25 * math.exp(0.32)),
    "a slot's bid share": (
        market({"a": network()}, HALF, slots={"top": {"networks": {"a": {"bid_share": 1}}}, "side": {}}),
        (0.375 + 0.25) / 2,
    ),
    "a change of bid share": (
        market({"a": network()}, HALF, changes=[{"at_request": 100_000, "network": "a", "bid_share": 1}]),
        0.25 * 0.25 + 0.75 * 0.375,
    ),
    "members' shares": (
        market({"a": network(), "b": network(bid_share=1)}, [("group", 0.5)], aggregators=GROUP),
        0.8 * (0.25 + 0.5 * 0.375),
    ),
    "members' shares, the quicker listed last": (
        market({"a": network(after=1), "b": network(bid_share=1)}, [("group", 0.5)], aggregators=GROUP),
        0.8 * (0.375 + 0.5 * 0.25),
    ),
    "members' shares of a second line": (
        market(
            {"a": network(bid_share=1), "b": network()}, [("group", 0.6), ("group", 0.2)], aggregators=GROUP
        ),
        0.8 * (0.4 * 0.8 + 0.6 * 0.4 * 0.6 + 0.6 * 0.4 * 0.4 + 0.2 * 0.4 * 0.2),
    ),
    "bidders' shares": (market({name: network(role="bidder", bid_share=0.6) for name in "xy"}), 0.4),
    "floor": (market({"x": network(role="bidder", bid_share=0.5)}, [("x", 0.4)], publisher=FLOORS), 0.25),
    "floors that tie with each other and a line": (
        market(
            {
                "a": network(),
                "x": network(role="bidder", bid_share=0, show_rate=0.5),
                "y": network(role="bidder", bid_share=0),
            },
            [("y", 0.5), ("a", 0.5), ("x", 0.5)],
            publisher=FLOORS,
        ),
        0.5 * 0.25 + 0.25 * 0.5 + 0.125 * 0.5,
    ),
    "a floor for one of two bidders": (
        market({name: network(role="bidder") for name in "xy"}, [("x", 0.55)], publisher=FLOORS),
        0.55 * 0.5 + (1 - 0.55**3) / 6 + 0.45 / 2,
    ),
    "a network's own timeout": (
        market(
            {"a": network(latency=exponential(1), timeout=2), "b": network(latency=exponential(1))},
            BOTH,
            publisher={"offer_timeout": 1},
        ),
        0.25 * (1 - math.e**-2) + (0.5 + 0.5 * math.e**-2) * 0.25 * (1 - 1 / math.e),
    ),
    "an aggregator's own timeout": (
        market(
            PAIR,
            [("group", 0.5)],
            aggregators={"group": GROUP["group"] | {"latency": HISTOGRAM, "timeout": 0.5}},
        ),
        0.5 * 0.75 * 0.8 * 7 / 8,
    ),
    "a histogram of latencies, and patience": (
        market({"a": network(latency=HISTOGRAM, timeout=0.5)}, HALF, traffic={"patience": exponential(1)}),
        0.25 * (2 * math.exp(-0.5) + 5 * math.exp(-0.2)) / 8,
    ),
    "bidders' own timeouts, and patience": (
        market(
            {
                "x": network(0.9, role="bidder", latency=HISTOGRAM, timeout=0.3),
                "y": network(0.4, role="bidder", latency=HISTOGRAM, timeout=0.6),
            },
            traffic={"patience": exponential(1)},
        ),
        (
            5 * 0.9 * (5 * math.exp(-0.2) + 2 * math.exp(-0.5) + math.exp(-0.6))
            + 3 * 0.4 * (5 * math.exp(-0.3) + 2 * math.exp(-0.5))
        )
        / 64,
    ),
    "changes": (
        market(
            {"a": network()}, HALF, changes=[{"at_request": 100_000, "network": "a", "valuation": fixed(1)}]
        ),
        0.25 * 0.25 + 0.75 * 0.5,
    ),
}
WITHOUT_FORMULA = {
    "fixed patience": (
        market({"a": network(after=1), "b": network(after=1)}, BOTH, traffic={"patience": fixed(1.5)}),
        0.25,
    ),
    "full correlation": (market(PAIR, BOTH, traffic={"correlation": 1}), 0.25),
    "slow members": (
        market(
            {"a": network(after=0.1), "b": network(after=2)},
            [("group", 0.5)],
            aggregators=GROUP,
            publisher={"offer_timeout": 1},
        ),
        0.25 * 0.8,
    ),
    "members' own fees": (
        market({"a": network(fee=0.5), "b": network()}, [("group", 0.5)], aggregators=GROUP),
        0.5 * 0.8 * (0.5 * 0.5 + 0.25),
    ),
}


@pytest.mark.parametrize(("scenario", "reward"), CASES.values(), ids=CASES)
def test_simulated_and_expected_reward_match_the_closed_form(scenario, reward):
    result = wf.run(scenario, requests=400_000, engine="compiled")
    assert result.mean_reward == pytest.approx(reward, abs=0.002)
    exact = 3e-4 if scenario.slots else 1e-6  # regret follows the slots that were drawn
    assert result.optimal_reward - result.regret / result.requests == pytest.approx(reward, abs=exact)


@pytest.mark.parametrize(("scenario", "reward"), WITHOUT_FORMULA.values(), ids=WITHOUT_FORMULA)
def test_no_regret_is_given_where_the_tables_are_inexact(scenario, reward):
    result = wf.run(scenario, requests=400_000, engine="compiled")
    assert result.mean_reward == pytest.approx(reward, abs=0.002)
    assert (result.optimal_reward, result.regret) == (None, None)
    assert "no formula" in result.note


def test_members_that_race_give_an_estimate():
    networks = {"a": network(latency=exponential(1), bid_share=1), "b": network(latency=exponential(3))}
    result = wf.run(
        market(networks, [("group", 0.5)], aggregators=GROUP), requests=400_000, engine="compiled"
    )
    reward = 0.8 * (0.25 * (0.75 + 0.5) + 0.25 * (0.75 * 0.75 + 0.25 * 0.5))  # one accepts, or both
    assert result.mean_reward == pytest.approx(reward, abs=0.002)
    assert result.optimal_reward - result.regret / result.requests == pytest.approx(reward, rel=0.001)
    assert (result.estimated, result.proven_optimal) == (True, False)
    assert "answers first" in result.note


def test_a_budget_leaves_no_optimum_and_nothing_ignores_it_in_silence():
    scenario = market({"a": network(budget=0.1), "b": network()}, BOTH, requests=50)
    result = wf.run(scenario)
    assert (result.optimal_reward, result.regret, result.estimated) == (None, None, False)
    assert "budget" in result.note
    assert list(true_demand(scenario, "default", 0, np.array([0.5]))) == ["b"]
    assert "offline-* learner plays as if" in wf.run(scenario, "joint-offline-greedy").note


def test_a_key_that_the_formulas_do_not_list_makes_them_inexact(monkeypatch):
    without_fees = KeySupport(tables.FORMULA_KEYS.supported - {"NetworkTable.fee"}, refused={})
    monkeypatch.setattr(tables, "FORMULA_KEYS", without_fees)
    assert tables.why_inexact(market({"a": network()})) is None
    assert "NetworkTable.fee" in tables.why_inexact(market({"a": network(fee=0.1)}))


def test_exact_is_refused_without_a_formula_and_the_remedy_suits_the_caller():
    scenario = market(PAIR, traffic={"correlation": 1})
    with pytest.raises(wf.InputError, match='Use oracle="best"'):
        wf.optimize(scenario, "exact")
    with naming_flags(), pytest.raises(wf.InputError, match="Use --oracle best"):
        wf.optimize(scenario, "exact")


@settings(max_examples=40)
@given(scenarios_with_waterfall(overlap=False))
def test_expected_reward_matches_simulation_in_any_market(scenario):
    result = wf.run(scenario.replace(slots=None, changes=None), "fixed", requests=100_000, engine="compiled")
    assume(result.regret is not None)
    expected = result.optimal_reward - result.regret / result.requests
    assert result.mean_reward == pytest.approx(expected, abs=0.004, rel=0.012)


def test_the_optimum_under_changes_is_the_mean_over_periods():
    change = {"at_request": 30, "network": "a", "valuation": fixed(0.9)}
    result = wf.run(market({"a": network(0.5)}, HALF, changes=[change]), requests=100)
    assert (result.optimal_reward, result.regret) == pytest.approx((0.3 * 0.5 + 0.7 * 0.9, 70 * 0.4))


def test_cpm_revenue_is_per_thousand():
    result = wf.run(market({"a": network(8, after=0.25)}, [("a", 8)], price_unit="cpm", requests=500))
    assert (result.mean_reward, result.revenue, result.mean_time_to_fill) == pytest.approx((8, 4, 0.25))


def test_optimize_simulates_where_there_is_no_formula():
    networks = {name: network(after=1) for name in "abc"}
    scenario = market(networks, traffic={"patience": fixed(2.5)}, publisher={"max_lines_per_buyer": 1})
    found = wf.optimize(scenario)
    # Two calls fit. The second earns 0.25 at 0.5, so the first earns most at 0.6.
    assert [line.price for line in found.slots["default"].waterfall[:2]] == [0.6, 0.5]
    assert found.expected_reward == pytest.approx(0.4 * 0.6 + 0.6 * 0.25, abs=4 * found.standard_error)
    assert not found.slots["default"].proven_optimal
    assert "estimated" in found.note
