"""The page of a run or a replay says what happened, in text that stays text."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

import wfstream as wf
from tests.markets import fixed, market, network
from wfstream.display.plotting import UNITS
from wfstream.display.run_plots import PlotContext, plot_demand
from wfstream.display.run_series import DemandEstimate
from wfstream.display.run_tables import waterfall_table

HOSTILE = ["<script>alert(1)</script>", "_$x^{$网络", "a\x1b[31m\u202e"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += " ".join(data.split()) + " " if data.strip() else ""


@pytest.fixture
def page_of(tmp_path):
    def draw(scenario, learner=None, **options):
        result = wf.run(scenario, learner, history=True, **options)
        wf.write_report(result, tmp_path / "page.html", force=True)
        return Page(tmp_path / "page.html")

    return draw


def test_a_page_opens_with_the_verdict_and_needs_nothing_else(page_of):
    scenario = market({"a": network(8, after=0.2)}, [("a", 6)], prices=[6, 8], price_unit="cpm")
    page = page_of(scenario.replace(publisher=None), requests=500)
    assert (
        "fixed earned 3.00 from 500 requests, at a fill rate of 100.0%. "
        "Luck aside, its waterfalls were worth 75.0% of the optimum."
    ) in page.text.split("Revenue")[0]
    assert "Half of the sales took about 200 ms" in page.text
    assert "Mean reward (CPM)" in page.text
    assert page.tags.count("svg") == 8  # one line has no order to plot
    assert page.links
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)


def test_one_request_that_sells_nothing_has_a_page(page_of):
    text = page_of(market({"a": network(0.5)})).text
    assert "earned 0 from 1 request, and sold nothing" in text
    assert "No buyer answered" in text


def test_an_optimum_without_a_formula_is_never_drawn(page_of):
    text = page_of(
        market({"a": network(after=1)}, [("a", 0.55)], traffic={"patience": fixed(2)}), requests=50
    ).text
    assert "patience is not exponential" in text
    assert "Mean reward (currency units)" in text
    for claim in ("Luck aside, its", "Regret (", "Against the optimum", "In the best waterfall"):
        assert claim not in text


def test_names_stay_text(page_of):
    networks, lines = {name: network() for name in HOSTILE}, [(name, 0.8) for name in HOSTILE]
    page = page_of(market(networks, lines, name=HOSTILE[0], slots={HOSTILE[0]: {}}), requests=100)
    assert "script" not in page.tags
    assert all(name in page.text for name in [*HOSTILE[:2], r"a\x1b[31m\u202e"])
    assert not {"\x1b", "\u202e"} & set(page.text)


def test_many_buyers_and_slots_are_cut_to_what_can_be_read(page_of):
    networks = {f"n{at}": network(bid_rate=0.05) for at in range(40)}
    slots = {f"s{at}": {"weight": 1e-9} for at in range(30)} | {"busy": {}}
    scenario = market(networks, [(name, 0.1) for name in networks], slots=slots, prices=[0.1])
    page = page_of(scenario, requests=300)
    assert "29 others" in page.text
    assert "The 28 buyers with the fewest answers are left out" in page.text
    assert page.text.count("Slot busy") == page.text.count("Where it ended") == 1


def test_another_learner_is_set_against_the_recorded_run(cli, tmp_path):
    wf.run(market({"a": network(0.8)}, [("a", 0.4)], requests=100), log="run.jsonl")
    assert cli("replay", "run.jsonl", "--learner", "fixed:lines=a@0.6", "--report", "page.html").status == 0
    text = Page(tmp_path / "page.html").text
    assert "would have earned 60.00, which is 20.00 (50.0%) more than the recorded fixed" in text
    assert "Against the recorded run" in text


def test_a_log_in_which_no_request_ended_has_a_page(tmp_path):
    log = tmp_path / "run.jsonl"
    wf.run(market({"a": network()}), log=log)
    log.write_text(log.read_text().splitlines(keepends=True)[0])
    wf.write_report(wf.replay_log(log, history=True), tmp_path / "page.html")
    assert "No request ended, so there is nothing to judge" in Page(tmp_path / "page.html").text
    with pytest.raises(wf.InputError, match="no request ended"):
        wf.replay_log(log, learner="fixed")


def test_a_comparison_gets_its_own_page(tmp_path):
    comparison = wf.compare(market({"a": network()}), ["fixed"], replicates=1, engine="simpy", jobs=1)
    wf.write_report(comparison, tmp_path / "page.html")
    assert comparison.verdict in Page(tmp_path / "page.html").text


def test_write_report_says_what_it_needs_and_replaces_nothing(tmp_path):
    scenario, path = market({"a": network()}), tmp_path / "page.html"
    with pytest.raises(wf.InputError, match="history=True"):
        wf.write_report(wf.run(scenario), path)
    with pytest.raises(wf.InputError, match="no report for a Scenario"):
        wf.write_report(scenario, path)
    path.write_text("mine")
    with pytest.raises(wf.InputError, match="exists"):
        wf.write_report(wf.run(scenario, history=True), path)
    assert path.read_text() == "mine"


def test_regret_in_cpm_is_also_given_as_revenue(page_of):
    text = page_of(market({"a": network(8)}, [("a", 6)], prices=[6, 8], price_unit="cpm"), requests=700).text
    assert "Revenue 4.20 " in text
    assert "Regret (CPM \N{MULTIPLICATION SIGN} requests) 1,400.0 Regret (as revenue) 1.40 " in text


def test_the_terminal_and_the_page_show_the_same_slots(cli, tmp_path):
    slots = {f"s{at}": {"weight": 1 + at / 1000} for at in range(12)}
    wf.save_scenario(market({"a": network()}, [("a", 0.5)], slots=slots, requests=100), "a.toml")
    out = cli("run", "a.toml", "--no-log", "--report", "page.html").out
    assert re.findall(r"Last waterfall in (s\d+)", out) == ["s11", "s10", "s9"]
    assert re.findall(r"Slot (s\d+)", Page(tmp_path / "page.html").text) == ["s11", "s10", "s9"]


def test_a_floor_has_no_place_among_the_lines():
    waterfalls = {"Last": (wf.Line("x", 2), wf.Line("a", 3)), "Best": (wf.Line("a", 4),)}
    assert waterfall_table(waterfalls, ("x", "y"))[1:] == [["1", "a @ 3", "a @ 4"], ["Floor", "x @ 2", ""]]


def test_intervals_from_a_few_offers_do_not_swamp_thin_demand():
    prices = np.array([1.0, 2.0, 3.0])
    low, accepted, high = np.array([[0.2, 1, 1], [0.007, 0.01, 0.014], [0, 0, 0.2]]).T
    estimate = DemandEstimate(prices, accepted, low, high, answers=3000)
    [axes] = plot_demand(estimate, prices, np.full(3, 0.01), PlotContext(UNITS["cpm"], ())).axes
    [bars] = axes.collections
    assert [bar.tolist() for bar in bars.get_segments()] == [[[2, 0.007], [2, 0.014]]]
    assert 0.014 < axes.get_ylim()[1] < 0.03
    assert sum(len(line.get_xdata()) for line in axes.lines if line.get_marker() == "o") == 3


def test_sentences_that_depend_on_the_run_keep_their_spaces(page_of):
    scenario = market({"a": network(budget=0.1)}, [("a", 0.5)], requests=20)
    assert "Log: a.jsonl. The optimum" in page_of(scenario, log="a.jsonl").text


def test_the_table_of_lines_says_when_bidders_earned_the_rest(page_of):
    caption = "Their shares leave out bidders."
    assert caption not in page_of(market({"a": network(0.5)}, [("a", 0.5)])).text
    assert (
        caption in page_of(market({"a": network(0.1), "b": network(0.3, role="bidder")}, [("a", 0.5)])).text
    )
