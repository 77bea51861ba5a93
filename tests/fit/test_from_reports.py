"""A scenario fitted to a report gives that report back, or says why it cannot."""

from collections import Counter

import numpy as np
import pytest

from tests.data.samples import PLAIN, write
from wfstream import Accept, Line, Offer, fit_scenario, run, stream
from wfstream.scenario.distributions import Fixed

# The bidder wins 100 requests above the first line, 50 and 100 between lines, and 150 below the last.
MIXED = """slot,network,price,offers,accepts,impressions,revenue
full,a,10,900,90,45,0.45
full,b,6,760,190,190,1.14
full,a,3,470,94,94,0.282
full,x (bidding),,1000,400,320,2.24
side,b,1,3000,900,450,0.45
side,c,2,2100,420,420,0.84
"""


def acceptance(scenario, network, *prices, slot="default"):
    return list(scenario.network_in(network, slot).acceptance(np.array(prices, dtype=float)))


def test_a_curve_compounds_the_fill_rates_of_a_networks_lines():
    scenario = fit_scenario(
        write("network,price,offers,accepts\na,8,1000,100\nb,5,900,450\na,2,450,200\n")
    ).scenario
    high = 0.1
    low = 1 - 0.9 * (1 - 200 / 450)
    assert acceptance(scenario, "a", 9, 8, 5, 2, 1) == pytest.approx([0, high, (high * low) ** 0.5, low, low])


def test_todays_waterfall_is_the_fixed_learner_within_the_limits_and_on_the_grid():
    scenario = fit_scenario(write(PLAIN)).scenario
    assert (scenario.learner, scenario.waterfall) == (
        "fixed",
        (Line("Unity", 12.5), Line("Café", 8), Line("Unity", 1.125)),
    )
    assert (scenario.limits.max_lines, scenario.limits.max_lines_per_buyer) == (3, 2)
    assert scenario.grid == (1.125, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12.5)


def test_simulating_gives_back_the_revenue_and_sales_of_each_network():
    scenario = fit_scenario(write(MIXED)).scenario
    result = run(scenario, requests=1_000_000, engine="compiled")
    per_report = {name: (buyer.sold / 250, buyer.revenue / 250) for name, buyer in result.buyers.items()}
    expected = {"a": (184, 0.732), "b": (1090, 1.59), "c": (420, 0.84), "x (bidding)": (400, 2.24)}
    assert per_report == {name: pytest.approx(figures, rel=0.015) for name, figures in expected.items()}


def test_simulating_gives_back_each_lines_offers_and_fill_rate():
    scenario = fit_scenario(write(MIXED)).scenario.replace(slots={"side": None})
    counts = Counter(
        (type(event), event.buyer, event.price)
        for event in stream(scenario, requests=10_000)
        if isinstance(event, Offer | Accept)
    )
    for buyer, price, offers, accepts in [("a", 10, 900, 90), ("b", 6, 760, 190), ("a", 3, 470, 94)]:
        assert counts[Offer, buyer, price] / 10 == pytest.approx(offers, rel=0.03)
        assert counts[Accept, buyer, price] / counts[Offer, buyer, price] == pytest.approx(
            accepts / offers, abs=0.015
        )


def test_visitors_who_left_do_not_inflate_the_bidders_revenue():
    poor = fit_scenario(write(MIXED.replace("320,2.24", "320,0.8"))).scenario.replace(slots={"side": None})
    result = run(poor, requests=500_000, engine="compiled")
    assert result.revenue / 500 == pytest.approx(0.45 + 1.14 + 0.282 + 0.8, rel=0.01)


def test_slots_weigh_as_their_traffic_and_an_absent_network_never_fills():
    result = fit_scenario(write(MIXED))
    assert (result.slots, result.scenario.slot_shares) == ({"side": 3000, "full": 1000}, (0.75, 0.25))
    assert acceptance(result.scenario, "c", 1, slot="full") == [0]
    assert result.reading.warnings == ()
    assert fit_scenario(write(MIXED), top_slots=1).networks == ("b", "c")


def test_a_line_without_a_floor_keeps_its_fill_rate():
    scenario = fit_scenario(
        write("network,price,offers,accepts,latency\na,2,100,10,0.5\nb,0,90,45,0.2\n")
    ).scenario
    assert acceptance(scenario, "b", scenario.waterfall[1].price) == [0.5]
    assert scenario.networks["b"].latency == Fixed(0.2)


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [
        ("a,2,1000,500,500,1\nb,1,500,10,10,3", "more than even its whole valuation"),
        ("a,2,1000,500,500,1\nx_BIDDING,,1000,100,100,0.9", "no room for all that the bidders earned"),
        ("a,2,1000,500,800,1.6", "has 1.6 for each accept, -37.5%"),
        ("a,2,1000,500,500,1\nb,1,1000,500,500,0.5", "differs from the report's ('default' -16.7%)"),
        ("a,1,1000,500,500,0.5\na,2,500,50,50,0.1", "after refusing a lower price"),
    ],
)
def test_what_the_scenario_cannot_give_back_is_said(rows, phrase):
    reading = fit_scenario(write(f"network,price,offers,accepts,impressions,revenue\n{rows}\n")).reading
    assert phrase in " ".join(reading.notes + reading.warnings)
