"""Files as a release stored them. Every later version must open these, so they are never regenerated."""

import json
import shutil
from pathlib import Path

import pytest

import wfstream as wf
from wfstream.engines.setup import learner_for
from wfstream.learners.state import read_state, restore

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"
THOMPSON_1 = FORMAT_1.with_name("thompson-1")  # `resumed` goes on from `state`, after 3,000 requests
MARKET_2 = FORMAT_1.with_name("market-2")  # features, a cycle, bid shares, floors, a budget, histograms
REVENUE = 33.7780421053713 / 1000  # the log's rewards, as pandas sums them


@pytest.mark.parametrize("verify", [False, True])
def test_a_log_replays_and_verifies(verify):
    result = wf.replay_log(FORMAT_1 / "run.jsonl.zst", verify=verify)
    assert (result.requests, result.sold, result.abandoned, result.complete) == (60, 20, 12, True)
    assert (result.revenue, result.difference) == (pytest.approx(REVENUE), None)


@pytest.mark.parametrize(  # as Polars counts and sums the sales
    ("learner", "sold", "reward"), [("ucb-greedy", 32, 102.933452057466), ("thompson", 42, 149.261322520147)]
)
def test_a_log_of_a_market_with_features_floors_and_a_budget_replays(learner, sold, reward):
    result = wf.replay_log(MARKET_2 / f"{learner}.jsonl.zst")
    assert (result.requests, result.sold, result.revenue) == (80, sold, pytest.approx(reward / 1000))


def test_that_market_still_gives_the_same_events():
    assert wf.replay_log(MARKET_2 / "ucb-greedy.jsonl.zst", verify=True).verified
    assert wf.run(MARKET_2 / "scenario.toml", "ucb-greedy").revenue == pytest.approx(102.933452057466 / 1000)


def test_a_converted_log_keeps_its_outcomes_bids_groups_features_and_currency(tmp_path):
    log = FORMAT_1.with_name("converted-1") / "events.jsonl"
    again = wf.convert(log, tmp_path / "again.jsonl")
    assert again.outcomes == {
        "bid": 1,
        "accepted": 2,
        "refused": 4,
        "timed_out": 3,
        "failed": 2,
        "not_called": 2,
    }
    assert (tmp_path / "again.jsonl").read_text() == log.read_text()
    result = wf.replay_log(log)
    assert (result.requests, result.sold, result.abandoned) == (4, 2, 1)
    assert result.revenue == pytest.approx((9.5 + 8) / 1000)


def test_a_scenario_is_still_the_same_market():
    assert wf.run(FORMAT_1 / "scenario.toml", "ucb-greedy").revenue == pytest.approx(REVENUE)


@pytest.mark.parametrize("name", ["ucb-greedy", "klucb-greedy", "exp2-greedy"])
def test_a_state_restores_whole(tmp_path, name):
    path = Path(shutil.copy(FORMAT_1 / f"{name}.json", tmp_path))
    learner = learner_for(wf.load_scenario(FORMAT_1 / "scenario.toml"), name)
    restore(learner, read_state(path))
    assert learner.get_state() == json.loads(path.read_text())["state"]


@pytest.mark.parametrize(
    ("name", "slots"), [("thompson", {"home", "checkout"}), ("without-scenario", {"default"})]
)
def test_learn_goes_on_from_a_state(tmp_path, name, slots):
    (tmp_path / "none.jsonl").touch()
    result = wf.learn(tmp_path / "none.jsonl", state=shutil.copy(FORMAT_1 / f"{name}.json", tmp_path))
    assert (result.requests, set(result.slots)) == (60, slots)


@pytest.mark.parametrize("name", ["run", "resumed"])
def test_a_log_of_the_first_thompson_verifies(cli, name):
    result = wf.replay_log(THOMPSON_1 / f"{name}.jsonl.zst", verify=True)
    assert (result.verified, result.checked, result.learner_changed) == (True, "market", True)
    assert "thompson has changed since" in " ".join(cli("replay", result.log, "--verify").out.split())


def test_a_log_of_this_thompson_names_its_revision_and_is_checked_whole(tmp_path):
    state = Path(shutil.copy(THOMPSON_1 / "state.json", tmp_path))
    wf.run(THOMPSON_1 / "scenario.toml", state=state, requests=60, log=tmp_path / "run.jsonl")
    header = json.loads((tmp_path / "run.jsonl").read_text().partition("\n")[0])
    assert header["revision"] == json.loads(state.read_text())["revision"] == 2
    result = wf.replay_log(tmp_path / "run.jsonl", verify=True)
    assert (result.verified, result.checked, result.learner_changed) == (True, "market and learner", False)

    state.write_text(state.read_text().replace('"revision":2', '"revision":3'))
    with pytest.raises(wf.InputError, match="Upgrade"):
        wf.run(THOMPSON_1 / "scenario.toml", state=state)


@pytest.mark.parametrize("path", [FORMAT_1 / "thompson.json", THOMPSON_1 / "state.json"])
def test_a_state_of_the_first_thompson_keeps_every_count(path):
    learner = learner_for(wf.load_scenario(path.with_name("scenario.toml")), "thompson")
    restore(learner, read_state(path))
    stored = json.loads(path.read_text())["state"]["memory"]
    buyers = len(learner.setting.buyers)
    for at, name in enumerate(["cell.accepts", "cell.rejects"]):
        assert learner.memory["plain.counts"][:-1, :buyers, :, 0, at].ravel().tolist() == stored[name]
    for name in ("calls", "timeouts", "waited", "sales", "shown"):
        assert learner.memory[f"account.{name}"][:, :buyers].ravel().tolist() == stored[f"buyer.{name}"]


def test_a_state_of_the_second_thompson_restores_whole():
    path = FORMAT_1.with_name("thompson-2") / "state.json"
    learner = learner_for(wf.load_scenario(path.with_name("scenario.toml")), "thompson")
    restore(learner, read_state(path))
    assert learner.get_state() == json.loads(path.read_text())["state"]


def test_a_state_of_the_first_thompson_keeps_what_it_had_learnt(tmp_path):
    state = shutil.copy(THOMPSON_1 / "state.json", tmp_path)
    resumed = wf.run(THOMPSON_1 / "scenario.toml", state=state, seed=2, requests=60)
    untrained = wf.run(THOMPSON_1 / "scenario.toml", seed=2, requests=60)
    assert resumed.regret < 0.1 * untrained.regret
