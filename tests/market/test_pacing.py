"""Budgets: the hard limit, and the pacing that keeps a network off it."""

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import exponential, market, network

BETA = {"valuation": {"kind": "beta", "a": 5, "b": 2}}


def late_sales(scenario):
    """The sales of the second half of a run, when pacing has settled."""
    sold = (event for event in wf.stream(scenario) if isinstance(event, wf.Sold))
    return [event for event in sold if event.request >= scenario.requests // 2]


@pytest.mark.parametrize("unit", [1, 330])
def test_a_paced_network_stops_buying_at_the_dear_line(unit):
    """At the factor 0.655 it accepts 0.4 three times in four, which spends 0.3, and can never afford 0.8."""
    paced = {"valuation": BETA["valuation"] | {"scale": unit}, "budget": 0.3 * unit}
    sales = late_sales(market({"a": paced}, [("a", 0.8 * unit), ("a", 0.4 * unit)], requests=20_000))
    assert {sale.price for sale in sales} == {0.4 * unit}
    assert len(sales) / 10_000 == pytest.approx(0.75, abs=0.005)


def test_the_factor_settles_where_spending_meets_the_budget():
    """With its whole valuation paid, the payments show the factor, which must be budget / mean valuation."""
    sales = late_sales(market({"a": BETA | {"budget": 0.3, "bid_share": 1}}, [("a", 0)], requests=20_000))
    factor = 0.3 / stats.beta(5, 2).mean()
    assert np.quantile([sale.reward for sale in sales], 0.9) == pytest.approx(
        factor * stats.beta(5, 2).ppf(0.9), rel=0.02
    )


def test_a_bidder_that_often_loses_still_spends_its_budget_by_bidding_less():
    """Against a uniform rival, a bid b wins with chance b, so the budget of 0.16 is met at b = 0.4."""
    networks = {"paced": network(1.0, role="bidder", budget=0.16), "rival": network(role="bidder")}
    bids = [sale.price for sale in late_sales(market(networks, requests=20_000)) if sale.buyer == "paced"]
    assert np.mean(bids) == pytest.approx(0.4, abs=0.01)
    assert sum(bids) / 10_000 == pytest.approx(0.16, rel=0.02)


@pytest.mark.parametrize("role", ["line", "bidder", "member"])
def test_spending_never_passes_the_limit_while_requests_overlap(role):
    networks = {
        "a": network(
            budget=0.05,
            bid_share=0.8,
            latency=exponential(0.3),
            role="bidder" if role == "bidder" else "waterfall",
        ),
        "b": network(0.0, latency=exponential(0.1)),
    }
    aggregators = {"both": {"members": ["a", "b"], "latency": exponential(0.2)}} if role == "member" else {}
    buyer = {"line": "a", "bidder": "b", "member": "both"}[role]
    scenario = market(
        networks,
        [(buyer, 0.6), (buyer, 0.2)],
        requests=3000,
        aggregators=aggregators,
        traffic={"rate": 100, "patience": exponential(3)},
        publisher={"offer_timeout": 0.5},
    )
    arrived = spent = 0
    for event in wf.stream(scenario):
        arrived += isinstance(event, wf.Request)
        spent += event.reward if isinstance(event, wf.Sold) else 0
        assert spent <= 0.05 * arrived + 1e-9
    assert spent > 0.9 * 0.05 * arrived  # so accepts that came late, or lost, cost it nothing


def test_a_budget_that_no_request_can_exhaust_changes_nothing():
    free, ample = (
        market({"a": network(**keys)}, [("a", 0.7), ("a", 0.3)], requests=500) for keys in ({}, {"budget": 1})
    )
    assert late_sales(ample) == late_sales(free)


def test_without_a_budget_to_spend_it_buys_nothing():
    assert wf.run(market({"a": network(budget=0)}, [("a", 0.1)], requests=200)).sold == 0


def test_a_budget_has_no_formula_and_does_not_compile():
    scenario = market({"a": network(budget=0.1)}, [("a", 0.5)], requests=20)
    result = wf.run(scenario)
    assert (result.optimal_reward, result.regret) == (None, None)
    assert "budget" in result.note
    with pytest.raises(wf.InputError, match="budget"):
        wf.run(scenario, engine="compiled")
