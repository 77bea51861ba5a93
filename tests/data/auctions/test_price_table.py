import numpy as np
import pytest

from tests.data.samples import refusal, write
from wfstream import fit_scenario, optimize
from wfstream.fit.from_auctions import round_range
from wfstream.scenario.distributions import Fixed, Histogram
from wfstream.scenario.model import PriceRange


def test_rows_count_once_unless_a_column_says_otherwise():
    counted = fit_scenario(write("network,price,count\na,1,2\na,3,1\nb,2,5\nb,9,0\n")).scenario
    listed = fit_scenario(write("Price;Network\n1;a\n3;a\n1,0;a\n2;b\n")).scenario
    assert counted == listed
    assert [network.valuation for network in listed.networks.values()] == [
        Histogram((1, 3), (2, 1)),
        Fixed(2),
    ]


def test_many_prices_are_rounded_without_changing_demand_on_the_grid():
    prices = np.random.default_rng(1).uniform(1, 3, 3000).round(6)
    scenario = fit_scenario(write("network,price\n" + "".join(f"a,{price}\n" for price in prices))).scenario
    network = scenario.networks["a"]
    assert len(network.valuation.values) <= 200
    assert network.acceptance(np.array(scenario.grid)) == pytest.approx(
        [np.mean(prices >= p) for p in scenario.grid]
    )


def test_slots_weigh_as_their_counts_and_a_network_may_be_absent_from_one():
    scenario = fit_scenario(write("slot,network,price,count\nx,a,1,1\ny,a,2,1\ny,b,3,2\n")).scenario
    assert dict(zip(scenario.slot_names, scenario.slot_shares, strict=True)) == {"y": 0.75, "x": 0.25}
    assert scenario.network_in("b", "x").valuation == Fixed(0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("network,price,calls,fills\na,1,100,5\n", "columns={'offers': 'NAME'}"),
        ("network,price,count\na,1,-2\n", "line 2, column 'count': '-2' is negative"),
        ("network,price,count\na,,2\n", "line 2, column 'price': the cell is empty"),
        ("network,price,count\na,1e13,2\n", "over the limit"),
        ("network,price,count\na,0,2\n", "no price above 0"),
        ("network,price\n", "no rows"),
        ("network,price\n" + "".join(f"n{at},1\n" for at in range(1001)), "networks are over the limit"),
    ],
    ids=lambda _: "",
)
def test_a_bad_table_is_refused_with_the_cause(content, cause):
    assert cause in refusal(fit_scenario, write(content))


@pytest.mark.parametrize(
    ("highest", "top", "count"), [(300, 300, 31), (1, 1, 21), (0.037, 0.037, 38), (47, 48, 25)]
)
def test_the_grid_has_round_steps(highest, top, count):
    assert round_range(highest) == PriceRange(0, top, count)


def test_the_real_histograms_give_the_reference_optimum(shared_data):
    scenario = fit_scenario(shared_data / "ipinyou" / "paying_price_histograms.csv").scenario
    assert scenario.grid == tuple(range(0, 301, 10))
    assert optimize(scenario, "exact").expected_reward == pytest.approx(134.901, abs=5e-4)


@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [
        ("auction_id,response_ms", "7,210", "8,340"),
        ("requestId,timestamp,width,height", "7,1790000000,320,50", "8,1790000001,320,50"),
        ("floor,score", "0.5,0.25", "0.5,0.75"),
        ("line,revenue", "x,0.001", "x,0.003"),
        ("Waterfall name,latency", "x,0.2", "x,0.1"),
    ],
)
def test_other_columns_do_not_make_it_a_report(titles, first, second):
    scenario = fit_scenario(write(f"network,price,{titles}\na,1,{first}\nA\xa0,3,{second}\n")).scenario
    assert scenario.networks["a"].valuation == Histogram((1, 3), (1, 1))


def test_impressions_are_the_count_if_there_is_no_other():
    result = fit_scenario(write("network,price,impressions\na,1,30\na,3,10\n"))
    assert result.scenario.networks["a"].valuation == Histogram((1, 3), (30, 10))
    assert "as often as its impressions" in result.reading.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("network,line,price\na,high,9\na,low,2\n", "A table of floors goes beside a report"),
        ("network,price,calls,impressions\na,1,100,5\n", "not recognised: 'calls'"),
        ("network,price\na,#DIV/0!\n", "the cell holds '#DIV/0!'"),
        ('[{"event": "Reject", "network": "a", "price": 1}]', "a log of events"),
    ],
)
def test_what_only_resembles_paid_prices_is_refused(content, cause):
    assert cause in refusal(fit_scenario, write(content))


def test_refused_offers_among_the_prices_get_a_warning():
    reading = fit_scenario(write("network,price,status\na,9,NO_FILL\na,2,filled\n")).reading
    assert "'status' is 'no_fill'" in reading.warnings[0]
