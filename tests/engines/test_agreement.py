"""The compiled engine gives SimPy's waterfalls and rewards, request for request."""

import msgspec
import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.markets import exponential, market, network
from tests.strategies import scenarios, scenarios_with_waterfall
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.scores.history import HistoryRecorder


class Rows(list):
    def add(self, outcomes):
        waterfalls = map(outcomes.waterfall, range(len(outcomes.requests)))
        columns = outcomes.requests, outcomes.slots, outcomes.winners, outcomes.rewards, outcomes.waits
        self += zip(waterfalls, *(column.tolist() for column in columns), strict=True)


def assert_engines_agree(scenario, learner, share=None):
    results = []
    for engine in ("simpy", "compiled"):
        rows, history = Rows(), HistoryRecorder(scenario)
        ready = learner_for(scenario, learner)
        summary = Simulation(scenario, ready, watchers=[rows], history=history, share=share).run(engine)
        results.append((rows, history.answers, msgspec.structs.replace(summary, regret=None), summary.regret))
    assert results[0][:3] == results[1][:3]
    assert results[0][3] == pytest.approx(results[1][3], abs=1e-9)


@settings(max_examples=150)
@given(scenarios_with_waterfall(overlap=False, requests=40))
def test_on_any_fixed_waterfall(scenario):
    assert_engines_agree(scenario, "fixed")


@pytest.mark.parametrize(
    "learner",
    ["ucb-greedy", "joint-ucb-lp:spread=true", "klucb-greedy", "exp2-greedy:n0=40", "ucb-best", "thompson"],
)
@settings(max_examples=25)
@given(scenarios(overlap=False))
def test_while_learning(learner, scenario):
    assert_engines_agree(scenario, learner)


@settings(max_examples=10)
@given(scenarios(overlap=False))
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


def test_on_one_arm_of_a_split_across_blocks():
    assert_engines_agree(wf.load_scenario("multi-slot").replace(requests=20_000), "ucb-greedy", (0.3, 0.6))


@pytest.mark.parametrize(
    ("changes", "learner", "reason"),
    [
        ({"traffic": {"rate": 5}}, "ucb-lp", "requests overlap"),
        ({}, "ucb-glop", "OR-Tools"),
        ({}, wf.Learner, "Python"),
    ],
)
def test_the_compiled_engine_says_why_it_cannot_serve(changes, learner, reason):
    with pytest.raises(wf.InputError, match=reason):
        wf.run(wf.load_scenario("synthetic").replace(**changes), learner, engine="compiled")
