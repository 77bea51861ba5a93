import collections
import shutil
from pathlib import Path

import pytest

import wfstream as wf
from tests.traces import fitted, plain_reward, random_auctions
from wfstream.engines.setup import learner_for
from wfstream.engines.simulation import Simulation

AUCTIONS = random_auctions(600)
FIXED = "fixed:lines=b@3/a@2/c@0.8"
SLOW = {"kind": "exponential", "mean": 0.5}
BUSY = {
    "networks": {
        "a": {"role": "bidder", "bid_share": 0.5, "latency": SLOW},
        "b": {"bid_share": 0.6, "fee": 0.1, "latency": SLOW},
    },
    "aggregators": {"agency": {"members": ["c"], "fee": 0.2}},
    "publisher": {"offer_timeout": 1, "bidder_floors": True, "max_lines_per_buyer": 2},
    "traffic": {"patience": {"kind": "exponential", "mean": 5}},
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "market").mkdir()
    return fitted(tmp_path / "market", AUCTIONS)


def requests_of(scenario, **options):
    return [event for event in wf.stream(scenario, FIXED, **options) if isinstance(event, wf.Request)]


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_fixed_waterfall_earns_the_sum_over_the_rows(path, engine):
    waterfall = [wf.Line("b", 3), wf.Line("a", 2), wf.Line("c", 0.8)]
    result = wf.run(path, FIXED, engine=engine)
    assert result.requests == len(AUCTIONS)
    assert result.revenue == pytest.approx(sum(plain_reward(each, waterfall) for each in AUCTIONS))


def test_requests_come_in_order_with_their_slots_and_features(path):
    played = [(event.slot, event.features) for event in requests_of(path)]
    assert played == [(each.slot, {"country": each.country, "age": each.age}) for each in AUCTIONS]


def test_a_network_or_feature_can_be_removed(path):
    fewer = wf.load_scenario(path).replace(networks={"a": None}, features={"country": None})
    assert wf.run(fewer, "fixed:lines=c@2").sold == sum(each.prices.get("c", 0) >= 2 for each in AUCTIONS)
    assert next(
        each for each in wf.stream(fewer, "fixed:lines=c@2") if isinstance(each, wf.Request)
    ).features == {"age": AUCTIONS[0].age}


@pytest.mark.parametrize("changes", [{}, BUSY, {"trace": {"order": "resampled"}, "requests": 900}])
@pytest.mark.parametrize("learner", ["ucb-greedy", "offline-best"])
def test_both_engines_agree_request_for_request(path, changes, learner):
    scenario = wf.load_scenario(path).replace(**changes)

    class Rows(list):
        def add(self, outcomes):
            columns = outcomes.requests, outcomes.slots, outcomes.winners, outcomes.rewards, outcomes.waits
            self.extend(zip(*(column.tolist() for column in columns), strict=True))

    rows = {"simpy": Rows(), "compiled": Rows()}
    summaries = [
        Simulation(scenario, learner_for(scenario, learner), watchers=[watcher]).run(engine)
        for engine, watcher in rows.items()
    ]
    assert len(rows["simpy"]) == scenario.requests
    assert rows["simpy"] == rows["compiled"]
    assert summaries[0] == summaries[1]


def test_resampling_draws_every_request_equally_and_by_the_seed(tmp_path):
    few = [each._replace(age=float(at)) for at, each in enumerate(AUCTIONS[:5])]
    scenario = wf.load_scenario(fitted(tmp_path, few)).replace(trace={"order": "resampled"}, requests=5000)
    first, again, other = (
        [each.features["age"] for each in requests_of(scenario, seed=s)] for s in (1, 1, 2)
    )
    assert first == again != other
    counts = collections.Counter(first)
    assert sorted(counts) == [0, 1, 2, 3, 4]
    assert all(abs(count - 1000) < 120 for count in counts.values())  # four standard deviations


def test_more_requests_than_were_recorded_are_refused(path):
    with pytest.raises(wf.InputError, match=r"601 requests are more than the 600 .*resampled"):
        wf.run(path, FIXED, requests=601)
    assert wf.load_scenario(path).replace(requests=5).replace(requests=None).requests == 600


def test_a_log_names_its_trace_and_verifies_from_anywhere(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    ran = wf.run("real.toml", "ucb-greedy", log="logs/run.jsonl")
    assert len(Path("logs/run.jsonl").read_text().partition("\n")[0]) < 1000
    monkeypatch.chdir(tmp_path)
    assert wf.replay_log("market/logs/run.jsonl", verify=True).verified
    path.parent.rename("moved")
    assert wf.replay_log("moved/logs/run.jsonl", verify=True).verified
    assert wf.replay_log("moved/logs/run.jsonl").regret == ran.regret
    assert (
        wf.replay_log("moved/logs/run.jsonl", learner=FIXED).revenue
        == wf.run("moved/real.toml", FIXED).revenue
    )
    next(Path("moved").glob("*.trace")).unlink()
    with pytest.raises(wf.InputError, match="the trace file is missing"):
        wf.replay_log("moved/logs/run.jsonl")
    assert wf.learn("moved/logs/run.jsonl", learner="ucb-greedy").requests == 600  # which needs no trace


def test_a_comparison_says_what_its_intervals_mean(path):
    learners = [FIXED, "offline-best"]
    same = wf.compare(path, learners, replicates=3, jobs=1)
    assert "Every replicate meets the same trace" in same.note
    assert len(set(same.learners[0].replicate_rewards)) == 1
    resampled = wf.load_scenario(path).replace(trace={"order": "resampled"})
    drawn = wf.compare(resampled, learners, replicates=3, jobs=1)
    assert "drawn from the same trace" in drawn.note
    assert len(set(drawn.learners[0].replicate_rewards)) == 3


def test_stored_runs_follow_the_content_of_a_trace_and_not_its_place(path, tmp_path):
    def reused(scenario):
        return wf.compare(scenario, [FIXED], replicates=2, jobs=1, out=tmp_path / "out").reused

    assert reused(path) == 0
    assert reused(shutil.copytree(path.parent, tmp_path / "copy") / "real.toml") == 2
    (tmp_path / "other").mkdir()
    assert reused(fitted(tmp_path / "other", AUCTIONS[::-1])) == 0
