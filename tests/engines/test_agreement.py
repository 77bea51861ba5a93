"""The compiled engine gives SimPy's waterfalls and rewards, request for request."""

import math
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given, settings
from msgspec.structs import astuple, replace

import wfstream as wf
from tests.markets import exponential, market, network
from tests.strategies import scenarios, scenarios_with_waterfall
from wfstream import caps
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.market.draws import draw_blocks
from wfstream.scores.history import HistoryRecorder

Row = namedtuple("Row", "waterfall request slot winner reward wait")


class Rows(list):
    def add(self, outcomes):
        waterfalls = map(outcomes.waterfall, range(len(outcomes.requests)))
        columns = outcomes.requests, outcomes.slots, outcomes.winners, outcomes.rewards, outcomes.waits
        self += map(Row, waterfalls, *(column.tolist() for column in columns))


def play(scenario, learner, engine, share=None, **options):
    rows, history = Rows(), HistoryRecorder(scenario)
    ready = learner_for(scenario, learner)
    summary = Simulation(scenario, ready, watchers=[rows], history=history, share=share, **options).run(
        engine
    )
    return rows, history.answers, summary, ready


def assert_engines_agree(scenario, learner, share=None):
    simpy, compiled = (play(scenario, learner, engine, share) for engine in ("simpy", "compiled"))
    assert simpy[1] == compiled[1]
    assert simpy[2].regret == pytest.approx(compiled[2].regret, abs=1e-9)
    if not scenario.traffic.rate:
        assert simpy[0] == compiled[0]
        assert replace(simpy[2], regret=None) == replace(compiled[2], regret=None)
        return
    # Requests that end in the same microsecond may do so in either order, which rounds sums differently.
    arrivals = np.concatenate([block.arrivals for block in draw_blocks(scenario)])
    ends = [(arrivals[row.request] + row.wait, row.request) for row in simpy[0]]
    assert [row for _, row in sorted(zip(ends, simpy[0], strict=True))] == compiled[0]
    for one, other in zip(figures(simpy[2]), figures(compiled[2]), strict=True):
        assert one == other or math.isclose(one, other, rel_tol=1e-12)


def figures(summary):
    parts = [value for part in (*summary.lines, *summary.buyers.values()) for value in astuple(part)]
    return [summary.requests, summary.abandoned, summary.revenue, summary.mean_time_to_fill, *parts]


@settings(max_examples=150)
@given(scenarios_with_waterfall(requests=40))
def test_on_any_fixed_waterfall(scenario):
    assert_engines_agree(scenario, "fixed")


@pytest.mark.parametrize(
    "learner",
    ["ucb-greedy", "joint-ucb-lp:spread=true", "klucb-greedy", "exp2-greedy:n0=40", "ucb-best", "thompson"],
)
@settings(max_examples=25)
@given(scenarios())
def test_while_learning(learner, scenario):
    assert_engines_agree(scenario, learner)


@settings(max_examples=10)
@given(scenarios())
def test_while_learning_with_the_exact_oracle(scenario):
    assert_engines_agree(scenario, "ucb-exact")


@pytest.mark.parametrize(
    "slow", [exponential(0.4), {"kind": "histogram", "values": [0, 0.2, 0.5], "weights": [1, 1, 1]}]
)
def test_where_a_call_to_an_aggregator_overtakes_one_that_timed_out(slow):
    scenario = market(
        {"a": network(latency=slow), "b": network(latency=slow)},
        [("outer", price) for price in (0.8, 0.6, 0.4, 0.2)],
        requests=3000,
        aggregators={
            "inner": {"members": ["a"], "latency": slow},
            "outer": {"members": ["inner", "b"], "latency": slow, "timeout": 0.3},
        },
    )
    assert_engines_agree(scenario, "fixed")


def crowded(requests, rate):
    """Whole microseconds of latency and several arrivals in each, so that most endings are tied."""
    latency = {"kind": "histogram", "values": [0, 2e-6, 5e-6, 3e-3], "weights": [1, 3, 3, 1]}
    networks = {name: network(latency=latency, bid_share=0.5) for name in "abc"}
    return market(
        networks | {"d": network(latency=latency, role="bidder")},
        [("group", 0.8), ("a", 0.7)],
        requests=requests,
        aggregators={"group": {"members": ["b", "c"], "latency": latency, "timeout": 7e-6}},
        features={"history": {"effect": 0.5}},
        traffic={"rate": rate},
    )


@pytest.mark.parametrize("learner", ["ucb-greedy", "klucb-greedy", "thompson"])
def test_where_many_requests_end_at_the_same_instant(learner):
    assert_engines_agree(crowded(3000, rate=1e6), learner)


def test_on_an_arm_of_overlapping_requests_across_blocks_and_periods():
    change = {"at_request": 9000, "network": "a", "valuation": {"kind": "fixed", "value": 0.3}}
    assert_engines_agree(crowded(20_000, rate=1e5).replace(changes=[change]), "ucb-greedy", (0.3, 0.6))


@pytest.mark.parametrize("learner", ["ucb-greedy", "thompson"])
def test_the_learner_has_heard_of_every_open_request_when_a_run_ends(learner):
    simpy, compiled = (play(crowded(500, rate=1e5), learner, engine) for engine in ("simpy", "compiled"))
    assert simpy[3].get_state() == compiled[3].get_state()


def test_a_stopped_run_lets_its_open_requests_end():
    checks = iter([False, False])
    rows, _, summary, _ = play(crowded(10**6, rate=1e6), "fixed", "compiled", stop=lambda: next(checks, True))
    assert 0 < summary.requests < 10**6
    assert sorted(row.request for row in rows) == list(range(summary.requests))


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_both_engines_have_the_same_limit_on_open_requests(engine, monkeypatch):
    scenario = market({"a": network(latency=exponential(1e4))}, [("a", 0.5)], traffic={"rate": 1e6})
    monkeypatch.setattr(caps, "OPEN_REQUESTS", 50)
    assert wf.run(scenario, "fixed", requests=50, engine=engine).requests == 50
    with pytest.raises(wf.InputError, match="more requests are open at once"):
        wf.run(scenario, "fixed", requests=51, engine=engine)


def test_on_one_arm_of_a_split_across_blocks():
    assert_engines_agree(wf.load_scenario("multi-slot").replace(requests=20_000), "ucb-greedy", (0.3, 0.6))


@pytest.mark.parametrize(
    ("changes", "learner", "reason"),
    [
        ({"traffic": {"rate": 1e-6}}, "ucb-lp", "30 simulated years"),
        ({}, "ucb-glop", "OR-Tools"),
        ({}, wf.Learner, "Python"),
    ],
)
def test_the_compiled_engine_says_why_it_cannot_serve(changes, learner, reason):
    with pytest.raises(wf.InputError, match=reason):
        wf.run(wf.load_scenario("synthetic").replace(**changes), learner, engine="compiled")
