import copy
import json
import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.markets import exponential
from tests.strategies import scenarios
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation
from wfstream.learners.state import load_state

RUN = ("run", "synthetic", "--requests", 100, "--state", "state.json", "--no-log")


@pytest.mark.parametrize("name", ["ucb-greedy", "klucb-greedy", "exp2-greedy:n0=70", "thompson"])
@settings(max_examples=8)
@given(scenarios(requests=50))
def test_a_restored_learner_goes_on_like_the_original(name, scenario):
    original, restored = learner_for(scenario, name), learner_for(scenario.replace(seed=100), name)
    Simulation(scenario, original).run("simpy")
    restored.set_state(json.loads(json.dumps(original.get_state(), allow_nan=False)))
    assert list(Simulation(scenario, original).events()) == list(Simulation(scenario, restored).events())


@pytest.mark.parametrize("slots", [1, 40])
def test_thompson_goes_on_from_a_state_with_features_and_open_requests(slots):
    lifelike = wf.load_scenario("lifelike")
    scenario = lifelike.replace(
        requests=1000,
        traffic={"rate": 100},
        networks={name: {"latency": exponential(0.1)} for name in lifelike.networks},
        slots={f"s{at}": {} for at in range(slots)},
    )
    scenario = scenario.replace(networks={"drift": {"budget": 0.5}})  # which also spares finding the optimum
    events = list(wf.stream(scenario, "fixed"))

    def proposals(learner, events):
        for event in events:
            if isinstance(event, wf.Request):
                yield learner.propose(event)
            learner.observe(event)

    original, restored = learner_for(scenario, "thompson"), learner_for(scenario.replace(seed=9), "thompson")
    list(proposals(original, events[:5000]))
    state = json.loads(json.dumps(original.get_state(), allow_nan=False))
    assert len(state["open"]) > 10
    restored.set_state(state)
    assert list(proposals(restored, events[5000:])) == list(proposals(original, events[5000:]))
    assert restored.get_state() == original.get_state()


def test_a_state_loads_after_billions_of_sales():
    """A buyer's sum of the times of its sales grows with their square."""
    learner = learner_for(wf.load_scenario("synthetic"), "thompson")
    learner.memory["budget.time"][0] = 5e9**2 / 2
    restored = learner_for(wf.load_scenario("synthetic"), "thompson")
    restored.set_state(learner.get_state())
    assert restored.memory["budget.time"][0] == 1.25e19


def test_a_run_resumes_from_its_state_and_its_log_verifies(cli):
    cli(*RUN, "-l", "ucb-greedy")
    assert cli(*RUN[:-1], "--seed", 2, "--log", "second.jsonl", "--json").json["learner"] == "ucb-greedy"
    assert json.loads(Path("state.json").read_text())["state"]["memory"]["clock"] == [200]
    assert wf.replay_log("second.jsonl", verify=True).verified


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1', '"format":2', "newer"),
        ('"ucb-greedy"', '"exp2-lp"', "belongs to the learner 'exp2-lp'"),
        ('"low3"', '"other"', "damaged"),
        ('"clock":[100]', '"clock":[-5]', "damaged"),
        ("{", "[", "not a learner's state"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(cli, old, new, message):
    cli(*RUN, "-l", "ucb-greedy")
    text = Path("state.json").read_text().replace(old, new)
    Path("state.json").write_text(text)
    result = cli(*RUN, "-l", "ucb-greedy")
    assert (result.status, Path("state.json").read_text()) == (2, text)
    assert "state.json: " in result.err
    assert message in result.err


def test_a_failed_write_leaves_the_old_state(cli, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    cli(*RUN, "-l", "ucb-greedy")
    before = Path("state.json").read_bytes()
    monkeypatch.setattr("os.fsync", full)
    assert cli(*RUN).status == 2
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("state.json", before)]


def test_a_learner_without_state_is_refused_before_the_run(tmp_path):
    with pytest.raises(wf.InputError, match="get_state and set_state"):
        wf.run("synthetic", wf.Learner, state=tmp_path / "state.json")


def test_a_state_of_another_market_is_refused(cli):
    cli(*RUN, "-l", "ucb-greedy")
    assert "learned with other buyers" in cli("run", "ipinyou", *RUN[2:]).err
    assert cli(*RUN, "-l", "UCB-greedy:spread=false").status == 0


@pytest.mark.parametrize(
    "damage", [{"memory": {"clock": [-5]}}, {"memory": {"clock": [1, 2]}}, {"open": {"1": [9, 0.0]}}]
)
def test_a_logs_starting_state_is_checked_before_kernels_index_with_it(damage):
    learner = learner_for(wf.load_scenario("synthetic"), "ucb-greedy")
    state = learner.get_state()
    with pytest.raises(wf.InputError, match="damaged"):
        load_state(learner, {key: state[key] | damage.get(key, {}) for key in state})


def test_a_state_with_infinity_is_refused_and_not_saved_as_null(tmp_path):
    class Optimist(wf.Learner):
        def get_state(self):
            return [float("inf")]

    with pytest.raises(wf.LearnerError, match="finite numbers"):
        wf.run("synthetic", Optimist, state=tmp_path / "state.json")


def test_one_path_cannot_be_both_log_and_state(tmp_path):
    with pytest.raises(wf.InputError, match="already uses the file"):
        wf.run("synthetic", log=tmp_path / "a.jsonl", state=tmp_path / "a.jsonl")


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_built_in_learner_refuses_a_copy_that_would_share_its_memory(duplicate):
    with pytest.raises(TypeError, match="set_state"):
        duplicate(learner_for(wf.load_scenario("synthetic"), "ucb-greedy"))
