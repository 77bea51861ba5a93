"""Figures by line, against a count made event by event."""

from collections import Counter, defaultdict
from unittest import mock

import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.markets import market, network
from tests.strategies import scenarios_with_waterfall
from wfstream.replay.audit import Audit
from wfstream.scores import lines as lines_module

FIGURES = ("offers", "accepts", "timeouts", "revenue", "seconds_waited")


def counted_one_by_one(events, per_money=1):
    figures = defaultdict(Counter)
    slots, calling, accepted = {}, {}, {}
    for event in events:
        if isinstance(event, wf.Request):
            slots[event.request] = event.slot
        elif getattr(event, "via", None):
            continue
        elif isinstance(event, wf.Offer):
            calling[event.request] = event
        elif isinstance(event, wf.Sold) and event.request in accepted:
            accepted[event.request]["revenue"] += event.reward / per_money
        elif (
            isinstance(event, wf.Accept | wf.Reject | wf.Timeout | wf.Abandoned) and event.request in calling
        ):
            offer = calling.pop(event.request)
            line = figures[slots[event.request], offer.buyer, offer.price]
            line.update(offers=1, seconds_waited=event.t - offer.t, timeouts=int(type(event) is wf.Timeout))
            if isinstance(event, wf.Accept):
                line["accepts"] += 1
                accepted[event.request] = line
    return {key: pytest.approx([line[name] for name in FIGURES], abs=1e-6) for key, line in figures.items()}


def by_key(lines):
    return {(line.slot, line.buyer, line.price): [getattr(line, name) for name in FIGURES] for line in lines}


@settings(max_examples=60)
@given(scenarios_with_waterfall(requests=60))
def test_in_any_market_a_run_and_both_kinds_of_replay_give_the_count(scenario):
    expected = counted_one_by_one(wf.stream(scenario, "fixed"), 1000 if scenario.price_unit == "cpm" else 1)
    for log in ("bulk.jsonl.zst", "audited.jsonl"):
        result = wf.run(scenario, "fixed", log=log, force=True)
        assert by_key(result.lines) == expected
        with mock.patch("wfstream.replay.fold.Audit", None if log.startswith("bulk") else Audit):
            assert wf.replay_log(log).lines == result.lines


class Anywhere(wf.Learner):
    def propose(self, request):
        return [wf.Line("a", self.rng.uniform(0.1, 1))]


@pytest.mark.parametrize("remembered", [100_000, 20])
def test_prices_that_are_too_many_to_list_are_put_in_bands(remembered, monkeypatch):
    monkeypatch.setattr(lines_module, "_REMEMBERED_OFF_GRID", remembered)
    scenario = market({"a": network()}, [("a", 0.5)], requests=500)
    prices = [event.price for event in wf.stream(scenario, Anywhere) if isinstance(event, wf.Offer)]
    result = wf.run(scenario, Anywhere)
    assert [line.price for line in result.lines] == [0.8, 0.63, 0.5, 0.4, 0.32, 0.25, 0.2, 0.16, 0.125, 0.1]
    for line in result.lines:
        assert line.offers == sum(line.price <= price < line.price_below for price in prices)
    assert sum(line.revenue for line in result.lines) == pytest.approx(result.revenue)


def test_the_line_that_costs_most_time_for_least_revenue_is_shown_first(cli):
    slow, quick = ({"kind": "fixed", "value": seconds} for seconds in (2, 0.1))
    networks = {"a": network(latency=quick), "slow": network(latency=slow), "z": network(latency=quick)}
    wf.save_scenario(market(networks, [("a", 0.5), ("slow", 0.99), ("z", 0.2)], requests=200), "m.toml")
    printed = cli("run", "m.toml", "-l", "fixed", "--no-log", "--report", "run.html").out
    assert printed.partition("Of waiting")[2].split()[1:4] == ["slow", "@", "0.99"]
    with open("run.html") as page:  # noqa: PTH123
        assert "slow @ 0.99" in page.read().partition("Figures by line")[2]
