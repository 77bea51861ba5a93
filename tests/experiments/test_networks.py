"""Comparisons in markets whose networks have a memory: a budget, or a user's code."""

import functools
from pathlib import Path

import pytest

import wfstream as wf
from tests.markets import exponential, market, network
from wfstream.display.comparison_page import comparison_page

SURE = market({"a": network(1.0)}, requests=100)
NEVER, HALF = "fixed:lines=a@2", "fixed:lines=a@0.5"
SOURCE = """
import wfstream

class Mine(wfstream.Network):
    def __init__(self, name, rng, *, extra=0.0):
        self.extra = extra

    def answer(self, request, price, valuation):
        return price + self.extra
"""


class Stocked(wf.Network):
    def __init__(self, name, rng, stock=10):
        self.stock = stock

    def answer(self, request, price, valuation):
        return price if self.stock else None

    def won(self, request, paid):
        self.stock -= 1


@pytest.fixture
def files():
    Path("mine.py").write_text(SOURCE)
    wf.save_scenario(SURE, "sure.toml")


def test_each_paired_run_has_a_fresh_network_and_no_optimum():
    result = wf.compare(SURE, [HALF, "fixed:lines=a@0.75"], networks={"a": Stocked}, jobs=1)
    assert [(each.revenue, each.regret, each.engine) for each in result.learners] == [
        (5, None, "simpy"),
        (7.5, None, "simpy"),
    ]
    assert (result.optimal_reward, "share one market" in result.note) == (None, False)


def test_the_arms_of_a_split_share_a_users_network():
    result = wf.compare(SURE, [HALF] * 3, split=[1, 1, 1], networks={"a": Stocked})
    assert sum(each.revenue for each in result.learners) == 10 * 0.5
    assert "share one market" in result.note


@pytest.mark.parametrize("share", [0.5, 0.75])
def test_an_arm_gets_the_budget_that_the_other_leaves(share):
    scenario = market({"a": network(budget=0.05)}, requests=20_000)
    idle, selling = wf.compare(scenario, [NEVER, HALF], split=[1 - share, share]).learners
    assert idle.revenue == 0
    assert 0.98 < selling.revenue / (0.05 * 20_000) <= 1  # pacing leaves about 1% unspent, split or not
    assert selling.mean_reward == pytest.approx(0.05 / share, rel=0.03)


def test_with_a_budget_that_never_binds_each_arm_learns_and_earns_as_it_does_alone():
    class Alternating(wf.Learner):
        sales = 0

        def propose(self, request):
            return [wf.Line("a", 0.3 + self.sales % 2 / 2)]

        def observe(self, event):
            self.sales += isinstance(event, wf.Sold)

    def revenues(**budget):
        networks = {"a": network(latency=exponential(0.2), **budget)}
        scenario = market(networks, requests=5000, traffic={"rate": 20}, publisher={"offer_timeout": 0.3})
        result = wf.compare(scenario, ["ucb-greedy", Alternating, HALF], split=[5, 3, 2], jobs=1)
        return [each.revenue for each in result.learners]

    assert revenues(budget=100) == pytest.approx(revenues())


def test_the_table_and_the_page_of_a_shared_market_say_so(cli):
    scenario = market({"a": network(budget=0.05)}, requests=500)
    wf.save_scenario(scenario, "budget.toml")
    out = cli("compare", "budget.toml", "-l", HALF, "-l", "ucb-greedy", "--split", "50,50").out
    page = comparison_page(wf.compare(scenario, [HALF, "ucb-greedy"], split=[1, 1], replicates=2))
    for text in (" ".join(out.split()), page):
        assert ("arms share one market" in text, "Regret counts" in text) == (True, False)


def test_arms_that_share_a_market_are_reused_only_together():
    def kept(rival):
        return wf.compare(SURE, [HALF, rival], split=[1, 1], networks={"a": Stocked}, out="kept")

    first, again, other = kept(NEVER), kept(NEVER), kept("fixed:lines=a@0.1")
    assert ([first.reused, again.reused, other.reused], first.learners) == ([0, 2, 0], again.learners)


def test_a_networks_source_and_options_are_in_the_key(files):
    def kept(source):
        result = wf.compare(SURE, [HALF], replicates=1, networks={"a": source}, out="kept")
        return result.reused, result.learners[0].mean_reward

    assert [kept(f"mine.py:Mine:extra={extra}") for extra in (1, 1, 2)] == [(0, 1.5), (1, 1.5), (0, 2.5)]
    Path("mine.py").write_text(SOURCE.replace("price + ", "2 * price + "))
    assert kept("mine.py:Mine:extra=1") == (0, 2)
    stocks = [kept(functools.partial(Stocked, stock=stock)) for stock in (50, 50, 100)]
    assert stocks == [(0, 0.25), (1, 0.25), (0, 0.5)]


@pytest.mark.parametrize("split", [(), ("--split", "50,50")])
@pytest.mark.parametrize(("extra", "cause"), [("text", "TypeError"), (-0.25, "below the price")])
def test_a_failure_exits_1_with_the_name_the_request_and_the_cause(cli, files, split, extra, cause):
    result = cli(
        "compare", "sure.toml", "-l", HALF, "-l", HALF, "--network", f"a=mine.py:Mine:extra={extra}", *split
    )
    assert (result.status, result.out) == (1, "")
    assert all(part in result.err for part in ("network 'a'", "at request 0", cause))


def test_what_cannot_be_compared_is_bad_input(cli, files):
    with pytest.raises(wf.InputError, match="network 'a': it is already built"):
        wf.compare(SURE, [HALF], networks={"a": Stocked("a", None)})
    arguments = "compare", "sure.toml", "-l", HALF, "--network", "a=mine.py:Mine"
    assert cli(*arguments, "--engine", "compiled").status == 2
    assert cli(*arguments, "--report", "mine.py", "--force").status == 2
    assert Path("mine.py").read_text() == SOURCE


def test_an_installed_network_is_listed_and_a_scenario_may_name_it(cli, monkeypatch):
    assert cli("list", "--json").json["networks"] == []
    Path("listed_network.py").write_text(SOURCE)
    Path("shiny-1.dist-info").mkdir()
    Path("shiny-1.dist-info/METADATA").write_text("Name: shiny\nVersion: 1\n")
    Path("shiny-1.dist-info/entry_points.txt").write_text(
        "[wfstream.networks]\nshiny = listed_network:Mine\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    assert [entry.name for entry in wf.catalog().networks] == ["shiny"]
    assert "listed_network:Mine" in cli("list").out
    named = SURE.replace(networks={"a": {"plugin": "shiny:extra=1"}})
    assert wf.compare(named, [HALF], replicates=1).learners[0].mean_reward == 1.5
