import json
from pathlib import Path

import pytest
from hypothesis import given, settings

import wfstream as wf
from tests.strategies import scenarios
from wfstream.engines.simulation import Simulation, learner_for

RUN = ("run", "synthetic", "--requests", 100, "--state", "state.json", "--no-log")


@pytest.mark.parametrize("name", ["ucb-greedy", "klucb-greedy", "exp2-greedy:n0=70", "thompson"])
@settings(max_examples=8)
@given(scenarios(requests=50))
def test_a_restored_learner_goes_on_like_the_original(name, scenario):
    original, restored = learner_for(scenario, name), learner_for(scenario.replace(seed=100), name)
    Simulation(scenario, original).run("simpy")
    restored.set_state(json.loads(json.dumps(original.get_state(), allow_nan=False)))
    assert list(Simulation(scenario, original).events()) == list(Simulation(scenario, restored).events())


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
        ('"low3"', '"other"', "other buyers"),
        ('"clock":[100]', '"clock":[-5]', "damaged"),
        ('"clock":[100]', '"clock":[1,2]', "damaged"),
        ('"open":{}', '"open":{"1":[99,0.0]}', "damaged"),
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
